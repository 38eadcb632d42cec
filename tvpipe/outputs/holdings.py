"""What an output folder holds, and the one judgement of it: current, stale, damaged or foreign."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from functools import cached_property, lru_cache
from typing import NamedTuple, cast

from tvpipe.core import ImageError, run_stages
from tvpipe.inputs import Found, owner_of, suffix_of
from tvpipe.legacy import is_same_input
from tvpipe.outputs.folder import OutputFolder
from tvpipe.outputs.records import Claim, History, Record, journal, read_claims, with_state
from tvpipe.outputs.records.entry import Entry, SeriesSuffixes, paths_of
from tvpipe.outputs.results import Tally, adds_nothing_to, examine, kind_of
from tvpipe.storage import Location
from tvpipe.writers import Damaged


class Standing(Enum):
    CURRENT = auto()
    STALE = auto()
    """The result is not made yet, or is of another version of the input or of other settings."""
    DAMAGED = auto()
    FOREIGN = auto()
    """Something that tvpipe did not write has its name."""


class Held(NamedTuple):
    """The output folder holds this for the input of one name."""

    source: str = ""
    paths: tuple[str, ...] = ()
    """tvpipe wrote these paths for the input, finished or not."""
    results: tuple[tuple[str, Tally | None], ...] = ()
    settings: tuple[int, ...] = ()
    """Its results were made with the settings of these numbers."""
    fingerprint: str | None = None
    """It is None unless all its images have a result."""
    failed: bool = False
    """The last attempt at it failed. It may have results from before that."""
    run: str | None = None
    members: tuple[str, ...] | None = None
    """These are the input's other files, or None if they were not recorded."""
    leftovers: tuple[tuple[str, Tally | None], ...] = ()
    attempted: int | None = None
    """If the last attempt failed, this is the number of its settings."""
    series_suffixes: SeriesSuffixes = ()


@dataclass
class Verdict:
    standing: Standing = Standing.STALE
    faults: dict[str, str] = field(default_factory=dict)
    """Each faulty path maps to what is wrong with it."""
    damaged: set[str] = field(default_factory=set)
    gone: set[str] = field(default_factory=set)
    tallies: dict[str, Tally] = field(default_factory=dict)
    """These tallies are new, for whole results that had none."""
    corrections: dict[str, str] = field(default_factory=dict)
    """These fields of the records have to change, though the results do not."""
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
                found = {p: self.tallies[p] for p in paths_of(record) if p in self.tallies}
                record = with_state(record, tallies={**record["state"].get("tallies", {}), **found})
                if self.members is not None:
                    record = with_state(record, members=self.members)
            records.append(cast(Record, {**record, **self.corrections}))
        return Entry(records).with_failures(self.faults, self.damaged, self.gone)

    def find_damage(self, target: Location, path: str, cause: object) -> None:
        self.faults[path] = f"the result {target} is damaged: {cause}"
        self.damaged.add(path)
        if not target.exists():
            self.gone.add(path)
        if self.standing is not Standing.FOREIGN:
            self.standing = Standing.DAMAGED

    def find_foreign(self, target: Location, path: str) -> None:
        self.standing, self.faults[path] = Standing.FOREIGN, str(in_the_way(target))


def amend(folder: OutputFolder, verdicts: Mapping[str, Verdict]) -> None:
    """Make the records say what was found."""
    if verdicts:
        found = (entry for entry in journal.read_entries(folder) if entry.name in verdicts)
        journal.add(folder, (verdicts[entry.name].amended(entry) for entry in found))
        journal.fold_journal(folder)


def in_the_way(target: Location) -> ImageError:
    return ImageError(
        f"{target} is in the way, and tvpipe did not write it: move it, or choose another output"
    )


def _is_foreign(target: Location, tally: Tally | None, originals: Sequence[Location]) -> bool:
    """Only its original can show that a copy was cut short, and not edited."""
    is_changed = kind_of(target).is_someone_elses(target, tally)
    return is_changed and not adds_nothing_to(target, originals)


