"""What an output folder already holds: whose each name is, and which files are tvpipe's."""

import os
import sys
from collections import Counter
from collections.abc import Collection, Iterator
from functools import lru_cache
from typing import Any, NamedTuple

from tvpipe.batch.folder import CLAIMS, OutputFolder
from tvpipe.batch.work import digest, is_version_in
from tvpipe.core.location import Location
from tvpipe.images.discovery import Found, owner_of


class Held(NamedTuple):
    source: str = ""
    outputs: tuple[str, ...] = ()
    """What tvpipe wrote for it, finished or not."""
    fingerprint: str | None = None
    """None unless it is finished."""
    changes: tuple[str, ...] = ()
    """How today's settings differ from those of its result."""


_ADDED: dict[str, dict[str, Any]] = {"job": {"nodata": None}, "denoise": {"strength": 1.0}}
"""Options that earlier releases lacked, with the values that do what those did."""


def _flat(settings: dict[str, Any]) -> dict[str, Any]:
    flat = _ADDED["job"] | {key: value for key, value in settings.items() if key != "steps"}
    flat["steps"] = [name for step in settings["steps"] for name in step]
    for number, step in enumerate(settings["steps"], 1):
        prefix = f"step {number}: " if len(settings["steps"]) > 1 else ""
        for name, options in step.items():
            flat |= {prefix + key: value for key, value in (_ADDED.get(name, {}) | options).items()}
    return flat


def differences(old: dict[str, Any], new: dict[str, Any]) -> Iterator[str]:
    if old != new:
        before, now = _flat(old), _flat(new)
        for key in (key for key in now if key in before and before[key] != now[key]):
            was, asked = (
                "not set" if value is None else value for value in (before[key], now[key])
            )
            yield f"{key}: was {was}, now {asked}"


def _by_owner(folder: Location) -> dict[str | None, list[str]]:
    found: dict[str | None, list[str]] = {}
    for name in folder.names():
        found.setdefault(owner_of(name), []).append(name)
    return found


def _key(name: str) -> str:
    return name if sys.platform == "linux" else name.casefold()


class Holdings:
    def __init__(self, folder: OutputFolder, settings: dict[str, Any]) -> None:
        self.folder, self._listing = folder, lru_cache(8)(_by_owner)
        self.held: dict[str, Held] = {}
        for record in folder.records():
            name, done = record["name"], record["status"] == "done"
            outputs = tuple(filter(None, (record["output"], record["residual"])))
            fingerprint = record["fingerprint"] if done else None
            changes = tuple(differences(record["settings"], settings)) if done else ()
            if other := self.held.get(name):
                outputs, fingerprint = other.outputs + outputs, other.fingerprint and fingerprint
            self.held[name] = Held(record["source"], outputs, fingerprint, changes)
        for name, (source, earlier, suffixes) in folder.read(CLAIMS).items():
            entry = self.held.get(name, Held(source))
            if entry.fingerprint is None:
                outputs = tuple(sorted({*entry.outputs, *earlier, *self.files(name, suffixes)}))
                self.held[name] = entry._replace(outputs=outputs)

    def files(self, name: str, suffixes: Collection[str]) -> list[str]:
        """The files, whoever wrote them, that a result of this name would replace."""
        place, above = self.folder.root / name, name[: name.rfind("/") + 1]
        found = self._listing(place.parent).get(place.name, ())
        return [above + file for file in found if file.endswith(tuple(suffixes))]

    def is_result(self, location: Location) -> bool:
        relative = location.path.removeprefix(f"{self.folder.root.path}/")
        return relative in self.held.get(owner_of(relative) or "", Held()).outputs

    def _is_known_as(self, name: str, image: Found) -> bool:
        """The same file by another path: through a link, or after its archive has moved."""
        entry = self.held.get(name, Held())
        if not is_version_in(image.version, entry.fingerprint):
            return False
        there = Location(entry.source, image.location.options)
        return not there.exists() or os.path.realpath(there.path) == os.path.realpath(
            image.location.path
        )

    def names(self, images: list[Found]) -> Iterator[tuple[Found, str]]:
        """An image keeps the name it had. Where two would share one, their folders go in front."""
        had = {entry.source: name for name, entry in self.held.items()}
        taken = set(map(_key, self.held))
        wanted = Counter(_key(image.name) for image in images if str(image.location) not in had)
        for image in images:
            name = had.get(str(image.location))
            if name is None:
                name, shared = image.name, wanted[_key(image.name)] > 1
                if shared or (_key(name) in taken and not self._is_known_as(name, image)):
                    above = str(image.location).removesuffix(name).rstrip("/")
                    name = f"{above.rpartition('/')[2].lstrip('.') or 'root'}/{image.name}"
                    if _key(name) in taken or _key(name) in wanted:
                        name = f"{digest(above)[:8]}-{name}"
                taken.add(_key(name))
            yield image, name
