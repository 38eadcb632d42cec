"""Check a NIfTI that tvpipe wrote, and so a little-endian one, against its own header."""

import struct
from math import prod
from typing import IO

from tvpipe.writers.checks import Damaged

_FIELDS = {348: ("<40x8h", "<72xh", "<108xf"), 540: ("<16x8q", "<14xh", "<168xq")}
"""nifti1.h and nifti2.h put `dim`, `bitpix` and `vox_offset` here. The key is `sizeof_hdr`."""


def check(file: IO[bytes], size: int, decode: bool) -> None:
    header = file.read(max(_FIELDS))
    fields = _FIELDS[int.from_bytes(header[:4], "little")]
    (axes, *lengths), (bits,), (offset,) = (struct.unpack_from(each, header) for each in fields)
    if size != int(offset) + prod(lengths[:axes]) * bits // 8:
        raise Damaged("it is cut short")
