"""Zarr arrays, version 2 and 3, and OME-Zarr 0.4 and 0.5."""

from collections.abc import Iterator
from math import prod
from typing import Any

from tvpipe.core.errors import ImageError
from tvpipe.core.location import Location
from tvpipe.core.units import unit_named
from tvpipe.images.stored import Stored

MARKERS = ("zarr.json", ".zarray", ".zgroup")

_LETTERS = {
    "time": "t",
    "channel": "c",
    "band": "c",
    **dict.fromkeys(("lat", "latitude", "row"), "y"),
    **dict.fromkeys(("lon", "longitude", "col", "column"), "x"),
    **{a: a for a in "tczyx"},
}
_LARGEST_CHUNK = 2**32


def _letters(names: Any, count: int) -> str:
    letters = "".join(_LETTERS.get(str(name).lower(), "?") for name in names or ())
    named = letters.replace("?", "")
    is_sound = len(letters) == count and set("yx") <= set(named) and len(set(named)) == len(named)
    return letters if is_sound else "?" * count


def _array(array: Any, names: Any = None, **details: Any) -> Stored:
    names = names or getattr(array.metadata, "dimension_names", None)
    axes = _letters(names or array.attrs.get("_ARRAY_DIMENSIONS"), array.ndim)
    if prod(array.chunks) * array.dtype.itemsize > _LARGEST_CHUNK:
        raise ImageError(f"its chunks of {array.chunks} are over the limit of 4 GiB each")
    details["windowed"] = prod(array.chunks) * array.dtype.itemsize <= _LARGEST_CHUNK // 16
    if isinstance(fill := array.attrs.get("_FillValue"), int | float):
        details["nodata"] = float(fill)
    return Stored(array.shape, axes, array.dtype, array.__getitem__, array.chunks, details=details)


def _multiscale(group: Any, ome: dict[str, Any]) -> Stored:
    pyramid = ome["multiscales"][0]
    finest = pyramid["datasets"][0]
    array = group[finest["path"]]
    axes = [
        a if isinstance(a, dict) else {"name": a}
        for a in pyramid.get("axes", "tczyx"[-array.ndim :])
    ]
    names = [a["type"] if a.get("type") in ("time", "channel") else a["name"] for a in axes]
    scales = [
        step["scale"]
        for holder in (finest, pyramid)
        for step in holder.get("coordinateTransformations") or ()
        if "scale" in step
    ]
    spacing, units = {}, dict[str, str]()
    for number, (letter, axis) in enumerate(zip(_letters(names, len(axes)), axes, strict=True)):
        size, unit = prod(scale[number] for scale in scales), unit_named(axis.get("unit") or "")
        if letter in "tzyx" and size > 0:
            spacing[letter] = float(size)
            units |= {letter: unit} if unit else {}
    if not units and set(spacing.values()) <= {1}:
        spacing = {}

    channels = (ome.get("omero") or {}).get("channels", ())
    colours = tuple(
        str(channel.get("color") or "FFFFFF").lstrip("#").upper() for channel in channels
    )
    labels = tuple(str(channel.get("label") or "") for channel in channels)
    own = group.attrs.get("tvpipe", {})
    return _array(
        array,
        names,
        spacing=spacing,
        units=units,
        channel_colors=colours,
        channel_names=labels if all(labels) else (),
        # Fluorescence is often shown in red, green and blue too, but is named otherwise.
        rgb=own.get(
            "rgb",
            [label.lower()[:1] for label in labels] == list("rgb")
            and colours == ("FF0000", "00FF00", "0000FF"),
        ),
        alpha=tuple(own.get("alpha", ())),
        bits=own.get("bits"),
        nodata=None if own.get("nodata") is None else float(own["nodata"]),
        tags=own.get("tags", {}),
    )


def _images(node: Any) -> Iterator[Stored]:
    """An image; or those below a plate, a converted multi-series file or a plain group."""
    if not hasattr(node, "members"):
        yield _array(node)
        return
    attributes = node.attrs.asdict()
    ome = attributes.get("ome", attributes)
    if "multiscales" in ome:
        yield _multiscale(node, ome)
        return
    for _, member in sorted(node.members(), key=lambda entry: (len(entry[0]), entry[0])):
        if getattr(member, "ndim", 2) >= 2:
            yield from _images(member)


def open_series(location: Location) -> list[Stored]:
    import zarr

    if not any((location / marker).exists() for marker in MARKERS):
        raise ImageError("it has no Zarr metadata: the store is unfinished or damaged")
    options = None if location.is_local else dict(location.options) or None
    return list(_images(zarr.open(location.path, mode="r", storage_options=options)))
