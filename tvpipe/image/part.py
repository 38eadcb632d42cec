"""The part of an image that --region names, and where that part lies."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from tvpipe.core import ImageError
from tvpipe.image.geometry import extent
from tvpipe.image.georeference import PLACING_TAGS, Georeference
from tvpipe.image.info import AXES, ImageInfo, Region
from tvpipe.image.metadata import FrameValues, Note
from tvpipe.image.mrc_part import with_cut_mrc_header
from tvpipe.image.tiff_directory import Tag
from tvpipe.image.units import Length

_FORM = "must name ranges of t, z, y or x, each once, as in y=100:200,x=50:300"


class Range(NamedTuple):
    axis: str
    start: int
    stop: int | None

    def __str__(self) -> str:
        return f"{self.axis}={self.start}:{'' if self.stop is None else self.stop}"


Part = tuple[Range, ...]


def parse_part(text: str) -> Part:
    found = {}
    for entry in "".join(text.lower().split()).split(","):
        match = re.fullmatch(r"([tzyx])=(?:(\d+)|(\d*):(\d*))", entry)
        if not match or match[1] in found:
            raise ValueError(_FORM)
        start = int(match[2] or match[3] or 0)
        stop = start + 1 if match[2] else int(match[4]) if match[4] else None
        if stop is not None and stop <= start:
            raise ValueError(f"the range of {match[1]} must end after it starts")
        found[match[1]] = Range(match[1], start, stop)
    return tuple(found[axis] for axis in AXES if axis in found)


def part_as_text(value: Any) -> str:
    if isinstance(value, Mapping):
        # YAML reads an unquoted 10:20 as the number 620.
        raise ValueError(f"{_FORM}, on one line")
    return ",".join(map(str, parse_part(str(value))))


def region_of(part: Part, info: ImageInfo) -> Region:
    """Turn a part into a region. A range stops at the image's border."""
    region = list(info.whole)
    for each in part:
        length = info.shape[index := AXES.index(each.axis)]
        if each.start >= length:
            has = f"its {each.axis} has {length}" if length > 1 else f"it has no {each.axis} axis"
            raise ImageError(f"region {each} lies outside it: {has}")
        region[index] = slice(each.start, min(each.stop or length, length))
    return tuple(region)


def _moved_map(place: Georeference, x: int, y: int) -> Georeference:
    transform, tags = place.transform, []
    if transform:
        left, a, b, top, c, d = transform
        transform = (left + a * x + b * y, a, b, top + c * x + d * y, c, d)
    for code, kind, value in place.tags:
        if transform and code in PLACING_TAGS:
            continue
        if code == Tag.TIE_POINTS:
            value = tuple(each - (x, y, 0, 0, 0, 0)[i % 6] for i, each in enumerate(value))
        elif code == Tag.RPC:
            value = (*value[:2], value[2] - y, value[3] - x, *value[4:])
        tags.append((code, kind, value))
    return replace(place, transform=transform, tags=tuple(tags))


def _moved_matrix(matrix: tuple[float, ...], x: int, y: int, z: int) -> tuple[float, ...]:
    rows = (matrix[i : i + 4] for i in range(0, len(matrix), 4))
    return tuple(each for a, b, c, d in rows for each in (a, b, c, d + a * x + b * y + c * z))


def _moved_note(note: Note, x: int, y: int, z: int) -> Note:
    if (note.domain, note.name) != ("MRC", "START"):
        return note
    first = [int(each) for each in note.value.split()]
    moved = (str(each + step) for each, step in zip(first, (x, y, z), strict=True))
    return replace(note, value=" ".join(moved))


def _moved_position(info: ImageInfo, starts: Mapping[str, int]) -> ImageInfo:
    position, is_mapped = dict(info.placement.position), info.placement.georeference is not None
    for axis, start in starts.items():
        if not start or (is_mapped and axis != "z" and axis not in position):
            continue
        size, unit = info.placement.step(axis)
        origin = position[axis].to(unit) if axis in position else 0.0
        if origin is None:
            cause = "a region cannot be placed without the pixel size: give --spacing"
            info = info.warned(f"the stage position was dropped, since {cause}")
        position[axis] = Length((origin or 0) + start * size, unit)
    return replace(info, placement=replace(info.placement, position=position))


def _cut_values(frames: FrameValues, info: ImageInfo, region: Region) -> FrameValues:
    """Cut them along t, or along z if --axes has made slices of the frames."""
    are_slices = info.shape[0] == 1 and len(frames.values) == info.shape[2]
    return replace(frames, values=frames.values[region[2 if are_slices else 0]])


def cropped(info: ImageInfo, region: Region) -> ImageInfo:
    t, _, z, y, x = (each.start for each in region)
    info = _moved_position(with_cut_mrc_header(info, region), {"z": z, "y": y, "x": x})
    place = info.placement
    place = replace(place, start_time=place.start_time + t * place.step("t").value)
    if place.georeference:
        place = replace(place, georeference=_moved_map(place.georeference, x, y))
    if old := place.orientation:
        matrix, rigid = (_moved_matrix(each, x, y, z) for each in (old.matrix, old.rigid))
        place = replace(place, orientation=replace(old, matrix=matrix, rigid=rigid))
    notes = tuple(_moved_note(each, x, y, z) for each in info.annotations.notes)
    along = (_cut_values(each, info, region) for each in info.annotations.frame_values)
    annotations = replace(info.annotations, notes=notes, frame_values=tuple(along))
    return replace(info, shape=extent(region), placement=place, annotations=annotations)
