"""Compare the inputs with what an output folder holds, and decide what is left to do."""

import sys
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

from tvpipe.batch.folder import OutputFolder
from tvpipe.batch.request import Request
from tvpipe.batch.work import Setup, Work, digest, owner_of
from tvpipe.core.errors import ImageError, SettingsError
from tvpipe.core.location import Location
from tvpipe.images.discovery import Found
from tvpipe.stores.formats import is_published

_CLAIMS = "claims.json"


class _Known(NamedTuple):
    source: str
    outputs: tuple[str, ...]
    fingerprint: str | None = None
    """None unless it is finished, with today's settings."""
    owned: bool = True
    """Whether files that bear its name are tvpipe's."""


def _flat(settings: dict[str, Any]) -> dict[str, Any]:
    flat = {key: value for key, value in settings.items() if key != "steps"}
    flat["steps"] = [name for step in settings["steps"] for name in step]
    for number, step in enumerate(settings["steps"], 1):
        prefix = f"step {number}: " if len(settings["steps"]) > 1 else ""
        flat |= {prefix + key: value for options in step.values() for key, value in options.items()}
    return flat


def differences(old: dict[str, Any], new: dict[str, Any]) -> Iterator[str]:
    """A key that only a later release knows is no difference."""
    if old != new:
        before, now = _flat(old), _flat(new)
        for key in (key for key in now if key in before and before[key] != now[key]):
            was, asked = (
                "not set" if value is None else value for value in (before[key], now[key])
            )
            yield f"{key}: was {was}, now {asked}"


def _known(folder: OutputFolder, settings: dict[str, Any]) -> dict[str, _Known]:
    known = {
        name: _Known(source, tuple(outputs))
        for name, (source, outputs) in folder.read(_CLAIMS).items()
    }
    recorded: dict[str, _Known] = {}
    for record in folder.records():
        name, done = record["name"], record["status"] == "done"
        current = done and not any(differences(record["settings"], settings))
        outputs = tuple(filter(None, (record["output"], record["residual"])))
        fingerprint = record["fingerprint"] if current else None
        if other := recorded.get(name):
            outputs, fingerprint = other.outputs + outputs, other.fingerprint and fingerprint
        recorded[name] = _Known(
            record["source"], outputs, fingerprint, bool(outputs) or name in known
        )
    for name, entry in recorded.items():
        if entry.fingerprint is None and name in known:
            entry = entry._replace(outputs=tuple({*entry.outputs, *known[name].outputs}))
        known[name] = entry
    return known


def _key(name: str) -> str:
    return name if sys.platform == "linux" else name.casefold()


def _names(images: list[Found], known: dict[str, _Known]) -> Iterator[tuple[Found, str]]:
    """An image keeps the name it had. Where two would share one, their folders tell them apart."""
    had = {entry.source: name for name, entry in known.items()}
    taken = set(map(_key, known))
    wanted = Counter(_key(image.name) for image in images if str(image.location) not in had)
    for image in images:
        name = had.get(str(image.location))
        if name is None:
            name, alone = image.name, wanted[_key(image.name)] == 1
            earlier = known.get(name)
            # The same file, size and time alike, in an archive that has moved.
            moved = (
                alone
                and earlier
                and earlier.fingerprint == digest([image.version])
                and not Location(earlier.source, image.location.options).exists()
            )
            if not moved and (not alone or _key(name) in taken):
                above = str(image.location).removesuffix(name).rstrip("/")
                name = f"{above.rpartition('/')[2].lstrip('.') or 'root'}/{image.name}"
                if _key(name) in taken or _key(name) in wanted:
                    name = f"{digest(above)[:8]}-{name}"
            taken.add(_key(name))
        yield image, name


