"""Where CF's coordinates and grid mapping put an array on a map."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import degrees
from typing import Any, NamedTuple

from tvpipe.image import METRES, Georeference, System, grid_mapping_text, unit_named

_MAP_AXES = {
    **dict.fromkeys(("rlat", "grid_latitude", "latitude", "northing"), "y"),
    **dict.fromkeys(("rlon", "grid_longitude", "longitude", "easting"), "x"),
    **{f"projection_{a}_{kind}coordinate": a for a in "yx" for kind in ("", "angular_")},
    **{a: a for a in "yx"},
}
_COMPASS_DEGREES = re.compile(r"degrees?[_ ]?(n|north|e|east)")
_NO_UNIT = ("", "1", "none", "unknown")
_RADIANS = {"rad": 1.0, "radian": 1.0, "mrad": 1e-3, "urad": 1e-6, "microradian": 1e-6}
_SURVEY_FEET = ("us_survey_foot", "us_survey_feet", "us survey foot", "us-ft")
_MULTIPLE = re.compile(r"(\d+\.?\d*(?:e[+-]?\d+)?)?\s*(.*)", re.DOTALL)
_SYSTEM_KEYS = {"crs", "proj:code", "crs_wkt", "grid_mapping_name"}


class Line(NamedTuple):
    """These evenly spaced coordinates are those of the pixels' centres."""

    name: str
    first: float
    step: float
    unit: str
    standard_name: str = ""

    @property
    def is_latitude_or_longitude(self) -> bool:
        """Say whether they are the Earth's own, and not those about a rotated pole."""
        names = (self.name.lower(), self.standard_name)
        if any(name.startswith(("rlat", "rlon", "grid_l")) for name in names):
            return False
        is_named = any(name.startswith(("lat", "lon")) for name in names)
        return is_named or bool(_COMPASS_DEGREES.fullmatch(self.unit.lower()))

    @property
    def has_unit(self) -> bool:
        return self.unit.lower() not in _NO_UNIT

    @property
    def radians(self) -> float | None:
        return _RADIANS.get(self.unit.lower().removesuffix("s"))

    @property
    def metres(self) -> float | None:
        """Return the length of its unit, which may be a multiple, such as "100 km"."""
        parts = _MULTIPLE.fullmatch(self.unit.lower())
        assert parts
        name = unit_named(parts[2].replace("feet", "foot")) or ""
        length = 1200 / 3937 if parts[2] in _SURVEY_FEET else METRES.get(name)
        return length and length * float(parts[1] or 1)


def map_axis(name: Any, attributes: Mapping[str, Any]) -> str | None:
    """Return "y" or "x" if a coordinate's attributes or name say that it is that axis of a map."""
    words = (attributes.get("axis"), attributes.get("standard_name"), name)
    return next(filter(None, (_MAP_AXES.get(str(word).lower()) for word in words)), None)


def mapping_name(attributes: Mapping[str, Any], dimensions: Sequence[str]) -> str:
    """Of several, as in "osgb: x y wgs84: lat lon", take the one that is for the dimensions."""
    stated = str(attributes.get("grid_mapping") or "")
    listed = re.findall(r"(\S+):((?:\s+[^\s:]+(?!\S))+)", stated)
    return next((name for name, its in listed if {*its.split()} <= {*dimensions}), stated)


def georeference_in(attributes: Mapping[str, Any]) -> Georeference | None:
    """Read the place on a map by the conventions of CF, GDAL or GeoZarr."""
    place, system = Georeference(), attributes.get("_CRS")
    texts = [system.get(key) for key in ("url", "wkt")] if isinstance(system, dict) else []
    texts += map(attributes.get, ("crs", "proj:code", "proj:wkt2", "spatial_ref", "crs_wkt"))
    for text in (text for text in texts if isinstance(text, str)):
        found = place.with_system(text)
        place = replace(found, epsg=found.epsg or place.epsg)
    if len(numbers := str(attributes.get("GeoTransform", "")).split()) == 6:
        place = replace(place, transform=tuple(map(float, numbers)))
    elif len(m := attributes.get("spatial:transform", ())) >= 6:
        place = replace(place, transform=(m[2], m[0], m[1], m[5], m[3], m[4]))
    return None if place == Georeference() else place


def _factor(line: Line, system: System, system_unit: str | None) -> float | None:
    """Return what turns coordinates into the system's, or None if they are not of that system."""
    if system.metres is None:
        if system.is_rotated and line.is_latitude_or_longitude:
            return None
        if line.unit.lower().startswith("deg") or not line.has_unit:
            return 1.0
        return line.radians and degrees(line.radians)
    if system.satellite_height and line.radians:
        return line.radians * system.satellite_height / system.metres
    if not line.has_unit:
        # A satellite's coordinates are angles in some files and lengths in others.
        may_be_angles = system.satellite_height and abs(line.step) < 1
        return None if may_be_angles or line.is_latitude_or_longitude else 1.0
    # "Foot" is also said of the survey foot.
    if system_unit and unit_named(line.unit.replace("feet", "foot")) == system_unit:
        return 1.0
    return line.metres and line.metres / system.metres


def _transform(x: Line, y: Line, x_factor: float = 1, y_factor: float = 1) -> tuple[float, ...]:
    left, top = (x.first - x.step / 2) * x_factor, (y.first - y.step / 2) * y_factor
    return (left, x.step * x_factor, 0, top, 0, y.step * y_factor)


def _with_system(
    place: Georeference, mapping: Mapping[str, Any], lines: Sequence[Line]
) -> Georeference:
    """Find the system where no code or text gives it."""
    if "grid_mapping_name" in mapping:
        metres = lines[0].metres if lines else None
        if lines and lines[0].radians and mapping["grid_mapping_name"] == "geostationary":
            height = mapping.get("perspective_point_height")
            metres = lines[0].radians * height if isinstance(height, int | float) else None
        text = grid_mapping_text(mapping, metres or 1)
        return place.with_system(text) if text else place
    is_geographic = lines and all(each.is_latitude_or_longitude for each in lines)
    return place.with_system("EPSG:4326") if is_geographic else place


def placed(
    attributes: Mapping[str, Any], mapping: Mapping[str, Any] | None, lines: Mapping[str, Line]
) -> tuple[Georeference | None, list[str]]:
    """Return an array's place, and the names of what could not be made part of it."""
    plane = [lines[axis] for axis in "xy" if axis in lines]
    place = georeference_in(attributes) or Georeference()
    if not (place.epsg or place.wkt):
        place = _with_system(place, attributes if mapping is None else mapping, plane)
    is_stated = (
        mapping is not None or attributes.get("grid_mapping") or _SYSTEM_KEYS & {*attributes}
    )
    lost = ["the grid mapping"] if is_stated and not (place.epsg or place.wkt) else []
    if len(plane) < 2:
        return None if place == Georeference() else place, lost
    (x, y), names = plane, [each.name for each in plane]
    if system := place.system:
        across, down = (_factor(each, system, place.unit) for each in plane)
        if not (across and down):
            return None, [*names, "the grid mapping"]
        return replace(place, transform=_transform(x, y, across, down)), lost
    if place != Georeference():
        return replace(place, transform=_transform(x, y)), lost
    if min(x.step, y.step) < 0 and x.unit == y.unit:
        # With no system, this only keeps the coordinates, which a position could not.
        return Georeference(_transform(x, y), unit=unit_named(x.unit)), lost
    is_kept = min(x.step, y.step) > 0 and not any(e.unit.startswith("deg") for e in plane)
    return None, lost if is_kept else names + lost
