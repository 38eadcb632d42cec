"""Where one image is built, out of sight, until it is whole."""

from collections.abc import Collection
from dataclasses import dataclass

from tvpipe.core import Ledger, MemoryLedger
from tvpipe.inputs import split_name
from tvpipe.outputs.drafts.ledger import FileLedger
from tvpipe.outputs.drafts.watch import Watch
from tvpipe.outputs.folder import OutputFolder
from tvpipe.outputs.results import is_published, kind_of, removal
from tvpipe.storage import Location


def lasting_draft(folder: OutputFolder, name: str, fingerprint: str, settings: int) -> Location:
    """Each version of an input, under each set of settings, has a draft of its own."""
    return folder.drafts_of(name) / (f"{fingerprint}.{settings}" if settings else fingerprint)


@dataclass(frozen=True)
class Draft:
    folder: OutputFolder
    location: Location
    watch: Watch | None
    """With this, its notes outlive a task, and none is saved once the input has changed."""
    paths: dict[str, str]
    """These are the paths of the "output", and of the "residual" if there is one."""
    in_place: bool = False
    """Its stores are written under their own names, as in an object store."""
    in_tiff_tiles: bool = True
    """What is to become a TIFF is kept in the TIFF's own tiles, where those fit."""
    copies: tuple[str, ...] = ()
    """These are the paths of its copies of the files that describe the input."""

    def ledger(self, part: str) -> Ledger:
        return FileLedger(self.location / part, self.watch) if self.watch else MemoryLedger()

    def place(self, kind: str) -> Location:
        target = self.folder.root / self.paths[kind]
        if self.in_place and kind_of(target).is_pyramid:
            return target
        return self.location / (kind + split_name(target.name)[1])

    def place_of_copy(self, path: str) -> Location:
        return self.location / f"copy{split_name(path)[1]}"

    def moves(self) -> dict[str, str]:
        """Say where each of its results is, by the path that it is still to be moved to."""
        places = {path: self.folder.relative(self.place(kind)) for kind, path in self.paths.items()}
        places |= {path: self.folder.relative(self.place_of_copy(path)) for path in self.copies}
        return {path: place for path, place in places.items() if place != path}

    def take_places(self, name: str, owned: Collection[str], has_drafts: bool) -> bool:
        """An object store cannot rename, so there a first result is built in place.

        An input's drafts would share that place, so to begin there is to give up the others.
        """
        root = self.folder.root
        earlier = [path for path in self.paths.values() if path in owned]
        if root.is_local or any(is_published(root / path) for path in earlier):
            return False
        if has_drafts:
            drafts = self.folder.drafts_of(name)
            for other in set(drafts.names()) - {self.location.parent.name}:
                removal.discard(drafts / other)
        if earlier:
            self._withdraw_stores()
        return True

    def abandon(self) -> None:
        removal.discard(self.location)
        if self.in_place:
            self._withdraw_stores()

    def _withdraw_stores(self) -> None:
        for target in (self.folder.root / path for path in self.paths.values()):
            if kind_of(target).is_pyramid:
                removal.withdraw(target)
