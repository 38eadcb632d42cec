"""What an output folder holds, and the one judgement of it: current, stale, damaged or foreign."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from functools import lru_cache
from typing import NamedTuple

from tvpipe.core.errors import ImageError
from tvpipe.core.location import Location
from tvpipe.images.discovery import Found, owner_of
from tvpipe.images.formats import ImageFile
from tvpipe.outputs import integrity, journal
from tvpipe.outputs.claims import Claim, read_claims
from tvpipe.outputs.entry import Entry, state_of, with_state
from tvpipe.outputs.folder import OutputFolder
from tvpipe.outputs.history import History
from tvpipe.outputs.integrity import Tally
from tvpipe.outputs.watch import is_version_in
from tvpipe.restore.stages import run_stages
from tvpipe.stores.checks import Damaged


class Standing(Enum):
    CURRENT = auto()
    STALE = auto()
    """Not made yet, or made from another version of the input or with other settings."""
    DAMAGED = auto()
    FOREIGN = auto()
    """Something that tvpipe did not write has its name."""


class Held(NamedTuple):
    """What is known under one name."""

    source: str = ""
    paths: tuple[str, ...] = ()
    """All that tvpipe wrote for it, finished or not."""
    results: tuple[tuple[str, Tally | None], ...] = ()
    settings: tuple[int, ...] = ()
    """Those of its results, by their numbers."""
    fingerprint: str | None = None
    """None unless all its images have a result."""
    failed: bool = False
    """The last attempt at it did. It may have results from before that."""
    run: str | None = None
    members: tuple[str, ...] | None = None
    """The input's other files; None if that was not recorded."""


@dataclass
class Verdict:
    standing: Standing = Standing.STALE
    faults: dict[str, str] = field(default_factory=dict)
    """What is wrong, by path."""
    damaged: set[str] = field(default_factory=set)
    tallies: dict[str, Tally] = field(default_factory=dict)
    """For whole results that had none."""
    corrections: dict[str, str] = field(default_factory=dict)
    """Fields of the records that have to change, though the results do not."""
    members: tuple[str, ...] | None = None
    restores: bool = False
    """The last attempt failed, and the result from before it is current."""

    @property
    def amends(self) -> bool:
        return bool(self.faults or self.tallies or self.corrections or self.restores)

    @property
    def objection(self) -> str:
        return next(text for path, text in self.faults.items() if path not in self.damaged)

    def amended(self, entry: Entry) -> Entry:
        records = []
        for record in entry.complete if self.restores else entry.records:
            if record["status"] == "done":
                paths = (record["output"], record["residual"])
                found = {path: self.tallies[path] for path in paths if path in self.tallies}
                record = with_state(record, tallies=state_of(record).get("tallies", {}) | found)
                if self.members is not None:
                    record = with_state(record, members=self.members)
            records.append(record | self.corrections)
        return Entry(records).with_failures(self.faults, self.damaged)

    def find_damage(self, target: Location, path: str, cause: object) -> None:
        self.faults[path] = f"the result {target} is damaged: {cause}"
        self.damaged.add(path)


def amend(folder: OutputFolder, verdicts: Mapping[str, Verdict]) -> None:
    """Make the records say what was found."""
    if verdicts:
        found = (entry for entry in journal.entries(folder) if entry.name in verdicts)
        journal.add(folder, (verdicts[entry.name].amended(entry) for entry in found))
        journal.fold(folder)


def in_the_way(target: Location) -> ImageError:
    return ImageError(
        f"{target} is in the way, and tvpipe did not write it: move it, or choose another output"
    )


def _is_replaced(result: Location, tally: Tally) -> bool:
    """Whether someone has saved an image of their own over a result that has changed."""
    if integrity.is_store(result):
        return result.is_local and result.exists() and not result.is_dir()
    if result.is_dir():
        return True
    try:
        is_other = integrity.head_of(result) != tally.head
        return is_other and ImageFile(result, str(result.size())).count_series() > 0
    except (ImageError, FileNotFoundError, NotADirectoryError):
        return False


