"""A note of what is about to be published, from which any later run can finish doing it."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from tvpipe.outputs import moves
from tvpipe.outputs.entry import Entry
from tvpipe.outputs.folder import OutputFolder
from tvpipe.outputs.integrity import glance
from tvpipe.outputs.manifest import Record

FOLDER = "swaps"


@dataclass(frozen=True)
class Swap:
    """For one input. All paths are relative to the output folder."""

    records: list[Record]
    drafts: dict[str, str] = field(default_factory=dict)
    """By the path that each is to have."""
    retired: list[str] = field(default_factory=list)
    """Earlier results under other names."""
    spent: list[str] = field(default_factory=list)
    """Folders of drafts that are of no more use."""

    @property
    def entry(self) -> Entry:
        return Entry(self.records)

    def _is_whole(self, folder: OutputFolder, path: str, at: str) -> bool:
        tally = self.entry.tallies[path]
        return tally is not None and glance(folder.root / at) == tally[:2]

    def moved(self, folder: OutputFolder) -> list[bool]:
        return [
            not moves.is_waiting(folder.root / draft) and self._is_whole(folder, path, path)
            for path, draft in self.drafts.items()
        ]

    def can_finish(self, folder: OutputFolder) -> bool:
        """Not if it has yet to begin, and someone has since damaged its drafts."""
        intact = (self._is_whole(folder, path, draft) for path, draft in self.drafts.items())
        return any(self.moved(folder)) or all(intact)


def pending(folder: OutputFolder) -> Iterator[tuple[str, list[Swap]]]:
    """Each note that a killed task has left, with its name."""
    for name in (folder.state / FOLDER).names():
        yield name, [Swap(**each) for each in folder.read(f"{FOLDER}/{name}").get("swaps", ())]
