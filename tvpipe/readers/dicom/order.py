"""Put the frames of each slice in order, so that each volume holds frames that belong together."""

from collections.abc import Hashable, Iterable
from itertools import pairwise
from typing import Any

import numpy as np

from tvpipe.core import ImageError
from tvpipe.readers.dicom import diffusion
from tvpipe.readers.dicom.clock import clock_times
from tvpipe.readers.dicom.frames import IN_TIME_VECTORS, Frame
from tvpipe.readers.dicom.places import Slices

_PHASES = (
    *("TemporalPositionIndex", "TemporalPositionIdentifier", "TemporalPositionTimeOffset"),
    *("NominalPercentageOfRespiratoryPhase", "NominalPercentageOfCardiacPhase", *IN_TIME_VECTORS),
    "FrameReferenceTime",
)
"""These win over the clock, since a gated scan takes its phases in any order."""
_TRIGGERS = ("TriggerTime", "NominalCardiacTriggerDelayTime")
_COUNTS = (
    *("AcquisitionNumber", "PhilipsLabel", "PhilipsDiffusionOrder"),
    *(*_TRIGGERS, "ImageIndex"),
    *("PhilipsBValueNumber", "PhilipsGradientNumber", "DimensionIndexValues"),
    *("ConcatenationFrameOffsetNumber", "InstanceNumber"),
)
"""These decide where the clock gives frames one time."""
_NUMBERS = ("TemporalPositionIdentifier", "TemporalPositionIndex", "AcquisitionNumber")
_CONTRAST = ("InversionTime", "InversionTimes", "FlipAngle")
_UNLIKE = "its slices do not have the same b-values, directions and contrasts: check the volumes"


def numbering(frame: Frame) -> tuple[float, ...]:
    """Order frames by their numbers alone. The results of a series are numbered in this order."""
    keywords = (*_NUMBERS, "TriggerTime", "InstanceNumber")
    return (*(frame.get(keyword, 0) for keyword in keywords), frame.number)


def _stated_by_all(frames: list[Frame], keywords: Iterable[str]) -> list[list[Any]]:
    return [[f.all(word) for f in frames] for word in keywords if all(f.all(word) for f in frames)]


def _ranks(frames: list[Frame]) -> dict[Frame, Any]:
    """Rank frames by time, and by their numbers where they have one time."""
    columns = [*_stated_by_all(frames, _PHASES), clock_times(frames)]
    columns += [*_stated_by_all(frames, _COUNTS), [frame.number for frame in frames]]
    keys = dict(zip(frames, zip(*columns, strict=True), strict=True))
    # Each file of a series may count its own frames from 1.
    starts: dict[Hashable, Any] = {}
    for frame, key in keys.items():
        file = frame.get("ConcatenationUID", frame.pixels)
        starts[file] = min(key, starts.get(file, key))
    return {f: (starts[f.get("ConcatenationUID", f.pixels)], key) for f, key in keys.items()}


def _weighting(frame: Frame) -> tuple[float, ...]:
    """Say what the frame is, in units in which a difference of 1 is more than rounding."""
    b_value = diffusion.b_value(frame)
    gradient = diffusion.gradient(frame) if diffusion.is_weighted(frame) else (0, 0, 0)
    is_labelled = frame.get("ASLContext", frame.get("PhilipsLabel", "")).startswith("L")
    return 20 * np.log1p(b_value / 100), *(20 * each for each in gradient), 2 * is_labelled


def _are_alike(slices: Slices, what: dict[Frame, tuple[float, ...]]) -> bool:
    whole = min(map(len, slices))
    table = np.array([[what[frame] for frame in each[:whole]] for each in slices])
    return bool(np.abs(table - table[0]).max() < 1)


def _kinds(slices: Slices) -> dict[Frame, tuple[float, ...]]:
    """Describe each frame, with the contrasts that change among the frames of a slice."""
    own = [w for w in _CONTRAST if len({frozenset(f.all(w) for f in each) for each in slices}) == 1]
    return {
        frame: (*_weighting(frame), *(2 * frame.get(keyword, 0) for keyword in own))
        for each in slices
        for frame in each
    }


