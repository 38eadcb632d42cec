"""The variance of white noise against intensity, by Ponomarenko's method.

In the 8×8 blocks with the least low-frequency energy, the high DCT frequencies hold only
noise. White noise is independent between frequencies, so the choice does not bias them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from statistics import NormalDist

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tvpipe.tuning.blocks import dct_matrix
from tvpipe.tuning.window import Window, constant

_SIDE = 8
_FEWEST_BLOCKS = 12
_BLOCKS_A_BIN = 400
_CREST = 5
"""No pixel of a block of noise lies this many deviations from its mean."""
_TEXTURE_LEAK = 0.1
"""About how much of its low-frequency energy fine natural texture has at high frequencies."""


def _basis() -> np.ndarray:
    """The DCT in order of i + j, but with two true ramps after the mean."""
    dct, places = dct_matrix(_SIDE), np.indices((_SIDE, _SIDE)).reshape(2, -1)
    rows = np.kron(dct, dct)[np.argsort(places.sum(axis=0))]
    rows[1:3] = places
    columns, triangle = np.linalg.qr(rows.T)
    return np.ascontiguousarray((columns * np.sign(np.diag(triangle))).T, np.float32)


_BASIS = _basis()
# The last 21 have i + j ≥ 9.
_RAMPS, _LOW, _HIGH = slice(1, 3), slice(1, 43), slice(43, 64)


@dataclass(frozen=True)
class NoiseCurve:
    intensity: tuple[float, ...] = (0.0,)
    variance: tuple[float, ...] = (0.0,)
    photon: float = 0.0
    """The size of one count, if so few fell that even constant patches are noise."""

    @classmethod
    def through(cls, intensity: np.ndarray, variance: np.ndarray) -> "NoiseCurve":
        order = np.argsort(intensity, kind="stable")
        return cls(tuple(intensity[order].tolist()), tuple(variance[order].tolist()))

    def at(self, intensity: np.ndarray) -> np.ndarray:
        """Through a table, which is several times faster than interpolating each pixel."""
        first, last = self.intensity[0], self.intensity[-1]
        table = np.interp(np.linspace(first, last, 256), self.intensity, self.variance)
        place = (intensity - first) * (255 / (last - first or 1)) + 0.5
        return table.take(np.clip(place, 0, 255).astype(np.uint8))

    def scaled(self, factor: float) -> "NoiseCurve":
        return replace(self, variance=tuple(factor * value for value in self.variance))


def _usable_blocks(plane: np.ndarray, stride: int) -> np.ndarray:
    """Blocks, as rows of 64, that touch no missing pixel and no constant patch."""
    if min(plane.shape) < _SIDE:
        return np.empty((0, _SIDE**2), plane.dtype)
    spoiled = np.isnan(plane) | constant(plane)
    for _ in range(2):
        starts = len(spoiled) - _SIDE + 1
        spoiled = np.logical_or.reduce([spoiled[i : i + starts : stride] for i in range(_SIDE)]).T
    blocks = sliding_window_view(plane, (_SIDE, _SIDE))[::stride, ::stride]
    return blocks[~spoiled].reshape(-1, _SIDE**2)


def _spectra(blocks: np.ndarray) -> np.ndarray:
    """In products too small for BLAS to share among threads, whose count changes the rounding."""
    rows = blocks.astype(np.float32, copy=False)
    return np.concatenate([rows[i : i + 48] @ _BASIS.T for i in range(0, len(rows), 48)])


def _own_ramps(ramps: np.ndarray, apart: int) -> np.ndarray:
    """Less the slope that a block shares with those on both sides: a hillside is no texture."""
    before, after = (ramps - np.roll(ramps, shift, axis=0) for shift in (apart, -apart))
    shared = np.sum(before**2 + after**2, axis=1) < np.sum(ramps**2, axis=1) / 2
    return np.where(shared[:, None], (before + after) / 6**0.5, ramps).astype(ramps.dtype)


def _bins(means: np.ndarray) -> list[np.ndarray]:
    """Halfway between equal counts and equal widths: a few bright blocks get their own bin."""
    order = np.argsort(means)
    ranked = means[order]
    position = np.linspace(0, 1, len(order)) + (ranked - ranked[0]) / (np.ptp(ranked) or 1)
    count = int(np.clip(len(order) // _BLOCKS_A_BIN, 1, 16))
    edges = [0]
    for edge in np.searchsorted(position, np.linspace(0, position[-1], count + 1)[1:-1]):
        if min(edge - edges[-1], len(order) - edge) >= _BLOCKS_A_BIN // 4:
            edges.append(int(edge))
    return [order[a:b] for a, b in pairwise([*edges, len(order)])]


def _measure_bin(
    rows: np.ndarray, means: np.ndarray, low: np.ndarray, high: np.ndarray
) -> list[float]:
    """The intensity, and the low- and high-frequency energy, of a bin's flattest blocks."""
    rows = rows[np.argsort(low[rows])]
    flattest = rows[: max(len(rows) // 50, 2 * _FEWEST_BLOCKS)]
    for _ in range(2):
        # Any block with no more low-frequency energy than the noise explains is as good.
        count = np.searchsorted(low[rows], 1.1 * _middle(high[flattest].mean(axis=0)))
        flattest = rows[: max(len(flattest), count)]
    return [means[flattest].mean(), low[flattest].mean(), _middle(high[flattest].mean(axis=0))]


def _middle(values: np.ndarray) -> float:
    return float(np.partition(values, len(values) // 2)[len(values) // 2])


def _through(
    intensity: np.ndarray, variance: np.ndarray, whiteness: np.ndarray, top: float
) -> np.ndarray:
    """The variance at each intensity and at `top`. An untrusted figure is an upper limit."""
    trusted = whiteness >= max(0.7 * min(whiteness.max(), 1), 0.5)
    if trusted.mean() < 0.5:
        trusted = whiteness >= 0.8
    if not trusted.any():
        # Texture everywhere: take a low figure, which does no harm.
        return np.minimum(np.append(variance, variance[-1]), np.quantile(variance, 0.25))
    x, y = intensity[trusted], variance[trusted]
    slope = max(np.polyfit(x, y, 1)[0], 0) if len(x) > 2 else 0
    variance = np.minimum(
        variance, np.interp(intensity, x, y) + slope * np.maximum(intensity - x[-1], 0)
    )
    still_rising = variance[-1] >= variance.max()
    return np.append(variance, variance[-1] + still_rising * slope * (top - intensity[-1]))


def _photon_curve(planes: list[np.ndarray]) -> NoiseCurve | None:
    """For about one photon a pixel or fewer, where the flattest blocks are simply empty."""
    pairs = np.concatenate(
        [np.stack([p[::3, :-1:3], p[::3, 1::3]]).reshape(2, -1) for p in planes], 1
    )
    pairs = pairs[:, ~np.isnan(pairs).any(axis=0)].astype(float)
    step = _photon_step(pairs[0])
    if not step:
        return None
    low, high = float(pairs.min()), float(pairs.max())
    expected = step * (pairs.mean() - low)
    if not 0.7 < np.mean((pairs[0] - pairs[1]) ** 2) / 2 / expected < 1.3:
        return None
    return NoiseCurve((low, high), (0.0, step * (high - low)), photon=step)


def _photon_step(values: np.ndarray) -> float:
    """The size of one count, if the values look like a few photons a pixel; else 0."""
    levels, counts = np.unique(values, return_counts=True)
    steps = np.diff(levels[:4])
    is_lattice = 2 < len(levels) < 32 and np.allclose(steps, steps[0], rtol=0.05, atol=0)
    return float(steps[0]) if is_lattice and counts[0] > counts[1] > counts[2] else 0.0


def _from_differences(planes: list[np.ndarray], quantile: float = 0.5) -> NoiseCurve | None:
    """One variance, where there are too few whole, flat blocks. Texture inflates it."""
    bends = np.concatenate([np.diff(p, 2, axis).ravel() for p in planes for axis in (0, 1)])
    bends = np.abs(bends[np.abs(bends) > 0])
    if len(bends) < 1000:
        return None
    # A second difference of white noise has the variance 6σ².
    deviation = float(np.quantile(bends, quantile)) / NormalDist().inv_cdf((1 + quantile) / 2)
    return NoiseCurve(variance=(deviation**2 / 6,))


def rough_sigma(windows: Sequence[Window], channel: int) -> float:
    """For an image too small or broken to measure. It is 0 where most pixels are flat."""
    planes = [plane for window in windows for plane in window.select([channel]).planes()]
    bends = np.concatenate([np.diff(p, 2, axis).ravel() for p in planes for axis in (0, 1)])
    bends = np.abs(bends[np.isfinite(bends)])
    return float(np.median(bends)) / NormalDist().inv_cdf(0.75) / 6**0.5 if len(bends) else 0.0


def measure(windows: Sequence[Window]) -> NoiseCurve:
    """The curve of the windows' first channel; zero if no noise can be measured."""
    planes = [plane for window in windows for plane in window.planes()]
    if sparse := _photon_curve(planes):
        return sparse
    pixels = sum(plane.size for plane in planes)
    stride = 1 if pixels < 20_000 else 2 if pixels < 80_000 else 4
    blocks = np.concatenate([_usable_blocks(plane, stride) for plane in planes])
    missing = sum(int(np.isnan(plane).sum()) for plane in planes)
    riddled = missing and len(blocks) * stride**2 < 0.3 * (pixels - missing)
    if riddled and (flat := _from_differences(planes)):
        return flat
    if len(blocks) < _FEWEST_BLOCKS * (4 // stride) ** 2:
        return NoiseCurve()
    centre, spread = float(blocks[:, 0].mean(dtype=float)), float(np.ptp(blocks))
    blocks -= centre
    blocks /= spread
    spectra = _spectra(blocks)
    means, ramps = spectra[:, 0] / _SIDE, _own_ramps(spectra[:, _RAMPS], _SIDE // stride)
    energy = np.square(spectra, out=spectra)
    # One spike would lift its blocks into a bin of their own, and be taken for the noise there.
    peaks = np.square(np.maximum(blocks.max(axis=1) - means, means - blocks.min(axis=1)))
    calm = peaks <= _CREST**2 / _SIDE**2 * energy[:, 1:].sum(axis=1)
    energy[:, _RAMPS] = ramps**2
    if calm.mean() > 0.5 and not calm.all():
        means, energy = means[calm], energy[calm]
    by_block = (means, energy[:, _LOW].mean(axis=1), energy[:, _HIGH])
    bins = _bins(means)
    intensity, low, high = np.array([_measure_bin(rows, *by_block) for rows in bins], float).T

    # White noise has as much energy at high frequencies as at low ones; texture has less.
    whiteness = high / np.maximum(low, 1e-30)
    variance = np.clip((high - _TEXTURE_LEAK * low) / (1 - _TEXTURE_LEAK), high / 4, high)
    top = float(means.max())
    variance = _through(intensity, variance, whiteness, top)
    coloured = np.median(whiteness) < 0.68 and np.median(low) > 0.01**2
    if coloured and len(blocks) * stride**2 < max(0.15 * pixels, 2000):
        # A drawing, text or a scrap of texture: edges are all that was measured.
        return NoiseCurve()
    if whiteness.max() < 0.8 and (flat := _from_differences(planes, quantile=0.25)):
        # Between the strokes of small print there is room for three pixels, if not for a block.
        variance = np.minimum(variance, flat.variance[0] / spread**2)
    return NoiseCurve(
        tuple((np.append(intensity, top) * spread + centre).tolist()),
        tuple((variance * spread**2).tolist()),
    )
