"""Windows and OS/2 bitmaps. Rows that are not run-length coded are read by window."""

import struct
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from tvpipe.core import ImageError
from tvpipe.image import Metadata, Photometry, Region, Storage
from tvpipe.readers.claims import overclaimed
from tvpipe.readers.common import ByteRanges
from tvpipe.readers.contract import Stored

_FILE_HEADER = 14
_CORE, _INFO, _WITH_ALPHA, _V5 = 12, 40, 56, 124
_OS2 = (16, 64)
_HEADERS = (_CORE, _INFO, 52, _WITH_ALPHA, 108, _V5, *_OS2)
"""A header's version is known by its length."""
_PLAIN, _RLE8, _RLE4, _FIELDS, _ALPHA_FIELDS = 0, 1, 2, 3, 6
_DEPTHS = {
    _PLAIN: (1, 2, 4, 8, 16, 24, 32),
    _RLE8: (8,),
    _RLE4: (4,),
    _FIELDS: (16, 24, 32),
    _ALPHA_FIELDS: (16, 32),
}
_REFUSED = {4: "JPEG", 5: "PNG", 11: "CMYK", 12: "CMYK", 13: "CMYK"}
_REFUSED_OS2 = {3: "OS/2's Huffman code", 4: "OS/2's 24-bit runs"}
_END_OF_ROW, _END_OF_PICTURE, _JUMP = 0, 1, 2
_MOST_PIXELS_A_BYTE = 128
"""A run of 255 pixels takes two bytes."""
_PIXELS_ALWAYS_ALLOWED = 2**26
"""Run-length code may also jump over pixels."""


@dataclass(frozen=True)
class Bitmap:
    stored: Stored
    pixel_millimetres: tuple[float, float] | None
    icc: bytes


def recognises(start: bytes) -> bool:
    return start[:2] == b"BM" and int.from_bytes(start[14:18], "little") in _HEADERS


