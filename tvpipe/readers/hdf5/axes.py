"""The names and scales of a dataset's axes: NeXus, Data Exchange, ilastik and dimension scales."""

import contextlib
import json
import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tvpipe.core import printable
from tvpipe.image import METRES, FrameValues, Metadata, Shape, unit_named
from tvpipe.readers.common import Sizes, cf
from tvpipe.readers.hdf5 import nodes
from tvpipe.readers.hdf5.contents import Array, Contents
from tvpipe.readers.hdf5.nodes import FAULTS, Attributes, last_name, parent_path

_NO_VARIABLE = "This is a netCDF dimension but not a netCDF variable"
_MOST_COLOURS = 4


@dataclass(frozen=True, eq=False)
class Axis:
    name: str = ""
    values: np.ndarray | None = None
    """These are the coordinates along it."""
    unit: str = ""
    path: str | None = None
    """This dataset holds them."""
    on_map: str | None = None
    """CF's attributes say that it is this axis of a map."""

    @property
    def is_length(self) -> bool:
        return unit_named(self.unit) in METRES

    @property
    def is_time(self) -> bool:
        return bool(unit_named(self.unit.partition(" since ")[0])) and not self.is_length


def unit_of(attributes: Attributes) -> str:
    return str(attributes.get("units", attributes.get("unit", "")))


def _names_in(stated: Any, count: int) -> list[str]:
    if isinstance(stated, str):
        stated = list(stated) if len(stated) == count else re.split("[:,]", stated)
    is_sound = isinstance(stated, list) and len(stated) == count and any(stated)
    return [str(name or "").strip(" []") for name in stated] if is_sound else []


def own_names(contents: Contents, array: Array) -> list[str]:
    """Return the names that the dataset, or else the group that it lies in, gives its axes."""
    attributes, count = contents.attributes(array.path), len(array.shape)
    with contextlib.suppress(KeyError, TypeError, ValueError):
        return _names_in([a["key"] for a in json.loads(attributes["axistags"])["axes"]], count)
    stated = (attributes.get("DIMENSION_LABELS"), attributes.get("axes"))
    found = (_names_in(each, count) for each in stated)
    return next(filter(None, found), None) or _names_in(
        nodes.attribute(contents.node(array.path).parent, "axes"), count
    )


def scale_at(contents: Contents, path: str, name: str = "") -> Axis:
    """Make an axis of a list of numbers, or of its name alone if the file has none there."""
    attributes, name = contents.attributes(path), name or last_name(path)
    is_variable = not str(attributes.get("NAME")).startswith(_NO_VARIABLE)
    values = contents.values(path) if is_variable else None
    if values is None or values.ndim != 1:
        return Axis(name)
    return Axis(
        name, values.astype(float), unit_of(attributes), path, cf.map_axis(name, attributes)
    )


def _dimension_scales(contents: Contents, array: Array) -> list[str | None]:
    """Return the path of the first scale that is attached to each axis."""
    node, count = contents.node(array.path), len(array.shape)
    with contextlib.suppress(*FAULTS):
        if "DIMENSION_LIST" in node.attrs and len(lists := node.attrs["DIMENSION_LIST"]) == count:
            scales = (nodes.referred_to(node, each[0]) if len(each) else None for each in lists)
            return [found.path if (found := contents.array_of(s)) else None for s in scales]
    return [None] * count


def axes_of(contents: Contents, array: Array) -> list[Axis]:
    count, groups = len(array.shape), list(map(parent_path, array.paths))
    linked = (_names_in(contents.attributes(group).get("axes"), count) for group in groups)
    names = own_names(contents, array) or next(filter(None, linked), [""] * count)
    axes = []
    for name, attached in zip(names, _dimension_scales(contents, array), strict=True):
        beside = (f"{group}/{name}" for group in groups if name.strip("."))
        scales = (scale_at(contents, path, name) for path in (attached, *beside) if path)
        found = next((each for each in scales if each.values is not None), None)
        axes.append(found or Axis(name or last_name(attached or "")))
    return axes