def inspect(folder: OutputFolder, results: Collection[tuple[str, Tally | None]]) -> Verdict:
    """Look for damage, cheaply: a result's files are counted and not opened."""
    verdict = Verdict()
    for path, tally in results:
        target = folder.root / path
        if tally is None:
            try:
                verdict.tallies[path] = run_stages(integrity.examine(target))
            except Damaged as error:
                verdict.find_damage(target, path, error)
        elif (found := integrity.glance(target)) != tally[:2]:
            if _is_replaced(target, tally):
                verdict.faults[path] = str(in_the_way(target))
            else:
                cause = "files of it are missing or cut short" if found[0] else "it is missing"
                verdict.find_damage(target, path, cause)
    if verdict.faults:
        foreign = verdict.faults.keys() - verdict.damaged
        verdict.standing = Standing.FOREIGN if foreign else Standing.DAMAGED
    return verdict


def _by_owner(folder: Location) -> dict[str | None, list[str]]:
    found: dict[str | None, list[str]] = {}
    for name in folder.names():
        found.setdefault(owner_of(name), []).append(name)
    return found


class Holdings:
    def __init__(self, folder: OutputFolder, history: History) -> None:
        self.folder, self._listing = folder, lru_cache(8)(_by_owner)
        self.claims = read_claims(folder)
        self.held: dict[str, Held] = {}
        for entry in journal.entries(folder):
            complete = entry.complete
            first = (complete or entry.records)[0]
            members = state_of(first).get("members")
            self.held[entry.name] = Held(
                entry.source,
                tuple(sorted(entry.paths)),
                tuple(entry.tallies.items()),
                tuple({history.number(record["settings"]) for record in entry.results}),
                first["fingerprint"] if complete else None,
                bool(entry.failed),
                entry.run,
                None if members is None else tuple(members),
            )
        for name, claim in self.claims.items():
            held = self.held.get(name, Held(claim.source))
            if claim.is_owed(held.run) or held.failed or claim.run is None:
                paths = {*held.paths, *claim.paths, *self.files(name, claim.suffixes)}
                self.held[name] = held._replace(paths=tuple(sorted(paths)))

    def __getitem__(self, name: str) -> Held:
        return self.held.get(name, Held())

    def files(self, name: str, suffixes: Collection[str]) -> Iterator[str]:
        """The files, whoever wrote them, that a result of this name would replace."""
        place, above = self.folder.root / name, name[: name.rfind("/") + 1]
        for file in self._listing(place.parent).get(place.name, ()) if suffixes else ():
            if file.endswith(tuple(suffixes)):
                yield above + file

    def is_result(self, location: Location) -> bool:
        path = self.folder.relative(location)
        return path in self[owner_of(path) or ""].paths

    def is_owed(self, name: str) -> bool:
        """Whether the --overwrite that is being resumed has yet to do it."""
        return self[name].failed or self.claims.get(name, Claim("")).is_owed(self[name].run)

    def judge(
        self, name: str, source: Found, fingerprint: str, settings: int, suffixes: Collection[str]
    ) -> Verdict:
        held = self[name]
        verdict = inspect(self.folder, held.results)
        moved = held.source != str(source.location) and held.run is not None
        if moved and not (source.location.is_local and Location(held.source).exists()):
            verdict.corrections["source"] = str(source.location)
        for path in self.files(name, suffixes):
            if path not in held.paths:
                verdict.standing = Standing.FOREIGN
                verdict.faults[path] = str(in_the_way(self.folder.root / path))
        if verdict.standing is Standing.STALE and held.settings == (settings,):
            if held.fingerprint != fingerprint and self._covers_members(held, source, fingerprint):
                verdict.corrections["fingerprint"] = fingerprint
            if fingerprint in (held.fingerprint, verdict.corrections.get("fingerprint")):
                verdict.standing, verdict.members = Standing.CURRENT, source.members
                verdict.restores = held.failed
        return verdict

    def _covers_members(self, held: Held, source: Found, fingerprint: str) -> bool:
        """Job state 1 noted the version of only one file of a set. The rest must be older."""
        if held.members is not None or not source.members or not self.folder.root.is_local:
            return False
        own = source.alone()
        if (
            not is_version_in(own.version, held.fingerprint)
            or (held.fingerprint or "")[20:] != fingerprint[20:]
        ):
            return False
        made = min((self.folder.root / path).modified() for path, _ in held.results)
        return all(Location(path).modified() < made for path in source.members)
