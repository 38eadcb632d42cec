"""The metadata that turns a finished pyramid into an OME-Zarr image."""

from math import isfinite
from typing import Any

import numpy as np

from tvpipe.core.image import ImageInfo
from tvpipe.core.units import METRES
from tvpipe.core.version import __version__
from tvpipe.stores.level import write_json
from tvpipe.stores.pyramid import Pyramid

FORMAT = 1
"""The version of the `tvpipe` attributes."""

_AXIS_TYPES = {"t": "time", "c": "channel"}
_PALETTE = ("00FF00", "FF00FF", "00FFFF", "FFFF00", "FF0000", "0000FF")


def _axes(info: ImageInfo) -> list[dict[str, str]]:
    axes = []
    for name in info.axes:
        axis = {"name": name, "type": _AXIS_TYPES.get(name, "space")}
        if name in info.units and (info.units[name] in METRES) == (name != "t"):
            axis["unit"] = info.units[name]
        axes.append(axis)
    return axes


def _dataset(info: ImageInfo, level: int) -> dict[str, Any]:
    sizes = [info.spacing.get(axis, 1.0) for axis in info.axes]
    factors = [2**level if axis in "yx" else 1 for axis in info.axes]
    steps = [{"type": "scale", "scale": [s * f for s, f in zip(sizes, factors, strict=True)]}]
    if level:
        # A mean of 2×2 pixels lies between their centres.
        shifts = [size * (factor - 1) / 2 for size, factor in zip(sizes, factors, strict=True)]
        steps.append({"type": "translation", "translation": shifts})
    return {"path": str(level), "coordinateTransformations": steps}


def _display_ranges(pyramid: Pyramid) -> list[tuple[float, float]]:
    info, thumbnail = pyramid.info, pyramid.levels[-1]
    if info.dtype == "uint8":
        return [info.limits] * info.shape[1]
    middle = slice(info.shape[2] // 2, info.shape[2] // 2 + 1)
    planes = thumbnail.read((slice(0, 1), info.whole[1], middle, *thumbnail.info.whole[3:]))[0]
    ranges = []
    for plane in planes.astype(float):
        values = plane[np.isfinite(plane) & (plane != info.nodata)]
        ranges.append((float(values.min()), float(values.max())) if values.size else (0.0, 0.0))
    if info.rgb:
        ranges[:3] = [(min(low for low, _ in ranges[:3]), max(high for _, high in ranges[:3]))] * 3
    return [(low, high if high > low else low + 1) for low, high in ranges]


def _channels(pyramid: Pyramid) -> list[dict[str, Any]]:
    info, channels = pyramid.info, []
    for c, (start, end) in enumerate(_display_ranges(pyramid)):
        if c in info.alpha or len(info.colour_channels) == 1:
            label, colour = "alpha" if c in info.alpha else "grey", "FFFFFF"
        elif info.rgb and c < 3:
            label, colour = ("red", "green", "blue")[c], ("FF0000", "00FF00", "0000FF")[c]
        else:
            label, colour = f"channel {c}", _PALETTE[c % len(_PALETTE)]
        low, high = (start, end) if info.dtype.startswith("float") else info.limits
        channels.append(
            {
                "label": info.channel_names[c] if info.channel_names else label,
                "color": info.channel_colors[c] if info.channel_colors else colour,
                "active": c not in info.alpha,
                "window": {"min": low, "max": high, "start": start, "end": end},
            }
        )
    return channels


def publish(pyramid: Pyramid, name: str) -> None:
    """The group's own file comes last: until then, no viewer takes this for an image."""
    info = pyramid.info
    multiscale = {
        "name": name,
        "axes": _axes(info),
        "datasets": [_dataset(info, level) for level in range(len(pyramid.levels))],
        "type": "mean",
    }
    omero = {"channels": _channels(pyramid), "rdefs": {"model": "color"}}
    nodata = info.nodata if info.nodata is None or isfinite(info.nodata) else str(info.nodata)
    own = {"format": FORMAT, "version": __version__, "nodata": nodata}
    own |= {key: getattr(info, key) for key in ("bits", "rgb", "alpha", "tags")}
    for level in pyramid.levels:
        level.publish()
    if pyramid.zarr_format == 3:
        ome = {"version": "0.5", "multiscales": [multiscale], "omero": omero}
        group = {"zarr_format": 3, "node_type": "group", "attributes": {"ome": ome, "tvpipe": own}}
        write_json(pyramid.location / "zarr.json", group)
    else:
        attributes = {
            "multiscales": [{"version": "0.4", **multiscale}],
            "omero": omero,
            "tvpipe": own,
        }
        write_json(pyramid.location / ".zattrs", attributes)
        write_json(pyramid.location / ".zgroup", {"zarr_format": 2})
