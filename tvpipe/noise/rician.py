"""The magnitude of a complex signal has Rician noise, whose mean is a floor under dark tissue."""

from dataclasses import dataclass
from functools import cache, partial
from math import pi, sqrt

import numpy as np

from tvpipe.image import Shape
from tvpipe.noise.fitting import LevelMap, NoiseCurve, NoiseModel, levels, lowest_cluster
from tvpipe.noise.sampling import SIDE, TINY, Blocks, Window

_AIR_MEAN = sqrt(pi / 2)
_AIR_VARIANCE = 2 - pi / 2
_AIR_SKEW = 0.63
"""These three are the moments of Rayleigh noise of σ = 1, which is what air shows."""
_AIR_SCATTER = 1.1
"""The means of blocks of white Rayleigh noise stray by 3%, so they stay below this multiple."""
_AGREEING = 1.15
"""A σ from the variance is good to about this factor."""
_UNEVEN = 1.5
"""Tissue at a signal of 1.5 σ has this times the mean of air, and may pass for louder air."""
_LEAST_AIR = 0.05
"""Among fewer blocks, the darkest of any texture can look like air."""
_ZERO = 0.01
"""A value below this share of the mean is a zero, to within rounding."""
_MOST_ZEROS = 0.015
"""Counts with Rayleigh's mean and variance are zero twice as often as this."""


@cache
def _moments() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return true signals, and the mean and variance of their magnitudes, all for σ = 1."""
    from scipy.special import i0e, i1e

    signals = np.append(0, np.geomspace(0.01, 300, 1000))
    half = signals**2 / 2
    means = _AIR_MEAN * ((1 + half) * i0e(half / 2) + half * i1e(half / 2))
    return signals, means, signals**2 + 2 - means**2


def _variance(mean: np.ndarray) -> np.ndarray:
    _, means, variances = _moments()
    return np.asarray(np.interp(mean, means, variances))


@dataclass(frozen=True)
class RicianFloor:
    sigma: float
    """This is the deviation of the real and of the imaginary part."""
    levels: LevelMap | None = None

    def removed(self, means: np.ndarray, corner: Shape) -> np.ndarray:
        """Return the signal whose magnitude has these means, which are [z, y, x] from `corner`."""
        if not self.sigma:
            return means
        place = Window(means[None], corner=corner)
        sigma = self.sigma / self.levels.weights(place)[0] if self.levels else self.sigma
        signals, table, _ = _moments()
        ratios = np.maximum(means, 0, dtype=float) / sigma
        # The squares differ by a term that is smooth, and tends to 1.
        squares = ratios**2 - np.interp(ratios, table, table**2 - signals**2)
        return np.asarray(sigma * np.sqrt(np.maximum(squares, 0)), means.dtype)

    def curve(self) -> NoiseCurve:
        means = np.linspace(_AIR_MEAN, 4 * _AIR_MEAN, SIDE)
        return NoiseCurve.through(self.sigma * means, self.sigma**2 * _variance(means))


def shows_floor(blocks: Blocks) -> bool:
    """Say whether one channel's darkest blocks hold Rayleigh noise."""
    if blocks.brightness.min() <= 0:
        return False
    rows = lowest_cluster(blocks.brightness, _AIR_SCATTER)
    if rows.mean() < _LEAST_AIR:
        return False
    values = 1 + blocks.pixels[rows, 0] * blocks.unit / blocks.brightness[rows, None, None]
    # A few blocks touch the tissue, so the median block is judged.
    spreads = values.std(axis=(1, 2)) + TINY
    skew = np.median(np.mean((values - 1) ** 3, axis=(1, 2)) / spreads**3)
    agrees = 1 / _AGREEING < np.median(spreads) * _AIR_MEAN / sqrt(_AIR_VARIANCE) < _AGREEING
    return bool(
        agrees and np.mean(values < _ZERO) < _MOST_ZEROS and abs(skew / _AIR_SKEW - 1) < 1 / 2
    )


def _uneven(blocks: Blocks, model: NoiseModel, extent: Shape) -> tuple[LevelMap, np.ndarray] | None:
    """Map σ itself, and not the magnitude's variance, which is less in air than in tissue."""
    _, means, variances = _moments()
    logs, pure = levels.block_levels(blocks, model.grey_spectrum)
    ratios = blocks.brightness / np.exp(logs / 2)
    logs -= np.log(np.interp(ratios, means / np.sqrt(variances), variances))
    measured = partial(
        levels.measure, blocks.without_means(), is_coloured=model.is_coloured, extent=extent
    )
    if not (found := measured(logs, pure)) or levels.ratio(np.log(found[0].values)) < _UNEVEN:
        return None
    # The mean gives σ far better. But dim tissue passes for air, so this could not be the test.
    is_air = (ratios > 0) & (ratios < _AGREEING * _AIR_MEAN / sqrt(_AIR_VARIANCE))
    logs[is_air] = 2 * np.log(blocks.brightness[is_air] / _AIR_MEAN)
    return measured(logs, pure)


def measure_floor(blocks: Blocks | None, model: NoiseModel, extent: Shape | None) -> RicianFloor:
    """`blocks` and `model` are of one channel. Air gives σ best, if there is any."""
    if blocks is None or not any(model.curves[0].variance):
        return RicianFloor(0.0)
    means = blocks.brightness
    if extent and (found := _uneven(blocks, model, extent)):
        return RicianFloor(sqrt(found[1].mean()), found[0])
    [curve] = model.curves
    darkest = np.median(means[lowest_cluster(means, _AIR_SCATTER)], keepdims=True)
    by_mean, by_variance = darkest[0] / _AIR_MEAN, sqrt(curve.at(darkest)[0] / _AIR_VARIANCE)
    if by_variance / _AGREEING < by_mean < by_variance * _AGREEING:
        return RicianFloor(float(by_mean))
    # Each block's variance over σ² lies between that of air and 1.
    variances = curve.at(means) + TINY
    trials = sqrt(np.median(variances)) * np.geomspace(1 / 2, 2, 100)[:, None]
    misfits = np.abs(np.log(trials**2 * _variance(means / trials) / variances))
    return RicianFloor(float(trials[misfits.mean(axis=1).argmin(), 0]))
