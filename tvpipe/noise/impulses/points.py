"""A sample's outliers, and impulses planted in it at random for comparison."""

from dataclasses import dataclass, replace

import numpy as np

from tvpipe.noise.sampling import Arrays

_AROUND = np.array([(j, i) for j in range(-2, 3) for i in range(-2, 3) if j or i])
_CROSS = np.abs(_AROUND).sum(axis=1) == 1
_OUTER = np.abs(_AROUND).max(axis=1) == 2
_RING_WEIGHTS = 1 / len(_AROUND) + ~_OUTER / np.count_nonzero(~_OUTER)

_MAD_TO_SIGMA = 1.4826
"""This is 1 / Φ⁻¹(¾), which turns a Gaussian's median deviation into its σ."""
_POINTS = 5_000
"""Two sets of this many points give a rank to within 0.006, far below any slack."""
_STRAYS = (8, 100)
"""By design, this many pixels may lie beyond a small and a large pile of salt or pepper."""
_PILE_OVER_STRAYS = 4
"""A pile reaches to this many times the number of those beyond it. Fitted on the impulse set."""
_CONTRAST_TAIL = 0.002
"""The picture's contrast leaves out this share at each end. Fitted on the impulse set."""
_JUMP_CONTRAST = 0.15
"""A jump is at least this share of the contrast. Fitted on the impulse set."""
_JUMP_SIGMAS = 5.0
"""It is at least this many deviations of the sample's noise. Fitted on the impulse set."""
_JUMP_COUNTS = 4.5
"""It is at least this many counts, however seldom they come. Fitted on the impulse set."""
_JUMP_SCALES = 4.0
"""It is at least this many deviations of the pixels around. Fitted on the impulse set."""
_SHARP = 0.75
"""An outlier is this share of a jump beyond its nearest neighbours. Fitted on the impulse set."""
_SOLID = 14
"""If this many of the 24 are one extreme, the picture is black or saturated there.
Fitted on the impulse set."""
_MISSING_AROUND = 8
"""A point needs fewer than this many of the 24 to be missing. Fitted on the impulse set."""


@dataclass(frozen=True)
class Points:
    """These are some pixels, each with the 24 around it."""

    value: np.ndarray
    around: np.ndarray
    place: np.ndarray
    """Each point has its window, z, y and x."""
    level: np.ndarray
    scale: np.ndarray
    """These are the median and the robust deviation of those around that are not salt or pepper."""
    share: float
    """This is the fraction of the sample's pixels that one point stands for."""

    def __len__(self) -> int:
        return len(self.value)

    def __getitem__(self, kept: np.ndarray) -> "Points":
        rows = np.flatnonzero(kept)
        value, around, place = (a.take(rows, axis=0) for a in (self.value, self.around, self.place))
        return Points(value, around, place, self.level[rows], self.scale[rows], self.share)

    @property
    def density(self) -> float:
        return len(self) * self.share

    @property
    def jump(self) -> np.ndarray:
        return np.asarray(self.value - self.level)

    @property
    def lean(self) -> np.ndarray:
        """Return how far the four nearest neighbours follow the jump, as a fraction of it."""
        parts = np.clip((self.around - self.level[:, None]) / self.jump[:, None], -1, 1)
        return np.asarray(parts[:, _CROSS].mean(axis=1) - parts[:, _OUTER].mean(axis=1))

    @property
    def roughness(self) -> np.ndarray:
        """Return the mean deviation of all those around, plus that of the nearest eight."""
        return np.asarray(np.abs(self.around - self.level[:, None]) @ _RING_WEIGHTS)


def _count(rows: np.ndarray) -> np.ndarray:
    """This is several times faster than `sum`, along rows this short."""
    return np.asarray(np.einsum("ij->i", rows.view(np.int8)))


def _three_of(a: np.ndarray, b: np.ndarray, c: np.ndarray, d: np.ndarray) -> np.ndarray:
    return np.asarray((a & b & (c | d)) | (c & d & (a | b)))


def _median_of_known(rows: np.ndarray) -> np.ndarray:
    middle = np.maximum(_count(~np.isnan(rows)) - 1, 0) // 2
    return np.asarray(np.sort(rows, axis=1)[np.arange(len(rows)), middle])


def _end(values: np.ndarray, side: int) -> float:
    """Find the least or greatest value. A few pixels beyond one where many pile up do not count."""
    end = float((np.fmin if side < 0 else np.fmax).reduce(values))
    reach = _PILE_OVER_STRAYS * max(_STRAYS)
    if np.count_nonzero(values == end) <= max(_STRAYS) and len(values) > _PILE_OVER_STRAYS * reach:
        outermost = np.sort(np.partition(-side * values, reach)[: reach + 1])
        for count in _STRAYS:
            if outermost[count] == outermost[_PILE_OVER_STRAYS * count]:
                return float(-side * outermost[count])
    return end


