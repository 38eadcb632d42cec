"""How noise is correlated between pixels, channels and slices."""

import numpy as np

from tvpipe.noise.fitting.curve import NoiseCurve
from tvpipe.noise.fitting.floors import BANDS, ODD, Floor, Floors, some_of
from tvpipe.noise.fitting.model import NoiseModel
from tvpipe.noise.fitting.scales import Grain
from tvpipe.noise.sampling import RADIUS, SHADING, TINY, TOP, Blocks, Windows, transform

_LEAST_CORRELATION = 0.25
"""A weaker one changes the noise of two channels' or slices' mean by under half a decibel."""
_MOST_SLICES = 3
"""Reconstruction and resampling mix no slices that lie farther apart than this."""
_SETTLED = 1.1
"""Between slices that share no noise, twice the gap adds less than this factor."""
_FEWEST_STEPS = 1000
"""The mean square of so many is good to 5%."""
_OUTLYING = 3
"""A step of this many medians, which is two deviations, is more likely an edge."""


def _cross_spectrum(blocks: Blocks, floor: Floor) -> np.ndarray:
    """Return [y frequency, x frequency, channel, channel], in multiples of the floor's level."""
    coefficients = transform(blocks.pixels[some_of(floor.rows)])
    counted = some_of(floor.counts)[:, ODD]
    cross = np.einsum("naij,nbij->ijab", coefficients * counted[:, None], coefficients)
    cross = cross / np.maximum(counted.sum(axis=0), 1)[..., None, None] / floor.level
    cross[RADIUS < SHADING] = cross[BANDS[0]].mean(axis=0)
    return np.asarray(cross)


def _correlation(cross: np.ndarray, variances: np.ndarray) -> np.ndarray:
    deviations = np.sqrt(np.where(variances > 0, variances, 1))
    return np.asarray(cross / deviations / deviations[:, None])


def coloured(floors: Floors, grain: Grain) -> NoiseModel:
    """Pictures vary mostly in brightness, so only what follows that is cut down to the grain."""
    blocks = floors.blocks
    crosses = np.array([_cross_spectrum(blocks, floor) for floor in floors.each])
    cross = floors.pooled(crosses) * floors.level * blocks.unit**2
    with_grey = cross.sum(axis=-1) / cross.shape[-1] ** 0.5
    grey = with_grey.sum(axis=-1, keepdims=True) / cross.shape[-1] ** 0.5
    along = np.divide(with_grey, grey, out=0 * with_grey, where=grey > 0)
    cross += np.einsum("ij,ija,ijb->ijab", grain.density - grey[..., 0], along, along)
    whole = np.maximum(np.einsum("ijaa->a", cross) / grey.size, 0)

    # The floors are compared at the frequencies that were not cut.
    powers = np.einsum("fijaa,ij->fa", crosses, (grain.density / floors.density) ** 2) + TINY
    variances = powers / floors.pooled(powers) * np.outer(floors.levels / floors.level, whole)
    means = np.array([blocks.means[floor.rows].mean(axis=0, dtype=float) for floor in floors.each])
    pairs = zip(means.T, grain.believed * variances.T, strict=True)
    return NoiseModel([NoiseCurve.through(*pair) for pair in pairs], _correlation(cross, whole))


def between_channels(floors: Floors) -> np.ndarray | None:
    """Find any correlation of white noise, from the frequencies that texture reaches least."""
    covariance = floors.pooled(
        [_cross_spectrum(floors.blocks, f)[TOP].mean(0) for f in floors.each]
    )
    correlation = _correlation(covariance, np.diag(covariance))
    is_shared = np.abs(np.triu(correlation, 1)).max() > _LEAST_CORRELATION
    return correlation[None, None] if is_shared else None


def between_slices(windows: Windows) -> tuple[float, ...]:
    """Return the correlation of slices 1, 2, … apart, if any.

    Two slices differ by less where their noise is correlated. The picture's share of the
    difference is taken out by a fine filter, and what it leaves counts only while it grows.
    """
    gaps, differences = range(1, 2 * _MOST_SLICES + 1), []
    for window in windows:
        planes = np.stack(list(window.planes()))[:32, :64, :64]
        planes = np.diff(np.diff(planes, 2, axis=1), 2, axis=2)[:, ::2, ::2]
        if len(planes) > max(gaps) + 1:
            differences.append([np.abs(planes[gap:] - planes[:-gap]).ravel() for gap in gaps])
    sizes = [np.concatenate(each) for each in zip(*differences, strict=True)]
    sizes = [each[each > 0] for each in sizes]
    if not sizes or min(map(len, sizes)) < _FEWEST_STEPS:
        return ()
    halves = np.square([np.mean(s[s <= _OUTLYING * np.median(s)], dtype=float) for s in sizes])
    correlations = 1 - halves[:_MOST_SLICES] / halves[_MOST_SLICES]
    found = halves[-1] < _SETTLED * halves[_MOST_SLICES] and correlations[0] > _LEAST_CORRELATION
    return tuple(np.maximum(correlations, 0).tolist()) if found else ()
