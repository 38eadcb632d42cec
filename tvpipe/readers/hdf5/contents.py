"""What an HDF5 file holds, found in one walk. Datasets are kept by their paths, not open."""

import contextlib
import weakref
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, lru_cache, partial
from math import prod
from typing import Any

import numpy as np

from tvpipe.core import ImageError
from tvpipe.image import Region, Shape, whole
from tvpipe.readers.contract import LONGEST_SIDE
from tvpipe.readers.hdf5 import nodes
from tvpipe.readers.hdf5.files import follows_links, is_unclosed, locate, open_file
from tvpipe.readers.hdf5.nodes import FAULTS, Attributes, Identity, child, is_dataset, is_group
from tvpipe.readers.hdf5.sources import Tracer, raw_reader
from tvpipe.readers.hdf5.written import Accountant
from tvpipe.storage import Location

_LEAST_SIDE = 8
"""A smaller array is a table, unless it is asked for."""
_MOST_DEPTH = 32
_MOST_OPEN = 2
"""Each open dataset has a cache of chunks."""


@dataclass(eq=False)
class Array:
    paths: list[str]
    """Links may give it several."""
    shape: Shape
    dtype: np.dtype[Any]
    files: tuple[str, ...] = ()
    is_palette: bool = False
    is_old_signal: bool = False
    """Before 2014, NeXus marked the signal itself and not its group."""

    @property
    def path(self) -> str:
        return self.paths[0]

    @property
    def has_planes(self) -> bool:
        return sum(length >= _LEAST_SIDE for length in self.shape) >= 2 and not self.is_palette

    @property
    def is_image(self) -> bool:
        return self.has_planes and self.dtype.kind in "uifbc"


@dataclass
class Listing:
    arrays: dict[Identity, Array] = field(default_factory=dict)
    groups: list[str] = field(default_factory=lambda: [""])
    lost: dict[str, str] = field(default_factory=dict)
    """These paths lead to files that cannot be opened."""
    damaged: list[str] = field(default_factory=list)
    files: set[str] = field(default_factory=set)
    """Links and datasets name these."""


class Contents:
    """The file stays open for as long as this is in use."""

    def __init__(self, location: Location, swmr: bool = False) -> None:
        self.file = file = open_file(location, swmr)
        self.close = weakref.finalize(self, file.close)
        self._tracer, self.accountant = Tracer(), Accountant()
        self.node = lru_cache(_MOST_OPEN)(partial(_node_at, file))
        self.attributes: Callable[[str], Attributes] = cache(partial(_attributes_at, file))
        self._values: dict[str, np.ndarray | None] = {}
        self.listing = Listing()
        try:
            self._walk(file, "", {nodes.identity(file)})
        except BaseException:
            self.close()
            raise

    @classmethod
    def of(cls, location: Location) -> "Contents":
        """HDF5 opens the files that one names in the mode of that one, so SWMR is for all."""
        contents = cls(location)
        if not contents.file.swmr_mode and contents.unclosed_files():
            contents.close()
            return cls(location, swmr=True)
        return contents

    def unclosed_files(self) -> set[str]:
        found = set()
        for path in self.listing.files:
            with contextlib.suppress(OSError):
                found |= {path} if is_unclosed(Location(path)) else set()
        return found

    def _walk(self, group: Any, path: str, seen: set[Identity]) -> None:
        for name in map(nodes.as_text, group.id):
            try:
                self._visit(group, name, f"{path}/{name}", seen)
            except FAULTS:
                self.listing.damaged.append(f"{path}/{name}")

    def _visit(self, group: Any, name: str, path: str, seen: set[Identity]) -> None:
        if (node := _node_at(group, name)) is None:
            self._note_broken_link(group, name, path)
        elif is_dataset(node):
            self._array(node, path)
        elif is_group(node) and (key := nodes.identity(node)) not in seen:
            seen.add(key)
            self.listing.groups.append(path)
            if path.count("/") < _MOST_DEPTH:
                self._walk(node, path, seen)

    def _note_broken_link(self, group: Any, name: str, path: str) -> None:
        """A soft link that leads nowhere, or in a circle, hides nothing."""
        import h5py

        links, key = group.id.links, nodes.as_bytes(name)
        kind = links.get_info(key).type
        if kind == h5py.h5l.TYPE_HARD:
            self.listing.damaged.append(path)
        elif kind == h5py.h5l.TYPE_EXTERNAL:
            self.listing.lost[path] = target = nodes.as_text(links.get_val(key)[0])
            if follows_links(self.file):
                self.listing.files.add(locate(target, nodes.file_of(group)))

    def _array(self, node: Any, path: str) -> Array:
        if known := self.listing.arrays.get(key := nodes.identity(node)):
            known.paths.append(path)
            return known
        trace = self._tracer.trace(node)
        shape = node.virtual_sources()[0].vspace.shape if trace.is_circular else node.shape
        array = Array([path], shape or (), node.dtype, (nodes.file_of(node), *trace.files))
        if array.has_planes:
            array.is_palette = nodes.attribute(node, "CLASS") == "PALETTE"
            array.is_old_signal = nodes.attribute(node, "signal") in (1, "1")
        if follows_links(self.file):
            self.listing.files.update(array.files)
        self.listing.arrays[key] = array
        return array

    def array_of(self, node: Any) -> Array | None:
        return self.listing.arrays.get(nodes.identity(node)) if is_dataset(node) else None

    def array_at(self, path: str) -> Array | None:
        """Find a dataset, and make this the first of its paths."""
        if not is_dataset(node := self.node(path)):
            return None
        array = self.array_of(node) or self._array(node, path)
        if array.path != path:
            array.paths = [path, *(each for each in array.paths if each != path)]
        return array

    def reader(self, path: str) -> Callable[[Region], np.ndarray]:
        """Return a function that reads a dataset. Refuse one whose values are not all there."""
        if fault := self._tracer.trace(node := self.node(path)).fault:
            raise ImageError(fault)
        if node.external and node.size:
            return raw_reader(node)
        return lambda index: np.asarray(self.node(path)[index])

    def values(self, path: str) -> np.ndarray | None:
        """Return the numbers of a small dataset, or None if there are none to be had."""
        if path not in self._values:
            self._values[path] = None
            with contextlib.suppress(*FAULTS, ImageError):
                array = self.array_of(node := self.node(path))
                # A list of coordinates is no longer than the longest axis.
                if array and array.dtype.kind in "uif" and prod(array.shape) <= LONGEST_SIDE:
                    read = self.reader(path)
                    if not self.accountant.checked(node).short_source:
                        self._values[path] = read(whole(array.shape))
        return self._values[path]


def _node_at(group: Any, path: str) -> Any:
    node = child(group, path or "/")
    if node is None or follows_links(group.file):
        return node
    # HDF5 takes the one Python file for every file that a link names.
    return node if nodes.file_of(node) == nodes.file_of(group) else None


def _attributes_at(file: Any, path: str) -> Attributes:
    node = _node_at(file, path)
    return {} if node is None else nodes.attributes_of(node)
