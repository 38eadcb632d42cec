"""The extended header: how it is divided among the sections, and the tilt angles in it."""

from math import radians
from typing import Any

import numpy as np

from tvpipe.image import MrcHeader, mrc_header
from tvpipe.readers.common import MaybeGzipped

_SERIALEM_ITEMS = (2, 6, 4, 2, 2, 4, 2, 4, 2, 4, 2)
"""Each bit of `nreal` stands for an item of this many bytes. The first is the tilt angle."""
_OF_THE_WHOLE_FILE = (b"CCP4", b"MRCO")
_OLD_FEI = (128, 32)
"""FEI gave the bytes of its 32 reals as `nint`, though a record has no integers."""
_FEI_WITH_LARGE_ANGLES = b"4.4.0.4981"
"""IMOD multiplies the angles of this version of FEI's program by π/180."""
_LARGEST_PACKED = 2**20
"""No more than this is sent with every task."""


def _is_serialem(header: MrcHeader) -> bool:
    items = header["nreal"]
    size = sum(each for bit, each in enumerate(_SERIALEM_ITEMS) if items >> bit & 1)
    return bool(0 < items < 2 ** len(_SERIALEM_ITEMS) and size == header["nint"])


def _agard_integers(header: MrcHeader) -> int:
    return 0 if (header["nint"], header["nreal"]) == _OLD_FEI else int(header["nint"])


def _fei_record(header: MrcHeader) -> Any:
    """Later versions only add fields to a record."""
    from mrcfile.dtypes import get_ext_header_dtype

    kind = b"FEI1" if header["extended_type"] == b"FEI1" else b"FEI2"
    return get_ext_header_dtype(kind, header.byte_order)


def _record_size(header: MrcHeader, content: bytes) -> int | None:
    kind = header["extended_type"].strip()
    if not content.strip(b"\0") or kind in _OF_THE_WHOLE_FILE:
        return 0
    if header.is_fei:
        stated = int.from_bytes(content[:4], "big" if header.byte_order == ">" else "little")
        size = stated if 0 < stated <= len(content) else _fei_record(header).itemsize
    elif header.has_version and kind not in (b"", b"SERI", b"AGAR"):
        return None
    elif _is_serialem(header):
        size = header["nint"]
    else:
        counts = _agard_integers(header), header["nreal"]
        size = 4 * sum(counts) if min(counts) >= 0 else 0
    if 0 < size <= len(content):
        return size
    # Before headers had a type, what followed a volume's was its symmetry operators.
    return 0 if header.space_group and not kind else None


def _typed(header: MrcHeader) -> MrcHeader:
    """Name the layout of an extended header that is older than types, as MRC2014 requires."""
    if header["extended_type"].strip() or not header.packed_extended:
        return header
    if header.record_size:
        return header.with_fields(extended_type=b"SERI" if _is_serialem(header) else b"AGAR")
    is_symmetry = header.record_size == 0 and header.space_group and header.extended.isascii()
    return header.with_fields(extended_type=b"CCP4") if is_symmetry else header


def with_extended(header: MrcHeader, data: MaybeGzipped) -> tuple[MrcHeader, list[str]]:
    """Read the extended header, or else give a warning. A large one holds a gain reference."""
    size = header["extended_size"]
    if size <= mrc_header.LARGEST_EXTENDED:
        content = data.start(mrc_header.SIZE + size)[mrc_header.SIZE :] if size else b""
        whole = header.with_extended(content, _record_size(header, content), header["counts"][2])
        if len(whole.packed_extended) <= _LARGEST_PACKED:
            return _typed(whole), []
    lost = f"its extended header was dropped, since {size} bytes are too many to pass on"
    return header.with_extended(b""), [f"{lost}: take any tilt angles from the input"]


def _angle_field(header: MrcHeader, content: bytes) -> tuple[int, np.dtype, float] | None:
    """Find the tilt angle in a record: its offset, its type and its unit in degrees."""
    if header.is_fei:
        fields = _fei_record(header).fields
        dtype, offset = fields["Alpha tilt"][:2]
        is_large = content.startswith(_FEI_WITH_LARGE_ANGLES, fields["Application version"][1])
        return offset, dtype, radians(1) if is_large else 1
    if _is_serialem(header):
        return (0, np.dtype(f"{header.byte_order}i2"), 0.01) if header["nreal"] & 1 else None
    if not header["nreal"]:
        return None
    return 4 * _agard_integers(header), np.dtype(f"{header.byte_order}f4"), 1


def tilt_angles(header: MrcHeader) -> tuple[float, ...]:
    """Return each section's angle in degrees, or none unless all have one and some are tilted."""
    content, size, count = header.extended, header.record_size, header["counts"][2]
    if not size or count * size > len(content) or not (field := _angle_field(header, content)):
        return ()
    offset, dtype, unit = field
    if offset + dtype.itemsize > size:
        return ()
    stored = np.ndarray(count, dtype, content, offset, (size,)).tolist()
    # A stage is set to a hundredth of a degree at best, and float32 adds digits of its own.
    angles = tuple(round(each * unit, 4) for each in stored)
    return angles if any(angles) and all(abs(each) <= 360 for each in angles) else ()
