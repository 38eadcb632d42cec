"""PNG, for ordinary photographs."""

import struct
import zlib
from collections.abc import Iterator
from typing import IO

import imagecodecs

from tvpipe.image import ImageInfo
from tvpipe.storage import Location
from tvpipe.writers import pictures
from tvpipe.writers.losses import Trait, traits_where
from tvpipe.writers.options import WriteOptions
from tvpipe.writers.pyramid import Pyramid

_MOST_PIXELS = 2**27
_END = b"\0\0\0\0IEND\xaeB`\x82"
_HEADER_END, _LARGEST = 33, 2**31 - 1


def objection(info: ImageInfo) -> str | None:
    frames, channels, depth, _, _ = info.shape
    colours = 3 if info.rgb else 1
    if info.dtype not in ("uint8", "uint16"):
        cause = f"{info.dtype} samples"
    elif frames * depth > 1:
        cause = "a stack of planes"
    elif info.colour_channels != tuple(range(colours)) or channels > colours + 1:
        cause = f"{channels} channels that are not grey or RGB with alpha"
    elif info.pixels > _MOST_PIXELS:
        cause = f"more than {_MOST_PIXELS} pixels"
    else:
        return None
    return f"format png cannot hold {cause}: use tiff, ome-tiff or ome-zarr"


def drops(info: ImageInfo) -> set[Trait]:
    """List what is lost. A mask is not, since it becomes alpha."""
    is_sized = pictures.dots_per(info, "meter", _LARGEST)
    return pictures.DROPS | {Trait.IPTC} | traits_where({Trait.PIXEL_SIZE: not is_sized})


def _chunks(info: ImageInfo) -> Iterator[bytes]:
    photo = info.annotations.photo
    if photo.icc:
        yield b"iCCPprofile\0\0" + zlib.compress(photo.icc)
    for kind, values in (b"gAMA", [photo.gamma] if photo.gamma else []), (b"cHRM", photo.primaries):
        if values:
            yield kind + b"".join(round(1e5 * value).to_bytes(4) for value in values)
    if dots := pictures.dots_per(info, "meter", _LARGEST):
        yield b"pHYs" + struct.pack(">IIB", *dots, 1)
    if photo.code_points:
        yield b"cICP" + photo.code_points
    if photo.exif:
        yield b"eXIf" + photo.exif
    name = (info.series_name or "").encode(errors="replace")
    texts = {b"XML:com.adobe.xmp": photo.xmp, b"Series": name}
    yield from (b"iTXt" + keyword + bytes(5) + text for keyword, text in texts.items() if text)


def export(pyramid: Pyramid, target: Location, options: WriteOptions) -> None:
    info = pyramid.info
    pixels = pictures.rows_of(pyramid, info.whole[3])
    data = bytes(imagecodecs.png_encode(pixels if info.shape[1] > 1 else pixels[..., 0], level=3))
    framed = ((len(c) - 4).to_bytes(4) + c + zlib.crc32(c).to_bytes(4) for c in _chunks(info))
    target.write_bytes(b"".join([data[:_HEADER_END], *framed, data[_HEADER_END:]]))


def check(file: IO[bytes], size: int, decode: bool) -> None:
    pictures.check_end(file, size, _END)
    if decode:
        imagecodecs.png_decode(file.read())
