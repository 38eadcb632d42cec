"""PNG and JPEG, which decode only whole."""

import base64
import logging
import threading
from collections.abc import Callable
from math import prod
from typing import Any

import imagecodecs
import numpy as np
from PIL import ExifTags, Image, JpegImagePlugin, PngImagePlugin

from tvpipe.core.errors import ImageError
from tvpipe.core.image import Region, Shape
from tvpipe.core.location import Location
from tvpipe.images.raw import LARGE_PIECE, ByteRanges, decode_to_disk
from tvpipe.images.stored import Stored, check_size
from tvpipe.images.tiff_color import INKS

SUFFIXES = (".png", ".jpg", ".jpeg", ".jpe")
SIGNATURES = (b"\x89PNG", b"\xff\xd8\xff")

# libpng warns of harmless things, such as interlacing.
logging.getLogger("imagecodecs").setLevel(logging.ERROR)

_PNG_SAMPLES = {0: 1, 2: 3, 3: 3, 4: 2, 6: 4}
_MOST_PIXELS_A_BYTE = 10_000
"""Deflate packs at most 1032 bytes of eight pixels into one, and JPEG fewer."""


def _decode_png(data: Any, out: np.ndarray | None) -> np.ndarray:
    if b"IEND" not in bytes(data[-(2**16) :]):
        raise ImageError("the file is truncated: it has no end marker")
    return imagecodecs.png_decode(data, out=out)


def _decode_jpeg(data: Any, out: np.ndarray | None) -> np.ndarray:
    # libjpeg would fill what is missing with grey, and only warn.
    for stop in range(len(data), 0, -(2**20)):
        tail = bytes(data[max(stop - 2**20 - 1, 0) : stop])
        end, scan = tail.rfind(b"\xff\xd9"), tail.rfind(b"\xff\xda")
        if end > scan:
            return imagecodecs.jpeg8_decode(data, out=out)
        if scan >= 0:
            break
    raise ImageError("the file is truncated: it has no end marker")


class _Decoded:
    """Decodes on the first read."""

    def __init__(
        self, data: ByteRanges, shape: Shape, dtype: str, decode: Callable[..., np.ndarray]
    ) -> None:
        self.data, self.shape, self.dtype, self.decode = data, shape, dtype, decode
        self.size = prod(shape) * np.dtype(dtype).itemsize
        self.pixels: np.ndarray | ByteRanges | None = None
        self.lock = threading.Lock()

    def _into(self, packed: Any, plain: np.ndarray) -> None:
        self.decode(packed, plain.view(self.dtype).reshape(self.shape))

    def __call__(self, index: Region) -> np.ndarray:
        data = self.data
        with self.lock:
            if self.pixels is None and self.size > LARGE_PIECE:
                self.pixels = decode_to_disk(data, 0, data.size, self.size, self._into)
            elif self.pixels is None:
                self.pixels = self.decode(data.read(0, data.size), None).reshape(self.shape)
        if isinstance(self.pixels, ByteRanges):
            return self.pixels.window(0, self.shape, self.dtype, index)
        return self.pixels[index]


def open_series(location: Location) -> list[Stored]:
    data = ByteRanges.of(location)
    is_png = data.read(0, 4) == SIGNATURES[0]
    with location.open() as file:
        # Not Image.open, which refuses large images.
        header = (PngImagePlugin.PngImageFile if is_png else JpegImagePlugin.JpegImageFile)(file)
    (width, height), info = header.size, header.info
    check_size((height, width))
    if height * width > _MOST_PIXELS_A_BYTE * data.size:
        raise ImageError(
            f"its header claims {width}×{height} pixels, too many for {data.size} bytes"
        )

    details: dict[str, Any] = {"tags": {}}
    if is_png:
        depth, kind = data.read(24, 2)
        samples = _PNG_SAMPLES[kind] + ("transparency" in info and kind < 4)
        dtype = "uint16" if depth == 16 else "uint8"
        details.update(rgb=samples >= 3, alpha=(samples - 1,) if samples % 2 == 0 else ())
        if getattr(header, "is_animated", False):
            details["warnings"] = ("only the first frame of this animated PNG was read",)
    else:
        samples, dtype = len(header.getbands()), "uint8"
        details["rgb"] = samples == 3
        if samples == 4:
            details.update(INKS, tags={"photometric": "separated"})
    if info.get("icc_profile"):
        details["tags"]["icc"] = base64.b64encode(info["icc_profile"]).decode()

    shape = (height, width, samples)[: 2 + (samples > 1)]
    pixels = _Decoded(data, shape, dtype, _decode_png if is_png else _decode_jpeg)
    details["windowed"] = False
    # Adobe's programs store the inks inverted.
    inverted = not is_png and samples == 4 and "adobe" in info
    read = (lambda index: 255 - pixels(index)) if inverted else pixels
    exif = Image.Exif()
    exif.load(info.get("exif") or b"")
    orientation = exif.get(ExifTags.Base.Orientation, 1)
    return [
        Stored(shape, "yxs"[: len(shape)], dtype, read, (1,) * len(shape), orientation, details)
    ]
