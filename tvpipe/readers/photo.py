"""The formats of photographs: PNG and JPEG, which decode only whole, and BMP."""

import contextlib
import logging
import re
import struct
import threading
import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from math import prod
from typing import Any

import imagecodecs
import numpy as np
from PIL import JpegImagePlugin

from tvpipe.core import ImageError, series_in
from tvpipe.image import DEFAULT_DPI, Region, Shape, exif
from tvpipe.image.metadata import Annotations, Metadata, Photo, Photometry, Storage
from tvpipe.readers import bmp
from tvpipe.readers.claims import BEST_DEFLATE_RATIO, overclaimed
from tvpipe.readers.common import LARGE_PIECE, ByteRanges, Sizes, decode_to_disk
from tvpipe.readers.contract import CMYK, Reader, ReadMask, ReadOptions, Stored, check_size
from tvpipe.readers.previews import without_previews
from tvpipe.storage import Location

_SUFFIXES = (".png", ".jpg", ".jpeg", ".jpe", ".bmp")
_PNG, _JPEG = b"\x89PNG", b"\xff\xd8\xff"

# libpng warns of harmless things, such as interlacing.
logging.getLogger("imagecodecs").setLevel(logging.ERROR)

_PNG_SAMPLES = {0: 1, 2: 3, 3: 3, 4: 2, 6: 4}
_PNG_CHUNKS = (b"IHDR", b"iCCP", b"eXIf", b"pHYs", b"gAMA", b"cHRM", b"sRGB", b"PLTE", b"cICP")
_PNG_TEXTS = (b"tEXt", b"zTXt", b"iTXt")
_MOST_INFLATED = 2**24
_PHOTOSHOP = b"Photoshop 3.0\0"
_PNG_STORED_SAMPLES = _PNG_SAMPLES | {3: 1}
_MOST_HUFFMAN_PIXELS_A_BYTE = 512
"""A JPEG spends at least one bit on a block of 64 pixels, unless its code is arithmetic."""
_MOST_ARITHMETIC_PIXELS_A_BYTE = 10_000


def _decoding_once(data: ByteRanges, shape: Shape, dtype: str, decode: Any) -> Callable[..., Any]:
    """Decode the picture on the first read."""
    size, lock = prod(shape) * np.dtype(dtype).itemsize, threading.Lock()

    def into(packed: Any, plain: np.ndarray) -> None:
        decode(packed, out=plain.view(dtype).reshape(shape))

    @cache
    def decoded() -> Any:
        if size > LARGE_PIECE:
            return decode_to_disk(data, 0, data.size, size, into)
        return decode(data.read(0, data.size)).reshape(shape)

    def read(index: Region) -> np.ndarray:
        with lock:
            pixels = decoded()
        return pixels.window(0, shape, dtype, index) if size > LARGE_PIECE else pixels[index]

    return read


@dataclass
class _Header:
    shape: Shape
    """It has the lengths of y, x and samples."""
    metadata: Metadata
    photo: Photo
    dtype: str = "uint8"
    pixel_millimetres: tuple[float, float] | None = None
    inverted: bool = False


def _inflated(data: bytes) -> bytes:
    try:
        return zlib.decompressobj().decompress(data, _MOST_INFLATED)
    except zlib.error:
        return b""


def _png_text(kind: bytes, content: bytes) -> dict[bytes, bytes]:
    keyword, _, text = content.partition(b"\0")
    if kind == b"iTXt":
        body = text[2:].split(b"\0", 2)[-1]
        return {keyword: _inflated(body) if text.startswith(b"\1") else body}
    return {keyword: _inflated(text[1:]) if kind == b"zTXt" else text}


