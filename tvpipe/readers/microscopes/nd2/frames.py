"""The frames of an ND2, each with its pixels, its time and its stage position.

The library gives zeros for a modern file's lost frames, and mixes up channels that have several
components. So it is asked only what the frames are.
"""

import contextlib
import re
import struct
import threading
import zlib
from functools import cache, lru_cache
from math import prod
from typing import Any, Protocol

import numpy as np

from tvpipe.core import ImageError
from tvpipe.readers.claims import BEST_DEFLATE_RATIO, overclaimed
from tvpipe.readers.common import ByteRanges

MAGIC = b"\xda\xce\xbe\x0a"
MOST_COMPONENTS = 4096
_CHUNK = struct.Struct("<4sIQ")
_MAP_MARK = b"ND2 CHUNK MAP SIGNATURE 0000001!"
_MAP_ENTRY = re.compile(rb"([^!]*+!)(.{16})", re.DOTALL)
_FRAME_NAME = re.compile(rb"ImageDataSeq\|(\d+)!")
_DESCRIPTIONS = re.compile(rb"Image(Attributes|Metadata|TextInfo)\w*(\|0)?!")
_STAMP = 8
"""A frame starts with its time in milliseconds, which takes this many bytes."""
_FIRST_FRAME_NOTES = ("ImageMetadataSeqLV|0", "ImageMetadataSeq|0")


def unsupported(what: str) -> ImageError:
    way_out = "export it from NIS-Elements as OME-TIFF"
    return ImageError(f"{what}, which is not supported: {way_out}")


class Frames(Protocol):
    numbers: list[int]
    """The file has these frames."""
    colour_order: slice
    """It picks red, green and blue from the components of a channel in colour."""

    def read(self, number: int, y: slice, x: slice) -> np.ndarray:
        """Return [y, x, component]."""

    def milliseconds(self, number: int) -> float: ...

    def stage(self, number: int) -> dict[str, Any]:
        """Return the micrometres that are known of x, y and z."""


class Chunks:
    """The named parts of a modern file. They are checked before the library allocates for any."""

    def __init__(self, data: ByteRanges) -> None:
        self.data = data
        end = data.read(max(data.size - 40, 0), 40)
        if not end.startswith(_MAP_MARK):
            raise ImageError("the file is truncated: it does not end with its table of contents")
        table = data.read(*self._extent_at(int.from_bytes(end[-8:], "little")))
        self.offsets: dict[bytes, int] = {}
        at = 0
        while (entry := _MAP_ENTRY.match(table, at)) and entry[1] != _MAP_MARK:
            self.offsets[entry[1]], at = int.from_bytes(entry[2][:8], "little"), entry.end()
        for name in filter(_DESCRIPTIONS.fullmatch, self.offsets):
            self.extent(name)

    def _extent_at(self, at: int) -> tuple[int, int]:
        mark, name_length, length = _CHUNK.unpack(self.data.read(at, _CHUNK.size))
        if mark != MAGIC:
            raise ImageError(f"the file is damaged: no chunk starts at byte {at}")
        self.data.require(at + _CHUNK.size + name_length + length)
        return at + _CHUNK.size + name_length, length

    def extent(self, name: bytes) -> tuple[int, int]:
        """Return the offset and the length of a chunk's content."""
        return self._extent_at(self.offsets[name])

    def numbers_in(self, name: bytes) -> np.ndarray:
        with contextlib.suppress(KeyError, ValueError):
            return np.frombuffer(self.data.read(*self.extent(name)), "<f8")
        return np.zeros(0)


def _first_frame_notes(chunks: Chunks, reader: Any) -> dict[str, Any]:
    """Read them, and check each channel's count of components, which the library allocates."""
    name = next(name for name in _FIRST_FRAME_NOTES if f"{name}!".encode() in chunks.offsets)
    notes = reader.unstructured_metadata(strip_prefix=False, include={name})[name]
    notes = notes.get("SLxPictureMetadata", notes)
    planes = notes.get("sPicturePlanes", {})
    for channel in (planes.get("sPlaneNew") or planes.get("sPlane", {})).values():
        if (count := channel.get("uiCompCount", 1)) > MOST_COMPONENTS:
            raise overclaimed(f"{count:,} components in a channel", chunks.data.size)
    return dict(notes)


