"""The segments of a CZI. Its library tells neither their time stamps nor which it cannot read."""

import struct
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tvpipe.core import ImageError
from tvpipe.readers.claims import overclaimed
from tvpipe.readers.common import ByteRanges

_SEGMENT = struct.Struct("<16sQQ")
_FILE_HEADER = struct.Struct("<48xiQQ4xQ")
_ENTRY, _DIMENSION = struct.Struct("<2siQii6xI"), struct.Struct("<4sii4xi")
_ATTACHMENT = struct.Struct("<12xQ28x80s")
_DIRECTORY_HEADER, _HEADER = 128, 256
"""The directory's entries, and the content of any other segment, start after this many bytes."""


class PixelType(NamedTuple):
    name: str
    dtype: str
    samples: int


_PIXEL_TYPES = {
    0: PixelType("Gray8", "u1", 1),
    1: PixelType("Gray16", "u2", 1),
    2: PixelType("Gray32Float", "f4", 1),
    3: PixelType("Bgr24", "u1", 3),
    4: PixelType("Bgr48", "u2", 3),
    8: PixelType("Bgr96Float", "f4", 3),
}
_OTHER_TYPES = {9: "Bgra32", 10: "complex", 11: "complex colour", 12: "Gray32", 13: "Gray64"}
_UNCOMPRESSED, _JPEG_XR, _ZSTD = 0, 4, (5, 6)
_OTHER_COMPRESSIONS = {1: "JPEG", 2: "LZW"}
_BEST_RATIO = 40_000
"""Zstandard, the better of the two codecs, packs 128 kB of one value into four bytes."""


def unsupported(what: str) -> ImageError:
    return ImageError(f"{what}, which is not supported: export it from ZEN as OME-TIFF")


class Tile(NamedTuple):
    """The format calls this a subblock."""

    place: dict[str, int]
    """It has the index along each of the tile's dimensions but X and Y."""
    box: tuple[int, int, int, int]
    """They are its left, top, width and height."""
    is_full_size: bool
    pixel_type: PixelType
    is_compressed: bool
    offset: int

    @property
    def nbytes(self) -> int:
        kind = self.pixel_type
        return self.box[2] * self.box[3] * kind.samples * np.dtype(kind.dtype).itemsize


def _tile(entry: tuple[int, ...], dimensions: dict[str, list[int]]) -> Tile:
    pixel_type, offset, part, compression = entry
    if part:
        raise unsupported("it is a CZI whose pixels lie in several files")
    if pixel_type not in _PIXEL_TYPES:
        raise unsupported(f"its pixels are of type {_OTHER_TYPES.get(pixel_type, pixel_type)}")
    if compression not in (_UNCOMPRESSED, _JPEG_XR, *_ZSTD):
        raise unsupported(f"it has compression {_OTHER_COMPRESSIONS.get(compression, compression)}")
    x, y = dimensions.pop("X", [0, 0, 0]), dimensions.pop("Y", [0, 0, 0])
    if min(x[1], y[1]) < 1:
        raise ImageError("the file is damaged: one of its tiles has no size")
    for axis, (_, length, _) in dimensions.items():
        if axis not in set("TCZSMRIHVB"):
            raise unsupported(f"it has the unknown dimension {axis!r}")
        # A reduced tile may span several of the mosaic's.
        if length > 1 and axis != "M":
            raise unsupported(f"one tile holds {length} steps of {axis}, as in a line scan")
    place = {axis: start for axis, (start, _, _) in dimensions.items()}
    box, is_full_size = (x[0], y[0], x[1], y[1]), (x[1], y[1]) == (x[2], y[2])
    kind, is_compressed = _PIXEL_TYPES[pixel_type], compression != _UNCOMPRESSED
    return Tile(place, box, is_full_size, kind, is_compressed, offset)


