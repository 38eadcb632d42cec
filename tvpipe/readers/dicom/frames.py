"""One plane of a DICOM file, and where it lies. Each kind of multi-frame file says so its way."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate
from typing import Any

import numpy as np

from tvpipe.core import ImageError
from tvpipe.readers.dicom.pixels import Pixels
from tvpipe.readers.dicom.tags import Values
from tvpipe.storage import Location

IN_TIME_VECTORS = (
    *("PhaseVector", "RotationVector", "RRIntervalVector"),
    *("TimeSlotVector", "TimeSliceVector", "AngularViewVector"),
)
"""Nuclear medicine numbers its frames in these, from the slowest on (PS3.3, C.8.4.8)."""
_VECTORS = (*IN_TIME_VECTORS, "EnergyWindowVector", "DetectorVector")
_SIGNS_OF_TIME = {
    *IN_TIME_VECTORS,
    *("FrameTime", "FrameTimeVector", "CineRate", "FramePrimaryAngleVector", "DetectorVector"),
}
_MOVING_PICTURES = ("US", "IVUS", "XA", "RF", "ES", "XC")
_SLICED = ("CT", "MR", "PT", "NM")
_GUESSED = (
    "it states no distance between its frames, so they were taken for slices that touch, "
    "in the order stored: check their spacing and direction"
)


@lru_cache(64)
def directions_of(orientation: tuple[float, ...]) -> np.ndarray | None:
    """Return the direction of a row, that of a column, and their normal."""
    both = np.reshape(orientation, (-1, 3))
    return np.vstack([both, normal]) if len(both) and (normal := np.cross(*both)).any() else None


@dataclass(slots=True, eq=False)
class Frame:
    pixels: Pixels
    number: int
    """This is its index in its file. The slices of a mosaic share one."""
    own: Values
    """These values win over the file's."""
    offset: float = 0.0
    """It lies this far along the normal from the stated position, if the file says so."""
    is_only_ordered: bool = False
    """Its offset is a mere count, since the file states no distance."""
    window: tuple[slice, slice] | None = None
    """A slice of a mosaic is this part of the stored frame."""
    doubt: str = ""
    """This warning says what had to be assumed."""

    @property
    def location(self) -> Location:
        return self.pixels.header.location

    def all(self, keyword: str) -> tuple[Any, ...]:
        return self.own.get(keyword) or self.pixels.header.values.get(keyword, ())

    def get(self, keyword: str, default: Any = None) -> Any:
        """Return the first value of a tag."""
        return values[0] if (values := self.all(keyword)) else default

    def numbers(self, keyword: str, count: int) -> tuple[float, ...]:
        """Return `count` numbers, or else none at all."""
        return values[:count] if len(values := self.all(keyword)) >= count else ()

    @property
    def plane(self) -> tuple[int, int]:
        return int(self.get("Rows")), int(self.get("Columns"))

    @property
    def directions(self) -> np.ndarray | None:
        return directions_of(self.numbers("ImageOrientationPatient", 6))

    @property
    def corner(self) -> tuple[float, ...]:
        """Return the centre of its first pixel in the patient, if that is stated."""
        stated, directions = self.numbers("ImagePositionPatient", 3), self.directions
        if not stated or directions is None or self.is_only_ordered:
            return ()
        return tuple(stated + directions[2] * self.offset) if self.offset else stated

    @property
    def volume(self) -> Hashable:
        """Name the volume that it is part of, if the file says which that is."""
        if self.window:
            return self.pixels, self.number
        return self.get("TemporalPositionIndex") or self.get("TemporalPositionIdentifier")

    @property
    def rescale(self) -> tuple[float, float]:
        """Return the slope and the intercept that apply to its stored values."""
        slope = self.get("RescaleSlope") or self.get("DoseGridScaling") or 1.0
        return slope, self.get("RescaleIntercept", 0.0)


def _vector(values: Values, keyword: str, count: int) -> tuple[float, ...]:
    found = values.get(keyword, ())
    if 0 < len(found) < count:
        raise ImageError(f"its {keyword} has {len(found)} values for {count} frames")
    return found


