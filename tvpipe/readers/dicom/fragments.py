"""Find the frames in compressed pixel data, which is a list of fragments (PS3.5, A.4)."""

import struct
from collections.abc import Iterator, Sequence
from typing import IO

import numpy as np

from tvpipe.core import ImageError
from tvpipe.readers.dicom.groups import ITEM
from tvpipe.storage import progressed

_FRAME_STARTS = (b"\xff\xd8\xff", b"\xff\x4f\xff\x51", b"\0\0\0\x0cjP  ")
"""These begin a JPEG or JPEG-LS stream, a JPEG 2000 stream, and a JP2 file."""


def _fragments(file: IO[bytes], start: int, stop: int, size: int) -> Iterator[tuple[int, int]]:
    """Yield the place of each item's tag, and its length. The file is then at its content."""
    while start < stop and start + 8 <= size:
        file.seek(start)
        group, number, length = struct.unpack("<HHI", file.read(8))
        if group << 16 | number != ITEM:
            return
        if (end := start + 8 + length) > size:
            raise ImageError(f"the file is truncated: it has {size} bytes and needs {end}")
        progressed()
        yield start, length
        start = end


def frame_starts(file: IO[bytes], start: int, size: int, count: int, table: bytes) -> list[int]:
    """Return where each frame starts, and where the last ends. `table` holds extended offsets."""
    _, length = next(_fragments(file, start, size, size), (start, 0))
    first, basic = start + 8 + length, file.read(length)
    offsets = np.frombuffer(table or basic, "<u8" if table else "<u4")
    starts: Sequence[int] = [first + offset for offset in offsets.tolist()]
    if len(starts) != count or offsets[0] or np.any(offsets[1:] <= offsets[:-1]):
        found = [(at, file.read(8)) for at, _ in _fragments(file, first, size, size)]
        if len(found) > count:
            found = [found[0], *(each for each in found[1:] if each[1].startswith(_FRAME_STARTS))]
        starts = [at for at, _ in found]
    if len(starts) < count or not list(_fragments(file, starts[count - 1], size, size)):
        raise ImageError(f"the file is truncated: it lacks some of its {count} frames")
    return [*starts, size][: count + 1]


def frame_between(file: IO[bytes], start: int, stop: int, size: int) -> bytes:
    return b"".join(file.read(length) for _, length in _fragments(file, start, stop, size))
