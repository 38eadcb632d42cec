"""Zarr arrays, version 2 and 3, and OME-Zarr 0.4 and 0.5."""

import re
import zlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import count, takewhile
from math import prod
from typing import Any

import numpy as np

from tvpipe.core import ImageError
from tvpipe.image import Metadata, Placement
from tvpipe.legacy import upgraded_attributes
from tvpipe.readers.common import Sizes, cf
from tvpipe.readers.contract import Stored
from tvpipe.readers.previews import without_previews
from tvpipe.storage import ZARR_MARKERS, Location

_LARGEST_CHUNK = 2**32
_REFERENCES = ("coordinates", "bounds")


def _stored(array: Any, axes: str, metadata: Metadata) -> Stored:
    chunk_bytes = prod(array.chunks) * array.dtype.itemsize
    if chunk_bytes > _LARGEST_CHUNK:
        raise ImageError(f"its chunks of {array.chunks} are over the limit of 4 GiB each")
    native = "ome-zarr" if array.metadata.zarr_format == 3 else "ome-zarr-0.4"
    is_windowed = chunk_bytes <= _LARGEST_CHUNK // 16
    storage = replace(metadata.storage, native_format=native, windowed=is_windowed)
    metadata = replace(metadata, storage=storage)
    return Stored(array.shape, axes, array.dtype, array.__getitem__, metadata, array.chunks)


def _sampler(array: Any) -> Callable[[], np.ndarray]:
    # Codecs raise these for a damaged chunk.
    faults = (RuntimeError, ValueError, EOFError, zlib.error)
    is_readable = prod(array.chunks) * array.dtype.itemsize <= _LARGEST_CHUNK
    read = array.__getitem__ if is_readable else lambda _: np.empty(0)
    return cf.sampler(read, array.shape, array.chunks, faults)


def _array(array: Any, group: Any) -> Stored:
    attributes, named = array.attrs.asdict(), getattr(array.metadata, "dimension_names", None)
    dimensions = named or attributes.get("_ARRAY_DIMENSIONS")
    axes = cf.letters_by_coordinates(group, dimensions or (), array.ndim)
    # Only to xarray does the fill value of Zarr v2 mean that a pixel is missing.
    if dimensions and array.metadata.zarr_format == 2:
        attributes = {"_FillValue": array.metadata.fill_value} | attributes
    metadata = cf.metadata_in(attributes, array.dtype, array.shape, axes, _sampler(array))
    metadata = cf.with_coordinates(metadata, array, group, dimensions or (), axes)
    stored = cf.with_meant_type(_stored(array, axes, metadata), attributes)
    # Earlier releases knew a map's axes by fewer names, and took the others in their stored order.
    if axes != cf.axis_letters(dimensions, array.ndim) and not axes.endswith("yx"):
        return stored.read_anew()
    # Of the ways to change the sign, earlier releases knew only this one.
    was_known = str(attributes.get("_Unsigned")).lower() == "true"
    return stored if was_known or stored.dtype == array.dtype else stored.read_anew()


def _with_omero(metadata: Metadata, ome: dict[str, Any]) -> Metadata:
    channels = (ome.get("omero") or {}).get("channels", ())
    colours = [str(each.get("color") or "FFFFFF").lstrip("#").upper() for each in channels]
    names = [str(each.get("label") or "") for each in channels]
    windows = [each.get("window") or {} for each in channels]
    ranges: list[Any] = [(each.get("start"), each.get("end")) for each in windows]
    # Fluorescence is often shown in red, green and blue too, but is named otherwise.
    has_rgb_names = [name.lower()[:1] for name in names] == list("rgb")
    is_rgb = has_rgb_names and colours == ["FF0000", "00FF00", "0000FF"]
    return replace(metadata, rgb=is_rgb).with_channel_lists(
        names=names if any(names) else (),
        colours=colours if all(re.fullmatch("[0-9A-F]{6}", each) for each in colours) else (),
        display_ranges=() if any(None in each for each in ranges) else ranges,
    )


def _placement(pyramid: dict[str, Any], axes: list[dict[str, Any]], letters: str) -> Placement:
    """Apply the transformations in turn: those of the finest level, and then those of all."""
    scale, shift, sizes = np.ones(len(axes)), np.zeros(len(axes)), Sizes()
    for holder in pyramid["datasets"][0], pyramid:
        for step in holder.get("coordinateTransformations") or ():
            scale = scale * step.get("scale", 1)
            shift = shift * step.get("scale", 1) + step.get("translation", 0)
    for letter, axis, size, start in zip(letters, axes, scale, shift, strict=True):
        if letter in "tzyx" and (any(each.get("unit") for each in axes) or np.any(scale != 1)):
            sizes.set(letter, size, axis.get("unit"))
        if letter in "zyx" and shift.any():
            sizes.place(letter, start, axis.get("unit"))
    start_time = float(shift[letters.index("t")]) if "t" in letters else 0.0
    return replace(sizes.placement(), start_time=start_time)


