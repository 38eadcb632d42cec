"""The main header, with its old and its careless forms brought to the present one."""

import numpy as np

from tvpipe.core import ImageError
from tvpipe.image import ImodFlag, MrcHeader, mrc_header

_SIGNATURE_AT = 208
_MACHINES = (b"\x44\x44", b"\x44\x41", b"\x11\x11")
_PRIISM = -16224
"""Priism and DeltaVision write this as the creator."""
_PRIISM_TIMES_AT, _PRIISM_WAVELENGTHS_AT = 180, 196
_FARTHEST_ORIGIN = 2**24
"""Beyond this many voxels, float32 cannot tell one from the next."""


def recognises(start: bytes) -> bool:
    """Files from before the year 2000, and FEI's for long after, have no signature."""
    if start.startswith(b"MAP", _SIGNATURE_AT):
        return True
    if len(start) < mrc_header.SIZE:
        return False
    header = MrcHeader(start[: mrc_header.SIZE])
    is_sized = min(header["counts"]) > 0 and header["extended_size"] >= 0
    return (
        is_sized and sorted(header["axes"]) == [1, 2, 3] and 0 <= header["mode"] <= mrc_header.RGB
    )


def is_old(header: MrcHeader) -> bool:
    """Say whether the origin lies where the signature and the machine's stamp now do."""
    return not (header["signature"].startswith(b"MAP") or header["machine"].startswith(_MACHINES))


def parsed(start: bytes) -> MrcHeader:
    if len(start) < mrc_header.SIZE:
        raise ImageError("the file is truncated: it has no whole header")
    header = MrcHeader(start)
    if min(header["counts"]) < 0:
        size = tuple(header["counts"][::-1])
        raise ImageError(f"the file is damaged: its header claims the size {size}")
    if (size := header["extended_size"]) < 0:
        raise ImageError(f"the file is damaged: it claims an extended header of {size} bytes")
    return header


def check_priism(header: MrcHeader) -> list[str]:
    """Refuse this relative of MRC if its sections are more than one stack, or else warn."""
    if header["creator"] != _PRIISM or not is_old(header):
        return []
    shorts = np.frombuffer(header.main, f"{header.byte_order}i2")
    if max(shorts[_PRIISM_TIMES_AT // 2], shorts[_PRIISM_WAVELENGTHS_AT // 2]) > 1:
        kind = "a DeltaVision or Priism file of several wavelengths or time points"
        raise ImageError(f"it is {kind}: convert it to OME-TIFF with Bio-Formats' bfconvert")
    return ["it is a Priism file, whose sizes were taken for Å: a light microscope's are in µm"]


def with_sound_origin(header: MrcHeader) -> MrcHeader:
    """Move an old header's origin to its present place, and clear one that was never set."""
    if is_old(header):
        z, x, y = np.frombuffer(header.main, f"{header.byte_order}f4", 3, _SIGNATURE_AT).tolist()
        header = header.with_fields(origin=(0 - x, 0 - y, 0 - z), signature=b"MAP ")
        if x or y or z:
            header = header.with_fields(version=mrc_header.VERSION)
            header = header.with_flag(ImodFlag.STANDARD_ORIGIN, True)
    sizes = header.voxel_size
    steps = (abs(at) / sizes.get(a, 1) for a, at in zip("xyz", header["origin"], strict=True))
    # RELION 2, which states no version, left whatever was in memory there.
    is_set = all(each < (np.inf if header.has_version else _FARTHEST_ORIGIN) for each in steps)
    return header if is_set else header.with_fields(origin=0)
