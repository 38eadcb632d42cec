"""How much of a dataset was written. HDF5 reads the rest as fill values, and says nothing."""

import os
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np

from tvpipe.core import ImageError
from tvpipe.image import Shape
from tvpipe.readers.hdf5.nodes import Identity, file_of, identity
from tvpipe.readers.hdf5.sources import Mapping, lacking, virtual_sources

_LARGEST_CHUNK = 2**32
_MOST_PLANES = 2**22
"""Above this, planes are not accounted for one by one."""
_BEST_RATIO = 2**20
"""Chunks that were never written take no room, but a file of nothing else is no image."""
_LARGE_VIRTUAL, _MOST_RATIO = 2**26, 2**10
"""A virtual dataset of more samples than the first may be only so many times its sources."""
_LARGE_STORED = 2**30
"""The same holds of a stored one above this. Sparse data are commoner there, so it is higher."""


@dataclass(frozen=True)
class Written:
    share: float
    by_plane: np.ndarray | None
    """It has the share of each plane of the last two axes, unless all are whole or too many.

    If it takes that to count them, it ends one chunk after those that were begun.
    """
    holders: dict[Identity, int]
    """These datasets store the values, and each has this many."""
    whole_plane: float = 1.0
    """A finished plane has this share. Between a detector's modules, nothing is ever written."""
    depths: Shape = ()
    """Along each axis before the last two, this many planes are allocated together."""
    short_source: str | None = None
    """The dataset in this file ends before the virtual one expects, which HDF5 cannot read past."""
    begun: Shape = ()
    """If a stack's chunks are not all there, this is its shape up to the last one that is."""


def _is_counted_by_plane(shape: Shape) -> bool:
    return len(shape) > 2 and all(shape) and prod(shape[:-2]) <= _MOST_PLANES


def _check_filters(node: Any) -> None:
    import h5py

    properties = node.id.get_create_plist()
    for number in range(properties.get_nfilters()):
        code, _, _, name = properties.get_filter(number)
        if h5py.h5z.filter_avail(code) or not node.id.get_num_chunks():
            continue
        # A chunk may have skipped an optional filter.
        if not node.id.get_chunk_info(0).filter_mask >> number & 1:
            named = f" ({name.decode(errors='replace').partition(';')[0]})" if name else ""
            raise ImageError(
                f"it is compressed with HDF5 filter {code}{named}, which is not installed: set "
                "HDF5_PLUGIN_PATH to its folder, or convert the file with h5repack -f GZIP=1"
            )


def _chunks(node: Any) -> list[Any]:
    if not hasattr(node.id, "chunk_iter"):
        return list(map(node.id.get_chunk_info, range(node.id.get_num_chunks())))
    found: list[Any] = []
    node.id.chunk_iter(found.append)
    return found


def _check_end(node: Any) -> None:
    """A SWMR reader would take what lies past the end of the file for zeros."""
    if node.chunks and node.file.swmr_mode:
        end = max((each.byte_offset + each.size for each in _chunks(node)), default=0)
    elif not node.chunks and node.id.get_storage_size():
        end = (node.id.get_offset() or 0) + node.nbytes
    else:
        return
    file = node.file
    size = os.path.getsize(file_of(node)) if file.swmr_mode else file.id.get_filesize()
    if end > size:
        raise ImageError(f"the file is truncated: it has {size} bytes and needs {end}")


