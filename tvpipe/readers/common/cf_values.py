"""Which of an array's values are data, by section 2.5.1 of CF and the netCDF User's Guide."""

import base64
import struct
from collections.abc import Mapping
from dataclasses import replace
from math import ceil, floor, inf, isfinite
from typing import Any

import numpy as np

from tvpipe.image import LEAST_FILL, Metadata, MissingMarks
from tvpipe.readers.common import cf_range
from tvpipe.readers.common.cf_range import Ends, Sample

_Attributes = Mapping[str, Any]


def _numbers(value: Any) -> list[float]:
    """Parse an attribute. Integers stay integers, and what is no number gives nothing."""
    if isinstance(value, list | tuple):
        return [number for each in value for number in _numbers(each)]
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, int | float):
        return [value]
    if not isinstance(value, str):
        return []
    try:
        words = value.replace(",", " ").split()
        return [int(word) if word.lstrip("-").isdecimal() else float(word) for word in words]
    except ValueError:
        pass
    try:
        # xarray writes a float to Zarr v3 in this form.
        return list(struct.unpack("<d", base64.b64decode(value, validate=True)))
    except (ValueError, struct.error):
        return []


def _stated_range(attributes: _Attributes) -> list[float]:
    if len(both := _numbers(attributes.get("valid_range"))) == 2:
        return both
    low, high = (_numbers(attributes.get(key)) for key in ("valid_min", "valid_max"))
    return [low[0] if len(low) == 1 else -inf, high[0] if len(high) == 1 else inf]


def meant_type(attributes: _Attributes, dtype: Any) -> np.dtype[Any]:
    """Return the type that the values stand for. Classic netCDF has no unsigned integers."""
    dtype, stated = np.dtype(dtype), str(attributes.get("_Unsigned")).lower()
    if dtype.kind in "iu" and stated in ("true", "false"):
        return np.dtype(f"{'u' if stated == 'true' else 'i'}{dtype.itemsize}")
    # Before there was `_Unsigned`, a range that only unsigned bytes can hold said the same.
    low, high = _stated_range(attributes)
    is_unsigned = dtype == np.int8 and isinstance(high, int) and low >= 0 and 127 < high <= 255
    return np.dtype(np.uint8) if is_unsigned else dtype


def _limits(dtype: np.dtype[Any]) -> tuple[float, float]:
    return (np.iinfo(dtype).min, np.iinfo(dtype).max) if dtype.kind in "iu" else (-inf, inf)


def _as_meant(number: float, stored: np.dtype[Any], meant: np.dtype[Any]) -> float:
    """A mark has the type of the stored values, and so changes its sign or is rounded with them."""
    if meant.kind == "f":
        with np.errstate(over="ignore"):
            return float(meant.type(number))
    least, greatest = _limits(stored)
    if stored.kind != meant.kind and least <= number <= greatest:
        return float(np.array(number, stored).astype(meant))
    return float(number)


def _readings(attributes: _Attributes, stored: np.dtype[Any]) -> list[Ends]:
    """List what the valid range may mean in stored values, with the likelier first."""
    ends, meant = _stated_range(attributes), meant_type(attributes, stored)
    scale, offset = (_numbers(attributes.get(key)) for key in ("scale_factor", "add_offset"))
    finite = list(filter(isfinite, ends))
    readings = [[_as_meant(end, stored, meant) for end in ends]]
    if meant.kind in "iu" and any(isinstance(end, float) for end in finite) and (scale or offset):
        # Against CF, many packed archives give it in the unit, which netCDF-Java tells by its type.
        factor, shift = (scale or [1])[0] or 1, (offset or [0])[0]
        packed = [float(np.rint((end - shift) / factor)) for end in ends][
            :: 1 if factor > 0 else -1
        ]
        least, greatest = _limits(meant)
        fits = all(least - 1 <= end <= greatest + 1 for end in filter(isfinite, packed))
        if any(end % 1 for end in finite):
            readings = [packed]
        else:
            readings.insert(0 if fits else 1, packed)
    return [_within_type(each, meant) for each in readings]


def _within_type(ends: list[float], meant: np.dtype[Any]) -> Ends:
    """Make an end infinite where it excludes no value."""
    low, high = ends[0] if isfinite(ends[0]) else -inf, ends[1] if isfinite(ends[1]) else inf
    if meant.kind not in "iu":
        return low, high
    least, greatest = _limits(meant)
    return ceil(low) if low > least else -inf, floor(high) if high < greatest else inf


def _valid_range(
    readings: list[Ends], meant: np.dtype[Any], marks: list[float], sample: Sample
) -> tuple[Ends, list[str]]:
    """Return the range to use, and warnings."""
    (least, greatest), everything = _limits(meant), (-inf, inf)
    roomy = [(a, b) for a, b in readings if a < b and a <= greatest and b >= least]
    if not roomy:
        unused = "its valid range, {:g} to {:g}, was not used".format(*readings[0])
        return everything, [f"{unused}, since it leaves no room for an image in {meant.name}"]
    if set(roomy) == {everything}:
        return everything, []
    values = sample().astype(meant).astype(float)
    values = values[(np.abs(values) < LEAST_FILL) & ~np.isin(values, marks)]
    ends = cf_range.likeliest(roomy, values)
    if not cf_range.leaves_next_to_nothing(ends, values):
        return ends, []
    stated = "its valid range, {:g} to {:g},".format(*ends)
    if cf_range.excludes_only_flags(ends, values):
        return ends, [f"{stated} leaves next to nothing to restore: the rest are flags, and stay"]
    span = f"they span about {values.min():.4g} to {values.max():.4g}"
    return everything, [
        f"{stated} was not used, since next to none of its values lie in it: {span}"
    ]


def with_missing_marks(
    metadata: Metadata, attributes: _Attributes, dtype: Any, sample: Sample
) -> Metadata:
    """Add `_FillValue`, `missing_value` and the valid range. The first value becomes nodata."""
    stored, meant = np.dtype(dtype), meant_type(attributes, dtype)
    if meant.kind not in "iufb":
        return metadata
    numbers = _numbers([attributes.get("_FillValue"), attributes.get("missing_value")])
    values = (_as_meant(number, stored, meant) for number in numbers)
    distinct = list(dict.fromkeys(filter(isfinite, values)))
    nodata, (least, greatest) = next(iter(distinct), None), _limits(meant)
    is_float = meant.kind == "f"
    others = [v for v in distinct[1:] if is_float or (least <= v <= greatest and v.is_integer())]
    (low, high), warnings = _valid_range(_readings(attributes, stored), meant, distinct, sample)
    metadata = metadata.warned(*warnings)
    marks = MissingMarks(tuple(others), low, high)
    # Earlier releases knew only the first value, and smoothed the other marks.
    storage = replace(metadata.storage, reading=2) if marks else metadata.storage
    return replace(metadata, nodata=nodata, missing_marks=marks, storage=storage)
