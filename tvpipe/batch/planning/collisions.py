"""Under --keep-names, find the results that would land on one another, or on another file.

A result's name depends on its input's header. That is read only if something else has a name of
the same family, so a run on a large archive begins at once.
"""

import os
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache

from tvpipe import outputs
from tvpipe.batch.planning.assignment import Assignment, Setup
from tvpipe.core import ImageError, SettingsError
from tvpipe.inputs import family_of
from tvpipe.outputs import Holdings, name_key
from tvpipe.storage import Location

_MOST_SHOWN = 10
_APART = "rename one, or give them different outputs"


def _family(path: str) -> str:
    return name_key(family_of(path))


def _with_one_name(inputs: Sequence[Assignment], holdings: Holdings) -> Iterator[str]:
    """These would get a folder in front of their names, were the names not to be kept."""
    first = {name_key(name): held.source for name, held in holdings.held.items()}
    new = (each for each in inputs if each.name not in holdings.held)
    for each in new:
        own = str(each.source.location)
        if (other := first.setdefault(name_key(each.source.name), own)) != own:
            advice = "name a folder that holds both, or give them different outputs"
            yield f"{other} and {own} would both be {each.source.name}: {advice}"


def _sharing_a_file(inputs: Sequence[Assignment]) -> Iterator[str]:
    first: dict[Location, Location] = {}
    for each in inputs:
        own = each.source.location
        for file in each.describing:
            if (other := first.setdefault(file.location, own)) != own:
                yield f"{file.location} would describe both {other} and {own}: {_APART}"


def _inputs_inside(root: Location, inputs: Sequence[Assignment]) -> dict[str, str]:
    """Find the files that the run reads in its own output folder, by their path below it."""
    real = lru_cache(8)(os.path.realpath)
    above = f"{(real(root.path) if root.is_local else root.path).rstrip('/')}/"
    found: dict[str, str] = {}
    for each in inputs:
        files = (each.source, *each.describing, *each.companions.values())
        for path in (path for file in files for path in (file.location.path, *file.members)):
            places = [path]
            if Location(path).is_local:
                folder, name = os.path.split(path)
                # A link is an input as much as the file that it leads to.
                places = [os.path.join(real(folder), name), os.path.realpath(path)]
            inside = (place.removeprefix(above) for place in places if place.startswith(above))
            found |= {name_key(place): str(Location(path)) for place in inside}
    return found


def _by_family(paths: Iterable[str]) -> dict[str, set[str]]:
    found: dict[str, set[str]] = {}
    for path in paths:
        found.setdefault(_family(path), set()).add(name_key(path))
    return found


def _paths_for(setup: Setup, assignment: Assignment) -> Iterator[str]:
    count = assignment.image(setup).count_series()
    infos = [replace(assignment.image(setup, n), part=()).info for n in range(count)]
    names = [info.series_name for info in infos]
    series_suffixes = outputs.series_suffixes_for(names, assignment.series_suffixes)
    for info, series_suffix in zip(infos, series_suffixes, strict=True):
        yield from setup.paths(assignment.name, series_suffix, info).values()
        yield from assignment.copies(series_suffix)


class _Places:
    """It knows what each path below the output folder is taken by."""

    def __init__(self, setup: Setup, holdings: Holdings, inputs: Sequence[Assignment]) -> None:
        self.root, self.inputs = setup.folder.root, _inputs_inside(setup.folder.root, inputs)
        self.owners = {name_key(path): name for path, name in holdings.owners.items()}
        self.sources = {name: held.source for name, held in holdings.held.items()}
        self.sources |= {each.name: str(each.source.location) for each in inputs}
        self._of_inputs, self._of_owners = set(map(_family, self.inputs)), _by_family(self.owners)
        self._listed = lru_cache(8)(self._list)

    def _list(self, above: str) -> dict[str, set[str]]:
        folder = self.root / above.rstrip("/") if above else self.root
        return _by_family(above + name for name in folder.names())

    def _files_like(self, name: str) -> set[str]:
        return self._listed(name[: name.rfind("/") + 1]).get(_family(name), set())

    def may_be_taken(self, each: Assignment) -> bool:
        family = _family(each.name)
        near = self._files_like(each.name) | self._of_owners.get(family, set())
        return family in self._of_inputs or bool(near - set(map(name_key, each.owned)))

    def take(self, each: Assignment, path: str) -> str | None:
        """Give the input this path, or else say what it collides with."""
        own, target = each.source.location, self.root / path
        if read := self.inputs.get(name_key(path)):
            return f"a result of {own} would replace the input {read}: choose another output"
        if (owner := self.owners.setdefault(name_key(path), each.name)) != each.name:
            return f"{self.sources[owner]} and {own} would both give {target}: {_APART}"
        return None

    def is_foreign(self, each: Assignment, path: str) -> bool:
        is_there = name_key(path) in self._files_like(each.name)
        return is_there and name_key(path) not in map(name_key, each.owned)


def check_collisions(
    setup: Setup, holdings: Holdings, inputs: Sequence[Assignment], pending: Sequence[Assignment]
) -> dict[str, Exception]:
    """Refuse the run if there is one. Return the errors of inputs that fail alone, by name."""
    problems = [*_with_one_name(inputs, holdings), *_sharing_a_file(inputs)]
    failures: dict[str, Exception] = {}
    if pending and not problems:
        places = _Places(setup, holdings, inputs)
        families = Counter(_family(each.name) for each in pending)
        for each in pending:
            if families[_family(each.name)] == 1 and not places.may_be_taken(each):
                continue
            try:
                paths = list(_paths_for(setup, each))
            except (ImageError, OSError) as error:
                # It must not be tried again later, when nothing would check its name.
                failures[each.name] = error
                continue
            if problem := next(filter(None, (places.take(each, path) for path in paths)), None):
                problems.append(problem)
            if foreign := [path for path in paths if places.is_foreign(each, path)]:
                failures[each.name] = outputs.in_the_way(setup.folder.root / foreign[0])
    if problems:
        more = len(problems) - _MOST_SHOWN
        raise SettingsError(*problems[:_MOST_SHOWN], *([f"and {more} more"] if more > 0 else []))
    return failures
