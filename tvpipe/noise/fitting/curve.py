"""The variance of white noise against intensity, by Ponomarenko's method.

In the 8×8 blocks with the least low-frequency energy, the high DCT frequencies hold only
noise. White noise is independent between frequencies, so the choice does not bias them.
"""

from dataclasses import dataclass, replace
from functools import reduce
from statistics import NormalDist

import numpy as np

from tvpipe.kernels import spectra
from tvpipe.kernels.simd import aligned_zeros
from tvpipe.noise.sampling import TINY, Windows, constant, dct_matrix, order_of

_SIDE = spectra.SIDE
_FEWEST_BLOCKS = 12
"""So many blocks hold 250 high coefficients, which give σ to 5%."""
_FLATTEST = 50
"""At first, the flattest of every so many blocks is measured, as in Colom and Buades (2013)."""
_BLOCKS_A_BIN = 400
"""A quarter of that is still eight times the fewest."""
_ENOUGH = 5000
"""Blocks overlap more, until there are so many, which fill a dozen bins."""
_MOST_BINS = 16
_TABLE = 256
"""A table of so many variances is good to a step of 0.4% in intensity."""
_MOST_COUNTS = 32
"""Sparse light takes fewer values than this."""
_FEWEST_STEPS = 1000
"""The median of so many differences is good to 4%."""
_CREST = 5
"""No pixel of a block of noise lies this many deviations from its mean."""
_EXPLAINED = 1.1
"""The low frequencies of two blocks of noise in three stay below this multiple of its variance."""
_POISSON_ERROR = 0.3
"""The variance of counts is their mean, to within this share: picture adds, and clipping takes."""

_TEXTURE_LEAK = 0.1
"""Texture has this share of its low-frequency energy at high ones. Fitted on the noise set."""
_AS_WHITE = 0.7
"""A bin is trusted if it is this nearly as white as the best. Fitted on the noise set."""
_WHITE = 0.8
"""If most bins are not, only those that are this white are trusted. Fitted on the noise set."""
_RIDDLED = 0.3
"""With fewer whole blocks than this share, differences are used. Fitted on the noise set."""
_SPARSE = 0.15
"""Blocks that are not white, and cover less than this share, are edges. Fitted on the noise set."""


def _basis() -> np.ndarray:
    """Build the DCT as [pixel, coefficient]: the mean, two true ramps, i + j ≥ 9, and the rest."""
    dct, places = dct_matrix(_SIDE), np.indices((_SIDE, _SIDE)).reshape(2, -1)
    rows = np.kron(dct, dct)[np.argsort(places.sum(axis=0))]
    rows[1:3] = places
    columns, triangle = np.linalg.qr(rows.T)
    columns *= np.sign(np.diag(triangle))
    basis = aligned_zeros(columns.shape, np.float32)
    basis[...] = columns[:, np.r_[:3, 43:64, 3:43]]
    return basis


_BASIS = _basis()
_RAMPS, _HIGH = slice(1, 3), slice(3, 24)
_IS_REST = (np.arange(_SIDE**2) >= _HIGH.stop).astype(np.float32)[None]
_LOW_COUNT = 2 + int(_IS_REST.sum())


@dataclass(frozen=True)
class NoiseCurve:
    intensity: tuple[float, ...] = (0.0,)
    variance: tuple[float, ...] = (0.0,)
    photon: float = 0.0
    """This is the size of one count, if so few fell that even constant patches are noise."""

    @classmethod
    def through(cls, intensity: np.ndarray, variance: np.ndarray) -> "NoiseCurve":
        order = np.argsort(intensity, kind="stable")
        return cls(tuple(intensity[order].tolist()), tuple(variance[order].tolist()))

    def at(self, intensity: np.ndarray) -> np.ndarray:
        """Look it up in a table, which is several times faster than interpolating each pixel."""
        first, last = self.intensity[0], self.intensity[-1]
        table = np.interp(np.linspace(first, last, _TABLE), self.intensity, self.variance)
        place = (intensity - first) * ((_TABLE - 1) / (last - first or 1)) + 0.5
        return table.take(np.clip(place, 0, _TABLE - 1, out=place).astype(np.uint8))

    @property
    def gain(self) -> float:
        """Return the variance that one unit of light adds, which is the size of a photon."""
        is_sloped = self.intensity[-1] > self.intensity[0]
        return max(float(np.polyfit(self.intensity, self.variance, 1)[0]), 0) if is_sloped else 0

    def as_counts(self) -> "NoiseCurve":
        """Return the curve of photons that would have this variance. `gain` must not be 0."""
        gain, top = self.gain, self.intensity[-1]
        dark = float(np.mean(self.intensity) - np.mean(self.variance) / gain)
        return NoiseCurve((dark, top), (0.0, gain * (top - dark)), photon=gain)

    def raised(self, by: float) -> "NoiseCurve":
        return replace(self, variance=tuple(by + value for value in self.variance))

    def scaled(self, factor: float) -> "NoiseCurve":
        return replace(self, variance=tuple(factor * value for value in self.variance))


