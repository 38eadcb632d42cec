"""How the noise's level varies with position, beyond what intensity explains."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement
from math import log, prod
from typing import Any

import numpy as np

from tvpipe.image import Shape
from tvpipe.noise.fitting.floors import MOST_KURTOSIS
from tvpipe.noise.sampling import RADIUS, SHADING, SIDE, Blocks, Window

_BLOCKS_A_CELL = 14
"""The median level of so many blocks is good to 2% in σ, if they do not overlap."""
_MOST_CELLS = 32
"""The manifest holds the grid, which this keeps short."""
_RANGE = (1 / 8, 4)
"""Weights beyond these would slow the solver by more than they gain."""
_FEWEST_PURE = 3
"""A median of fewer blocks does not outvote one of texture."""
_SAME_SHAPE = 1.5
"""The halves of a block of noise differ by less than this factor: three standard deviations."""

_SIGNIFICANT = 10.0
"""Only frequencies within this factor of the strongest count. Fitted on the noise set."""
_PURE_SHARE = 0.2
"""In a cell with fewer pure blocks, texture passed by chance. Fitted on the noise set."""
_WHITE_RATIO = 1.8
"""White noise is uneven if cells differ by this, beyond intensity. Fitted on the noise set."""
_WHITE_COVERAGE = 0.12
"""White noise must be seen by itself in this share of the cells. Fitted on the noise set."""
_COLOURED_RATIO = 6.0
"""Texture passes for coloured noise, so its cells must differ by this. Fitted on the noise set."""
_COLOURED_COVERAGE = 0.6
"""It must be seen by itself in this share of them. Fitted on the noise set."""
_SMOOTH = 0.6
"""A quadratic must also explain this share of how they differ. Fitted on the noise set."""


@dataclass(frozen=True)
class LevelMap:
    extent: Shape
    values: list[Any]
    """Equal cells cover the image. Each has the noise's deviation at its centre, over its RMS."""

    def weights(self, window: Window) -> np.ndarray:
        """Interpolate its inverse, as [1, z, y, x]. A pixel gets one value in every window."""
        logs = np.log(np.array(self.values))
        # One more cell at each end continues the trend out to the border.
        ends = [(1, 1) if cells > 1 else (0, 0) for cells in logs.shape]
        logs = np.pad(logs, ends, "reflect", reflect_type="odd")
        values = np.exp(-np.clip(logs, *np.log(_RANGE))).astype(np.float32)
        shape = (1, *window.pixels.shape[1:])
        for axis in (0, 3, 2, 1):
            if (cells := values.shape[axis] - 2) > 1:
                pixels = np.arange(shape[axis]) + window.corner[axis]
                place = (pixels + 0.5) * cells / self.extent[axis] + 0.5
                before = place.astype(int)
                steps = np.diff(values, axis=axis).take(before, axis)
                steps *= (place - before).astype(np.float32).reshape(-1, *[1] * (3 - axis))
                values = np.add(steps, values.take(before, axis), out=steps)
        return np.broadcast_to(values, shape)


def _grid(most: Sequence[int], blocks: int) -> Shape:
    """Choose as many cells along each axis as along the others, each with enough blocks."""
    counts = [1] * len(most)
    while axes := [axis for axis, n in enumerate(most) if counts[axis] < min(n, _MOST_CELLS)]:
        axis = min(axes, key=lambda axis: (counts[axis], -most[axis]))
        if prod(counts) // counts[axis] * (counts[axis] + 1) * _BLOCKS_A_CELL > blocks:
            break
        counts[axis] += 1
    return tuple(counts)


def _quantiles(
    groups: np.ndarray, values: np.ndarray, count: int, quantile: float = 0.5
) -> np.ndarray:
    """Return the quantile of each group's values, or NaN for a group that has none."""
    sizes = np.bincount(groups, minlength=count)
    # Several times faster than `lexsort`.
    order = np.argsort(values)
    by_group = order[np.argsort(groups[order].astype(np.uint16), kind="stable")]
    ordered = np.append(values[by_group], np.nan)
    picks = sizes.cumsum() - sizes + (sizes * quantile).astype(int)
    return np.where(sizes > 0, ordered[picks], np.nan)


def _spread_out(values: np.ndarray) -> np.ndarray:
    """Take a local mean of the cells that have a value, which also fills those that have none."""
    sums = np.stack([np.nan_to_num(values), np.isfinite(values)])
    for axis in range(1, sums.ndim):
        cells = np.arange(sums.shape[axis])
        kernel = np.exp(-2.0 * np.abs(cells[:, None] - cells))
        sums = np.moveaxis(np.einsum("ij,j...->i...", kernel, np.moveaxis(sums, axis, 0)), 0, axis)
    return np.asarray(sums[0] / sums[1])


