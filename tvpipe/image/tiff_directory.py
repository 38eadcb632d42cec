"""TIFF's tags, and its directories as bytes, which are EXIF's too.

tifffile can neither write an EXIF directory nor put all directories before the pixels, as a
cloud-optimised GeoTIFF needs.
"""

import struct
from collections.abc import Callable, Container, Iterator, Mapping
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np


class Tag(IntEnum):
    """tvpipe reads or writes these tags itself."""

    SUBFILE_TYPE = 254
    WIDTH = 256
    HEIGHT = 257
    BITS_PER_SAMPLE = 258
    COMPRESSION = 259
    PHOTOMETRIC = 262
    DESCRIPTION = 270
    MAKE = 271
    MODEL = 272
    STRIP_OFFSETS = 273
    ORIENTATION = 274
    SAMPLES_PER_PIXEL = 277
    ROWS_PER_STRIP = 278
    STRIP_BYTE_COUNTS = 279
    X_RESOLUTION = 282
    Y_RESOLUTION = 283
    PLANAR_CONFIGURATION = 284
    RESOLUTION_UNIT = 296
    SOFTWARE = 305
    DATE_TIME = 306
    ARTIST = 315
    PREDICTOR = 317
    COLOUR_MAP = 320
    TILE_WIDTH = 322
    TILE_LENGTH = 323
    TILE_OFFSETS = 324
    TILE_BYTE_COUNTS = 325
    SUB_IFDS = 330
    EXTRA_SAMPLES = 338
    SAMPLE_FORMAT = 339
    JPEG_OFFSET = 513
    JPEG_LENGTH = 514
    XMP = 700
    RATING = 18246
    THUMBNAIL_DATA = 20507
    COPYRIGHT = 33432
    PIXEL_SCALE = 33550
    IPTC = 33723
    TIE_POINTS = 33922
    TRANSFORMATION = 34264
    PHOTOSHOP = 34377
    EXIF = 34665
    ICC_PROFILE = 34675
    GEO_KEYS = 34735
    GEO_DOUBLES = 34736
    GEO_TEXT = 34737
    GPS = 34853
    LAYERS = 37724
    INTEROPERABILITY = 40965
    GDAL_METADATA = 42112
    GDAL_NODATA = 42113
    RPC = 50844
    MICRO_MANAGER = 51123


BYTE, ASCII, SHORT, LONG, RATIONAL, UNDEFINED, DOUBLE, LONG8 = 1, 2, 3, 4, 5, 7, 12, 16
_UNSIGNED = {BYTE: "u1", ASCII: "u1", UNDEFINED: "u1", SHORT: "u2", LONG: "u4", RATIONAL: "u4"}
_SIGNED = {6: "i1", 8: "i2", 9: "i4", 10: "i4", 17: "i8", 11: "f4", DOUBLE: "f8"}
_OFFSETS = {13: "u4", LONG8: "u8", 18: "u8"}
_NUMBERS = _UNSIGNED | _SIGNED | _OFFSETS
_TYPES = {
    **dict.fromkeys((Tag.SUBFILE_TYPE, Tag.WIDTH, Tag.HEIGHT), LONG),
    **dict.fromkeys((Tag.ROWS_PER_STRIP, Tag.TILE_WIDTH, Tag.TILE_LENGTH), LONG),
    **dict.fromkeys((Tag.X_RESOLUTION, Tag.Y_RESOLUTION), RATIONAL),
    **dict.fromkeys((Tag.PIXEL_SCALE, Tag.TIE_POINTS, Tag.TRANSFORMATION), DOUBLE),
    **dict.fromkeys((Tag.DESCRIPTION, Tag.SOFTWARE, Tag.GEO_TEXT), ASCII),
    **dict.fromkeys((Tag.GDAL_METADATA, Tag.GDAL_NODATA), ASCII),
    **dict.fromkeys((Tag.XMP, Tag.PHOTOSHOP), BYTE),
    Tag.ICC_PROFILE: UNDEFINED,
}
"""Other tags are written as SHORT."""
_RATIOS = (RATIONAL, 10)
_UTF8 = 129
"""EXIF 3 has this type, which TIFF lacks."""
NESTED = (Tag.EXIF, Tag.GPS, Tag.INTEROPERABILITY)
"""These tags lead to directories of their own."""
_MOST_BYTES = 2**25
"""No more than this is read of the values of one directory."""


