"""PNG and JPEG, which decode only whole."""

import base64
import contextlib
import logging
import struct
import threading
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field
from math import prod
from typing import Any

import imagecodecs
import numpy as np
from PIL import ExifTags, Image, JpegImagePlugin

from tvpipe.core.errors import ImageError
from tvpipe.core.image import Region, Shape
from tvpipe.core.location import Location
from tvpipe.core.units import DEFAULT_DPI
from tvpipe.images.raw import LARGE_PIECE, ByteRanges, decode_to_disk
from tvpipe.images.stored import Stored, check_size
from tvpipe.images.tiff_color import INKS

SUFFIXES = (".png", ".jpg", ".jpeg", ".jpe")
SIGNATURES = (b"\x89PNG", b"\xff\xd8\xff")

# libpng warns of harmless things, such as interlacing.
logging.getLogger("imagecodecs").setLevel(logging.ERROR)

_PNG_SAMPLES = {0: 1, 2: 3, 3: 3, 4: 2, 6: 4}
_PNG_CHUNKS = (b"IHDR", b"iCCP", b"eXIf", b"pHYs")
_MOST_PIXELS_A_BYTE = 10_000
"""Deflate packs at most 1032 bytes of eight pixels into one, and JPEG fewer."""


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
        self.decode(packed, out=plain.view(self.dtype).reshape(self.shape))

    def __call__(self, index: Region) -> np.ndarray:
        data = self.data
        with self.lock:
            if self.pixels is None and self.size > LARGE_PIECE:
                self.pixels = decode_to_disk(data, 0, data.size, self.size, self._into)
            elif self.pixels is None:
                self.pixels = self.decode(data.read(0, data.size)).reshape(self.shape)
        if isinstance(self.pixels, ByteRanges):
            return self.pixels.window(0, self.shape, self.dtype, index)
        return self.pixels[index]


@dataclass
class _Header:
    shape: Shape
    """y, x and samples."""
    dtype: str = "uint8"
    icc: bytes | None = None
    exif: bytes = b""
    millimetres: tuple[float, float] | None = None
    """A pixel's width and height."""
    inverted: bool = False
    details: dict[str, Any] = field(default_factory=dict)


def _png_header(data: ByteRanges) -> _Header:
    """Walks the chunks to the last, which also shows whether the file is whole."""
    chunks, offset = dict[bytes, bytes](), 8
    while b"IEND" not in chunks:
        size, kind = struct.unpack(">I4s", data.read(offset, 8))
        chunks[kind] = data.read(offset + 8, size) if kind in _PNG_CHUNKS else b""
        offset += size + 12
    width, height, depth, colour = struct.unpack_from(">IIBB", chunks[b"IHDR"])
    samples = _PNG_SAMPLES[colour] + (b"tRNS" in chunks and colour < 4)
    header = _Header((height, width, samples), "uint16" if depth == 16 else "uint8")
    header.details = {"rgb": samples >= 3, "alpha": () if samples % 2 else (samples - 1,)}
    header.exif = chunks.get(b"eXIf", b"")
    with contextlib.suppress(KeyError, zlib.error):
        header.icc = zlib.decompressobj().decompress(chunks[b"iCCP"].partition(b"\0")[2][1:], 2**24)
    with contextlib.suppress(KeyError, struct.error, ZeroDivisionError):
        across, down, in_metres = struct.unpack(">IIB", chunks[b"pHYs"])
        header.millimetres = (1000 / across, 1000 / down) if in_metres else None
    if b"acTL" in chunks:
        header.details["warnings"] = ("only the first frame of this animated PNG was read",)
    return header


def _jpeg_header(data: ByteRanges, location: Location) -> _Header:
    with location.open() as file:
        # Not Image.open, which refuses large images.
        jpeg = JpegImagePlugin.JpegImageFile(file)
        first_scan = file.tell()
    # libjpeg would fill what is missing with grey, and only warn.
    pieces = (
        data.read(at, min(2**20 + 1, data.size - at)) for at in range(first_scan, data.size, 2**20)
    )
    if not any(b"\xff\xd9" in piece for piece in pieces):
        raise ImageError("the file is truncated: it has no end marker")
    info, samples = jpeg.info, len(jpeg.getbands())
    header = _Header(
        (*jpeg.size[::-1], samples), icc=info.get("icc_profile"), exif=info.get("exif", b"")
    )
    header.details = {"rgb": samples == 3}
    if samples == 4:
        header.details = {**INKS, "tags": {"photometric": "separated"}}
        # Adobe's programs store the inks inverted.
        header.inverted = "adobe" in info
    with contextlib.suppress(KeyError, ZeroDivisionError):
        header.millimetres = (25.4 / float(info["dpi"][0]), 25.4 / float(info["dpi"][1]))
    return header


def _orientation(exif: bytes) -> int:
    """Viewers pass over EXIF that they cannot read."""
    with contextlib.suppress(SyntaxError, ValueError, TypeError, struct.error):
        tags = Image.Exif()
        tags.load(exif)
        return int(tags.get(ExifTags.Base.Orientation, 1))
    return 1


def open_series(location: Location) -> list[Stored]:
    data = ByteRanges.of(location)
    is_png = data.read(0, 4) == SIGNATURES[0]
    header = _png_header(data) if is_png else _jpeg_header(data, location)
    height, width, samples = header.shape
    check_size(header.shape)
    if height * width > _MOST_PIXELS_A_BYTE * data.size:
        raise ImageError(
            f"its header claims {width}×{height} pixels, too many for {data.size} bytes"
        )

    details = {"tags": {}, "windowed": False, **header.details}
    if header.icc:
        details["tags"]["icc"] = base64.b64encode(header.icc).decode()
    if header.millimetres and all(
        0 < size < np.inf and round(25.4 / size) not in DEFAULT_DPI for size in header.millimetres
    ):
        details["spacing"] = dict(zip("xy", header.millimetres, strict=True))
        details["units"] = dict.fromkeys("xy", "millimeter")
    shape = header.shape[: 2 + (samples > 1)]
    decode = imagecodecs.png_decode if is_png else imagecodecs.jpeg8_decode
    pixels = _Decoded(data, shape, header.dtype, decode)
    read = (lambda index: 255 - pixels(index)) if header.inverted else pixels
    axes, block = "yxs"[: len(shape)], (1,) * len(shape)
    return [Stored(shape, axes, header.dtype, read, block, _orientation(header.exif), details)]
