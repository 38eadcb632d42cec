"""The metadata that turns a finished pyramid into an OME-Zarr image."""

from math import isfinite
from typing import Any

import numpy as np

from tvpipe.image import METRES, Attributes, ImageInfo, Placement, stated
from tvpipe.storage import Location
from tvpipe.writers.checks import LABELS
from tvpipe.writers.level import write_json
from tvpipe.writers.losses import Trait
from tvpipe.writers.pyramid import Pyramid

_AXIS_TYPES = {"t": "time", "c": "channel"}
_PALETTE = ("00FF00", "FF00FF", "00FFFF", "FFFF00", "FF0000", "0000FF")
_Json = dict[str, Any]


def drops(info: ImageInfo) -> set[Trait]:
    """List what other programs cannot read or place, though the `tvpipe` attributes keep it."""
    line, place = info.common_calibration, info.placement.georeference
    lost = {Trait.CALIBRATION} if line is None or line.curve else set()
    return lost | {Trait.GEOREFERENCE} if place and not place.is_portable else lost


def _start(place: Placement, axis: str) -> float:
    """Locate the first pixel's centre. A map's y is negated, since a viewer's points down."""
    if axis == "t":
        return place.start_time
    step = place.georeference.transform if place.georeference else ()
    if step and axis in "yx" and step[2] == step[4] == 0:
        corner, size = step[:2] if axis == "x" else step[3::2]
        return (corner + size / 2) * (1 if size > 0 else -1)
    position = place.position.get(axis)
    return (position.to(place.units.get(axis)) or 0.0) if position else 0.0


def _axes(info: ImageInfo) -> list[dict[str, str]]:
    axes = []
    for name in info.axes:
        axis = {"name": name, "type": _AXIS_TYPES.get(name, "space")}
        if (unit := info.placement.units.get(name)) and (unit in METRES) == (name != "t"):
            axis["unit"] = unit
        axes.append(axis)
    return axes


def _dataset(info: ImageInfo, level: int) -> _Json:
    place = info.placement
    sizes = [place.step(axis).value for axis in info.axes]
    factors = [2**level if axis in "yx" else 1 for axis in info.axes]
    steps = [{"type": "scale", "scale": [s * f for s, f in zip(sizes, factors, strict=True)]}]
    # A mean of 2×2 pixels lies between their centres.
    along = zip(info.axes, sizes, factors, strict=True)
    shifts = [_start(place, axis) + size * (factor - 1) / 2 for axis, size, factor in along]
    if any(shifts):
        steps.append({"type": "translation", "translation": shifts})
    return {"path": str(level), "coordinateTransformations": steps}