class ModernFrames:
    colour_order = slice(None, None, -1)

    def __init__(self, chunks: Chunks, reader: Any) -> None:
        self._chunks, self._reader, self._form = chunks, reader, reader.attributes
        form, self._dtype = self._form, reader.dtype.newbyteorder("<")
        if form.compressionType == "lossy":
            raise unsupported("it is an ND2 with lossy compression")
        found = (_FRAME_NAME.fullmatch(name) for name in chunks.offsets)
        self.numbers = [int(m[1]) for m in found if m and int(m[1]) < form.sequenceCount]
        self._pixel_bytes = form.componentCount * self._dtype.itemsize
        self._row_bytes = max(form.widthBytes or 0, form.widthPx * self._pixel_bytes)
        self._ratio = BEST_DEFLATE_RATIO if form.compressionType else 1
        if len(self.numbers) * form.heightPx * self._row_bytes > self._ratio * chunks.data.size:
            claim = f"{len(self.numbers)} frames of {form.widthPx}×{form.heightPx} pixels"
            raise overclaimed(claim, chunks.data.size)
        self._first_notes = _first_frame_notes(chunks, reader)
        self._column = cache(chunks.numbers_in)
        self._inflated = lru_cache(1)(self._inflate)

    def _extent(self, number: int) -> tuple[int, int]:
        start, length = self._chunks.extent(b"ImageDataSeq|%d!" % number)
        return start + _STAMP, max(length - _STAMP, 0)

    def _inflate(self, number: int) -> bytes:
        packed = self._chunks.data.read(*self._extent(number))
        # A byte to spare lets zlib reach the checksum.
        return zlib.decompressobj().decompress(packed, self._form.heightPx * self._row_bytes + 1)

    def read(self, number: int, y: slice, x: slice) -> np.ndarray:
        rows = (self._form.heightPx, self._row_bytes)
        columns = slice(x.start * self._pixel_bytes, x.stop * self._pixel_bytes)
        inflated = self._inflated(number) if self._form.compressionType else None
        start, length = self._extent(number) if inflated is None else (0, len(inflated))
        if length < prod(rows):
            raise ImageError(f"the file is truncated: its frame {number} is short")
        if inflated is None:
            raw = self._chunks.data.window(start, rows, np.uint8, (y, columns))
        else:
            raw = np.ndarray(rows, np.uint8, inflated)[y, columns]
        return raw.view(self._dtype).reshape(len(raw), -1, self._form.componentCount)

    def milliseconds(self, number: int) -> float:
        if number < len(times := self._column(b"CustomData|AcqTimesCache!")):
            return float(times[number])
        stamp = self._chunks.data.read(self._extent(number)[0] - _STAMP, _STAMP)
        return float(struct.unpack("<d", stamp)[0])

    def stage(self, number: int) -> dict[str, Any]:
        columns = {a: self._column(f"CustomData|{a.upper()}!".encode()) for a in "xyz"}
        known = {axis: each[number] for axis, each in columns.items() if number < len(each)}
        first = {axis: self._first_notes.get(f"d{axis.upper()}Pos") for axis in "xyz"}
        return known if number else first | known


class LegacyFrames:
    """Each plane of an old file is a JPEG 2000, which the library decodes."""

    colour_order = slice(None)

    def __init__(self, reader: Any, size: int) -> None:
        self._reader, self._lock, form = reader, threading.Lock(), reader.attributes
        if 1 < form.channelCount != form.componentCount:
            raise unsupported("it is a legacy ND2 with several channels in colour")
        self.numbers = list(range(form.sequenceCount))
        self._shape = (form.channelCount, form.heightPx, form.widthPx, -1)
        pixels = form.sequenceCount * form.heightPx * form.widthPx * form.componentCount
        if pixels > BEST_DEFLATE_RATIO * size:
            raise overclaimed(f"{pixels:,} pixels", size)

    def read(self, number: int, y: slice, x: slice) -> np.ndarray:
        with self._lock:
            frame = self._reader.read_frame(number).reshape(self._shape)
        return np.concatenate(frame[:, y, x], axis=-1)

    def _notes(self, number: int) -> dict[str, Any]:
        with contextlib.suppress(IndexError):
            return dict(self._reader.frame_metadata(number))
        return {}

    def milliseconds(self, number: int) -> float:
        return float(self._notes(number).get("TimeMSec", "nan"))

    def stage(self, number: int) -> dict[str, Any]:
        notes = self._notes(number)
        return {axis: notes.get(f"{axis.upper()}Pos") for axis in "xyz"}
