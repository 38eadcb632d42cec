"""The other files that hold a dataset's values: the sources of a virtual one, and raw storage."""

import contextlib
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from tvpipe.core import ImageError
from tvpipe.image import Region
from tvpipe.readers.common import ByteRanges
from tvpipe.readers.hdf5.files import follows_links, locate, open_file
from tvpipe.readers.hdf5.nodes import FAULTS, Identity, child, file_of, identity, is_dataset
from tvpipe.readers.hdf5.selections import Selection
from tvpipe.storage import Location

_MOST_DEPTH = 32
_CYCLE = "it is a virtual dataset whose sources lead in a circle, and so it holds no values"
_NOT_ON_DISK = "its data lie in other files, which cannot be opened unless it is on disk and closed"


class Mapping(NamedTuple):
    taken: Selection
    filled: Selection


def lacking(path: str) -> str:
    return f"its data lie in {os.path.basename(path)}, which cannot be opened or lacks some"


def _with_number(pattern: str, number: int) -> str:
    return "%".join(part.replace("%b", str(number)) for part in pattern.split("%%"))


@contextlib.contextmanager
def _file_at(path: str, node: Any) -> Iterator[Any]:
    """Open a source's file, or give None. One that is the node's own must stay open."""
    if path == file_of(node):
        yield node.file
        return
    file = None
    with contextlib.suppress(*FAULTS, ImageError):
        file = open_file(Location(path), node.file.swmr_mode)
    with contextlib.nullcontext() if file is None else file:
        yield file if file is not None and follows_links(file) else None


def _mappings(node: Any) -> dict[str, dict[str, list[Mapping]]]:
    """Sort them by file and dataset. A name with %b stands for a numbered sequence."""
    found, own = dict[str, dict[str, list[Mapping]]](), file_of(node)
    paths = {".": own}
    for each in node.virtual_sources():
        taken, filled = Selection.of(each.src_space), Selection.of(each.vspace)
        if filled.irregular_size == 0:
            continue
        is_sequence = "%b" in f"{each.file_name}/{each.dset_name}".replace("%%", "")
        for number in count() if is_sequence else [0]:
            name, dataset = (_with_number(n, number) for n in (each.file_name, each.dset_name))
            path = paths[name] = paths.get(name) or locate(name, own, "HDF5_VDS_PREFIX")
            if number:
                with _file_at(path, node) as file:
                    if child(file, dataset) is None:
                        break
            mapping = Mapping(taken, filled.numbered_block(number) if is_sequence else filled)
            found.setdefault(path, {}).setdefault(dataset, []).append(mapping)
    return found


def virtual_sources(node: Any) -> Iterator[tuple[str, Any, list[Mapping]]]:
    """Yield each source's file, its dataset or None, and its mappings. Each is open in its turn."""
    for path, datasets in _mappings(node).items():
        with _file_at(path, node) as file:
            for name, mappings in datasets.items():
                source = child(file, name)
                yield path, source if is_dataset(source) else None, mappings


@dataclass
class Trace:
    """This is where a dataset's values lie."""

    files: dict[str, None] = field(default_factory=dict)
    fault: str | None = None
    """Some are not there, and HDF5 would read them as fill values, or crash."""
    is_circular: bool = False
    depth: int = 0


def _raw_trace(node: Any) -> Trace:
    trace, left = Trace(), node.nbytes
    for name, offset, size in node.external:
        path, wanted = locate(name, file_of(node)), min(size, left)
        left -= wanted
        trace.files[path] = None
        if not os.path.isfile(path) or os.path.getsize(path) < offset + wanted:
            trace.fault = trace.fault or f"it is truncated: {lacking(path)}"
    return trace


class Tracer:
    """It follows datasets to their values, each only once."""

    def __init__(self) -> None:
        self._known: dict[Identity, Trace] = {}

    def trace(self, node: Any, depth: int = 0) -> Trace:
        if not (node.is_virtual or node.external):
            return Trace()
        if not follows_links(node.file):
            return Trace(fault=_NOT_ON_DISK, is_circular=node.is_virtual)
        if (key := identity(node)) not in self._known:
            # If the dataset is met again before it is done, this is what is found.
            self._known[key] = Trace(fault=_CYCLE, is_circular=True)
            self._known[key] = _raw_trace(node) if node.external else self._virtual(node, depth)
        return self._known[key]

    def _virtual(self, node: Any, depth: int) -> Trace:
        too_deep = Trace(fault=f"its sources are over {_MOST_DEPTH} levels deep", is_circular=True)
        if depth >= _MOST_DEPTH:
            return too_deep
        trace = Trace()
        for path, source, _ in virtual_sources(node):
            trace.files[path] = None
            if source is None:
                trace.fault = trace.fault or lacking(path)
                continue
            below = self.trace(source, depth + 1)
            trace.files |= {file_of(source): None} | below.files
            trace.is_circular |= below.is_circular
            trace.depth = max(trace.depth, below.depth + 1)
            # HDF5 would look for a source's raw files in the current folder.
            raw = lacking(next(iter(below.files))) if source.external else None
            trace.fault = trace.fault or below.fault or raw
        return too_deep if trace.depth > _MOST_DEPTH else trace


def raw_reader(node: Any) -> Callable[[Region], np.ndarray]:
    """Read values that lie in plain files, which HDF5 would look for in the current folder."""
    slab, pieces, first = node.nbytes // len(node), [], 0
    for name, offset, size in node.external:
        if (size := min(size, node.nbytes - first * slab)) % slab:
            raise ImageError("its external files must each hold whole planes")
        file = Location(locate(name, file_of(node)))
        pieces.append((file, offset, range(first, first + size // slab)))
        first += size // slab
    plane, dtype = node.shape[1:], node.dtype

    def read(index: Region) -> np.ndarray:
        parts = []
        for file, offset, own in pieces:
            start, stop = max(index[0].start, own.start), min(index[0].stop, own.stop)
            if start < stop:
                window = (slice(start - own.start, stop - own.start), *index[1:])
                parts.append(ByteRanges.of(file).window(offset, (len(own), *plane), dtype, window))
        return np.concatenate(parts)

    return read