class Segments:
    def __init__(self, data: ByteRanges) -> None:
        self.data = data
        header = self._start(0, b"ZISRAWFILE", _FILE_HEADER.size)
        part, directory, self._notes_at, attachments = _FILE_HEADER.unpack(header)
        if part:
            raise unsupported("it is a later part of a CZI in several files")
        if not directory:
            raise ImageError("the file is truncated: it was never closed, and has no directory")
        self.tiles = list(self._tiles(directory))
        self._attachments = self._attachments_at(attachments) if attachments else {}
        for is_compressed, ratio in (False, 1), (True, _BEST_RATIO):
            alike = (t for t in self.tiles if t.is_full_size and t.is_compressed == is_compressed)
            if (claimed := sum(tile.nbytes for tile in alike)) > ratio * data.size:
                raise overclaimed(f"{claimed:,} bytes of pixels", data.size)
        if self.tiles:
            self.check(max(self.tiles, key=lambda tile: tile.offset))

    def _start(self, at: int, kind: bytes, count: int | None = None) -> bytes:
        """Read `count` bytes of a segment, or all of them, once it is known to be whole."""
        found, allotted, used = _SEGMENT.unpack(self.data.read(at, _SEGMENT.size))
        if found.rstrip(b"\0") != kind:
            raise ImageError(f"the file is damaged: it has no {kind.decode()} segment at byte {at}")
        size = used or allotted
        self.data.require(at + _SEGMENT.size + size)
        return self.data.read(at + _SEGMENT.size, size if count is None else count)

    def _tiles(self, directory_at: int) -> Iterator[Tile]:
        directory, at = self._start(directory_at, b"ZISRAWDIRECTORY"), _DIRECTORY_HEADER
        count = int.from_bytes(directory[:4], "little")
        if at + count * _ENTRY.size > len(directory):
            raise overclaimed(f"{count:,} tiles", self.data.size)
        for _ in range(count):
            schema, *entry, axes = _ENTRY.unpack_from(directory, at)
            if schema != b"DV":
                raise unsupported(f"its directory has an entry of the kind {schema!r}")
            start, at = at + _ENTRY.size, at + _ENTRY.size + axes * _DIMENSION.size
            rows = _DIMENSION.iter_unpack(directory[start:at])
            yield _tile(tuple(entry), {a.rstrip(b"\0").decode("latin-1"): row for a, *row in rows})

    def _attachments_at(self, at: int) -> dict[bytes, int]:
        directory = self._start(at, b"ZISRAWATTDIR")
        count = int.from_bytes(directory[:4], "little")
        if (end := _HEADER + count * _ATTACHMENT.size) > len(directory):
            raise overclaimed(f"{count:,} attachments", self.data.size)
        entries = _ATTACHMENT.iter_unpack(directory[_HEADER:end])
        return {name.partition(b"\0")[0]: offset for offset, name in entries}

    def check(self, tile: Tile) -> tuple[int, int]:
        """Find the offset and length of a tile's notes. The library fills a short tile with 0."""
        header = self._start(tile.offset, b"ZISRAWSUBBLOCK", 16 + _ENTRY.size)
        notes, attached, pixels = struct.unpack_from("<IIQ", header)
        axes = _ENTRY.unpack_from(header, 16)[-1]
        start = tile.offset + _SEGMENT.size + max(_HEADER, len(header) + axes * _DIMENSION.size)
        self.data.require(start + notes + pixels + attached)
        if tile.is_full_size and pixels * (_BEST_RATIO if tile.is_compressed else 1) < tile.nbytes:
            raise ImageError(f"the file is truncated: its tile at byte {tile.offset} is short")
        return start, notes

    def notes_of(self, tile: Tile) -> bytes:
        return self.data.read(*self.check(tile))

    def notes(self) -> bytes:
        """Return the XML that describes the whole file, if it has any."""
        if not self._notes_at:
            return b""
        size = int.from_bytes(self._start(self._notes_at, b"ZISRAWMETADATA", 4), "little")
        return self.data.read(self._notes_at + _SEGMENT.size + _HEADER, size).rstrip(b"\0")

    def time_stamps(self) -> list[float]:
        """List the seconds at which the file's frames were taken."""
        if not (at := self._attachments.get(b"TimeStamps")):
            return []
        content = self._start(at, b"ZISRAWATTACH")[_HEADER:]
        count = min(int.from_bytes(content[4:8], "little"), len(content) // 8 - 1)
        return list(struct.unpack_from(f"<{count}d", content, 8)) if count > 0 else []
