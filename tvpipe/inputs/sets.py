"""Inputs that are several files: linked files, sidecars, DICOM series and numbered slices."""

from collections.abc import Callable, Collection, Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any, NamedTuple

from tvpipe import readers
from tvpipe.core import ImageError
from tvpipe.inputs.found import Found, Paths, version_of
from tvpipe.storage import Location, guarded, is_from_storage, side_by_side

Listing = Callable[[Location], dict[str, str]]


def _sidecars(found: Found, listed: Listing) -> tuple[str, ...]:
    names = {} if found.is_folder else listed(found.location.parent)
    return readers.sidecars_of(found.location, names) if names else ()


def with_members(found: Found, listed: Listing = readers.list_sidecars) -> Found:
    """Add its other files, and a version that covers them."""
    location = found.location
    linked = () if found.is_folder else readers.linked_files(location)
    members = (*dict.fromkeys(linked), *_sidecars(found, listed))
    return Found(location, found.name, version_of(location, members), members) if members else found


def _as_known(found: Found, known: Collection[str]) -> Found:
    """Keep a set under the member that stood for it before, though another was named now."""
    earlier = next((path for path in found.members if path in known), None)
    if earlier is None or found.location.path in known:
        return found
    location = Location(earlier, found.location.options)
    other = with_members(found._replace(location=location, members=()))
    return other if found.location.path in other.members else found


def group_linked_files(
    files: Sequence[Found], known: Collection[str], is_single: Callable[[Found], bool]
) -> list[Found]:
    """Make one input of each set of files, under the path that is `known`, or else the first.

    A file is not opened if `is_single` can tell.
    """
    inputs, covered, listed = dict[str, Found](), set[str](), cache(readers.list_sidecars)
    for file in sorted(files, key=lambda file: file.location.path not in known):
        if file.location.path not in covered:
            # Its own version tells nothing of files that have appeared beside it.
            may_grow = _sidecars(file, listed) or readers.may_gain_files(file.name)
            is_alone = is_single(file) and not may_grow
            found = file if is_alone else _as_known(with_members(file, listed), known)
            inputs[file.location.path] = found
            covered.update(found.members)
    # A member that holds no XML is known to be one only once its set has been met.
    ordered = (inputs[file.location.path] for file in files if file.location.path in inputs)
    return [found for found in ordered if found.members or found.location.path not in covered]


def _may_be_in_series(file: Found) -> bool:
    return not file.is_folder and readers.may_be_in_series(file.location)


def _stands_alone(file: Found) -> bool:
    """Say whether its other files are only its own, so that it can be a slice of a stack."""
    return all(readers.is_sidecar(path) or readers.is_pixel_file(path) for path in file.members)


def _as_one_input(files: Sequence[Found], known: Collection[str], is_stack: bool) -> Found:
    """Put files under the one that stood for them before, or else under the first."""
    head = next((file for file in files if file.location.path in known), files[0])
    others = (file.location.path for file in files if file is not head)
    halves = (path for file in files[1:] for path in file.members if readers.is_pixel_file(path))
    members = Paths((*others, *files[0].members, *halves))
    version = version_of(head.location, members)
    return Found(head.location, head.name, version, members, is_stack=is_stack)


class Earlier(NamedTuple):
    """A folder keeps its inputs as they were grouped, even if files are now read otherwise."""

    alone: Collection[str] = ()
    """These paths were inputs of their own."""
    is_current: Callable[[Found], bool] = lambda found: False
    """It says whether the folder has results of this very set of files."""

    def keeps_apart(self, key: str, files: Sequence[Found]) -> bool:
        """Up to job state 4, each multi-frame file was an input. To join them would redo them."""
        count = sum(file.location.path in self.alone for file in files)
        return key.startswith(readers.MULTI_FRAME) and count > 1


_AFRESH = Earlier()


@dataclass
class Sets:
    stack: str | None = None
    dataset: str | None = None
    _headers: dict[tuple[str, str], Hashable] = field(default_factory=dict)
    """A run plans more than once, and reads each header only the first time."""

    def _read(self, files: Sequence[Found], read: Callable[[Location], Hashable]) -> list[Any]:
        """Ask each file's header once. The answer is False for a file that cannot be read."""

        def once(file: Found) -> Hashable:
            if (key := (file.location.path, file.version)) not in self._headers:
                try:
                    self._headers[key] = guarded(file.location, lambda: read(file.location))
                except Exception as error:
                    if not (isinstance(error, ImageError) or is_from_storage(error)):
                        raise
                    self._headers[key] = False
            return self._headers[key]

        if all(file.location.is_local for file in files):
            return list(map(once, files))
        return side_by_side(once, files)

    def _stacks(
        self, files: list[Found], known: Collection[str], earlier: Earlier
    ) -> Iterator[Found]:
        by_name = {file.location.name: file for file in files}
        for names in readers.file_sequences(list(by_name), self.stack or ""):
            sequence = [by_name[name] for name in names]
            is_known = any(file.location.path in known for file in sequence)
            if is_known and earlier.is_current(whole := _as_one_input(sequence, known, True)):
                yield whole
                continue
            layouts = self._read(sequence, lambda file: readers.shape_and_type(file, self.dataset))
            # A damaged slice belongs with its neighbours, so that the whole fails and names it.
            usual = next((each for each in layouts if each), None)
            found: dict[Hashable, list[Found]] = {}
            for file, layout in zip(sequence, layouts, strict=True):
                usual = layout or usual
                found.setdefault(layout if layout is not False else usual, []).append(file)
            alike = (each for layout, each in found.items() if layout and len(each) > 1)
            yield from (_as_one_input(each, known, True) for each in alike)

    def group(
        self,
        files: Sequence[Found],
        known: Collection[str],
        named: Collection[Location] = (),
        earlier: Earlier = _AFRESH,
    ) -> tuple[list[Found], list[Found]]:
        """Return the inputs, and the DICOM files that hold no image and were not `named`."""
        series: dict[tuple[Location, str], list[Found]] = {}
        numbered, others = dict[str, list[Found]](), []
        candidates = list(filter(_may_be_in_series, files))
        for file, key in zip(candidates, self._read(candidates, readers.series_key), strict=True):
            if key:
                series.setdefault((file.location.parent, key), []).append(file)
            elif key is None and file.location not in named:
                others.append(file)
        for file in files:
            is_plain = not (file.is_folder or _may_be_in_series(file))
            if self.stack and is_plain and _stands_alone(file):
                numbered.setdefault(file.location.parent.path, []).append(file)

        sets = [
            _as_one_input(each, known, False)
            for (_, key), each in series.items()
            if len(each) > 1 and not earlier.keeps_apart(key, each)
        ]
        for folder in numbered.values():
            sets += self._stacks(folder, known, earlier)
        heads = {each.location: each for each in sets}
        gone = {path for each in sets for path in each.members} | {f.location.path for f in others}
        return [heads.get(f.location, f) for f in files if f.location.path not in gone], others
