"""Cut a series into runs of frames, and take the mean of a run without what only passes by."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import sqrt

import numpy as np

from tvpipe.noise.sampling import Window

_SPELLS = 8
"""A run is judged in this many spells. Their median holds while a passer-by stays under three."""
_PASSING = 4
"""Noise takes a spell this many deviations from the median once in 16,000 times."""
_MAD = 1.48
"""The deviation of Gaussian noise is this times its median absolute deviation."""


@dataclass(frozen=True)
class Runs:
    """They cut a series of `total` frames evenly, into lengths near `frames`."""

    total: int
    frames: int

    def __len__(self) -> int:
        return max(round(self.total / self.frames), 1)

    def frames_of(self, run: int) -> range:
        return range(run * self.total // len(self), (run + 1) * self.total // len(self))

    def around(self, frame: int) -> dict[int, float]:
        """Weigh the runs whose middles are nearest on each side, so that stills fade in and out."""
        place = min(max((frame + 1 / 2) * len(self) / self.total - 1 / 2, 0), len(self) - 1)
        before, share = int(place), place % 1
        return {before: 1 - share} | ({before + 1: share} if share else {})


def _median(arrays: Sequence[np.ndarray]) -> np.ndarray:
    """Sort by swapping whole arrays, which for a few is many times faster than NumPy's median."""
    ranked = list(arrays)
    for turn in range(len(ranked)):
        for i in range(turn % 2, len(ranked) - 1, 2):
            ranked[i : i + 2] = np.minimum(*ranked[i : i + 2]), np.maximum(*ranked[i : i + 2])
    return np.asarray((ranked[(len(ranked) - 1) // 2] + ranked[len(ranked) // 2]) / 2)


class RunMean:
    """It is given the `length` frames of one window in order, and holds a sum for each spell."""

    def __init__(self, like: Window, length: int, sigmas: Sequence[float]) -> None:
        self._like, self._length, self._frames = like, length, 0
        real, spells = np.result_type(like.pixels.dtype, np.float32), min(_SPELLS, length)
        self._sums = np.zeros((spells, *like.pixels.shape), real)
        self._counts = [np.zeros((), real)] * spells
        self._weights: np.ndarray | int = 0
        # This is the noise of a spell's mean over 3×3 pixels.
        self._noise = np.reshape(sigmas, (-1, 1, 1, 1)).astype(real) / sqrt(9 * length / spells)

    def add(self, part: Window, values: np.ndarray) -> None:
        spell, unknown = self._frames * len(self._sums) // self._length, part.unknown
        self._sums[spell] += values if unknown is None else np.where(unknown, 0, values)
        self._counts[spell] = self._counts[spell] + (1 if unknown is None else ~unknown)
        self._frames += 1
        if part.weights is not None:
            self._weights = self._weights + part.weights

    def _mean(self, counted: Sequence[np.ndarray | bool]) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean of the spells that count at each pixel, and their count of frames."""
        total, frames = (
            sum(each * flags for each, flags in zip(values, counted, strict=True))
            for values in (self._sums, self._counts)
        )
        return total / np.maximum(frames, 1), np.asarray(frames)

    def window(self) -> Window:
        """What would leave a trail is left out: a spell far from the rest, for how those differ."""
        plain, frames = self._mean([True] * len(self._sums))
        pairs = zip(self._sums, self._counts, strict=True)
        spells = (np.where(count > 0, own / np.maximum(count, 1), plain) for own, count in pairs)
        local = [Window(each).local_means() for each in spells]
        usual = _median(local)
        distances = [np.abs(each - usual, out=each) for each in local]
        limit = _PASSING * np.maximum(_MAD * _median(distances), self._noise)
        steady, left = self._mean([each <= limit for each in distances])
        return replace(
            self._like,
            pixels=np.where(left > 0, steady, plain),
            missing=None if frames.all() else frames == 0,
            weights=None
            if self._like.weights is None
            else np.asarray(self._weights / self._frames),
        )
