"""A note of what is about to be published, from which any later run can finish doing it."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from tvpipe.outputs.folder import OutputFolder
from tvpipe.outputs.records.entry import Entry, as_failed, paths_of
from tvpipe.outputs.records.manifest import Record, as_record, with_state
from tvpipe.outputs.results import is_published, kind_of, moves

FOLDER = "swaps"


@dataclass(frozen=True)
class Swap:
    """A swap publishes one input. All its paths are relative to the output folder."""

    records: list[Record]
    drafts: dict[str, str] = field(default_factory=dict)
    """Each draft is keyed by the path that it is to have."""
    owned: list[str] = field(default_factory=list)
    """These paths were tvpipe's before. Those that no draft replaces are removed at the end."""
    spent: list[str] = field(default_factory=list)
    """These are folders of drafts that are of no more use."""

    @property
    def entry(self) -> Entry:
        return Entry(self.records)

    @property
    def retired(self) -> list[str]:
        return [] if self.entry.failed else sorted(set(self.owned) - self.entry.paths)

    def _is_whole(self, folder: OutputFolder, path: str, at: str) -> bool:
        tally, result = self.entry.tallies[path], folder.root / at
        return tally is not None and kind_of(result).count(result).has_counts_of(tally)

    def is_moved(self, folder: OutputFolder, path: str) -> bool:
        if path not in self.drafts:
            return True
        waiting = moves.is_waiting(folder.root / self.drafts[path])
        return not waiting and self._is_whole(folder, path, path)

    def can_move(self, folder: OutputFolder, path: str) -> bool:
        """Since the note was made, someone may have damaged the draft or taken the name."""
        draft, target = folder.root / self.drafts[path], folder.root / path
        # A folder that is partly copied from this draft has no seal yet.
        is_free = path in self.owned or not is_published(target)
        is_ready = moves.is_waiting(draft) and self._is_whole(folder, path, self.drafts[path])
        return is_free and is_ready

    def so_far(self, folder: OutputFolder) -> Entry | None:
        """Return what is true now, or None if nothing has changed yet."""
        moved = {path for path in self.entry.tallies if self.is_moved(folder, path)}
        records = []
        for record in self.records:
            paths = set(paths_of(record))
            if paths - moved:
                record = as_failed(record, "publishing was interrupted: run the same command again")
                leftovers = paths & {*moved, *self.owned} if paths & moved else ()
                record = with_state(record, inherits=True, leftovers=sorted(leftovers))
            records.append(record)
        return Entry(records) if moved else None


def pending(folder: OutputFolder) -> Iterator[tuple[str, list[Swap]]]:
    """Yield each note that a killed task has left, with its name."""
    for name in (folder.state / FOLDER).names():
        stored = folder.read(f"{FOLDER}/{name}").get("swaps", ())
        swaps = [each | {"records": list(map(as_record, each["records"]))} for each in stored]
        yield name, [Swap(**each) for each in swaps]