def block_levels(blocks: Blocks, spectrum: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each block's log variance, and whether its spectrum has the shape of the noise's."""
    texture = 1 / np.maximum(RADIUS, 1) ** 2 / spectrum
    used = (RADIUS > SHADING) & (spectrum * _SIGNIFICANT > spectrum[RADIUS > SHADING].max())
    clear = used & (texture <= np.median(texture[used]))
    if not (used & ~clear).any():
        return np.zeros(len(blocks)), np.zeros(len(blocks), bool)
    parts = (clear, used & ~clear)
    best, rest = (blocks.power(part / spectrum) * np.mean(1 / spectrum[part]) for part in parts)
    leak = texture[clear].mean() / texture[used & ~clear].mean()
    pure = np.abs(np.log(rest / best)) < log(_SAME_SHAPE)
    # The figure of any other block is only an upper limit.
    variance = np.where(
        pure, np.maximum(best - leak * rest, best * (1 - leak) / 4) / (1 - leak), best
    )
    return np.log(variance * blocks.unit**2), pure


def ratio(logs: np.ndarray) -> float:
    """Compare the loudest cells with the quietest, less one in fourteen at each end."""
    return float(np.exp(np.ptp(np.quantile(logs, (0.07, 0.93)))))


def _explained(logs: np.ndarray) -> float:
    """Return the share of the known cells' variance that a quadratic in their places explains."""
    known = np.isfinite(logs)
    factors = [np.ones(np.count_nonzero(known)), *np.nonzero(known)]
    terms = np.array([a * b for a, b in combinations_with_replacement(factors, 2)]).T
    rest = logs[known] - terms @ np.linalg.lstsq(terms, logs[known])[0]
    return float(1 - rest.var() / logs[known].var())


class _Fit:
    """It splits the log variance of blocks into a part by cell and a part by intensity."""

    def __init__(
        self, blocks: Blocks, levels: np.ndarray, pure: np.ndarray, extent: Shape, most: Shape
    ) -> None:
        self.brightness, self.levels, self.pure = blocks.brightness, levels, pure
        self.grid = _grid(most, len(blocks))
        places = (blocks.places * self.grid / extent).astype(int)
        self.cells = np.ravel_multi_index(tuple(places.T), self.grid)
        sizes, pures = (np.bincount(self.cells, each, prod(self.grid)) for each in (None, pure))
        self.has_enough = pures >= np.maximum(np.floor(sizes * _PURE_SHARE), _FEWEST_PURE)

    def _by_cell(self, values: np.ndarray) -> np.ndarray:
        found = _quantiles(self.cells[self.pure], values[self.pure], prod(self.grid))
        return np.where(self.has_enough, found, np.nan).reshape(self.grid)

    def _limits(self, values: np.ndarray) -> np.ndarray:
        """Where texture hides the noise, a cell's own figure is still an upper limit."""
        return _quantiles(self.cells, values, prod(self.grid), 0.25).reshape(self.grid)

    def _by_intensity(self, values: np.ndarray) -> np.ndarray:
        ranks = np.argsort(np.argsort(self.brightness[self.pure]))
        bins = int(
            np.clip(len(ranks) // (2 * _BLOCKS_A_CELL), 1, SIDE if self.brightness.any() else 1)
        )
        groups = ranks * bins // len(ranks)
        x, y = (_quantiles(groups, each[self.pure], bins) for each in (self.brightness, values))
        return np.asarray(np.interp(self.brightness, x, y))

    def is_uneven(self, is_coloured: bool) -> bool:
        seen = np.isfinite(cells := self._by_cell(self.levels))
        coverage = _COLOURED_COVERAGE if is_coloured else _WHITE_COVERAGE
        if np.count_nonzero(seen) < max(coverage * len(np.unique(self.cells)), 4):
            return False
        if is_coloured:
            return ratio(cells[seen]) > _COLOURED_RATIO and _explained(cells) > _SMOOTH
        values = self.levels - self._by_intensity(self.levels)
        # Texture can hide how quiet a cell is, but not that it is quieter than the others.
        darkest, brightest = np.quantile(self.brightness[self.pure], (0.1, 0.9))
        comparable = (self.brightness >= darkest) & (self.brightness <= brightest)
        limits = self._limits(np.where(comparable, values, np.inf))
        quieter = ~seen & (limits < -log(_WHITE_RATIO * _SAME_SHAPE))
        return ratio(np.append(self._by_cell(values)[seen], limits[quieter])) > _WHITE_RATIO

    def parts(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the part of each cell, and that of each block's intensity."""
        curve = np.zeros(len(self.levels))
        for _ in range(3):
            seen = self._by_cell(self.levels - curve)
            limit = self._limits(self.levels - curve)
            found = np.where(np.isnan(seen), np.fmin(_spread_out(seen), limit), seen)
            # The blocks' own scatter averages out, and trends stay.
            smooth = _spread_out(found)
            found = smooth + _spread_out(found - smooth)
            curve = self._by_intensity(self.levels - found.ravel()[self.cells])
        return found, curve


def measure(
    blocks: Blocks, levels: np.ndarray, pure: np.ndarray, is_coloured: bool, extent: Shape
) -> tuple[LevelMap, np.ndarray] | None:
    """From `block_levels`, give the map, and the variance of each block where the map is 1."""
    most = (*extent[:2], *(length // SIDE // 3 * 2 for length in extent[2:]))
    if not _Fit(blocks, levels, pure, extent, most).is_uneven(is_coloured):
        return None
    pure[pure] = blocks.kurtosis(np.flatnonzero(pure)) < MOST_KURTOSIS
    fit = _Fit(blocks, levels, pure, extent, most)
    if not fit.is_uneven(is_coloured):
        return None
    found, curve = fit.parts()
    mean = np.exp(found.ravel()[fit.cells]).mean()
    values = np.clip(np.sqrt(np.exp(found) / mean), *_RANGE)
    return LevelMap(extent, values.round(3).tolist()), np.exp(curve) * mean