def _ome_of(group: Any) -> dict[str, Any]:
    attributes = group.attrs.asdict()
    return dict(attributes.get("ome", attributes))


def _as_labels(stored: Stored, warnings: tuple[str, ...]) -> Stored:
    metadata = replace(stored.metadata, labels=stored.metadata.labels or {}, warnings=warnings)
    return replace(stored, metadata=metadata)


def _labels_below(group: Any) -> dict[str, Stored]:
    if "labels" not in group or not hasattr(group["labels"], "members"):
        return {}
    found = _images(group["labels"], "")
    return {path: _as_labels(stored, stored.metadata.warnings) for path, stored in found}


def _multiscale(group: Any, ome: dict[str, Any]) -> Stored:
    pyramid = ome["multiscales"][0]
    array = group[pyramid["datasets"][0]["path"]]
    listed = pyramid.get("axes", "tczyx"[-array.ndim :])
    axes = [a if isinstance(a, dict) else {"name": a} for a in listed]
    names = [a["type"] if a.get("type") in ("time", "channel") else a["name"] for a in axes]
    letters = cf.axis_letters(names, len(axes))
    metadata = cf.metadata_in(
        array.attrs.asdict(), array.dtype, array.shape, letters, _sampler(array)
    )
    metadata, placement = _with_omero(metadata, ome), _placement(pyramid, axes, letters)
    if place := cf.georeference_in({**group.attrs, **array.attrs}):
        placement = replace(placement, georeference=place, position={})
    metadata = replace(metadata, placement=placement)
    if "image-label" in ome:
        described = dict(ome["image-label"] or {})
        labels = {k: v for k, v in described.items() if k not in ("version", "source")}
        metadata = replace(metadata, labels=labels)
    if "tvpipe" in group.attrs:
        metadata = upgraded_attributes(group.attrs["tvpipe"], metadata).applied_to(metadata)
        # Earlier releases kept a photograph's thumbnails here.
        photo = without_previews(metadata.annotations.photo)
        metadata = replace(metadata, annotations=replace(metadata.annotations, photo=photo))
    elif group.path.isdigit() and pyramid.get("name"):
        # A converted file numbers its groups, and names its scenes here.
        metadata = metadata.named(str(pyramid["name"]))
    stored = cf.with_meant_type(_stored(array, letters, metadata), array.attrs.asdict())
    stored = stored if stored.dtype == array.dtype else stored.read_anew()
    return replace(stored, label_images=_labels_below(group))


def _members(group: Any, ome: dict[str, Any]) -> list[tuple[str, Any]]:
    """List a group. Where a web server lists nothing, go by OME-Zarr's lists or its numbering."""
    if found := list(group.members()):
        return found
    lists = (ome.get("plate", {}).get("wells", ()), ome.get("well", {}).get("images", ()))
    names = [each["path"] for entries in lists for each in entries] + list(ome.get("labels", ()))
    numbered = takewhile(group.__contains__, map(str, count()))
    return [(name, group[name]) for name in names or numbered]


def _images(node: Any, path: str, above: Any = None) -> Iterator[tuple[str, Stored]]:
    """Yield an image, or those below a plate, a converted multi-series file or a plain group."""
    if not hasattr(node, "members"):
        yield path, _array(node, {} if above is None else above)
    elif "multiscales" in (ome := _ome_of(node)):
        yield path, _multiscale(node, ome)
    else:
        members = sorted(_members(node, ome), key=lambda entry: (len(entry[0]), entry[0]))
        texts = (member.attrs.get(key, "") for _, member in members for key in _REFERENCES)
        coordinates = {name for text in texts for name in str(text).split()}
        for name, member in members:
            if getattr(member, "ndim", 2) < 2:
                continue
            for place, stored in _images(member, f"{path}/{name}".lstrip("/"), node):
                # These say where the data are, and must stay as they are.
                if name in ("labels", *coordinates) and stored.metadata.labels is None:
                    stored = _as_labels(stored, warnings=())
                yield place, stored


def open_series(location: Location) -> list[Stored]:
    import zarr

    if not any((location / marker).exists() for marker in ZARR_MARKERS):
        raise ImageError("it has no Zarr metadata: the store is unfinished or damaged")
    from tvpipe.readers.zarr.remote import store_at

    found = _images(zarr.open(store_at(location), mode="r"), "")
    return [each.named(path) if each.metadata.series_name is None else each for path, each in found]
