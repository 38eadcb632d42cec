"""How the noise's level varies with position, beyond what intensity explains."""

from dataclasses import dataclass
from math import log, prod

import numpy as np

from tvpipe.core.image import Shape
from tvpipe.tuning.blocks import RADIUS, SIDE, Blocks
from tvpipe.tuning.window import Window

_BLOCKS_A_CELL = 14
_MOST_CELLS = 32
"""Along one axis."""


@dataclass(frozen=True)
class LevelMap:
    extent: Shape
    """The image's size in z, y and x."""
    values: list[list[list[float]]]
    """The noise's deviation over its RMS, at the centres of equal cells that cover the image."""

    def weights(self, window: Window) -> np.ndarray:
        """Its inverse, interpolated, as [1, z, y, x]. A pixel gets one value in every window."""
        values = 1 / np.array(self.values, np.float32)
        sizes = zip(window.corner, window.pixels.shape[1:], self.extent, strict=True)
        for axis, (start, length, extent) in reversed(list(enumerate(sizes))):
            cells = values.shape[axis]
            if cells > 1:
                place = (np.arange(start, start + length) + 0.5) * cells / extent - 0.5
                place = np.clip(place, 0, cells - 1)
                before = np.minimum(place.astype(int), cells - 2)
                steps = np.diff(values, axis=axis).take(before, axis)
                steps *= (place - before).astype(np.float32).reshape(-1, *[1] * (2 - axis))
                values = np.add(steps, values.take(before, axis), out=steps)
        return np.broadcast_to(values, window.pixels.shape[1:])[None]


@dataclass(frozen=True)
class Demands:
    """The evidence that a map needs."""

    ratio: float
    """Of the variances in the loudest and the quietest cells."""
    coverage: float
    """The share of cells where the noise can be seen alone."""


WHITE, COLOURED = Demands(1.8, 0.12), Demands(3, 0.7)
"""Texture can pass for coloured noise, and seldom for white."""


def _grid(extent: Shape, volume: bool, blocks: int) -> Shape:
    """Cells that each hold enough blocks, and are at least two blocks or four slices wide."""
    counts = [1, 1, 1]
    most = [extent[0] // 4 if volume else 1, *(length // (2 * SIDE) for length in extent[1:])]
    while axes := [axis for axis in range(3) if counts[axis] < min(most[axis], _MOST_CELLS)]:
        axis = max(axes, key=lambda axis: most[axis] / counts[axis])
        if prod(counts) // counts[axis] * (counts[axis] + 1) * _BLOCKS_A_CELL > blocks:
            break
        counts[axis] += 1
    return tuple(counts)


def _quantiles(
    groups: np.ndarray, values: np.ndarray, count: int, quantile: float = 0.5, fewest: int = 1
) -> np.ndarray:
    """Of each group's values; NaN for a group with too few."""
    sizes = np.bincount(groups, minlength=count)
    ordered = np.append(values[np.lexsort((values, groups))], np.nan)
    picks = sizes.cumsum() - sizes + (sizes * quantile).astype(int)
    return np.where(sizes >= fewest, ordered[picks], np.nan)


def _spread_out(values: np.ndarray) -> np.ndarray:
    """A local mean of the cells that have a value, which also fills those that have none."""
    sums = np.stack([np.nan_to_num(values), np.isfinite(values)])
    for axis in range(1, 4):
        cells = np.arange(sums.shape[axis])
        kernel = np.exp(-2.0 * np.abs(cells[:, None] - cells))
        sums = np.moveaxis(np.einsum("ij,j...->i...", kernel, np.moveaxis(sums, axis, 0)), 0, axis)
    return np.asarray(sums[0] / sums[1])


def _block_levels(blocks: Blocks, spectrum: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each block's log variance, and whether its spectrum has the shape of the noise's."""
    texture = 1 / np.maximum(RADIUS, 1) ** 2 / spectrum
    used = RADIUS > 1.5
    clear = used & (texture <= np.median(texture[used]))
    best, rest = (
        blocks.power(part / spectrum) * np.mean(1 / spectrum[part])
        for part in (clear, used & ~clear)
    )
    leak = texture[clear].mean() / texture[used & ~clear].mean()
    variance = np.clip((best - leak * rest) / (1 - leak), best / 4, best) * blocks.unit**2
    return np.log(variance), np.abs(np.log(rest / best)) < log(1.5)


class _Fit:
    """Splits the log variance of blocks into a part by cell and a part by intensity."""

    def __init__(self, blocks: Blocks, cells: np.ndarray, count: int, pure: np.ndarray) -> None:
        self.brightness, self.cells, self.count, self.pure = blocks.brightness, cells, count, pure

    def by_cell(self, values: np.ndarray) -> np.ndarray:
        return _quantiles(self.cells[self.pure], values[self.pure], self.count, fewest=3)

    def by_intensity(self, values: np.ndarray) -> np.ndarray:
        ranks = np.argsort(np.argsort(self.brightness[self.pure]))
        bins = int(np.clip(len(ranks) // 25, 1, 16))
        groups = ranks * bins // len(ranks)
        x, y = (_quantiles(groups, each[self.pure], bins) for each in (self.brightness, values))
        return np.asarray(np.interp(self.brightness, x, y))

    def meets(self, demands: Demands, levels: np.ndarray) -> bool:
        if self.pure.sum() < 30:
            return False
        left = self.by_cell(levels - self.by_intensity(levels))
        left = left[np.isfinite(left)]
        covered = len(left) >= max(demands.coverage * len(np.unique(self.cells)), 4)
        return bool(covered and np.ptp(np.quantile(left, (0.07, 0.93))) > log(demands.ratio))


def measure(
    blocks: Blocks, spectrum: np.ndarray, demands: Demands, extent: Shape, volume: bool
) -> tuple[LevelMap, np.ndarray] | None:
    """The map, and the variance of each block's `grey` where the map is 1."""
    grid = _grid(extent, volume, len(blocks))
    cells = np.ravel_multi_index(tuple((blocks.places * grid / extent).astype(int).T), grid)
    levels, pure = _block_levels(blocks, spectrum)
    fit = _Fit(blocks, cells, prod(grid), pure)
    if not fit.meets(demands, levels):
        return None
    pure[pure] = blocks.kurtosis(np.flatnonzero(pure)) < 3.5
    if not fit.meets(demands, levels):
        return None

    curve = np.zeros(len(blocks))
    for _ in range(3):
        seen = fit.by_cell(levels - curve).reshape(grid)
        # Where texture hides the noise, a cell's own figure is still an upper limit.
        limit = _quantiles(cells, levels - curve, prod(grid), 0.25).reshape(grid)
        found = _spread_out(np.where(np.isnan(seen), np.fmin(_spread_out(seen), limit), seen))
        curve = fit.by_intensity(levels - found.ravel()[cells])
    mean = np.exp(found.ravel()[cells]).mean()
    values = np.clip(np.sqrt(np.exp(found) / mean), 1 / 8, 4)
    return LevelMap(extent, values.round(3).tolist()), np.exp(curve) * mean
