"""A result that is a plain folder of files, numbered from 1 with no gap."""

import re
from dataclasses import dataclass

from tvpipe.core import Stages, Task
from tvpipe.outputs.results.kinds.file import File
from tvpipe.outputs.results.kinds.kind import FILES_A_TASK, Kind
from tvpipe.outputs.results.tally import Tally, checksum_of, combined, files_in, head_of
from tvpipe.storage import Location
from tvpipe.writers import Damaged, Format


@dataclass(frozen=True)
class NumberedFiles(Kind):
    format: Format

    @property
    def seal(self) -> tuple[str, ...]:
        return (self.format.part_name(1),)

    def is_own(self, path: str) -> bool:
        return bool(re.fullmatch(r"[0-9]{5,}" + re.escape(self.format.part_suffix), path))

    def images_in(self, result: Location) -> list[Location]:
        return [result / name for name in sorted(self._sizes(result)) or self.seal]

    def is_published(self, result: Location) -> bool:
        return (result / self.seal[0]).exists()

    def _sizes(self, result: Location) -> dict[str, int]:
        return {path: size for path, size in files_in(result) if self.is_own(path)}

    def count(self, result: Location) -> Tally:
        sizes = self._sizes(result)
        return Tally(len(sizes), sum(sizes.values()))

    def _check_numbers(self, result: Location) -> None:
        sizes = self._sizes(result)
        for name in map(self.format.part_name, range(1, max(len(sizes), 1) + 1)):
            if name not in sizes:
                raise Damaged(f"its file {name} is missing")

    def glance(self, result: Location, tally: Tally) -> Tally:
        found = super().glance(result, tally)
        self._check_numbers(result)
        return found

    def _survey(self, result: Location) -> Tally:
        self._check_numbers(result)
        return self.count(result)._replace(head=head_of(result / self.seal[0]))

    def _examine_files(self, result: Location, numbers: range, checksum: bool, decode: bool) -> int:
        total = 0
        for name in map(self.format.part_name, numbers):
            try:
                if decode or not checksum:
                    self.format.check_file(result / name, decode)
            except Damaged as error:
                raise Damaged(f"its file {name}: {error}") from None
            total += checksum_of(result / name, name) if checksum else 0
        return total

    def examine(self, result: Location, checksum: bool, decode: bool) -> Stages[Tally]:
        found: Tally
        [found] = yield [Task(self._survey, result)]
        numbers = range(1, found.files + 1)
        parts = (numbers[i : i + FILES_A_TASK] for i in range(0, found.files, FILES_A_TASK))
        sums = yield [Task(self._examine_files, result, part, checksum, decode) for part in parts]
        return found._replace(checksum=combined(sums) if checksum else None)

    def is_someone_elses(self, result: Location, tally: Tally | None) -> bool:
        """Damage adds no file, and does not turn the first into another image."""
        if not result.is_dir():
            return result.exists()
        has_grown = tally is not None and self.count(result).files > tally.files
        return has_grown or File().is_someone_elses(result / self.seal[0], tally)