def _stored(node: Any) -> Written:
    shape, chunk, key = node.shape or (), node.chunks, identity(node)
    size, depths = prod(shape), (chunk or shape)[:-2]
    if node.external or not size:
        return Written(1, None, {key: size}, depths=depths)
    if prod(chunk or ()) * node.dtype.itemsize > _LARGEST_CHUNK:
        raise ImageError(f"its chunks of {chunk} are over the limit of 4 GiB each")
    _check_filters(node)
    _check_end(node)
    if not chunk:
        is_there = node.id.get_storage_size() > 0
        return Written(float(is_there), None, {key: size * is_there}, depths=depths)
    grid = [-(-length // side) for length, side in zip(shape, chunk, strict=True)]
    if node.id.get_num_chunks() >= prod(grid):
        return Written(1, None, {key: size}, depths=depths)
    corners = np.array([each.chunk_offset for each in _chunks(node)], float).reshape(-1, len(shape))
    sides = np.clip(np.array(shape, float) - corners, 0, chunk)
    held, by_plane = int(sides.prod(axis=1).sum()), None
    is_inside, counted = sides.all(axis=1), shape
    begun: Shape = ()
    if len(shape) > 2 and held:
        end = int((corners + sides)[is_inside, 0].max())
        begun = (end, *shape[1:])
        if not _is_counted_by_plane(shape):
            counted = (min(end + chunk[0], node.shape[0]), *shape[1:])
            grid[0] = -(-counted[0] // chunk[0])
    if _is_counted_by_plane(counted):
        by_row = np.zeros(prod(grid[:-2]))
        rows = np.ravel_multi_index(
            tuple((corners[is_inside] // chunk).T[:-2].astype(int)), grid[:-2]
        )
        np.add.at(by_row, rows, sides[is_inside, -2:].prod(axis=1))
        along = (np.arange(length) // depth for length, depth in zip(counted, depths, strict=False))
        by_plane = by_row.reshape(grid[:-2])[np.ix_(*along)] / float(prod(shape[-2:]))
    return Written(held / size, by_plane, {key: held}, depths=depths, begun=begun)


def _shares_taken(mapping: Mapping, own: Shape, source: Shape, below: Written) -> np.ndarray:
    """Return the written share of each source plane, in the order of the planes that it fills."""
    taken, filled = mapping
    count = filled.plane_count_in(own)
    is_regular = taken.irregular_size is None and filled.irregular_size is None
    is_by_plane = is_regular and taken.plane_size_in(source) == filled.plane_size_in(own)
    if not is_by_plane or taken.plane_count_in(source) > _MOST_PLANES:
        return np.full(count, below.share)
    planes, shares = taken.planes_in(source)[:count], np.zeros(count)
    known = below.by_plane
    inside = np.flatnonzero((planes >= 0) & (known is None or planes < known.size))
    shares[inside] = below.share if known is None else known.ravel()[planes[inside]]
    return shares


class _VirtualPlanes:
    """It sums the share of each plane that sources are to fill, and the share that they have."""

    def __init__(self, shape: Shape) -> None:
        self._shape = shape
        self.mapped, self.written = np.zeros((2, prod(shape[:-2])))

    def add(self, mapping: Mapping, source: Shape, below: Written) -> None:
        shape, filled = self._shape, mapping.filled
        if not 0 < (count := filled.plane_count_in(shape)) <= _MOST_PLANES:
            return
        planes, part = filled.planes_in(shape), filled.size_in(shape) / count / prod(shape[-2:])
        shares, inside = _shares_taken(mapping, shape, source, below), planes >= 0
        self.mapped[planes[inside]] += part * below.whole_plane
        self.written[planes[inside]] += part * shares[inside]


class Accountant:
    """It finds what was written of datasets whose sources are all there, each only once."""

    def __init__(self) -> None:
        self._known: dict[Identity, Written] = {}

    def written(self, node: Any) -> Written:
        if (key := identity(node)) not in self._known:
            self._known[key] = self._virtual(node) if node.is_virtual else _stored(node)
        return self._known[key]

    def checked(self, node: Any, solved: Shape = ()) -> Written:
        """Refuse a dataset of which far more would be solved than its files hold."""
        written, size = self.written(node), prod(solved or node.shape)
        held = sum(written.holders.values())
        claim = f"it is truncated: its header claims the size {node.shape}"
        if node.is_virtual:
            if (size and not held) or size > max(_LARGE_VIRTUAL, _MOST_RATIO * held):
                raise ImageError(f"{claim}, but its sources hold only {held} values")
        elif not node.external and (
            size * node.dtype.itemsize > _BEST_RATIO * node.id.get_storage_size()
            or size > max(_LARGE_STORED, _MOST_RATIO * held)
        ):
            raise ImageError(f"{claim}, but next to nothing was written")
        return written

    def _virtual(self, node: Any) -> Written:
        shape, holders, short_source = node.shape, dict[Identity, int](), None
        planes = _VirtualPlanes(shape) if _is_counted_by_plane(shape) else None
        total, depth = 0.0, 1
        for path, source, mappings in virtual_sources(node):
            if source is None:
                raise ImageError(lacking(path))
            below, its_shape = self.written(source), source.shape or ()
            holders |= below.holders
            short_source = short_source or below.short_source
            depth = max((depth, *below.depths[:1]))
            for mapping in mappings:
                if _is_short(mapping, shape, its_shape, path):
                    short_source = short_source or path
                total += mapping.filled.size_in(shape) * below.share
                if planes:
                    planes.add(mapping, its_shape, below)
        if planes is None:
            share = min(total / (prod(shape) or 1), 1)
            return Written(share, None, holders, short_source=short_source)
        by_plane = np.minimum(planes.written, 1).reshape(shape[:-2])
        whole, depths = min(planes.mapped.max(), 1), (depth,) + (1,) * (len(shape) - 3)
        return Written(float(by_plane.mean()), by_plane, holders, whole, depths, short_source)


def _is_short(mapping: Mapping, own: Shape, source: Shape, path: str) -> bool:
    """Say whether a source lacks its last frames. Refuse one that differs in another way."""
    taken, filled = mapping
    if taken.runs is not None:
        exceeds = taken.exceeds(source)
        is_short, fits = any(exceeds), len(taken.runs) == len(source) and not any(exceeds[-2:])
    else:
        is_short = prod(source) < filled.size_in(own)
        has_its_planes = len(source) > 2 and prod(source[-2:]) == filled.plane_size_in(own)
        fits = has_its_planes or prod(source) == filled.size_in(own)
    if not fits:
        raise ImageError(f"it is truncated: {lacking(path)}")
    return is_short