def _as_swept(slices: Slices) -> Slices:
    """Return the numbered order if it sweeps a setting, as in a cine or a T1 map; else none."""
    numbered = [
        sorted(each, key=lambda f: (f.get("InstanceNumber", 0), f.number)) for each in slices
    ]
    for keyword in (*_TRIGGERS, *_CONTRAST):
        pairs = (pair for each in numbered for pair in pairwise(each))
        if all(a.get(keyword, 0) < b.get(keyword, 0) for a, b in pairs):
            return numbered
    return []


def _in_order(slices: Slices) -> tuple[Slices, list[str]]:
    """Keep the order of time unless that would mix volumes. Tables of b-values are in that one."""
    ranks, what = _ranks([frame for each in slices for frame in each]), _kinds(slices)
    by_time = _as_swept(slices) or [sorted(each, key=ranks.__getitem__) for each in slices]
    if _are_alike(by_time, what):
        return by_time, []

    def by_kind(frame: Frame) -> tuple[float, ...]:
        repeat = frame.get("TemporalPositionIdentifier") or frame.get("TemporalPositionIndex", 0)
        return repeat, *(round(each, 2) for each in what[frame])

    sorted_out = [sorted(each, key=by_kind) for each in by_time]
    return (sorted_out, []) if _are_alike(sorted_out, what) else (by_time, [_UNLIKE])


def _volume_numbers(slices: Slices, keyword: str) -> list[float]:
    """Return a tag's value for each volume, if its slices agree and the volumes differ in it."""
    longest = [frame.get(keyword) for frame in max(slices, key=len)]
    do_agree = all([f.get(keyword) for f in each] == longest[: len(each)] for each in slices)
    return longest if do_agree and None not in longest and len(set(longest)) == len(longest) else []


def _was_stopped(slices: Slices) -> bool:
    """Say whether all that is missing is the end of the last volume."""
    whole = min(map(len, slices))
    if max(map(len, slices)) > whole + 1:
        return False
    if any(_volume_numbers(slices, keyword) for keyword in (*_NUMBERS, "FrameReferenceTime")):
        return True
    # With no number for the volume, only an unbroken count shows that no file was lost.
    kept = {frame.get("InstanceNumber", 0) for each in slices for frame in each[:whole]}
    rest = {frame.get("InstanceNumber", 0) for each in slices for frame in each[whole:]}
    is_unbroken = max(kept) - min(kept) == len(kept) - 1 and min(rest) > max(kept)
    return is_unbroken and not any(_is_numbered(slices, keyword) for keyword in _NUMBERS[:2])


def _is_numbered(slices: Slices, keyword: str) -> bool:
    return len({frame.get(keyword) for frame in max(slices, key=len)}) > 1


def _lost_volumes(slices: Slices) -> list[str]:
    numbers = next(filter(None, (_volume_numbers(slices, word) for word in _NUMBERS)), [])
    steps = np.diff(numbers)
    if not (np.any(steps == 1) and np.any(steps > 1)):
        return []
    a, b = (frame.location.name for frame in list(pairwise(slices[0]))[int(steps.argmax())])
    return [f"the numbers of its volumes have a gap: one may be missing between {a} and {b}"]


def volumes_of(slices: Slices) -> tuple[Slices, list[str]]:
    """Order each slice's frames, and keep the whole volumes. Return warnings too."""
    if max(map(len, slices)) == 1:
        return slices, []
    slices, warnings = _in_order(slices)
    fewest, most = min(slices, key=len), max(map(len, slices))
    if len(fewest) < most:
        if warnings or not _was_stopped(slices):
            name = fewest[0].location.name
            cause = f"the slice of {name} has {len(fewest)} frames, and others {most}"
            raise ImageError(f"its series is incomplete: {cause}; add the files that it lacks")
        kept = f"only its {len(fewest)} whole volumes, of {most}, were restored"
        warnings.append(f"the acquisition was stopped: {kept}")
        slices = [each[: len(fewest)] for each in slices]
    return slices, warnings + _lost_volumes(slices)
