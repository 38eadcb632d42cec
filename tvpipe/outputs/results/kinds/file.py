"""A result that is one image file."""

from tvpipe.core import ImageError, Stages, Task
from tvpipe.outputs.results.kinds.kind import Kind
from tvpipe.outputs.results.tally import Tally, checksum_of, head_of
from tvpipe.readers import ImageFile
from tvpipe.storage import Location
from tvpipe.writers import Damaged, check_file, has_own_ome_tiff_layout


class File(Kind):
    def is_published(self, result: Location) -> bool:
        return result.exists()

    def count(self, result: Location) -> Tally:
        try:
            return Tally(1, result.size())
        except (FileNotFoundError, NotADirectoryError):
            return Tally(0, 0)

    def examine(self, result: Location, checksum: bool, decode: bool) -> Stages[Tally]:
        [tally] = yield [Task(self._examine, result, checksum, decode)]
        return tally  # type: ignore[no-any-return]

    def _examine(self, file: Location, checksum: bool, decode: bool) -> Tally:
        if not (found := self.count(file)).files:
            raise Damaged("it is missing")
        if decode or not checksum:
            check_file(file, decode)
        return found._replace(checksum=checksum_of(file) if checksum else None, head=head_of(file))

    def is_someone_elses(self, result: Location, tally: Tally | None) -> bool:
        if result.is_dir():
            return True
        try:
            if tally and head_of(result) == tally.head:
                return False
            if not ImageFile(result, f"{result.size()} {head_of(result)}").count_series():
                return False
            # With no tally, only its layout can tell.
            is_ome = result.name.endswith(".ome.tif") and has_own_ome_tiff_layout(result)
            return bool(tally) or not (result.name.endswith(".png") or is_ome)
        except (ImageError, FileNotFoundError, NotADirectoryError):
            return False
