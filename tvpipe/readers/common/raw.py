"""Byte ranges and plain arrays in a file, or in a temporary copy, read without loading it all."""

import bz2
import contextlib
import gzip
import mmap
import os
import re
import shutil
import tempfile
import threading
import weakref
from collections.abc import Callable, Iterator
from math import prod
from typing import IO, Any

import numpy as np

from tvpipe.core import ImageError
from tvpipe.image import Region, Shape, extent
from tvpipe.storage import Location, every, progressed

GZIP = b"\x1f\x8b"
_DEFLATED_GZIP = GZIP + b"\x08"
_BZIP2, _SIGNATURE_SIZE = re.compile(rb"BZh[1-9]1AY&SY"), 10
"""The signatures are matched in full, since an MRC file starts with its width, which may be any."""
_BEST_GZIP_RATIO = 1100
LARGE_PIECE = 2**25
"""A piece of more bytes than this, if it decodes only whole, is decoded to a temporary file."""
_DECODES_WHOLE = "it decodes only whole, to {size} bytes, and the temporary folder has {free} free"
_COPIED = "it must be copied to the temporary folder, which takes {size} bytes of {free} free"


class ByteRanges:
    """Several threads can safely read ranges of one file through this."""

    def __init__(self, file: IO[bytes], is_local: bool = True) -> None:
        self.file, self.is_local, self._lock = file, is_local, threading.Lock()
        self.size = file.seek(0, os.SEEK_END)
        weakref.finalize(self, file.close)

    @classmethod
    def of(cls, location: Location) -> "ByteRanges":
        if location.is_local:
            return cls(open(location.path, "rb", buffering=0))
        return cls(location.open(), is_local=False)

    def require(self, end: int) -> None:
        if end > self.size:
            raise ImageError(f"the file is truncated: it has {self.size} bytes and needs {end}")

    def read(self, offset: int, count: int) -> bytes:
        self.require(offset + count)
        with self._lock:
            self.file.seek(offset)
            data = self.file.read(count)
            while len(data) < count and (more := self.file.read(count - len(data))):
                data += more
        progressed()
        if len(data) < count:
            raise ImageError("the file was truncated while it was being read")
        return data

    def window(self, offset: int, shape: Shape, dtype: Any, region: Region) -> np.ndarray:
        """Read part of the C-ordered array that starts at `offset`."""
        size = np.dtype(dtype).itemsize
        strides = [size * prod(shape[axis + 1 :]) for axis in range(len(shape))]
        # Each read takes a run along one axis, whole along the later ones. Take the first axis
        # for which that wastes less than another read would cost.
        allowance = 2**14 if self.is_local else 2**20
        wanted = extent(region)
        wasted = (stride - size * prod(wanted[a + 1 :]) for a, stride in enumerate(strides))
        axis = next(a for a, waste in enumerate(wasted) if waste <= allowance)
        result = np.empty(wanted, dtype)
        for place in np.ndindex(*wanted[:axis]):
            corner = [part.start + i for part, i in zip(region, (*place, 0), strict=False)]
            start = offset + sum(i * stride for i, stride in zip(corner, strides, strict=False))
            run = np.frombuffer(self.read(start, wanted[axis] * strides[axis]), dtype)
            result[place] = run.reshape(-1, *shape[axis + 1 :])[(slice(None), *region[axis + 1 :])]
        return result


def _release(*mappings: mmap.mmap) -> None:
    """Hand the pages of mapped files back to the system. Their content stays."""
    if hasattr(mmap, "MADV_DONTNEED"):
        for mapping in mappings:
            mapping.madvise(mmap.MADV_DONTNEED)


def _check_room(size: int, need: str) -> None:
    if (free := shutil.disk_usage(tempfile.gettempdir()).free) < size:
        raise ImageError(f"{need.format(size=size, free=free)}: set TMPDIR to a larger one")


