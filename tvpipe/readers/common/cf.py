"""What xarray and the CF conventions say of an array: its values, its fill and its place."""

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tvpipe.image import Calibration, Metadata, Shape
from tvpipe.readers.common.cf_maps import Line, placed
from tvpipe.readers.common.cf_maps import georeference_in as georeference_in
from tvpipe.readers.common.cf_maps import map_axis as map_axis
from tvpipe.readers.common.cf_maps import mapping_name as mapping_name
from tvpipe.readers.common.cf_range import Sample
from tvpipe.readers.common.cf_range import sampler as sampler
from tvpipe.readers.common.cf_values import meant_type, with_missing_marks
from tvpipe.readers.common.sizes import Sizes
from tvpipe.readers.contract import Stored

_LETTERS = {
    "time": "t",
    "channel": "c",
    "band": "c",
    # Projections are no slices.
    **dict.fromkeys(("theta", "theta_dark", "theta_white", "rotation_angle"), "t"),
    **dict.fromkeys(("lat", "latitude", "row"), "y"),
    **dict.fromkeys(("lon", "longitude", "col", "column"), "x"),
    **{a: a for a in "tczyx"},
}
_MOST_COORDINATES = 2**23


def axis_letters(names: Any, count: int) -> str:
    found = "".join(_LETTERS.get(str(name).lower(), "?") for name in names or ())
    named = found.replace("?", "")
    is_sound = len(found) == count and set("yx") <= set(named) and len(set(named)) == len(named)
    return found if is_sound else "?" * count


def letters_by_coordinates(group: Any, dimensions: Sequence[str], count: int) -> str:
    """Name the axes by their names, or else by what their coordinates in `group` say they are."""
    if "x" in (letters := axis_letters(dimensions, count)):
        return letters
    names = list(map(str, dimensions))
    meant = [map_axis(n, group[n].attrs if n and n in group else {}) or n for n in names]
    return axis_letters(meant, count)


def _calibrations(attributes: Mapping[str, Any], channels: int) -> tuple[Calibration, ...]:
    """Raise ValueError or TypeError unless there is one scale and offset, or one a channel."""
    scales, offsets = (
        np.broadcast_to(np.array(attributes.get(key, default), float), channels).tolist()
        for key, default in (("scale_factor", 1.0), ("add_offset", 0.0))
    )
    # A list of another length holds the units of the axes.
    units = np.ravel(attributes.get("units", "")).tolist()
    units = units if len(units) == channels else [units[0] if len(units) == 1 else ""] * channels
    return tuple(map(Calibration, scales, offsets, map(str, units)))


def metadata_in(
    attributes: Mapping[str, Any], dtype: Any, shape: Shape, axes: str, sample: Sample
) -> Metadata:
    names = list(map(str, np.atleast_1d(attributes.get("long_name", [])).tolist()))
    labels: Any = {} if "flag_values" in attributes or "flag_masks" in attributes else None
    found = with_missing_marks(Metadata(labels=labels), attributes, dtype, sample)
    found = found.with_channel_lists(names)
    try:
        calibrations = _calibrations(attributes, shape[axes.index("c")] if "c" in axes else 1)
    except (TypeError, ValueError):
        cause = "they are neither one number nor one for each channel"
        return found.warned(f"its scale_factor and add_offset were dropped, since {cause}")
    is_calibrated = set(calibrations) != {Calibration()}
    return found.with_channel_lists(calibrations=calibrations if is_calibrated else ())


def with_meant_type(stored: Stored, attributes: Mapping[str, Any]) -> Stored:
    """Read integers with the sign that their attributes give them."""
    dtype = meant_type(attributes, stored.dtype)
    if dtype.kind == np.dtype(stored.dtype).kind:
        return stored
    return replace(stored, dtype=dtype, read=lambda index: stored.read(index).astype(dtype))


def _coordinate(group: Any, name: str, length: int) -> tuple[np.ndarray, str] | None:
    with contextlib.suppress(KeyError, AttributeError):
        if (array := group[name]).shape == (length,) and length <= _MOST_COORDINATES:
            values, attributes = array[:], array.attrs
            if values.dtype.kind in "uif":
                scale, offset = attributes.get("scale_factor", 1), attributes.get("add_offset", 0)
                values = values * float(scale) + offset
            return values, str(attributes.get("units", ""))
    return None


def even_step(values: np.ndarray) -> float | None:
    """Return the step between evenly spaced numbers, or else None."""
    if values.dtype.kind != "f" or len(values) < 2:
        return None
    line = np.linspace(float(values[0]), float(values[-1]), len(values))
    step = float(line[-1] - line[0]) / (len(values) - 1)
    return step if step and np.abs(values - line).max() < 0.05 * abs(step) else None


def with_coordinates(
    metadata: Metadata, array: Any, group: Any, dimensions: Sequence[str], axes: str
) -> Metadata:
    """Add the coordinates and the grid mapping that lie beside an array in `group`."""
    attributes, sizes = array.attrs.asdict(), Sizes()
    mappings = (mapping_name(attributes, dimensions), "spatial_ref", "crs")
    mapping = next((dict(group[name].attrs) for name in mappings if name and name in group), None)
    lines, lost = {}, []
    for name, axis, length in zip(dimensions, axes, array.shape, strict=False):
        if not (found := _coordinate(group, name, length)):
            continue
        values, unit = found
        if axis == "c":
            if not attributes.get("long_name") or length != np.size(attributes["long_name"]):
                names = [f"{v:g}" if isinstance(v, float) else str(v) for v in values.tolist()]
                metadata = metadata.with_channel_lists(names=names)
        elif (step := even_step(values)) and axis in "tzyx":
            standard_name = str(group[name].attrs.get("standard_name", ""))
            lines[axis] = Line(name, float(values[0]), step, unit.strip(), standard_name)
            sizes.set(axis, abs(step), unit.partition(" since ")[0])
            if axis != "t" and step > 0:
                sizes.place(axis, values[0], unit)
            elif axis in "tz" and (axis == "z" or "since" in unit or values[0]):
                lost.append(name)
        else:
            lost.append(name)
    around = {**getattr(group, "attrs", {}), **(mapping or {})}
    place, unplaced = placed(around | attributes, mapping, lines)
    if lines.keys() >= {"x", "y"} and (place or lines["x"].name in unplaced):
        sizes.position = {axis: at for axis, at in sizes.position.items() if axis == "z"}
    if place:
        sizes.on_map(place)
    if unplaced:
        cause = "it has no place on a map, since its coordinate system is unclear or does not fit"
        metadata = metadata.warned(f"{cause}: copy {', '.join(unplaced)} from the input")
    auxiliary = str(attributes.get("coordinates", "")).split()
    lost += [name for name in auxiliary if name in group and group[name].ndim > 1]
    if lost:
        cause = "coordinates were dropped, since no format keeps them"
        metadata = metadata.warned(f"{cause}: copy {', '.join(lost)} from the input")
    return replace(metadata, placement=sizes.placement())
