"""PNG, for ordinary photographs."""

import base64
import zlib

import imagecodecs
import numpy as np

from tvpipe.core.image import ImageInfo
from tvpipe.core.location import Location
from tvpipe.stores.pyramid import Pyramid

MOST_PIXELS = 2**27
_HEADER_END = 33


def objection(info: ImageInfo) -> str | None:
    frames, channels, depth, _, _ = info.shape
    colours = 3 if info.rgb else 1
    if info.dtype not in ("uint8", "uint16"):
        cause = f"{info.dtype} samples"
    elif frames * depth > 1:
        cause = "a stack of planes"
    elif info.colour_channels != tuple(range(colours)) or channels > colours + 1:
        cause = f"{channels} channels that are not grey or RGB with alpha"
    elif info.pixels > MOST_PIXELS:
        cause = f"more than {MOST_PIXELS} pixels"
    else:
        return None
    return f"format png cannot hold {cause}: use ome-tiff or ome-zarr"


def export(pyramid: Pyramid, target: Location, name: str) -> None:
    info = pyramid.info
    pixels = np.ascontiguousarray(np.moveaxis(pyramid.read(info.whole)[0, :, 0], 0, -1))
    if info.bits:
        # White is the type's largest value, in a PNG.
        pixels = np.rint(pixels * (np.iinfo(info.dtype).max / info.data_range)).astype(info.dtype)
    data = bytes(imagecodecs.png_encode(pixels if info.shape[1] > 1 else pixels[..., 0], level=3))
    if "icc" in info.tags:
        chunk = b"iCCPprofile\0\0" + zlib.compress(base64.b64decode(info.tags["icc"]))
        framed = (len(chunk) - 4).to_bytes(4) + chunk + zlib.crc32(chunk).to_bytes(4)
        data = data[:_HEADER_END] + framed + data[_HEADER_END:]
    target.write_bytes(data)
