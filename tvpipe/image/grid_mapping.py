"""The coordinate system that a CF grid mapping states by its parameters alone."""

import re
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

_PARAMETER = re.compile("latitude|longitude|parallel|scale_factor|false_|azimuth|height|semi_major")
_FIGURES = ("earth_radius", "semi_major_axis", "reference_ellipsoid_name", "horizontal_datum_name")
_GEOGRAPHIC = ("latitude_longitude", "rotated_latitude_longitude")
_CONIC = ("albers_conical_equal_area", "lambert_conformal_conic")
_UNDERSTATED = ("oblique_mercator",)
"""CF does not say how its grid is turned, and programs differ."""
_LEAST_RADIUS = 1e5
"""Some writers give the Earth's radius in kilometres, against CF."""


def _for_pyproj(stated: Mapping[str, Any], metres: float) -> dict[str, Any]:
    """Restate what pyproj would take otherwise than CF means it."""
    given = {key: value for key, value in stated.items() if key not in ("crs_wkt", "spatial_ref")}
    for key in given.keys() & {"false_easting", "false_northing"}:
        given[key] = float(given[key]) * metres
    if given["grid_mapping_name"] in _CONIC and np.size(given["standard_parallel"]) == 1:
        given["standard_parallel"] = np.repeat(given["standard_parallel"], 2).tolist()
    if "earth_radius" in given:
        given["semi_major_axis"] = given.pop("earth_radius")
    if "semi_major_axis" in given and not given.get("inverse_flattening"):
        given.pop("inverse_flattening", None)
        given.setdefault("semi_minor_axis", given["semi_major_axis"])
    return given


def _is_all_heeded(given: Mapping[str, Any], crs: Any) -> bool:
    """pyproj passes over a parameter that it does not expect, and takes 0 for one that it lacks."""
    heeded = crs.to_cf()
    if given["grid_mapping_name"] == "polar_stereographic" and "standard_parallel" in heeded:
        heeded["latitude_of_projection_origin"] = np.copysign(90, heeded["standard_parallel"])
    return all(
        np.allclose(np.array(value, float), heeded.get(key, int("scale_factor" in key)), rtol=1e-6)
        for key, value in given.items()
        if _PARAMETER.search(key)
    )


def grid_mapping_text(stated: Mapping[str, Any], metres: float) -> str | None:
    """Return it as well-known text, or None if anything would have to be guessed.

    Its false easting and northing are in the coordinates' unit, which is this many `metres`.
    """
    import pyproj

    name = stated.get("grid_mapping_name")
    has_figure = any(stated.get(key, "unknown") not in ("unknown", "undefined") for key in _FIGURES)
    if name == "latitude_longitude" and not (has_figure or any(map(_PARAMETER.search, stated))):
        return "EPSG:4326"
    # On another figure of the Earth, the same projected coordinates lie kilometres away.
    if name in _UNDERSTATED or not (has_figure or name in _GEOGRAPHIC):
        return None
    try:
        with warnings.catch_warnings(action="ignore"):
            crs = pyproj.CRS.from_cf(given := _for_pyproj(stated, metres))
            is_sound = _is_all_heeded(given, crs)
    except (pyproj.exceptions.CRSError, AttributeError, KeyError, TypeError, ValueError):
        return None
    figure = crs.ellipsoid
    if not is_sound or figure is None or figure.semi_major_metre < _LEAST_RADIUS:
        return None
    is_wgs84 = name == "latitude_longitude" and _is_like_wgs84(crs)
    return "EPSG:4326" if is_wgs84 else str(crs.to_wkt())


def _is_like_wgs84(crs: Any) -> bool:
    """Say whether it has that figure and meridian, and names no other datum."""
    import pyproj

    own, usual = crs.ellipsoid, pyproj.Geod(ellps="WGS84")
    # Single precision rounds an axis to half a metre.
    is_near = max(abs(own.semi_major_metre - usual.a), abs(own.semi_minor_metre - usual.b)) < 0.5
    is_unnamed = crs.datum.name.startswith(("undefined", "unknown", "World Geodetic System 1984"))
    return bool(is_near and is_unnamed and not crs.prime_meridian.longitude)