class Scatter:
    """It holds one channel of a sample, as stacks of planes with NaN where pixels are missing."""

    def __init__(self, stacks: list[np.ndarray]) -> None:
        self._stacks, self.random = stacks, np.random.default_rng(0)
        self._inner = [each[:, 2:-2, 2:-2] for each in stacks]
        values = np.concatenate([each.ravel() for each in stacks])
        self.low, self.high = _end(values, -1), _end(values, 1)
        self.anywhere = self._pick([np.arange(each.size) for each in self._inner])
        self.dark = bright = self.sigma = 0.0
        if len(self.anywhere):
            tails = (_CONTRAST_TAIL, 1 - _CONTRAST_TAIL)
            self.dark, bright = np.quantile(self.anywhere.level, tails).tolist()
            self.sigma = float(np.median(self.anywhere.scale))
        steps = np.diff(np.unique(self.anywhere.value))
        counts = _JUMP_COUNTS * float(steps.min()) if len(steps) > 1 else 0.0
        visible = _JUMP_CONTRAST * (bright - self.dark)
        self.least_jump = max(visible, _JUMP_SIGMAS * self.sigma, counts)
        self.outliers = self._outstanding(self._pick(list(map(self._sharp_pixels, stacks))))

    def planted(self, values: np.ndarray | float) -> Points:
        """Return those of the random points that would be outliers if they had these values."""
        values = np.broadcast_to(values, len(self.anywhere)).astype(self.anywhere.value.dtype)
        return self._outstanding(replace(self.anywhere, value=values))

    def _sharp(self, value: np.ndarray, cross: Arrays) -> np.ndarray:
        """Mark what lies beyond three of its four nearest neighbours. Edges and strokes do not."""
        low, high = value - _SHARP * self.least_jump, value + _SHARP * self.least_jump
        above, below = (each < low for each in cross), (each > high for each in cross)
        return np.asarray(_three_of(*above) | _three_of(*below))

    def _sharp_pixels(self, f: np.ndarray) -> np.ndarray:
        # As one long row, which is several times faster.
        values, width, sharp = f.ravel(), f.shape[2], np.zeros(f.size, bool)
        steps = (0, -width, width, -1, 1)
        value, *cross = (values[width + step : f.size - width + step] for step in steps)
        sharp[width:-width] = self._sharp(value, cross)
        return np.flatnonzero(sharp.reshape(f.shape)[:, 2:-2, 2:-2])

    def _outstanding(self, points: Points) -> Points:
        far = points[np.abs(points.jump) > np.maximum(_JUMP_SCALES * points.scale, self.least_jump)]
        return far[self._sharp(far.value, list(far.around[:, _CROSS].T))]

    def _pick(self, indices: list[np.ndarray]) -> Points:
        """Pick at random among the given inner pixels of each stack."""
        kept = min(_POINTS / max(sum(map(len, indices)), 1), 1)
        values, places = [], []
        for number, (stack, picks) in enumerate(zip(self._stacks, indices, strict=True)):
            if kept < 1:
                picks = self.random.choice(picks, self.random.binomial(len(picks), kept), False)
            z, y, x = np.unravel_index(picks, self._inner[number].shape)
            centres = np.ravel_multi_index((z, y + 2, x + 2), stack.shape)
            offsets = np.append(0, _AROUND @ (stack.shape[2], 1))
            values.append(stack.take(centres[:, None] + offsets))
            places.append(np.stack([np.full_like(z, number), z, y + 2, x + 2], axis=1))
        found, place = np.concatenate(values), np.concatenate(places)
        known = ~np.isnan(found[:, 0]) & (_count(np.isnan(found)) < _MISSING_AROUND)
        value, around = found[known, 0], found[known, 1:]
        lowest, highest = around == self.low, around == self.high
        lows, highs = _count(lowest), _count(highest)
        solid = (np.maximum(lows, highs) >= _SOLID) | (lows + highs >= len(_AROUND))
        ordinary = np.where((lowest | highest) & ~solid[:, None], np.nan, around)
        level = _median_of_known(ordinary)
        scale = _MAD_TO_SIGMA * _median_of_known(np.abs(ordinary - level[:, None]))
        around = np.where(np.isnan(around), level[:, None], around)
        share = 1 / (kept * sum(each.size for each in self._inner))
        return Points(value, around, place[known], level, scale, share)
