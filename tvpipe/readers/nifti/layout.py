"""What a NIfTI header says of how its voxels are stored. The field names are nifti1.h's."""

from math import isfinite, prod
from typing import Any

import numpy as np

from tvpipe.core import ImageError
from tvpipe.image import Shape

LONGEST_HEADER = 540
_MARKS_1, _MARKS_2 = (b"n+1\0", b"ni1\0"), (b"n+2\0", b"ni2\0")
_LINE_ENDS = (b"\r\n\x1a\n", bytes(4))
"""NIfTI-2 has the first of these after its mark, to show a transfer as text. Some leave it out."""
_MOST_AXES = 7
_LARGEST = float(np.finfo(np.float32).max)
_MEASURES = (
    *("pixdim", "scl_slope", "scl_inter"),
    *(f"{field}_{axis}" for field in ("srow", "qoffset") for axis in "xyz"),
)
_CIFTI_INTENTS = range(3000, 3100)
_COMPLEX_TYPES = (32, 1792, 2048)
_UNREAD_TYPES = {1: "single bits", 1536: "128-bit floats"}


def recognises(start: bytes) -> bool:
    return start[344:348] in _MARKS_1 or start[4:8] in _MARKS_2


def _check_magnitudes(header: Any) -> None:
    """No scan has a size or place beyond float32, and a result in NIfTI-1 could not hold one."""
    for name in _MEASURES:
        for value in np.ravel(header[name])[:5].tolist():
            if isfinite(value) and abs(value) > _LARGEST:
                raise ImageError(f"its header is damaged: its {name} is {value:.3g}")


def header_in(start: bytes) -> Any:
    """Parse a header as it stands. nibabel's checks refuse some that the standard allows."""
    import nibabel

    is_second = start[4:8] in _MARKS_2
    kind: Any = nibabel.Nifti2Header if is_second else nibabel.Nifti1Header
    if len(start) < kind.sizeof_hdr:
        raise ImageError("the file is truncated: it has no whole header")
    header = kind(start[: kind.sizeof_hdr], check=False)
    if not is_second and header["magic"].item() + b"\0" not in _MARKS_1:
        raise ImageError("its header lacks NIfTI's mark: it is damaged, or of another format")
    if is_second and start[8:12] not in _LINE_ENDS:
        raise ImageError("its line ends were changed, as by a transfer as text: copy it again")
    _check_magnitudes(header)
    return header


def lengths_of(header: Any) -> Shape:
    """Return the lengths along x, y, z, t and the components, as far as the file has them."""
    if not 1 <= (count := int(header["dim"][0])) <= _MOST_AXES:
        raise ImageError(f"its header is damaged: it gives {count} as the number of axes")
    stated = header["dim"][1 : count + 1].tolist()
    if stated[:3] == [-1, 1, 1]:
        raise ImageError("it holds FreeSurfer's values on a surface, which are no image")
    # As in the NIfTI library, an axis after z may give 0 to say that it is not used.
    lengths = (*stated[:3], *(length or 1 for length in stated[3:]))
    if min(lengths) < 0:
        raise ImageError(f"its header is damaged: it gives the shape {lengths}")
    if int(header["intent_code"]) in _CIFTI_INTENTS and prod(lengths[:3]) == 1:
        advice = "take its volume out with wb_command -cifti-separate"
        raise ImageError(f"it is CIFTI, a table of surface points and voxels: {advice}")
    if len(lengths) < 2 or prod(lengths[5:]) > 1:
        raise ImageError(f"it is not an image of up to five axes: its shape is {lengths}")
    return lengths[:5]


def type_of(header: Any) -> np.dtype[Any]:
    from nibabel.nifti1 import data_type_codes

    code, advice = int(header["datatype"]), "save them as float32 first"
    if code in _COMPLEX_TYPES and header["intent_name"].item().startswith(b"mrs_"):
        raise ImageError("it is NIfTI-MRS, which holds complex spectra and no image")
    if code in _COMPLEX_TYPES:
        advice = "save their magnitude, or their real and imaginary parts, as with fslcomplex"
        raise ImageError(f"its voxels are complex numbers: {advice}")
    if code in _UNREAD_TYPES:
        raise ImageError(f"its voxels are {_UNREAD_TYPES[code]}: {advice}")
    if code not in data_type_codes.value_set() or not header.get_data_dtype().itemsize:
        raise ImageError(f"its header gives the data type {code}, which NIfTI does not define")
    return header.get_data_dtype()


def offset_of(header: Any, is_pair: bool) -> int:
    """Say where the voxels start. In a single file, that is never inside the header."""
    offset = float(header["vox_offset"])
    if not isfinite(offset) or (is_pair and offset < 0):
        raise ImageError(f"its header is damaged: it puts the voxels at byte {offset:g}")
    return int(offset) if is_pair else max(int(offset), header.single_vox_offset)
