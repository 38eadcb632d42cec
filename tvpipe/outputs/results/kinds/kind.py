"""What every kind of result can say of itself. It neither moves nor deletes."""

from abc import ABC, abstractmethod

from tvpipe.core import Stages
from tvpipe.outputs.results.tally import Tally
from tvpipe.storage import Location
from tvpipe.writers import Damaged

FILES_A_TASK = 64


class Kind(ABC):
    is_pyramid = False
    """Tiles are written straight into it, and no program opens it without its seal."""

    @property
    def seal(self) -> tuple[str, ...]:
        """These files of a folder are copied last and deleted first, and so say it is whole."""
        return ()

    @property
    def is_folder(self) -> bool:
        return bool(self.seal)

    def images_in(self, result: Location) -> list[Location]:
        """List what a reader opens: the result itself, unless it is a series of files."""
        return [result]

    def is_own(self, path: str) -> bool:
        """Say whether a file below a folder has a name that tvpipe writes there."""
        return False

    def own_extras(self, result: Location, paths: list[str]) -> list[str]:
        """Pick the files that are tvpipe's though no name shows it, in the order to delete them."""
        return []

    @abstractmethod
    def is_published(self, result: Location) -> bool: ...

    @abstractmethod
    def count(self, result: Location) -> Tally:
        """Take a tally without opening a file, and so with no checksum."""

    def glance(self, result: Location, tally: Tally) -> Tally:
        """Raise Damaged if a cheap look shows that it has changed. Return what was counted."""
        found = self.count(result)
        if not found.has_counts_of(tally):
            cause = "files of it are missing or cut short" if found.files else "it is missing"
            raise Damaged(cause)
        return found

    @abstractmethod
    def examine(self, result: Location, checksum: bool, decode: bool) -> Stages[Tally]:
        """Raise Damaged unless every part is there and whole, and with `decode`, readable."""

    @abstractmethod
    def is_someone_elses(self, result: Location, tally: Tally | None) -> bool:
        """Tell what someone has saved under a name of tvpipe's from a damaged result."""
