"""NumPy's .npy files."""

from math import prod

import numpy as np
from numpy.lib import format as npy

from tvpipe.core import ImageError
from tvpipe.image import Region
from tvpipe.readers.claims import overclaimed
from tvpipe.readers.common import ByteRanges
from tvpipe.readers.contract import Reader, ReadOptions, Stored, check_size, magic
from tvpipe.storage import Location

_LENGTH_BYTES = {(1, 0): 2, (2, 0): 4, (3, 0): 4}
"""Each version gives the length of its header in this many bytes."""


def _open_series(location: Location, options: ReadOptions) -> list[Stored]:
    data = ByteRanges.of(location)
    with location.open() as file:
        version = npy.read_magic(file)
        if version not in _LENGTH_BYTES:
            raise ImageError(f"version {version[0]}.{version[1]} of .npy is not supported")
        digits = _LENGTH_BYTES[version]
        data.require(8 + digits + int.from_bytes(data.read(8, digits), "little"))
        read_header = npy.read_array_header_1_0 if digits == 2 else npy.read_array_header_2_0
        shape, fortran, dtype = read_header(file)
        offset = file.tell()
    if min(shape, default=0) < 0:
        raise ImageError(f"the file is damaged: its shape is {shape}")
    if not dtype.hasobject and offset + prod(shape) * dtype.itemsize > data.size:
        raise overclaimed(f"the size {shape}", data.size)
    check_size(shape or (1,))

    def read(index: Region) -> np.ndarray:
        if fortran:
            return data.window(offset, shape[::-1], dtype, index[::-1]).T
        return data.window(offset, shape, dtype, index)

    return [Stored(shape, "?" * len(shape), dtype, read)]


READER = Reader("NumPy", (".npy",), magic(b"\x93NUMPY"), _open_series)
