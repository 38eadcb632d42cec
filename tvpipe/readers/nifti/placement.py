"""Where a NIfTI header puts its voxels, in space and in time."""

from dataclasses import replace
from math import isfinite, sqrt
from typing import Any

import numpy as np

from tvpipe.image import Metadata, Orientation, Shape
from tvpipe.readers.common import Sizes

_LENGTH_BITS, _TIME_BITS = 0x07, 0x38
_FORM_CODES = range(1, 6)
_ROUNDING = 0.02
"""A unit quaternion that is rounded to two decimals has a squared length within this of 1."""
_HALF_TURN = 3 * float(np.finfo(np.float32).eps)
"""As in nibabel, what is left of the squared length under this is taken for none."""


def units_of(header: Any) -> tuple[str, str]:
    """Return nibabel's names for the units of length and of the fourth axis."""
    from nibabel.nifti1 import unit_codes

    codes = (int(header["xyzt_units"]) & bits for bits in (_LENGTH_BITS, _TIME_BITS))
    length, time = (unit_codes.label.get(code, "unknown") for code in codes)
    return str(length), str(time)


def _voxel_size(header: Any) -> list[float]:
    """As in the NIfTI library, the sign means nothing, and a size that is none counts as 1."""
    return [
        abs(size) if size and isfinite(size) else 1.0 for size in header["pixdim"][1:4].tolist()
    ]


def _sform(header: Any) -> np.ndarray | None:
    matrix = np.array([header[f"srow_{axis}"].tolist() for axis in "xyz"])
    return matrix if np.isfinite(matrix).all() else None


def _qform(header: Any) -> np.ndarray | None:
    from nibabel.quaternions import quat2mat

    b, c, d = (float(header[f"quatern_{part}"]) for part in "bcd")
    corner = [float(header[f"qoffset_{axis}"]) for axis in "xyz"]
    rest = 1 - (b * b + c * c + d * d)
    if not (rest > -_ROUNDING and all(map(isfinite, corner))):
        return None
    # This scales the quaternion to the length 1.
    rotation = quat2mat((sqrt(rest) if rest > _HALF_TURN else 0.0, b, c, d))
    handedness = (1, 1, -1 if header["pixdim"][0] < 0 else 1)
    return np.column_stack([rotation * _voxel_size(header) * handedness, corner])


def _with_orientation(metadata: Metadata, header: Any) -> Metadata:
    forms, codes = {"sform": _sform(header), "qform": _qform(header)}, {}
    for name, form in forms.items():
        codes[name] = int(header[f"{name}_code"])
        if codes[name] and (form is None or codes[name] not in _FORM_CODES):
            cause = "its numbers give no place" if form is None else "its code is not NIfTI's"
            metadata, codes[name] = metadata.warned(f"its {name} was dropped, since {cause}"), 0
    if not any(codes.values()):
        return metadata
    matrix = forms["sform"] if codes["sform"] else np.empty(0)
    # A qform with the code 0 is kept too. It tells the writer that the file is to have none.
    rigid = np.eye(3, 4) if forms["qform"] is None else forms["qform"]
    sform, qform = (tuple(np.ravel(np.asarray(each)).tolist()) for each in (matrix, rigid))
    orientation = Orientation(sform, codes["sform"], qform, codes["qform"])
    return replace(metadata, placement=replace(metadata.placement, orientation=orientation))


def placed(metadata: Metadata, header: Any, lengths: Shape) -> Metadata:
    sizes, (length, time) = Sizes(), units_of(header)
    number = header["pixdim"].dtype.type
    # By way of its text, a float32 of 0.1 stays 0.1.
    for axis, size in zip("xyz"[: len(lengths)], _voxel_size(header), strict=False):
        sizes.set(axis, str(number(size)), length)
    interval, start = header["pixdim"][4], float(str(header["toffset"][()]))
    if max(lengths[3:4], default=1) > 1 and (interval, time) != (1, "unknown"):
        # A step in Hz, ppm or rad/s is no time, and gets no unit here.
        sizes.set("t", str(interval), time)
    placement = replace(sizes.placement(), start_time=start if isfinite(start) else 0.0)
    return _with_orientation(replace(metadata, placement=placement), header)