def _by_block(combine: np.ufunc, plane: np.ndarray, stride: int) -> np.ndarray:
    """Reduce each block by way of cells of stride × stride pixels, which neighbours share."""
    for count, step in ((stride, stride), (_SIDE // stride, 1)):
        for _ in range(2):
            starts = len(plane) - count + 1
            plane = reduce(combine, (plane[i : i + starts : step] for i in range(count))).T.copy()
    return plane


@dataclass(frozen=True)
class _Blocks:
    """These blocks of some planes touch no missing pixel and no constant patch."""

    planes: list[np.ndarray]
    corners: list[np.ndarray]
    least: np.ndarray
    most: np.ndarray

    @classmethod
    def of(cls, planes: list[np.ndarray], stride: int) -> "_Blocks":
        planes = [plane for plane in planes if min(plane.shape) >= _SIDE]
        usable = [~_by_block(np.logical_or, np.isnan(p) | constant(p), stride) for p in planes]
        pairs = list(zip(planes, usable, strict=True))
        least, most = (
            np.concatenate([_by_block(end, p, stride)[kept] for p, kept in pairs] or [[]])
            for end in (np.minimum, np.maximum)
        )
        corners = [np.ascontiguousarray(np.argwhere(kept)) * stride for kept in usable]
        return cls(planes, corners, least, most)

    def __len__(self) -> int:
        return len(self.least)

    def means_of(self, others: list[np.ndarray], stride: int) -> np.ndarray:
        """Average other planes over the same blocks."""
        sums = (_by_block(np.add, each, stride) for each in others if min(each.shape) >= _SIDE)
        pairs = zip(sums, self.corners, strict=True)
        return np.concatenate([each[tuple(at.T // stride)] for each, at in pairs]) / _SIDE**2

    def spectra(self, centre: float, spread: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the first coefficients of (value − centre) / spread, and the rest's energy."""
        first, rest = np.empty((len(self), 32), np.float32), np.empty(len(self), np.float32)
        start = 0
        for plane, corners in zip(self.planes, self.corners, strict=True):
            with np.errstate(over="ignore"):
                values = np.ascontiguousarray((plane - centre) / spread, np.float32)
            spectra.block_spectra(values, corners, _BASIS, _IS_REST, first[start:], rest[start:])
            start += len(corners)
        return first, rest


def _own_ramps(ramps: np.ndarray, apart: int) -> np.ndarray:
    """Return the energy of [axis, block] slopes, less what the blocks on both sides share.

    A hillside is no texture.
    """
    before, after = (ramps - np.roll(ramps, shift, axis=1) for shift in (apart, -apart))
    whole = np.sum(ramps**2, axis=0)
    shared = np.sum(before**2 + after**2, axis=0) < whole / 2
    return np.where(shared, np.sum((before + after) ** 2, axis=0) / 6, whole)


def _bins(means: np.ndarray, low: np.ndarray) -> list[np.ndarray]:
    """Bin halfway between equal counts and equal widths, so a few bright blocks get their own.

    In each, the blocks with the least `low` come first.
    """
    order = order_of(means)
    ranked = means[order]
    position = np.linspace(0, 1, len(order)) + (ranked - ranked[0]) / (np.ptp(ranked) or 1)
    count = int(np.clip(len(order) // _BLOCKS_A_BIN, 1, _MOST_BINS))
    edges = [0]
    for edge in np.searchsorted(position, np.linspace(0, position[-1], count + 1)[1:-1]):
        if min(edge - edges[-1], len(order) - edge) >= _BLOCKS_A_BIN // 4:
            edges.append(int(edge))
    bins, flattest = np.empty(len(order), np.uint8), order_of(low)
    bins[order] = np.repeat(np.arange(len(edges)), np.diff([*edges, len(order)]))
    return np.split(flattest[np.argsort(bins[flattest], kind="stable")], edges[1:])


def _measure_bin(
    rows: np.ndarray, means: np.ndarray, low: np.ndarray, high: np.ndarray
) -> list[float]:
    """Return the intensity, and the low- and high-frequency energy, of a bin's flattest blocks."""
    low, count = low[rows], max(len(rows) // _FLATTEST, 2 * _FEWEST_BLOCKS)
    for _ in range(2):
        # Any block with no more low-frequency energy than the noise explains is as good.
        explained = _EXPLAINED * _middle(high.take(rows[:count], axis=0))
        count = max(count, int(np.searchsorted(low, explained)))
    rows = rows[:count]
    return [means[rows].mean(), low[:count].mean(), _middle(high.take(rows, axis=0))]


def _middle(energies: np.ndarray) -> float:
    """Return the median frequency's mean over some blocks."""
    sums = np.einsum("ij->j", energies)
    return float(np.sort(sums)[len(sums) // 2]) / len(energies)


def _through(
    intensity: np.ndarray, variance: np.ndarray, whiteness: np.ndarray, top: float
) -> np.ndarray:
    """Return the variance at each intensity and at `top`. An untrusted figure is an upper limit."""
    trusted = whiteness >= max(_AS_WHITE * min(whiteness.max(), 1), 1 / 2)
    if trusted.mean() < 1 / 2:
        trusted = whiteness >= _WHITE
    if not trusted.any():
        # Texture everywhere: take a low figure, which does no harm.
        return np.minimum(np.append(variance, variance[-1]), np.quantile(variance, 0.25))
    x, y = intensity[trusted], variance[trusted]
    slope = max(np.polyfit(x, y, 1)[0], 0) if len(x) > 2 else 0
    trend = np.interp(intensity, x, y) + slope * np.maximum(intensity - x[-1], 0)
    variance = np.minimum(variance, trend)
    still_rising = variance[-1] >= variance.max()
    return np.append(variance, variance[-1] + still_rising * slope * (top - intensity[-1]))


def _photon_curve(planes: list[np.ndarray]) -> NoiseCurve | None:
    """Fit about one photon a pixel or fewer, where the flattest blocks are simply empty."""
    neighbours = [np.stack([p[::3, :-1:3], p[::3, 1::3]]).reshape(2, -1) for p in planes]
    pairs = np.concatenate(neighbours, 1)
    pairs = pairs.compress(~np.isnan(pairs).any(axis=0), axis=1).astype(float)
    step = _photon_step(pairs[0])
    if not step:
        return None
    low, high = float(pairs.min()), float(pairs.max())
    expected = step * (pairs.mean() - low)
    if not abs(np.mean((pairs[0] - pairs[1]) ** 2) / 2 / expected - 1) < _POISSON_ERROR:
        return None
    return NoiseCurve((low, high), (0.0, step * (high - low)), photon=step)


def _photon_step(values: np.ndarray) -> float:
    """Return the size of one count, if the values look like a few photons a pixel; else 0."""
    if len(np.unique(values[:: len(values) // 500 + 1])) >= _MOST_COUNTS:
        return 0.0
    levels, counts = np.unique(values, return_counts=True)
    steps = np.diff(levels[:4])
    is_lattice = 2 < len(levels) < _MOST_COUNTS and np.allclose(steps, steps[0], rtol=0.05, atol=0)
    return float(steps[0]) if is_lattice and counts[0] > counts[1] > counts[2] else 0.0


def _bends(planes: list[np.ndarray]) -> np.ndarray:
    """Return the sizes of second differences, scaled so that white noise keeps its variance."""
    bends = np.concatenate([np.diff(p, 2, axis).ravel() for p in planes for axis in (0, 1)])
    return np.asarray(np.abs(bends[np.isfinite(bends)]) / 6**0.5)


def _from_differences(planes: list[np.ndarray], quantile: float = 1 / 2) -> NoiseCurve | None:
    """Find one variance where there are too few whole, flat blocks. Texture inflates it."""
    bends = _bends(planes)
    if len(bends := bends[bends > 0]) < _FEWEST_STEPS:
        return None
    deviation = float(np.quantile(bends, quantile)) / NormalDist().inv_cdf((1 + quantile) / 2)
    return NoiseCurve(variance=(deviation**2,))


def rough_sigma(windows: Windows, channel: int) -> float:
    """Guess σ for an image too small or broken to measure. It is 0 where most pixels are flat."""
    bends = _bends([plane for window in windows for plane in window.select([channel]).planes()])
    return float(np.median(bends)) / NormalDist().inv_cdf(3 / 4) if len(bends) else 0.0


def measure(windows: Windows) -> NoiseCurve:
    """Return the curve of the windows' first channel, or zero if no noise can be measured."""
    planes = [plane for window in windows for plane in window.planes()]
    if sparse := _photon_curve(planes):
        return sparse
    pixels = sum(plane.size for plane in planes)
    stride = next(each for each in (4, 2, 1) if pixels >= _ENOUGH * each**2 or each == 1)
    blocks = _Blocks.of(planes, stride)
    missing = sum(np.count_nonzero(np.isnan(plane)) for plane in planes)
    riddled = missing and len(blocks) * stride**2 < _RIDDLED * (pixels - missing)
    if riddled and (flat := _from_differences(planes)):
        return flat
    if len(blocks) < _FEWEST_BLOCKS * (4 // stride) ** 2:
        return NoiseCurve()
    centre = float(blocks.least.mean(dtype=float) + blocks.most.mean(dtype=float)) / 2
    spread = float(blocks.most.max()) - float(blocks.least.min())
    first, rest = blocks.spectra(centre, spread)
    means, ramps, high = first[:, 0] / _SIDE, first[:, _RAMPS].T.copy(), np.square(first[:, _HIGH])
    # One spike would lift its blocks into a bin of their own, and be taken for the noise there.
    least, most = ((each - centre) / spread for each in (blocks.least, blocks.most))
    energy = np.sum(ramps**2, axis=0) + rest + np.einsum("ij->i", high)
    spike_free = np.square(np.maximum(most - means, means - least)) <= _CREST**2 / _SIDE**2 * energy
    if lights := [plane for w in windows if w.light is not None for plane in w.light[0]]:
        means = (blocks.means_of(lights, stride) - centre) / spread
    low = (_own_ramps(ramps, _SIDE // stride) + rest) / _LOW_COUNT
    if spike_free.mean() > 0.5 and not spike_free.all():
        means, low, high = (each.compress(spike_free, axis=0) for each in (means, low, high))
    by_block = (means, low, high)
    bins = _bins(means, low)
    intensity, low, high = np.array([_measure_bin(rows, *by_block) for rows in bins], float).T

    # White noise has as much energy at high frequencies as at low ones; texture has less.
    whiteness = high / np.maximum(low, TINY)
    variance = np.clip((high - _TEXTURE_LEAK * low) / (1 - _TEXTURE_LEAK), high / 4, high)
    top = float(means.max())
    variance = _through(intensity, variance, whiteness, top)
    coloured = np.median(whiteness) < _AS_WHITE
    if coloured and len(blocks) * stride**2 < _SPARSE * pixels:
        # A drawing, text or a scrap of texture: edges are all that was measured.
        return NoiseCurve()
    if whiteness.max() < _WHITE and (flat := _from_differences(planes, quantile=0.25)):
        # Between the strokes of small print there is room for three pixels, if not for a block.
        variance = np.minimum(variance, flat.variance[0] / spread**2)
    intensity = np.append(intensity, top) * spread + centre
    return NoiseCurve(tuple(intensity.tolist()), tuple((variance * spread**2).tolist()))