def _png_photo(chunks: dict[bytes, bytes], texts: dict[bytes, bytes]) -> Photo:
    def fractions(kind: bytes, count: int) -> tuple[float, ...]:
        is_sound = len(chunks.get(kind, b"")) == 4 * count and b"sRGB" not in chunks
        return tuple(n / 1e5 for n in struct.unpack(f">{count}I", chunks[kind])) if is_sound else ()

    tags = chunks.get(b"eXIf", b"")
    # ImageMagick used to store EXIF as a name, a length, and hexadecimal digits.
    with contextlib.suppress(KeyError, IndexError, ValueError):
        tags = tags or bytes.fromhex(texts[b"Raw profile type exif"].split(None, 2)[2].decode())
    return Photo(
        icc=_inflated(chunks.get(b"iCCP", b"").partition(b"\0")[2][1:]),
        exif=tags,
        xmp=texts.get(b"XML:com.adobe.xmp", b""),
        gamma=next(iter(fractions(b"gAMA", 1)), None),
        code_points=chunks.get(b"cICP", b""),
        primaries=fractions(b"cHRM", 8),
    )


def _png_header(data: ByteRanges) -> _Header:
    """Walk the chunks to the last, which also shows whether the file is whole."""
    chunks, texts, offset = dict[bytes, bytes](), dict[bytes, bytes](), 8
    packed_bytes = 0
    while b"IEND" not in chunks:
        size, kind = struct.unpack(">I4s", data.read(offset, 8))
        chunks[kind] = data.read(offset + 8, size) if kind in _PNG_CHUNKS else b""
        if kind in _PNG_TEXTS:
            texts |= _png_text(kind, data.read(offset + 8, size))
        packed_bytes += size if kind == b"IDAT" else 0
        offset += size + 12
    if len(chunks.get(b"IHDR", b"")) < 13:
        raise ImageError("the file is damaged: it has no PNG header")
    width, height, depth, colour = struct.unpack_from(">IIBB", chunks[b"IHDR"])
    if colour not in _PNG_SAMPLES:
        raise ImageError(f"the file is damaged: PNG has no colour type {colour}")
    if height * width * _PNG_STORED_SAMPLES[colour] * depth > 8 * BEST_DEFLATE_RATIO * packed_bytes:
        raise overclaimed(f"{width}×{height} pixels", data.size)
    samples = _PNG_SAMPLES[colour] + (1 if b"tRNS" in chunks and colour < 4 else 0)
    palette = chunks.get(b"PLTE", b"") if colour == 3 else b""
    metadata = Metadata(
        rgb=samples >= 3,
        alpha=() if samples % 2 else (samples - 1,),
        series_name=texts[b"Series"].decode(errors="replace") if b"Series" in texts else None,
        photometry=Photometry(first_palette_colour=tuple(palette[:3])),
    )
    if b"acTL" in chunks:
        metadata = metadata.warned("only the first frame of this animated PNG was read")
    dtype = "uint16" if depth == 16 else "uint8"
    header = _Header((height, width, samples), metadata, _png_photo(chunks, texts), dtype)
    with contextlib.suppress(KeyError, struct.error, ZeroDivisionError):
        across, down, in_metres = struct.unpack(">IIB", chunks[b"pHYs"])
        header.pixel_millimetres = (1000 / across, 1000 / down) if in_metres else None
    return header


def _jpeg_header(data: ByteRanges, location: Location) -> _Header:
    with location.open() as file:
        # Image.open would refuse large images.
        try:
            jpeg = JpegImagePlugin.JpegImageFile(file)
        except SyntaxError:
            if file.tell() < data.size:
                raise
            raise ImageError("the file is truncated: it ends within its header") from None
        first_scan = file.tell()
    # libjpeg would fill what is missing with grey, and only warn.
    starts = range(first_scan, data.size, 2**20)
    pieces = (data.read(at, min(2**20 + 1, data.size - at)) for at in starts)
    if not any(b"\xff\xd9" in piece for piece in pieces):
        raise ImageError("the file is truncated: it has no end marker")
    width, height = jpeg.size
    arithmetic = rb"\xff[\xc9-\xcb]\0.\x08" + re.escape(struct.pack(">HH", height, width))
    is_arithmetic = re.search(arithmetic, data.read(0, first_scan), re.DOTALL)
    most = _MOST_ARITHMETIC_PIXELS_A_BYTE if is_arithmetic else _MOST_HUFFMAN_PIXELS_A_BYTE
    if width * height > most * data.size:
        raise overclaimed(f"{width}×{height} pixels", data.size)
    info, samples = jpeg.info, len(jpeg.getbands())
    resources = (data for _, data in jpeg.applist if data.startswith(_PHOTOSHOP))
    iptc = b"".join(data.removeprefix(_PHOTOSHOP) for data in resources)
    photo = Photo(info.get("icc_profile") or b"", info.get("exif", b""), info.get("xmp", b""), iptc)
    metadata = CMYK if samples == 4 else Metadata(rgb=samples == 3)
    metadata = replace(metadata, series_name=series_in(info.get("comment", b"")))
    header = _Header((height, width, samples), metadata, photo)
    # Adobe's programs store the inks inverted.
    header.inverted = samples == 4 and "adobe" in info
    with contextlib.suppress(KeyError, ZeroDivisionError):
        header.pixel_millimetres = (25.4 / float(info["dpi"][0]), 25.4 / float(info["dpi"][1]))
    return header