def decode_to_disk(
    source: ByteRanges, offset: int, count: int, size: int, decode: Callable[[Any, np.ndarray], Any]
) -> ByteRanges:
    """Run a codec that knows only whole buffers, from one mapped file into another."""
    source.require(offset + count)
    if not source.is_local:
        copy = tempfile.TemporaryFile()  # noqa: SIM115
        for start in range(offset, offset + count, LARGE_PIECE):
            copy.write(source.read(start, min(LARGE_PIECE, offset + count - start)))
        copy.flush()
        source, offset = ByteRanges(copy), 0
    _check_room(size, _DECODES_WHOLE)
    target = tempfile.TemporaryFile()  # noqa: SIM115
    target.truncate(size)
    packed = mmap.mmap(source.file.fileno(), 0, access=mmap.ACCESS_READ)
    plain = mmap.mmap(target.fileno(), size)
    with every(0.02, lambda: _release(packed, plain)):
        decode(memoryview(packed)[offset : offset + count], np.frombuffer(plain, np.uint8))
    return ByteRanges(target)


class MaybeGzipped:
    """It reads a file that may be in gzip or bzip2, and unpacks it once pixels are asked for."""

    def __init__(self, location: Location) -> None:
        self.location, self._stored = location, ByteRanges.of(location)
        self._lock = threading.Lock()
        start = self._stored.read(0, min(_SIGNATURE_SIZE, self._stored.size))
        self._is_gzip = start.startswith(_DEFLATED_GZIP)
        self.is_packed = self._is_gzip or bool(_BZIP2.match(start))
        self._plain, self._needed = None if self.is_packed else self._stored, 0

    @contextlib.contextmanager
    def _unpacking(self) -> Iterator[Any]:
        unpack: Any = gzip.open if self._is_gzip else bz2.open
        try:
            with self.location.open() as file, unpack(file) as plain:
                yield plain
        except EOFError:
            raise ImageError("the file is truncated: its compressed data break off") from None

    def _pieces(self) -> Iterator[bytes]:
        """Unpack what is needed and a little more, so as to reach the checksum at the end."""
        size = 0
        with self._unpacking() as plain:
            while size <= self._needed and (piece := plain.read(2**22)):
                size += len(piece)
                yield piece

    def _require_unpacked(self, size: int) -> None:
        if size < self._needed:
            cause = f"it unpacks to {size} bytes and needs {self._needed}"
            raise ImageError(f"the file is truncated: {cause}")

    def start(self, count: int) -> bytes:
        if not self.is_packed:
            return self._stored.read(0, min(count, self._stored.size))
        with self._unpacking() as plain:
            return bytes(plain.read(count))

    def require(self, end: int) -> None:
        self._needed = end
        if not self.is_packed:
            self._stored.require(end)
        elif end > _BEST_GZIP_RATIO * self._stored.size:
            if self._is_gzip:
                cause = f"its header claims {end} bytes, more than it could hold"
                raise ImageError(f"the file is truncated: {cause}")
            # bzip2 can pack an empty volume far better, so only unpacking it tells.
            self._require_unpacked(sum(map(len, self._pieces())))

    def spare(self) -> int:
        """Count the bytes after those that are required. A packed file is taken to have none."""
        return 0 if self.is_packed else self._stored.size - self._needed

    def _unpacked(self) -> ByteRanges:
        try:
            _check_room(self._needed, _COPIED)
        except ImageError:
            # More room would not help a file that lacks what its header claims.
            self._require_unpacked(sum(map(len, self._pieces())))
            raise
        copy = tempfile.TemporaryFile()  # noqa: SIM115
        copy.writelines(self._pieces())
        copy.flush()
        return ByteRanges(copy)

    def window(self, offset: int, shape: Shape, dtype: Any, region: Region) -> np.ndarray:
        with self._lock:
            if self._plain is None:
                self._plain = self._unpacked()
        self._require_unpacked(self._plain.size)
        return self._plain.window(offset, shape, dtype, region)


def on_disk(location: Location) -> tuple[str, IO[bytes] | None]:
    """Give a path to a library that takes nothing else. A copy lasts while its file is kept."""
    if location.is_local:
        return location.path, None
    _check_room(location.size(), _COPIED)
    copy = tempfile.NamedTemporaryFile()  # noqa: SIM115
    with location.open() as file:
        shutil.copyfileobj(file, copy, 2**22)
    copy.flush()
    return copy.name, copy
