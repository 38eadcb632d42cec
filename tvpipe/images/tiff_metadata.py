"""Pixel size, channels, nodata and tags, from plain, ImageJ, OME and Aperio TIFFs."""

import base64
import contextlib
import re
from typing import Any
from xml.etree import ElementTree

import numpy as np

from tvpipe.core.units import DEFAULT_DPI, unit_named

NODATA_TAG = 42113
GEO_TAGS = (33550, 33922, 34264, 34735, 34736, 34737, 50844)


class _Sizes:
    def __init__(self) -> None:
        self.spacing: dict[str, float] = {}
        self.units: dict[str, str] = {}

    def set(self, axis: str, size: Any, unit: Any) -> None:
        with contextlib.suppress(TypeError, ValueError):
            if 0 < float(size) < np.inf:
                self.spacing[axis] = float(size)
                self.units.pop(axis, None)
                if name := unit_named(str(unit)):
                    self.units[axis] = name


def _hex(red: int, green: int, blue: int) -> str:
    return f"{red:02X}{green:02X}{blue:02X}"


def _from_resolution(page: Any, sizes: _Sizes, unit: str | None) -> None:
    for axis, tag in ("x", "XResolution"), ("y", "YResolution"):
        pixels, length = page.tags.valueof(tag, (0, 1))[:2]
        if pixels and length and unit and (unit != "inch" or pixels / length not in DEFAULT_DPI):
            sizes.set(axis, length / pixels, unit)


def _from_imagej(page: Any, notes: dict[str, Any], sizes: _Sizes) -> dict[str, Any]:
    unit = notes.get("unit")
    _from_resolution(page, sizes, unit)
    # ImageJ leaves out a spacing of one unit.
    sizes.set("z", notes.get("spacing", 1 if unit else None), notes.get("zunit", unit))
    sizes.set("t", notes.get("finterval"), notes.get("tunit", "s"))
    tables = notes.get("LUTs", [] if page.colormap is None else [page.colormap >> 8])
    tables = [tables] if isinstance(tables, np.ndarray) and tables.ndim == 2 else tables
    labels = notes.get("Labels", ())
    labels = [labels] if isinstance(labels, str) else labels
    return {
        "channel_colors": tuple(_hex(*table[:, -1]) for table in tables),
        "channel_names": tuple(labels[: notes["channels"]]) if "channels" in notes else (),
    }


def _from_ome(xml: str, number: int, sizes: _Sizes) -> dict[str, Any]:
    found = ElementTree.fromstring(xml).findall("{*}Image/{*}Pixels")
    if number >= len(found):
        return {}
    pixels = found[number]
    for axis in "zyx":
        key = f"PhysicalSize{axis.upper()}"
        sizes.set(axis, pixels.get(key), pixels.get(f"{key}Unit", "µm"))
    sizes.set("t", pixels.get("TimeIncrement"), pixels.get("TimeIncrementUnit", "s"))
    channels, details = pixels.findall("{*}Channel"), {}
    if any(channel.get("Name") for channel in channels):
        details["channel_names"] = tuple(
            c.get("Name", f"channel {i}") for i, c in enumerate(channels)
        )
    if any(channel.get("Color") for channel in channels):
        colours = (int(channel.get("Color", -1)) % 2**32 >> 8 for channel in channels)
        details["channel_colors"] = tuple(f"{colour:06X}" for colour in colours)
    return details


def _kept_tags(page: Any) -> dict[str, Any]:
    tags: dict[str, Any] = {}
    geo = [tag for code in GEO_TAGS if (tag := page.tags.get(code))]
    if geo:
        tags["geo"] = [[tag.code, int(tag.dtype), np.asarray(tag.value).tolist()] for tag in geo]
    if page.iccprofile:
        tags["icc"] = base64.b64encode(page.iccprofile).decode()
    return tags


def nodata_of(page: Any) -> float | None:
    """Not `page.nodata`, which is 0 where the tag is absent."""
    try:
        value = float(str(page.tags.valueof(NODATA_TAG)).replace(",", "."))
    except ValueError:
        return None
    if page.dtype.kind == "f" and np.isfinite(value):
        # The text of the least float32 is often rounded past it.
        limit = float(np.finfo(page.dtype).max)
        return float(page.dtype.type(min(max(value, -limit), limit)))
    return value


def details_of(file: Any, series: Any) -> dict[str, Any]:
    page, sizes, details = series.keyframe, _Sizes(), {}
    _from_resolution(page, sizes, {2: "inch", 3: "cm", 4: "mm", 5: "µm"}.get(page.resolutionunit))
    if series.kind == "ome":
        details = _from_ome(file.ome_metadata, file.series.index(series), sizes)
    elif file.is_imagej:
        details = _from_imagej(page, file.imagej_metadata, sizes)
    elif match := re.search(r"\|\s*MPP\s*=\s*([\d.]+)", page.description):
        for axis in "yx":
            sizes.set(axis, match[1], "µm")
    elif scale := page.tags.valueof("ModelPixelScaleTag"):
        metres = (page.geotiff_tags or {}).get("ProjLinearUnitsGeoKey") == 9001
        for axis, size in zip("xy", scale, strict=False):
            sizes.set(axis, size, "m" if metres else None)
    return {**details, **vars(sizes), "nodata": nodata_of(page), "tags": _kept_tags(page)}