class _Header:
    def __init__(self, data: ByteRanges) -> None:
        self.start, self.length = struct.unpack("<II", data.read(10, 8))
        self.fields = fields = data.read(_FILE_HEADER, self.length).ljust(_V5, b"\0")
        if self.length == _CORE:
            fields = struct.pack("<4xiiHH", *struct.unpack_from("<4x4H", fields)).ljust(_V5, b"\0")
        self.width, height, self.depth, self.coding = struct.unpack_from("<4xii2xHI", fields)
        self.coded_size, *self.dots_a_metre, self.colours = struct.unpack_from("<IiiI", fields, 20)
        self.height, self.is_top_down = abs(height), height < 0
        self.row_bytes = (self.width * self.depth + 31) // 32 * 4
        self.is_run_coded = self.coding in (_RLE8, _RLE4)

    def check(self, data: ByteRanges) -> None:
        refused = _REFUSED_OS2 if self.length in _OS2 else _REFUSED
        if self.coding in refused or self.depth not in _DEPTHS.get(self.coding, ()):
            kind = refused.get(self.coding, f"{self.depth} bits with compression {self.coding}")
            raise ImageError(f"it is a BMP in {kind}, which is not supported: save it as PNG")
        if self.width < 1 or not self.height or self.start < _FILE_HEADER + self.length:
            raise ImageError("the file is damaged: its header gives no size or place of pixels")
        if self.is_run_coded:
            data.require(self.start + self.coded_size)
            most = max(_PIXELS_ALWAYS_ALLOWED, _MOST_PIXELS_A_BYTE * data.size)
            fits = self.width * self.height <= most
        else:
            # Some writers leave out the padding of the last row.
            last_row = -(-self.width * self.depth // 8)
            fits = self.start + (self.height - 1) * self.row_bytes + last_row <= data.size
        if not fits:
            raise overclaimed(f"{self.width}×{self.height} pixels", data.size)


def _palette(data: ByteRanges, header: _Header) -> np.ndarray:
    """Return the red, green and blue of every index. Viewers show those that it lacks as black."""
    at, entry = _FILE_HEADER + header.length, 3 if header.length == _CORE else 4
    count = min(header.colours or 256, 2**header.depth, (header.start - at) // entry)
    if not count:
        raise ImageError("it is a palette image with no colour map")
    colours = np.frombuffer(data.read(at, count * entry), np.uint8).reshape(count, entry)
    return np.pad(colours[:, 2::-1], ((0, 256 - count), (0, 0)))


def _masks(data: ByteRanges, header: _Header) -> list[int]:
    """Return the bits of a pixel that are red, green, blue and, if it has any, alpha."""
    if header.coding == _PLAIN:
        return [0x7C00, 0x3E0, 0x1F] if header.depth == 16 else [0xFF0000, 0xFF00, 0xFF]
    count = 4 if header.coding == _ALPHA_FIELDS or header.length >= _WITH_ALPHA else 3
    *colours, alpha = (*struct.unpack(f"<{count}I", data.read(54, 4 * count)), 0)[:4]
    masks = [*colours, alpha] if 0 < alpha < 2**header.depth else colours
    runs = (f"{mask:b}".rstrip("0") for mask in masks)
    if max(masks) >> header.depth or any("0" in run or not 0 < len(run) <= 16 for run in runs):
        listed = ", ".join(map(hex, masks))
        raise ImageError(f"its colours have the bit masks {listed}, which are not supported")
    return masks


def _from_fields(masks: list[int], dtype: str, values: np.ndarray) -> np.ndarray:
    """Stretch each field of bits to the type's range."""
    top = np.iinfo(dtype).max
    fields = [np.rint((values & np.uint32(mask)) * (top / mask)) for mask in masks]
    return np.stack(fields, axis=-1).astype(dtype)


def _plain_values(data: ByteRanges, header: _Header, rows: slice, x: slice) -> np.ndarray:
    """Read each pixel of some stored rows as one number."""
    depth, count = header.depth, rows.stop - rows.start
    first, end = x.start * depth // 8, -(-x.stop * depth // 8)
    span = (count - 1) * header.row_bytes + end - first
    buffer = data.read(header.start + rows.start * header.row_bytes + first, span)
    raw = np.ndarray((count, end - first), np.uint8, buffer, strides=(header.row_bytes, 1))
    if depth > 8:
        whole = np.pad(raw.reshape(count, -1, depth // 8), ((0, 0), (0, 0), (0, 4 - depth // 8)))
        return whole.view("<u4")[..., 0]
    shifts = np.arange(8 - depth, -1, -depth, dtype=np.uint8)
    values = (raw[..., None] >> shifts & 2**depth - 1).reshape(count, -1)
    return values[:, x.start - first * 8 // depth :][:, : x.stop - x.start]


def _indices(packed: bytes, depth: int) -> bytes:
    return packed if depth == 8 else bytes(half for byte in packed for half in divmod(byte, 16))


def _from_runs(data: ByteRanges, header: _Header) -> np.ndarray:
    """Decode all rows. A pixel that is jumped over has the first colour."""
    code, width = data.read(header.start, data.size - header.start), header.width
    values, at, y, x = bytearray(header.height * width), 0, 0, 0
    while (y, x) < (header.height - 1, width):
        if at + 2 > len(code):
            raise ImageError(f"the file is truncated: it ends after {y} of {header.height} rows")
        count, second, at, run = code[at], code[at + 1], at + 2, b""
        if count:
            run = (_indices(bytes([second]), header.depth) * count)[:count]
        elif second == _END_OF_PICTURE:
            break
        elif second == _END_OF_ROW:
            y, x = y + 1, 0
        elif second == _JUMP:
            right, up = code[at : at + 2].ljust(2, b"\0")
            y, x, at = y + up, x + right, at + 2
        else:
            size = (second * header.depth + 15) // 16 * 2
            run, at = _indices(code[at : at + size], header.depth)[:second], at + size
        # Some writers code a row's padding too.
        inside = run[: max(width - x, 0)]
        values[y * width + x : y * width + x + len(inside)] = inside
        x += len(run)
    return np.frombuffer(values, np.uint8).reshape(header.height, width)


def _profile(data: ByteRanges, header: _Header) -> bytes:
    offset, size = struct.unpack_from("<II", header.fields, 112)
    is_embedded = header.length == _V5 and header.fields[56:60] == b"DEBM"
    return data.read(_FILE_HEADER + offset, size) if is_embedded else b""


def open_bitmap(data: ByteRanges) -> Bitmap:
    header = _Header(data)
    header.check(data)
    coloured: Callable[[np.ndarray], np.ndarray]
    dtype, photometry = "uint8", Photometry()
    if header.depth > 8:
        masks = _masks(data, header)
        dtype = "uint16" if max(mask.bit_count() for mask in masks) > 8 else dtype
        samples, coloured = len(masks), partial(_from_fields, masks, dtype)
    else:
        palette = _palette(data, header)
        # The format has no other way to hold a grey image than a palette of greys.
        samples = 3 if np.ptp(palette, axis=1).any() else 1
        coloured = partial(np.take, palette if samples == 3 else palette[:, 0], axis=0)
        if samples == 3:
            photometry = Photometry(first_palette_colour=tuple(palette[0].tolist()))
    runs = cache(partial(_from_runs, data, header))

    def read(index: Region) -> np.ndarray:
        y, x, *rest = index
        rows = y if header.is_top_down else slice(header.height - y.stop, header.height - y.start)
        values = runs()[rows, x] if header.is_run_coded else _plain_values(data, header, rows, x)
        return coloured(values if header.is_top_down else values[::-1])[:, :, *rest]

    metadata = Metadata(
        rgb=samples >= 3,
        alpha=(3,) if samples == 4 else (),
        photometry=photometry,
        storage=Storage("png", windowed=not header.is_run_coded),
    )
    shape = (header.height, header.width, samples)[: 3 if samples > 1 else 2]
    # Whole rows are read at once.
    stored = Stored(shape, "yxs"[: len(shape)], dtype, read, metadata, (1, *shape[1:]))
    across, down = header.dots_a_metre
    pixel = (1000 / across, 1000 / down) if min(across, down) > 0 else None
    return Bitmap(stored, pixel, _profile(data, header))
