"""What PROJ knows of a coordinate system. It is asked only once a map is met."""

import re
import warnings
from functools import lru_cache
from math import isclose
from typing import Any, NamedTuple

from tvpipe.image.units import METRES

_WELL_KNOWN_TEXT = re.compile(r"\w+\s*[\[(]")
_OTHER_DEFINITION = re.compile(r"(?i)\{|\+proj=|urn:ogc:|https?://www\.opengis\.net/|\w+:[\w+:]+$")
"""PROJ would also take any other words, for the system whose name is most like them."""
_SURVEY_FOOT = 1e-5
"""The US survey foot is within this of a foot, and goes by the same name here."""


class System(NamedTuple):
    wkt: str
    epsg: int | None
    codes: tuple[int, ...]
    """EPSG has these for its map and for any heights. It is empty unless each part has one."""
    is_geographic: bool
    has_heights: bool
    metres: float | None
    """The map's unit has this length, unless it is an angle."""
    is_rotated: bool = False
    """Its latitudes and longitudes are about another pole than the Earth's."""
    satellite_height: float | None = None
    """A geostationary view is from this many metres up."""


def unit_of(metres: float | None) -> str | None:
    fitting = (
        name for name, size in METRES.items() if isclose(size, metres or 0, rel_tol=_SURVEY_FOOT)
    )
    return next(fitting, None)


def _parsed(text: str) -> Any:
    import pyproj

    try:
        with warnings.catch_warnings(action="ignore"):
            return pyproj.CRS(text)
    except (pyproj.exceptions.CRSError, ValueError):
        return None


def _unbound(crs: Any) -> Any:
    """Take away the shift to WGS 84 that old texts carry."""
    return crs.source_crs if crs.is_bound else crs


def _stated_code(crs: Any) -> int | None:
    name = _unbound(crs).to_json_dict().get("id", {})
    return (
        name["code"] if name.get("authority") == "EPSG" and isinstance(name["code"], int) else None
    )


def _code(crs: Any) -> int | None:
    """Return the code that it states, or else that of the one system which it equals."""
    return _stated_code(crs) or crs.to_epsg(min_confidence=90)


def _codes(crs: Any) -> tuple[int, ...]:
    if crs.is_compound:
        codes = list(map(_code, crs.sub_crs_list))
    elif len(crs.axis_info) == 3:
        # GeoTIFF names a height above the ellipsoid by the system of three axes.
        codes = [_code(crs.to_2d()), _stated_code(crs)] if crs.is_geographic else [None]
    else:
        codes = [_stated_code(crs) if crs.is_geographic or crs.is_projected else None]
    return tuple(filter(None, codes)) if all(codes) and len(codes) <= 2 else ()


def _satellite_height(crs: Any) -> float | None:
    projection = (crs.sub_crs_list[0] if crs.is_compound else crs).coordinate_operation
    parameters = projection.params if projection else ()
    heights = (each for each in parameters if each.name.lower() == "satellite height")
    return next((each.value * each.unit_conversion_factor for each in heights), None)


def _described(crs: Any, wkt: str = "") -> System:
    crs_alone = _unbound(crs)
    is_geographic = bool(crs_alone.is_geographic)
    metres = None if is_geographic else crs_alone.axis_info[0].unit_conversion_factor
    has_heights = len(crs_alone.axis_info) > 2
    codes = _codes(crs_alone)
    return System(
        wkt or crs.to_wkt(),
        _stated_code(crs),
        codes,
        is_geographic,
        has_heights,
        metres,
        is_rotated=is_geographic and crs_alone.is_derived,
        satellite_height=_satellite_height(crs_alone),
    )


@lru_cache(64)
def system_of(text: str) -> System | None:
    """Look up a code, or parse a definition. Return None if that gives no system of a map."""
    is_wkt = _WELL_KNOWN_TEXT.match(text)
    crs = _parsed(text) if is_wkt or _OTHER_DEFINITION.match(text) else None
    if crs is None or len(_unbound(crs).axis_info) < 2:
        return None
    return _described(crs, text if is_wkt else "")


@lru_cache(64)
def compound(horizontal: int, vertical: int, metres: float | None) -> System | None:
    """Join a map's code and that of its heights, unless the heights are in other `metres`."""
    heights = _parsed(f"EPSG:{vertical}")
    if heights is None:
        return None
    if metres is not None and not isclose(metres, heights.axis_info[-1].unit_conversion_factor):
        return None
    if heights.is_geographic:
        whole = _described(heights)
    elif joined := _parsed(f"EPSG:{horizontal}+{vertical}"):
        whole = _described(joined)._replace(epsg=_code(joined))
    else:
        return None
    return whole if whole.codes == (horizontal, vertical) else None
