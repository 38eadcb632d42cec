"""One dataset as an image, or as several if it holds kinds of frames."""

import contextlib
from collections.abc import Callable
from dataclasses import replace
from math import prod
from typing import Any

import numpy as np

from tvpipe.core import ImageError
from tvpipe.image import Metadata, Region, Shape
from tvpipe.readers.common import cf
from tvpipe.readers.contract import Stored, check_size
from tvpipe.readers.hdf5 import axes as named_axes
from tvpipe.readers.hdf5 import netcdf, tomography
from tvpipe.readers.hdf5.applications import Layout, layout_of
from tvpipe.readers.hdf5.choice import type_objection
from tvpipe.readers.hdf5.contents import Array, Contents
from tvpipe.readers.hdf5.nodes import FAULTS
from tvpipe.readers.hdf5.pictures import as_picture
from tvpipe.readers.hdf5.sources import lacking
from tvpipe.readers.hdf5.spectra import letters_of_scan
from tvpipe.readers.hdf5.stopped import Frames, written_part
from tvpipe.readers.hdf5.written import Written
from tvpipe.readers.tczyx import guess_axes

_COARSE_CHUNK = 2**19


def _leading_letters(stored: Stored) -> str:
    """Name the axes along which planes were taken. There are none unless they come first."""
    with contextlib.suppress(ImageError):
        letters = guess_axes(stored)[0]
        if (planar := letters.removesuffix("s").removesuffix("c"))[-2:] in ("yx", "xy"):
            # An acquisition's one unnamed axis is of frames, whatever it is read as.
            return "t" if planar[:-2] == "z" and "z" not in stored.axes else planar[:-2]
    return ""


def _fill_value(node: Any) -> float:
    with contextlib.suppress(*FAULTS):
        return float(node.fillvalue)
    return 0.0


def _written_part(stored: Stored, fill: float, written: Written) -> Stored:
    metadata = stored.metadata
    is_marked = fill == metadata.nodata or metadata.missing_marks.found_in(np.array(fill))
    # Where the file itself calls the fill value missing, or a class, nothing needs to be said.
    if (is_marked or metadata.labels is not None) and not written.short_source:
        return stored
    frames = Frames(stored.read, stored.shape, _leading_letters(stored), fill)
    shape, warnings = written_part(frames, written)
    if written.short_source and shape == stored.shape:
        raise ImageError(f"it is truncated: {lacking(written.short_source)}")
    return replace(stored, shape=shape, metadata=metadata.warned(*warnings))


def _placed(
    stored: Stored, contents: Contents, array: Array, axes: list[named_axes.Axis], layout: Layout
) -> Metadata:
    """Add the voxel size, the position, and the coordinates of the frames."""
    metadata, letters, attributes = stored.metadata, stored.axes, contents.attributes(array.path)
    sizes = layout.sizes or named_axes.sizes_of(axes, letters, array.shape, attributes)
    tomography.add_pixel_size(sizes, contents, array)
    metadata = replace(metadata, placement=sizes.placement())
    if netcdf.follows_cf(contents, array):
        placed = netcdf.with_coordinates(metadata, contents, array, axes, letters, stored.shape)
        is_placed = placed.placement.spacing or placed.placement.georeference
        return placed if is_placed else replace(placed, placement=metadata.placement)
    with contextlib.suppress(ImageError):
        letters = guess_axes(stored)[0]
    return named_axes.with_other_coordinates(metadata, axes, letters, stored.shape)


def _is_reordered(letters: str, shape: Shape) -> bool:
    named = [a for a, n in zip(letters, shape, strict=True) if a in "tzyx" and n > 1]
    return named != sorted(named, key="tzyx".index)


def _stored(
    contents: Contents,
    array: Array,
    read: Callable[[Region], np.ndarray],
    letters: str,
    layout: Layout,
    begun: Shape,
) -> Stored:
    import h5py

    node = contents.node(array.path)
    attributes = contents.attributes(array.path) | layout.attributes
    block, is_filtered = node.chunks or (), node.id.get_create_plist().get_nfilters() > 0
    sample = cf.sampler(read, begun, block, FAULTS)
    metadata = cf.metadata_in(attributes, array.dtype, begun, letters, sample)
    stored = cf.with_meant_type(Stored(array.shape, letters, array.dtype, read), attributes)
    is_enum = array.dtype.kind != "b" and h5py.check_enum_dtype(array.dtype) is not None
    own_letters = cf.axis_letters(named_axes.own_names(contents, array), len(letters))
    # Earlier releases knew no other sign, no enumeration, and only what the dataset itself says.
    is_turned = _is_reordered(letters, array.shape) and letters != own_letters
    is_read_anew = is_turned or is_enum or bool(layout.attributes) or stored.dtype != array.dtype
    storage = replace(
        metadata.storage,
        # A detector compresses each frame whole, so tiles would decode it many times over.
        windowed=not (is_filtered and prod(block) > _COARSE_CHUNK),
        by_plane=prod(block[:-2]) == 1 and letters[-1] != "t",
        reading=2 if is_read_anew else metadata.storage.reading,
    )
    labels = {} if is_enum else metadata.labels
    metadata = replace(metadata, storage=storage, labels=labels, rgb=layout.is_rgb)
    return replace(stored, metadata=metadata.warned(*layout.warnings), block=block)


def series_of(contents: Contents, array: Array) -> list[Stored]:
    if objection := type_objection(array):
        raise ImageError(objection)
    if len(array.shape) < 2:
        raise ImageError(f"it is not an image: its shape is {array.shape}")
    read, node = contents.reader(array.path), contents.node(array.path)
    # The frames that were begun are the least that will be solved, so they are judged at once.
    begun = contents.accountant.written(node).begun or array.shape
    written, fill = contents.accountant.checked(node, begun), _fill_value(node)
    check_size(begun)
    layout = layout_of(contents, array)
    if written.share < 1:
        layout.attributes |= netcdf.default_fill(contents, array, fill)
    axes = layout.axes or named_axes.axes_of(contents, array)
    axes = tomography.with_rotation(contents, array, axes)
    letters = layout.letters or named_axes.letters_of(axes, array.shape)
    if not layout.letters and "x" not in cf.axis_letters([a.name for a in axes], len(axes)):
        letters = letters_of_scan(axes, array.shape) or letters
    if letters[0] == "c":
        # Channels are never cut.
        check_size(begun := array.shape)
    stored = _stored(contents, array, read, letters, layout, begun)
    if stored.dtype != array.dtype:
        fill = float(np.array(fill, array.dtype).astype(stored.dtype))
    stored = _written_part(stored, fill, written)
    contents.accountant.checked(node, stored.shape)
    check_size(stored.shape)
    stored = replace(stored, metadata=_placed(stored, contents, array, axes, layout))
    if tomography.has_keys(contents, array):
        return tomography.by_kind(stored, contents, array, axes[0])
    return [as_picture(stored, contents, array)]