def letters_of(axes: list[Axis], shape: Shape) -> str:
    """Name the axes by their names, and by their units where the names say too little."""
    names = [each.name for each in axes]
    if "x" not in cf.axis_letters(names, len(axes)) and {"y", "x"} <= {a.on_map for a in axes}:
        names = [each.on_map or each.name for each in axes]
    if set(stated := cf.axis_letters(names, len(axes))) != {"?"} or len(axes) < 2:
        letters = stated
    elif shape[-1] <= _MOST_COLOURS and not axes[-1].is_length:
        return stated
    else:
        letters = cf.axis_letters([*names[:-2], "y", "x"], len(axes))
        # An axis with a name of its own may be one of the last two, such as "theta" in a sinogram.
        are_free = all(cf.axis_letters([n, "y", "x"], 3)[0] == "?" for n in names[-2:])
        is_informed = any(a.is_length or a.is_time for a in axes) or letters[:-2].strip("?")
        if not (are_free and is_informed and letters.endswith("yx")):
            return stated
    for number, axis in enumerate(axes):
        if letters[number] == "?" and axis.is_time and "t" not in letters:
            letters = f"{letters[:number]}t{letters[number + 1 :]}"
    return letters


def sizes_of(axes: list[Axis], letters: str, shape: Shape, attributes: Attributes) -> Sizes:
    sizes, voxel = Sizes(), attributes.get("element_size_um")
    for letter, size in zip(
        "xyz", voxel[::-1] if isinstance(voxel, list) else [voxel], strict=False
    ):
        sizes.set(letter, size, "µm")
    for number, (axis, letter, length) in enumerate(zip(axes, letters, shape, strict=True)):
        if letter == "?" and axis.is_length and number == len(axes) - 3 and "z" not in letters:
            letter = "z"
        # NeXus may give the edges of bins in place of their centres.
        if axis.values is None or len(axis.values) < length:
            continue
        are_edges, step = len(axis.values) == length + 1, _even_step(axis.values)
        if step and letter == "t" and axis.is_time:
            sizes.set("t", abs(step), axis.unit.partition(" since ")[0])
        elif step and letter in "zyx" and not axis.is_time and len(axis.values) <= length + 1:
            sizes.set(letter, abs(step), axis.unit)
            sizes.place(letter, (axis.values[0] + are_edges * step / 2) * np.sign(step), axis.unit)
    return sizes


def _even_step(values: np.ndarray) -> float | None:
    return cf.even_step(values) if np.all(np.abs(values) < 1e100) else None


def frame_values_of(axis: Axis, frames: Any) -> list[FrameValues]:
    """Keep the coordinates of some frames, which are given by their numbers."""
    if axis.values is None or len(axis.values) <= max(frames):
        return []
    values = axis.values[frames]
    return [FrameValues(printable(axis.name), tuple(values.tolist()), printable(axis.unit))]


def with_other_coordinates(
    metadata: Metadata, axes: list[Axis], letters: str, shape: Shape
) -> Metadata:
    """Keep the coordinates that no step stands for, by frame or by channel, or else warn."""
    lost, stacked = [], [a for a, n in zip(letters, shape, strict=True) if a in "tz" and n > 1]
    for axis, letter, length in zip(axes, letters, shape, strict=True):
        if axis.values is None or not 1 < length <= len(axis.values):
            continue
        is_even = _even_step(axis.values) is not None
        if letter in metadata.placement.spacing and (is_even or letter == "t"):
            continue
        are_indices = not axis.unit and np.array_equal(axis.values[:length], np.arange(length))
        if letter == "t" or (stacked == [letter] and not are_indices):
            metadata = with_frame_values(metadata, frame_values_of(axis, range(length)))
        elif letter in "cs" and not are_indices:
            if not any(each.name for each in metadata.channels):
                names = [printable(f"{v:.7g} {axis.unit}".strip()) for v in axis.values[:length]]
                metadata = metadata.with_channel_lists(names=names)
        elif not are_indices:
            lost.append(printable(axis.name))
    cause = "coordinates were dropped, since no format keeps them"
    return metadata.warned(f"{cause}: copy {', '.join(lost)} from the input") if lost else metadata


def with_frame_values(metadata: Metadata, values: list[FrameValues]) -> Metadata:
    return replace(metadata, annotations=replace(metadata.annotations, frame_values=tuple(values)))