class Entry(NamedTuple):
    type: int
    numbers: np.ndarray
    """They are little-endian, and a ratio takes two."""

    @classmethod
    def of(cls, type_: int, value: Any) -> "Entry":
        if isinstance(value, str):
            value = value.encode(errors="replace") + b"\0"
        if isinstance(value, bytes):
            return cls(type_, np.frombuffer(value, f"<{_NUMBERS[type_]}"))
        return cls(type_, np.array(value, f"<{_NUMBERS[type_]}").ravel())


Directory = dict[int, "Entry | Directory"]
Codes = Container[int]
Read = Callable[[int, int], bytes]
"""It takes an offset and a length."""


def entries(values: Mapping[Tag, Any]) -> Directory:
    """Give each value the type that its tag is written in."""
    return {tag: Entry.of(_TYPES.get(tag, SHORT), value) for tag, value in values.items()}


def value_size(type_: int, length: int) -> int:
    """Count the bytes of an entry's value. A type that is unknown has none."""
    type_ = BYTE if type_ == _UTF8 else type_
    size = np.dtype(_NUMBERS[type_]).itemsize if type_ in _NUMBERS else 0
    return length * size * (2 if type_ in _RATIOS else 1)


@dataclass(frozen=True)
class Dialect:
    big: bool = False
    order: str = "<"

    @classmethod
    def of(cls, start: bytes) -> tuple["Dialect", int]:
        """Read the dialect, and the offset of the first directory, from a file's first 16 bytes."""
        order = {b"II": "<", b"MM": ">"}[start[:2]]
        dialect = cls(struct.unpack_from(f"{order}H", start, 2) == (43,), order)
        return dialect, dialect.offset.unpack_from(start, dialect.offset.size)[0]

    @property
    def offset(self) -> struct.Struct:
        return struct.Struct(self.order + ("Q" if self.big else "I"))

    @property
    def count(self) -> struct.Struct:
        return struct.Struct(self.order + ("Q" if self.big else "H"))

    @property
    def entry(self) -> struct.Struct:
        return struct.Struct(self.order + ("HHQ8s" if self.big else "HHI4s"))

    @property
    def header(self) -> bytes:
        """Return the header of a little-endian file whose first directory follows it."""
        return b"II+\0\x08\0\0\0\x10\0\0\0\0\0\0\0" if self.big else b"II*\0\x08\0\0\0"

    def offsets(self, values: Any) -> Entry:
        return Entry.of(LONG8 if self.big else LONG, values)

    def entries_at(self, block: bytes, at: int) -> Iterator[tuple[int, int, int, bytes]]:
        """Yield each entry's code, type, length and field, as far as `block` holds them."""
        start = at + self.count.size
        if start <= len(block):
            [count] = self.count.unpack_from(block, at)
            count = min(count, (len(block) - start) // self.entry.size)
            yield from self.entry.iter_unpack(block[start : start + count * self.entry.size])

    def parse(self, read: Read, at: int, wanted: Codes | None, depth: int = 0) -> Directory:
        """Parse the `wanted` tags of a directory, or all of them, with the directories below."""
        [count] = self.count.unpack(read(at, self.count.size))
        table = read(at + self.count.size, min(count, 4096) * self.entry.size)
        found: Directory = {}
        room = _MOST_BYTES
        for code, type_, length, field in self.entry.iter_unpack(table):
            if type_ not in _NUMBERS or (wanted is not None and code not in wanted):
                continue
            dtype, size = np.dtype(self.order + _NUMBERS[type_]), value_size(type_, length)
            if size > room:
                continue
            room -= size
            data = field[:size] if size <= len(field) else read(self.offset.unpack(field)[0], size)
            numbers = np.frombuffer(data, dtype).astype(dtype.newbyteorder("<"))
            if code not in NESTED:
                found[code] = Entry(type_, numbers)
            elif depth < 2 and numbers.any() and code not in found:
                found[code] = self.parse(read, int(numbers[0]), None, depth + 1)
        return found

    def pack(self, directory: Directory, at: int, following: int = 0) -> bytes:
        """Pack a directory and its values to lie at `at`. Offsets do not change its length."""
        end = at + self.count.size + len(directory) * self.entry.size + self.offset.size
        packed, values = [self.count.pack(len(directory))], bytearray()
        for code, entry in sorted(directory.items()):
            if isinstance(entry, dict):
                place = end + len(values)
                values += self.pack(entry, place)
                entry = self.offsets(place)
            field = entry.numbers.tobytes()
            if len(field) > self.offset.size:
                data, field = field, self.offset.pack(end + len(values))
                values += data + bytes(len(data) % 2)
            length = len(entry.numbers) // (2 if entry.type in _RATIOS else 1)
            packed.append(self.entry.pack(code, entry.type, length, field))
        return b"".join([*packed, self.offset.pack(following), values])
