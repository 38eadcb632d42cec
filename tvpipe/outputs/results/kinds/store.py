"""A result that is an OME-Zarr."""

import re

from tvpipe.core import Stages, Task
from tvpipe.outputs.results.kinds.kind import FILES_A_TASK, Kind
from tvpipe.outputs.results.tally import Tally, checksum_of, combined, files_in
from tvpipe.storage import Location
from tvpipe.writers import LABELS, Array, Damaged, arrays_of, attributes_of, check_block, labels_of

_ROOT_METADATA = (".zattrs", ".zgroup", "zarr.json")
_METADATA = re.compile(r"zarr\.json|\.zgroup|\.zattrs|\d+/(zarr\.json|\.zarray)")
_ARRAY_ATTRIBUTES = re.compile(r"\d+/\.zattrs")
"""These are not counted, since earlier results lack them and others may have added some."""
_BLOCK = re.compile(r"[1-9]?\d(/c)?(/\d+)+")


def _examine_blocks(array: Array, numbers: range, checksum: bool, decode: bool) -> int:
    total = 0
    for number in numbers:
        block = array.block(number)
        check_block(block, array.chunks, decode)
        total += checksum_of(block, f"{array.location.name}/{number}") if checksum else 0
    return total


class Store(Kind):
    is_pyramid = True
    seal = _ROOT_METADATA

    def is_own(self, path: str) -> bool:
        return any(each.fullmatch(path) for each in (_BLOCK, _METADATA, _ARRAY_ATTRIBUTES))

    def own_extras(self, result: Location, paths: list[str]) -> list[str]:
        """List the files of the label images that tvpipe wrote. The proof of that comes last."""
        below = [path for path in paths if path.startswith(f"{LABELS}/")]
        groups = {path.rpartition("/")[0] for path in below if path.endswith(_ROOT_METADATA)}
        found = []
        for group in sorted(groups, reverse=True):
            attributes = attributes_of(result / group) or {}
            own = attributes.get("tvpipe")
            # Others may have added to the list of them.
            listed = attributes.get("ome", attributes)
            if own and (group != LABELS or own["labels"] == listed["labels"]):
                inside = (p.removeprefix(f"{group}/") for p in below if p.startswith(f"{group}/"))
                is_own = _ROOT_METADATA.__contains__ if group == LABELS else self.is_own
                names = list(filter(is_own, inside))
                names.sort(key=lambda name: (name in _ROOT_METADATA, name != ".zgroup"))
                found += [f"{group}/{name}" for name in names]
        return found

    def is_published(self, result: Location) -> bool:
        return (result / "zarr.json").exists() or (result / ".zgroup").exists()

    def count(self, result: Location) -> Tally:
        files = size = metadata = 0
        for path, length in files_in(result):
            if length and _BLOCK.fullmatch(path):
                files, size = files + 1, size + length
            elif length and _METADATA.fullmatch(path):
                files, metadata = files + 1, metadata + length
        return Tally(files, size, metadata)

    def glance(self, result: Location, tally: Tally) -> Tally:
        found = super().glance(result, tally)
        if found.metadata != tally.metadata:
            # Others may add to it, but it must still open.
            arrays_of(result)
        return found

    def _survey(self, store: Location) -> tuple[list[Array], Tally]:
        arrays, found = arrays_of(store), self.count(store)
        # Each level has a file of metadata, and the group has one or two.
        needed = sum(len(array) + 1 for array in arrays) + (1 if arrays[0].chunks else 2)
        if found.files < needed:
            raise Damaged(f"{needed - found.files} of its {needed} files are missing or empty")
        of_labels = [array for each in labels_of(store) for array in arrays_of(each)]
        return arrays + of_labels, found

    def examine(self, result: Location, checksum: bool, decode: bool) -> Stages[Tally]:
        counts: Tally
        [(arrays, counts)] = yield [Task(self._survey, result)]
        if not (result.is_local or checksum or decode):
            # An object is written whole or not at all.
            return counts
        step = FILES_A_TASK
        parts = ((a, range(len(a))[i : i + step]) for a in arrays for i in range(0, len(a), step))
        sums = yield [Task(_examine_blocks, *part, checksum, decode) for part in parts]
        return counts._replace(checksum=combined(sums) if checksum else None)

    def is_someone_elses(self, result: Location, tally: Tally | None) -> bool:
        """Say whether it has metadata that can be read, and that lacks tvpipe's attributes."""
        if result.is_local and not result.is_dir():
            return result.exists()
        attributes = attributes_of(result)
        return attributes is not None and "tvpipe" not in attributes
