"""Find the slices of a series: which frames lie at one place, and which runs are evenly spaced."""

from collections.abc import Sequence
from itertools import groupby, pairwise

import numpy as np

from tvpipe.readers.common import grouped
from tvpipe.readers.dicom.frames import Frame

Slices = list[list[Frame]]
"""Each slice has its frames. The slices rise along their normal."""

_SAME_PLACE = 0.05
"""Frames that lie closer than this fraction of a pixel belong to one slice."""
_DRIFT = 0.25
"""So do those of different volumes that lie closer than this fraction of the slices' distance."""
_ASTRAY, _SAME_STEP = 0.2, 0.1
"""These fractions of a step allow for slices of 0.625 mm whose positions have one decimal."""
_LEAST_IN_A_SLAB = 3


def is_placed(frames: Sequence[Frame]) -> bool:
    return all(frame.corner for frame in frames)


def corners_of(frames: Sequence[Frame]) -> np.ndarray:
    """Return positions along a row, a column and the normal, from the scanner's origin."""
    directions = frames[0].directions
    if directions is not None and is_placed(frames):
        return np.asarray(np.array([frame.corner for frame in frames]) @ directions.T)
    return np.array([(0.0, 0.0, frame.offset) for frame in frames])


def by_volume(frames: list[Frame]) -> list[list[Frame]]:
    """Group frames by the volumes that their files name. Return none unless there are several."""
    volumes = grouped(frames, lambda frame: frame.volume)
    return [] if None in volumes or len(volumes) == 1 else list(volumes.values())


def _by_rank(frames: list[Frame], depths: dict[Frame, float], near: float) -> Slices:
    """Match the slices of like volumes in order, since a scanner may follow a moving head."""
    volumes = [sorted(each, key=depths.__getitem__) for each in by_volume(frames)]
    if len(set(map(len, volumes))) != 1 or len(volumes[0]) == 1:
        return []
    table = np.array([[depths[frame] for frame in each] for each in volumes])
    steps, shifts = np.diff(table), table - table[0]
    are_alike = steps.min() > near and np.ptp(shifts, axis=1).max() <= _ASTRAY * steps.min()
    do_overlap = np.abs(shifts).max() < np.ptp(table[0]) / 2
    return list(map(list, zip(*volumes, strict=True))) if are_alike and do_overlap else []


def by_slice(frames: list[Frame]) -> Slices:
    depths = corners_of(frames)[:, 2]
    near = _SAME_PLACE * min(frames[0].numbers("PixelSpacing", 2) or (0.02,))
    if matched := _by_rank(frames, dict(zip(frames, depths.tolist(), strict=True)), near):
        return matched
    # A file that holds a whole volume shows how far apart its slices are.
    own = next(groupby(frames, key=lambda frame: frame.pixels))[1]
    steps = np.diff(np.sort(depths[: len(list(own))]))
    if len(steps) and steps.min() > near:
        near = max(near, _DRIFT * steps.min())
    order = np.argsort(depths, kind="stable")
    slices = np.split(order, np.flatnonzero(np.diff(depths[order]) > near) + 1)
    return [[frames[i] for i in sorted(each)] for each in slices]


def first_corners(slices: Slices) -> np.ndarray:
    return corners_of([each[0] for each in slices])


def astray(corners: np.ndarray, step: np.ndarray) -> float:
    """Measure how far any slice lies from where even steps would put it."""
    even = corners[0] + np.arange(len(corners))[:, None] * step
    return float(np.linalg.norm(corners - even, axis=1).max())


def mean_step(corners: np.ndarray) -> np.ndarray:
    return np.asarray((corners[-1] - corners[0]) / max(len(corners) - 1, 1))


def is_even(corners: np.ndarray) -> bool:
    step = mean_step(corners)
    return bool(astray(corners, step) <= _ASTRAY * np.linalg.norm(step))


def first_gap(corners: np.ndarray) -> int | None:
    """Return the slice after which one is missing, if the rest are evenly spaced."""
    steps = np.diff(corners[:, 2])
    multiples = steps / np.quantile(steps, 0.5, method="lower")
    is_long = multiples > 1.5
    is_whole = np.all(np.abs(multiples - np.maximum(multiples.round(), 1)) <= _ASTRAY)
    is_slab = np.convolve(is_long, np.ones(_LEAST_IN_A_SLAB)).max() >= _LEAST_IN_A_SLAB
    return int(is_long.argmax()) if is_whole and is_long.any() and not is_slab else None


def slabs(slices: Slices) -> list[Slices]:
    """Cut a series where its step changes, as that of a head CT does, if each part is then even."""
    corners = first_corners(slices)
    if is_even(corners) or first_gap(corners) is not None:
        return [slices]
    steps, starts = np.diff(corners, axis=0), [0]
    for number, step in enumerate(steps):
        if number > starts[-1]:
            usual = steps[starts[-1]]
            if np.linalg.norm(step - usual) > _SAME_STEP * np.linalg.norm(usual):
                starts.append(number + 1)
    runs = list(pairwise([*starts, len(slices)]))
    are_even = all(b - a >= _LEAST_IN_A_SLAB and is_even(corners[a:b]) for a, b in runs)
    return [slices[a:b] for a, b in runs] if are_even else [slices]
