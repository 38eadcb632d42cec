"""Copy the files that describe an input into its draft, and see that they still fit."""

from collections.abc import Mapping
from dataclasses import replace

from tvpipe.core import Stages, Task
from tvpipe.image import region_of
from tvpipe.inputs import GRADIENT_TABLES, Found, split_name
from tvpipe.outputs import Draft, Tally, examine
from tvpipe.readers import ImageFile
from tvpipe.storage import Location, guarded


def _cut_table(table: bytes, frames: slice, count: int) -> bytes | None:
    """Keep some frames' entries. FSL gives each frame a column, and some programs a row."""
    rows = [line.split() for line in table.splitlines() if line.strip()]
    if rows and all(len(row) == count for row in rows):
        rows = [row[frames] for row in rows]
    elif len(rows) == count:
        rows = rows[frames]
    else:
        return None
    return b"".join(b" ".join(row) + b"\n" for row in rows)


def _fitted(content: bytes, suffix: str, image: ImageFile) -> tuple[bytes | None, str | None]:
    """Return what suits the result, if anything does, and a warning unless all is as it was."""
    if image.stack:
        return None, f"the {suffix} of its first file was not copied: it describes only that file"
    whole = replace(image, part=()).info
    lacks_frames, lacks_slices = (image.info.shape[axis] < whole.shape[axis] for axis in (0, 2))
    if suffix.lower() not in GRADIENT_TABLES:
        if not (lacks_frames or lacks_slices):
            return content, None
        advice = "edit any list in it that has an entry for each frame or slice"
        return content, f"its {suffix} describes the whole image, and not the region: {advice}"
    if not lacks_frames:
        return content, None
    cut = _cut_table(content, region_of(image.part, whole)[0], whole.shape[0])
    if cut is None:
        cause = "it lacks one entry for each frame, and so cannot be cut to the region"
        return None, f"its {suffix} was not copied: {cause}"
    return cut, f"its {suffix} was cut to the frames of the region"


def _copy(original: Location, place: Location, image: ImageFile) -> tuple[bool, str | None]:
    content = guarded(original, original.read_bytes)
    fitted, warning = _fitted(content, split_name(original.name)[1], image)
    if fitted is not None:
        place.write_bytes(fitted)
    return fitted is not None, warning


def copy_beside(
    draft: Draft, originals: Mapping[str, Found], image: ImageFile
) -> Stages[tuple[dict[str, Tally], list[str]]]:
    """Return the tallies of the copies, and warnings. The keys are the paths of the copies."""
    tallies, warnings = {}, []
    for path, original in originals.items():
        place = draft.place_of_copy(path)
        [(is_copied, warning)] = yield [Task(_copy, original.location, place, image)]
        if warning:
            warnings.append(warning)
        if is_copied:
            tallies[path] = yield from examine(place)
    return tallies, warnings
