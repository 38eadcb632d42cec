"""A copy of a file that describes the input. It is small, and people edit it."""

import contextlib
from collections.abc import Iterable

from tvpipe.inputs import split_name
from tvpipe.outputs.results.kinds.file import File
from tvpipe.outputs.results.tally import Tally, checksum_of
from tvpipe.storage import Location
from tvpipe.writers import Damaged


def _is_text(content: bytes) -> bool:
    try:
        return "\0" not in content.decode()
    except UnicodeDecodeError:
        return False


def adds_nothing_to(copy: Location, originals: Iterable[Location]) -> bool:
    """Say whether it is a file's start or the whole of it, so that to replace it loses nothing."""
    suffix = split_name(copy.name)[1]
    for original in (each for each in originals if split_name(each.name)[1] == suffix):
        with contextlib.suppress(OSError):
            return original.read_bytes().startswith(copy.read_bytes())
    return False


class Copy(File):
    """Nothing else can show that it is whole, so it has a checksum in an object store too."""

    def glance(self, result: Location, tally: Tally) -> Tally:
        found = super().glance(result, tally)
        if checksum_of(result) != tally.checksum:
            raise Damaged("its content has changed since it was written")
        return found

    def _examine(self, file: Location, checksum: bool, decode: bool) -> Tally:
        return super()._examine(file, checksum=True, decode=False)

    def is_someone_elses(self, result: Location, tally: Tally | None) -> bool:
        """Any change is taken for an edit, unless it emptied the file or garbled its bytes."""
        if result.is_dir():
            return True
        try:
            content = result.read_bytes()
        except (FileNotFoundError, NotADirectoryError):
            return False
        if tally and len(content) == tally.size:
            return _is_text(content) and checksum_of(result) != tally.checksum
        return bool(content)