def inspect(
    folder: OutputFolder,
    results: Collection[tuple[str, Tally | None]],
    originals: Sequence[Location] = (),
) -> Verdict:
    """Look for damage, cheaply: an image's files are counted and not opened."""
    verdict = Verdict()
    for path, tally in results:
        target = folder.root / path
        try:
            if tally is None:
                verdict.tallies[path] = run_stages(examine(target))
            else:
                kind_of(target).glance(target, tally)
        except Damaged as error:
            if _is_foreign(target, tally, originals):
                verdict.find_foreign(target, path)
            else:
                verdict.find_damage(target, path, error)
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
        for entry in journal.read_entries(folder):
            complete = entry.complete
            first = (complete or entry.records)[0]
            members = first["state"].get("members")
            self.held[entry.name] = Held(
                entry.source,
                tuple(sorted(entry.paths)),
                tuple(entry.tallies.items()),
                tuple({history.number(record["settings"]) for record in entry.results}),
                first["fingerprint"] if complete else None,
                bool(entry.failed),
                entry.run,
                None if members is None else tuple(members),
                tuple(entry.leftovers.items()),
                history.number(entry.failed[0]["settings"]) if entry.failed else None,
                entry.series_suffixes,
            )
        for name, claim in self.claims.items():
            held = self.held.get(name, Held(claim.source))
            if claim.is_owed(held.run) or held.failed or claim.run is None:
                paths = {*held.paths, *claim.paths, *self.files(name, claim.suffixes)}
                self.held[name] = held._replace(paths=tuple(sorted(paths)))

    def __getitem__(self, name: str) -> Held:
        return self.held.get(name, Held())

    def files(self, name: str, suffixes: Collection[str]) -> Iterator[str]:
        """Yield the files, whoever wrote them, that a result of this name would replace."""
        place, above = self.folder.root / name, name[: name.rfind("/") + 1]
        if not suffixes:
            return
        for file in self._listing(place.parent).get(place.name, ()):
            if suffix_of(file) in suffixes:
                yield above + file

    @cached_property
    def owners(self) -> dict[str, str]:
        """Each path that is tvpipe's maps to the name of its input."""
        return {path: name for name, held in self.held.items() for path in held.paths}

    def is_result(self, location: Location) -> bool:
        """Say whether it is a result, or one of the numbered files of one."""
        path = self.folder.relative(location)
        if path == location.path:
            return False
        above, _, name = path.rpartition("/")
        is_part = above in self.owners and kind_of(location.parent).is_own(name)
        return is_part or path in self.owners

    def is_claimed(self, name: str) -> bool:
        return name in self.claims and self.claims[name].is_owed(self[name].run)

    def is_owed(self, name: str) -> bool:
        """Say whether the --overwrite that is being resumed has yet to do it."""
        return self[name].failed or self.claims.get(name, Claim("")).is_owed(self[name].run)

    def judge(
        self,
        name: str,
        source: Found,
        fingerprint: str,
        settings: int,
        suffixes: Collection[str],
        originals: Sequence[Location] = (),
    ) -> Verdict:
        """The run adds `suffixes` to the name, and copies the `originals` beside the result."""
        held = self[name]
        verdict = inspect(self.folder, held.results, originals)
        moved = held.source != str(source.location) and held.run is not None
        if moved and not (Location(held.source).is_local and Location(held.source).exists()):
            verdict.corrections["source"] = str(source.location)
        for path in self.files(name, suffixes):
            if path not in held.paths:
                verdict.find_foreign(self.folder.root / path, path)
        for path in set(held.paths) - {path for path, _ in held.results}:
            target, is_needed = self.folder.root / path, suffix_of(path) in suffixes
            if _is_foreign(target, dict(held.leftovers).get(path), originals):
                verdict.gone.add(path)
                if is_needed:
                    verdict.find_foreign(target, path)
        if verdict.standing is Standing.STALE and held.settings == (settings,):
            if held.members is None and held.fingerprint and held.fingerprint != fingerprint:
                results = [self.folder.root / path for path, _ in held.results]
                if is_same_input(source, held.fingerprint, fingerprint, results):
                    verdict.corrections["fingerprint"] = fingerprint
            if fingerprint in (held.fingerprint, verdict.corrections.get("fingerprint")):
                verdict.standing, verdict.members = Standing.CURRENT, source.members
                verdict.restores = held.failed
        return verdict