def _stated_offsets(frames: list[Frame]) -> tuple[float, ...]:
    values, count = frames[0].pixels.header.values, len(frames)
    listed = _vector(values, "GridFrameOffsetVector", count)
    listed = listed or _vector(values, "SliceLocationVector", count)
    if not listed and all(frame.numbers("ImagePositionVolume", 3) for frame in frames):
        listed = tuple(frame.all("ImagePositionVolume")[2] for frame in frames)
    return tuple(each - listed[0] for each in listed)


def _slice_numbers(frames: list[Frame]) -> Sequence[float]:
    """Number the slice of each frame, from 1. Frames in time all have the same."""
    first, header = frames[0], frames[0].pixels.header
    if numbers := _vector(header.values, "SliceVector", len(frames)):
        return numbers
    if all("InStackPositionNumber" in frame.own for frame in frames):
        return [frame.get("InStackPositionNumber") for frame in frames]
    share_position = bool(header.frames and first.corner)
    is_timed = len({frame.all("TemporalPositionIndex") for frame in frames}) > 1
    is_clip = header.values.keys() & _SIGNS_OF_TIME or first.get("Modality") in _MOVING_PICTURES
    return [1] * len(frames) if share_position or is_timed or is_clip else range(1, len(frames) + 1)


def _place_slices(frames: list[Frame]) -> None:
    """Give each frame its offset, in a file that places only the first, or none."""
    first = frames[0]
    if not (offsets := _stated_offsets(frames)):
        numbers, spacing = _slice_numbers(frames), first.get("SpacingBetweenSlices")
        if len(set(numbers)) == 1:
            return
        if not spacing and first.get("Modality") in _SLICED:
            spacing = first.get("SliceThickness")
            first.doubt = _GUESSED if spacing else ""
        offsets = tuple((number - 1) * (spacing or 1.0) for number in numbers)
        for frame in frames:
            frame.is_only_ordered = not spacing
    for frame, offset in zip(frames, offsets, strict=False):
        frame.offset = offset


def _starts_in_phases(phases: list[Values], count: int) -> Iterator[tuple[tuple[int, int], float]]:
    """Yield the start of each frame of a dynamic scan, by its phase and its number there."""
    time = 0.0
    for number, phase in enumerate(phases, 1):
        keywords = ("PhaseDelay", "ActualFrameDuration", "PauseBetweenFrames")
        delay, duration, pause = (phase.get(keyword, (0.0,))[0] for keyword in keywords)
        time += delay
        for index in range(min(int(phase.get("NumberOfFramesInPhase", (0,))[0]), count)):
            yield (number, index + 1), time
            time += duration + pause
        time -= pause


def _time_frames(frames: list[Frame]) -> None:
    header = frames[0].pixels.header
    times: list[float | None] = list(accumulate(header.values.get("FrameTimeVector", ())))
    if starts := dict(_starts_in_phases(header.items("PhaseInformationSequence"), len(frames))):
        times = [starts.get((f.get("PhaseVector", 1), f.get("TimeSliceVector"))) for f in frames]
    for frame, time in zip(frames, times, strict=False):
        if time is not None:
            frame.own["FrameReferenceTime"] = (time,)


def frames_of(pixels: Pixels) -> list[Frame]:
    header = pixels.header
    count, groups = header.count, header.frames
    if 0 < len(groups) < count:
        raise ImageError(f"it has {count} frames, and describes only {len(groups)}")
    frames = [Frame(pixels, n, groups[n] if groups else {}) for n in range(count)]
    for keyword in _VECTORS:
        for frame, value in zip(frames, _vector(header.values, keyword, count), strict=False):
            frame.own[keyword] = (value,)
    _time_frames(frames)
    if detectors := header.items("DetectorInformationSequence"):
        for frame in frames:
            index = min(max(int(frame.get("DetectorVector", 1)), 1), len(detectors))
            own = detectors[index - 1].items()
            frame.own |= {word: value for word, value in own if not frame.all(word)}
    placed = ["ImagePositionPatient" in each for each in groups[:count]]
    if any(placed) and not all(placed):
        raise ImageError(f"its frame {placed.index(False) + 1} has no position, and others have")
    if count > 1 and not any(placed):
        _place_slices(frames)
    return frames