def _mask_after(data: ByteRanges, height: int, width: int) -> ReadMask | None:
    """Find the mask that GDAL appends to a JPEG: deflated bits, and then their offset."""
    start = int.from_bytes(data.read(data.size - 4, 4), "little")
    if not data.size // 2 <= start < data.size - 4 or data.read(start - 2, 2) != b"\xff\xd9":
        return None
    size = -(-height * width // 8)
    with contextlib.suppress(zlib.error):
        packed = zlib.decompressobj().decompress(data.read(start, data.size - 4 - start), size)
        if len(packed) == size:
            return partial(_bits, np.frombuffer(packed, np.uint8), width)
    return None


def _bits(packed: np.ndarray, width: int, y: slice, x: slice) -> np.ndarray:
    first, skipped = divmod(y.start * width, 8)
    bits = np.unpackbits(packed[first : -(-y.stop * width // 8)], bitorder="little")
    return bits[skipped : skipped + (y.stop - y.start) * width].reshape(-1, width)[:, x]


def _with_notes(stored: Stored, photo: Photo, millimetres: tuple[float, float] | None) -> Stored:
    """Add the pixel size and what cameras noted, for the picture as it is shown."""
    tags, orientation = exif.upright(photo.exif)
    orientation = orientation or exif.orientation_in(photo.xmp)
    photo = without_previews(replace(photo, exif=tags, xmp=exif.upright_xmp(photo.xmp)))
    sizes = Sizes()
    if millimetres and all(0 < size < np.inf for size in millimetres):
        across, down = (round(25.4 / size) for size in millimetres)
        if across in DEFAULT_DPI or down in DEFAULT_DPI:
            photo = replace(photo, nominal_dpi=across)
        else:
            for axis, size in zip("xy", millimetres, strict=True):
                sizes.set(axis, size, "mm")
    metadata = replace(stored.metadata, placement=sizes.placement(), annotations=Annotations(photo))
    return replace(stored, metadata=metadata, exif_orientation=orientation)


def _open_series(location: Location, options: ReadOptions) -> list[Stored]:
    data = ByteRanges.of(location)
    if data.read(0, 2) == b"BM":
        bitmap = bmp.open_bitmap(data)
        return [_with_notes(bitmap.stored, Photo(bitmap.icc), bitmap.pixel_millimetres)]
    is_png = data.read(0, 4) == _PNG
    header = _png_header(data) if is_png else _jpeg_header(data, location)
    check_size(header.shape)
    height, width, samples = header.shape
    storage = Storage("png" if is_png else "jpeg", windowed=False)
    shape = header.shape if samples > 1 else (height, width)
    decode = imagecodecs.png_decode if is_png else imagecodecs.jpeg8_decode
    pixels = _decoding_once(data, shape, header.dtype, decode)
    read = (lambda index: 255 - pixels(index)) if header.inverted else pixels
    axes, mask = "yxs"[: len(shape)], None if is_png else _mask_after(data, height, width)
    metadata = replace(header.metadata, storage=storage)
    stored = Stored(shape, axes, header.dtype, read, metadata, read_mask=mask)
    return [_with_notes(stored, header.photo, header.pixel_millimetres)]


def _recognises(start: bytes) -> bool:
    return start.startswith((_PNG, _JPEG)) or bmp.recognises(start)


READER = Reader("PNG, JPEG, BMP", _SUFFIXES, _recognises, _open_series)