def _display_ranges(pyramid: Pyramid) -> list[tuple[float, float]]:
    info, thumbnail = pyramid.info, pyramid.levels[-1]
    if own := stated(each.display_range for each in info.channels):
        return list(own)
    if info.dtype == "uint8":
        return [info.limits] * info.shape[1]
    middle = slice(info.shape[2] // 2, info.shape[2] // 2 + 1)
    planes = thumbnail.read((slice(0, 1), info.whole[1], middle, *thumbnail.info.whole[3:]))[0]
    missing, ranges = info.missing(planes), []
    for c, plane in enumerate(planes):
        values = plane if missing is None else plane[~missing[c]]
        ranges.append((float(values.min()), float(values.max())) if values.size else (0.0, 0.0))
    if info.rgb:
        ranges[:3] = [(min(low for low, _ in ranges[:3]), max(high for _, high in ranges[:3]))] * 3
    return [(low, high if high > low else low + 1) for low, high in ranges]


def _channels(pyramid: Pyramid) -> list[_Json]:
    info, channels = pyramid.info, []
    for c, (start, end) in enumerate(_display_ranges(pyramid)):
        own = info.channels[c]
        if c in info.alpha or len(info.colour_channels) == 1:
            label, colour = "alpha" if c in info.alpha else "grey", "FFFFFF"
        elif info.rgb and c < 3:
            label, colour = ("red", "green", "blue")[c], ("FF0000", "00FF00", "0000FF")[c]
        else:
            label, colour = f"channel {c}", _PALETTE[c % len(_PALETTE)]
        low, high = (start, end) if info.dtype.startswith("float") else info.limits
        label, colour = label if own.name is None else own.name, own.colour or colour
        window = {"min": low, "max": high, "start": start, "end": end}
        is_active = c not in info.alpha
        channels.append({"label": label, "color": colour, "active": is_active, "window": window})
    return channels


def _missing_marks(info: ImageInfo) -> _Json:
    """State them as CF does, in the type of the values. A level states nodata itself."""
    marks, dtype = info.missing_marks, np.dtype(info.dtype)

    def typed(value: float) -> float:
        if dtype.kind != "f":
            return int(value)
        return float(dtype.type(np.clip(value, *info.limits)))

    ends = {"valid_min": marks.least_valid, "valid_max": marks.greatest_valid}
    attributes: _Json = {key: typed(end) for key, end in ends.items() if isfinite(end)}
    if marks.values:
        attributes["missing_value"] = list(map(typed, marks.values))
    return attributes


def _conventions(info: ImageInfo, level: int) -> _Json:
    """Return the attributes that xarray, GDAL and readers of GeoZarr look for in an array."""
    attributes = _missing_marks(info)
    if (own := info.common_calibration) and not own.curve:
        if own.unit:
            attributes["units"] = own.unit
        if (own.scale, own.offset) != (1, 0):
            attributes |= {"scale_factor": own.scale, "add_offset": own.offset}
    if not (place := info.placement.georeference):
        return attributes
    if place.epsg:
        url = f"http://www.opengis.net/def/crs/EPSG/0/{place.epsg}"
        attributes |= {"proj:code": f"EPSG:{place.epsg}", "_CRS": {"url": url}}
    if place.wkt:
        system = attributes.get("_CRS", {}) | {"wkt": place.wkt}
        attributes |= {"crs_wkt": place.wkt, "_CRS": system}
    if place.transform:
        x, a, b, y, c, d = place.transform
        attributes["spatial:dimensions"] = ["y", "x"]
        factor = 2**level
        attributes["spatial:transform"] = [a * factor, b * factor, x, c * factor, d * factor, y]
    return attributes


def _write_group(location: Location, zarr_format: int, ome: _Json, others: _Json) -> None:
    if zarr_format == 3:
        attributes = {"ome": {"version": "0.5", **ome}, **others}
        group = {"zarr_format": 3, "node_type": "group", "attributes": attributes}
        write_json(location / "zarr.json", group)
        return
    if "multiscales" in ome:
        ome = ome | {"multiscales": [{"version": "0.4", **ome["multiscales"][0]}]}
    if "image-label" in ome:
        ome = ome | {"image-label": {"version": "0.4", **ome["image-label"]}}
    write_json(location / ".zattrs", ome | others)
    write_json(location / ".zgroup", {"zarr_format": 2})


def publish_ome_zarr(pyramid: Pyramid, name: str) -> None:
    """Write the metadata, the group's own last: until then, no viewer takes this for an image."""
    info = pyramid.info
    multiscale = {
        "name": info.series_name or name,
        "axes": _axes(info),
        "datasets": [_dataset(info, level) for level in range(len(pyramid.levels))],
        "type": "mean" if info.labels is None else "nearest",
    }
    ome: _Json = {"multiscales": [multiscale]}
    if info.labels is None:
        ome["omero"] = {"channels": _channels(pyramid), "rdefs": {"model": "color"}}
    else:
        ome["image-label"] = info.labels
    for number, level in enumerate(pyramid.levels):
        level.publish(_conventions(info, number))
    if names := info.annotations.label_images:
        listed = {"labels": list(names)}
        _write_group(pyramid.location / LABELS, pyramid.zarr_format, listed, {"tvpipe": listed})
    conventions = _conventions(info, 0).items()
    others = {k: v for k, v in conventions if k.startswith(("proj:", "spatial:", "crs"))}
    others["tvpipe"] = Attributes.of(info).to_json()
    _write_group(pyramid.location, pyramid.zarr_format, ome, others)
