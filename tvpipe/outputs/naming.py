"""Give each input the name of its results. An input keeps the name that it had."""

import os
import sys
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from functools import cache
from itertools import count, takewhile

from tvpipe.core import digest, is_version_in
from tvpipe.inputs import Found
from tvpipe.outputs.holdings import Holdings
from tvpipe.outputs.records.entry import SeriesSuffixes
from tvpipe.storage import Location


def name_key(name: str) -> str:
    """Names with one key are the same to the file system."""
    return name if sys.platform == "linux" else name.casefold()


def _common_end(a: str, b: str) -> int:
    """Count the parts with which two paths end alike."""
    pairs = zip(reversed(a.split("/")), reversed(b.split("/")), strict=False)
    return sum(1 for _ in takewhile(lambda pair: pair[0] == pair[1], pairs))


def root_of(source: str, name: str) -> str:
    """Return a folder at or below the one that was named when the input got this name."""
    return source.rsplit("/", max(_common_end(source, name), 1))[0] or "/"


def has_gone(root: Location) -> bool:
    """An unmounted archive leaves an empty folder, and a moved one may leave hidden files."""
    try:
        return all(name.startswith(".") for name in root.names())
    except Exception:  # Each storage driver has its own kinds.
        return False


def _is_there(old: Location) -> bool:
    """A store that cannot be asked may still have it."""
    try:
        return old.exists()
    except Exception:  # Each storage driver has its own kinds.
        return True


def _moved(
    images: Sequence[Found], holdings: Holdings, present: set[str], named: Collection[Location]
) -> dict[str, str]:
    """Return the earlier names of inputs that were known by another path, by their path now."""
    held = holdings.held
    orphans: dict[str, list[str]] = {}
    for name, each in held.items():
        if each.source not in present:
            # Its relative name is its name, or that less a folder that was put in front.
            for relative in {name, name.partition("/")[2]}:
                if each.source.endswith(f"/{relative}"):
                    orphans.setdefault(relative, []).append(name)
    is_empty, matches = cache(has_gone), []
    for image in images:
        path = str(image.location)
        for name in orphans.get(image.name, ()):
            old = Location(held[name].source, image.location.options)
            root = Location(old.path.removesuffix(image.name).rstrip("/") or "/", old.options)
            same = is_version_in(image.version, held[name].fingerprint) or any(
                is_version_in(image.version, draft)
                for draft in holdings.folder.drafts_of(name).names()
            )
            is_link = old.is_local and os.path.realpath(old.path) == os.path.realpath(path)
            # A folder that this run names has not moved, though it may be unmounted.
            if is_link or (not _is_there(old) and (same or (root not in named and is_empty(root)))):
                matches.append((is_link, same, _common_end(old.path, path), name, path))
    found, taken = dict[str, str](), set[str]()
    for *_, name, path in sorted(matches, reverse=True):
        if name not in taken and path not in found:
            found[path] = name
            taken.add(name)
    return found


def names_for(
    images: Sequence[Found], holdings: Holdings, named: Collection[Location]
) -> Iterator[tuple[Found, str]]:
    """Where two inputs would share a name, their folders go in front."""
    held = holdings.held
    had = {each.source: name for name, each in held.items()}
    if new := [image for image in images if str(image.location) not in had]:
        had |= _moved(new, holdings, {str(image.location) for image in images}, set(named))
    taken = set(map(name_key, held))
    wanted = Counter(name_key(image.name) for image in new if str(image.location) not in had)
    for image in images:
        name = had.get(str(image.location))
        if name is None:
            name = image.name
            if wanted[name_key(name)] > 1 or name_key(name) in taken:
                above = str(image.location).removesuffix(name).rstrip("/")
                name = f"{above.rpartition('/')[2].lstrip('.') or 'root'}/{image.name}"
                if name_key(name) in taken or name_key(name) in wanted:
                    name = f"{digest(above)[:8]}-{name}"
            taken.add(name_key(name))
        yield image, name


def series_suffixes_for(series: Sequence[str | None], earlier: SeriesSuffixes) -> list[str]:
    """Say what each series adds to its input's name. One that was recorded keeps what it had."""
    had = {name: series_suffix for name, series_suffix in earlier if name}
    if len(series) == 1 and series[0] not in had:
        return [""]
    if not had.keys() & series:
        return [f".s{number}" for number in range(len(series))]
    free = count(max(int(series_suffix[2:] or 0) for series_suffix in had.values()) + 1)
    return [had[name] if name in had else f".s{next(free)}" for name in series]