@dataclass
class Plan:
    setup: Setup
    pending: list[Work] = field(default_factory=list)
    refused: list[tuple[Work, ImageError]] = field(default_factory=list)
    up_to_date: int = 0
    afresh: bool = False
    """Unfinished work is of no use."""

    def commit(self) -> None:
        """Claim the outputs' names, then drop the old records, before any file changes."""
        folder, works = self.setup.folder, [*self.pending, *(work for work, _ in self.refused)]
        if self.afresh:
            (folder.state / "work").remove()
        if not folder.job():
            folder.set_job(self.setup.settings, overwriting=False)
        claims = {
            work.name: (str(work.source.location), work.replaces) for work in works if work.replaces
        }
        claims |= {work.name: (str(work.source.location), work.replaces) for work in self.pending}
        if claims:
            folder.write(_CLAIMS, folder.read(_CLAIMS) | claims)
        folder.fold()
        folder.fold(without={work.name for work in works})
        folder.set_job(self.setup.settings, overwriting=self.setup.recipe.overwrite)

    def conclude(self) -> None:
        """After a run that reached its end. Safe to repeat."""
        folder = self.setup.folder
        if claims := folder.read(_CLAIMS):
            for parent in {(folder.root / name).parent for name in claims}:
                parent.remove_partials(recursive=False)
            for record in folder.records():
                if record["status"] == "done" or not _files_of(folder, record["name"]):
                    claims.pop(record["name"], None)
            folder.write(_CLAIMS, claims)
        unfinished = {digest(name) for name in claims}
        for name in (folder.state / "work").names():
            if name not in unfinished:
                (folder.state / "work" / name).remove()
        folder.set_job(self.setup.settings, overwriting=False)
        folder.sweep()


def _outputs_by_owner(folder: Location) -> dict[str | None, list[str]]:
    found: dict[str | None, list[str]] = {}
    for name in folder.names():
        found.setdefault(owner_of(name), []).append(name)
    return found


def _files_of(folder: OutputFolder, name: str, listing: Any = _outputs_by_owner) -> list[str]:
    place = folder.root / name
    return list(listing(place.parent).get(place.name, ()))


def make_plan(request: Request) -> Plan:
    recipe, folder = request.recipe, request.folder
    plan = Plan(Setup(recipe, folder, request.site.retries, request.site.memory))
    job, known = folder.job(), _known(folder, plan.setup.settings)
    changes = list(differences(job["settings"], plan.setup.settings)) if job else []
    has_results = any(entry.outputs for entry in known.values()) or (folder.state / "work").names()
    if changes and has_results and not recipe.overwrite:
        raise SettingsError(
            f"{folder.root} holds results made with other settings:\n  " + "\n  ".join(changes)
            + "\nGive --overwrite to replace them, or choose another output."
        )  # fmt: skip
    # The same command, after an interruption, carries on even if it says --overwrite.
    plan.afresh = bool(changes) or (recipe.overwrite and not job.get("overwriting"))

    listing, prefix = lru_cache(8)(_outputs_by_owner), f"{folder.root.path}/"
    images = [
        image
        for image in request.found.images
        if not (
            image.location.path.startswith(prefix)
            and (entry := known.get(owner_of(image.location.path.removeprefix(prefix)) or ""))
            and entry.owned
        )
    ]
    for image, name in _names(images, known):
        earlier = known.get(name, _Known("", (), owned=False))
        work = Work(image, name, replaces=earlier.outputs)
        try:
            work.companions.update(
                {role: each.match(image.name) for role, each in request.companions.items()}
            )
            if not earlier.owned:
                _check_free(plan.setup, name, _files_of(folder, name, listing))
        except ImageError as error:
            plan.refused.append((work, error))
            continue
        same = earlier.fingerprint == work.fingerprint and earlier.source == str(image.location)
        if (
            same
            and not plan.afresh
            and all(is_published(folder.root / each) for each in earlier.outputs)
        ):
            plan.up_to_date += 1
        else:
            plan.pending.append(work)
    return plan


def _check_free(setup: Setup, name: str, present: list[str]) -> None:
    if present:
        path = (setup.folder.root / name).parent / present[0]
        raise ImageError(
            f"{path} is in the way, and tvpipe did not write it: move it, or choose another output"
        )
