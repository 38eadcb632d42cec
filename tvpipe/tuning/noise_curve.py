"""Noise variance against intensity, by Ponomarenko's method.

In the 8×8 blocks with the least low-frequency energy, the high DCT frequencies hold only
noise. White noise is independent between frequencies, so the choice does not bias them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tvpipe.tuning.sample import Window

_SIDE = 8
_FEWEST_BLOCKS = 12
_BLOCKS_A_BIN = 400

_n = np.arange(_SIDE)
_DCT = np.cos(np.pi * np.outer(_n, _n + 0.5) / _SIDE) * np.sqrt(np.where(_n, 2, 1) / _SIDE)[:, None]
_BASIS = np.kron(_DCT, _DCT).astype(np.float32)
_FREQUENCY = np.add.outer(_n, _n).ravel()
_LOW = (_FREQUENCY > 0) & (_FREQUENCY < 9)
_HIGH = _FREQUENCY >= 9


@dataclass(frozen=True)
class NoiseCurve:
    intensity: tuple[float, ...] = (0.0,)
    variance: tuple[float, ...] = (0.0,)
    whiteness: float = 1.0
    """High- over low-frequency energy in the flattest blocks: 1 or more for white noise."""
    blocks: int = 0

    def at(self, intensity: np.ndarray) -> np.ndarray:
        return np.interp(intensity, self.intensity, self.variance)

    def doubt(self) -> str | None:
        if not self.blocks:
            return (
                "no noise could be measured, since the image is too small or flat, so it was left "
                "as it is: give --sigma or --lam to smooth it"
            )
        if self.whiteness < 0.25:
            return (
                "the noise is spatially correlated, as after JPEG compression or resampling, or "
                "lost in texture, so sigma is doubtful: if noise remains, try --sigma or --lam"
            )
        return None


def _constant(plane: np.ndarray) -> np.ndarray:
    """Pixels in a 3×3 patch of one value, as padding and saturation have and noise has not."""
    found = np.zeros(plane.shape, bool)
    if min(plane.shape) >= 3:
        level = (plane[:, :-2] == plane[:, 1:-1]) & (plane[:, 1:-1] == plane[:, 2:])
        patch = level[:-2] & level[1:-1] & level[2:]
        patch &= (plane[:-2, 1:-1] == plane[1:-1, 1:-1]) & (plane[1:-1, 1:-1] == plane[2:, 1:-1])
        for j, i in np.ndindex(3, 3):
            found[j : j + patch.shape[0], i : i + patch.shape[1]] |= patch
    return found


def varying(window: Window) -> np.ndarray:
    """Where the window's first channel can have noise."""
    return ~np.stack([_constant(plane) for plane in window.pixels[0]])[None]


def _usable_blocks(plane: np.ndarray, stride: int) -> np.ndarray:
    """Blocks, as rows of 64, that touch no missing pixel and no constant patch."""
    if min(plane.shape) < _SIDE:
        return np.empty((0, _SIDE**2), plane.dtype)
    spoiled = np.isnan(plane) | _constant(plane)
    blocks, flags = (
        sliding_window_view(values, (_SIDE, _SIDE))[::stride, ::stride].reshape(-1, _SIDE**2)
        for values in (plane, spoiled)
    )
    return blocks[~flags.view(np.uint64).any(axis=1)] if spoiled.any() else blocks


def _bins(means: np.ndarray) -> list[np.ndarray]:
    """Halfway between equal counts and equal widths: a few bright blocks get their own bin."""
    order = np.argsort(means, kind="stable")
    ranked = means[order]
    position = np.linspace(0, 1, len(order)) + (ranked - ranked[0]) / (np.ptp(ranked) or 1)
    count = int(np.clip(len(order) // _BLOCKS_A_BIN, 1, 16))
    edges = [0]
    for edge in np.searchsorted(position, np.linspace(0, position[-1], count + 1)[1:-1]):
        if min(edge - edges[-1], len(order) - edge) >= _BLOCKS_A_BIN // 4:
            edges.append(int(edge))
    return [order[a:b] for a, b in pairwise([*edges, len(order)])]


def _measure_bin(means: np.ndarray, low: np.ndarray, high: np.ndarray) -> tuple[float, ...]:
    order = np.argsort(low, kind="stable")
    flattest = order[: max(len(order) // 50, min(len(order), 2 * _FEWEST_BLOCKS))]
    for _ in range(2):
        # Any block with no more low-frequency energy than the noise explains is as good.
        count = np.searchsorted(low[order], 1.1 * np.median(high[flattest].mean(axis=0)))
        flattest = order[: max(len(flattest), count)]
    variance = np.median(high[flattest].mean(axis=0))
    return means[flattest].mean(), variance, variance / max(low[flattest].mean(), 1e-30)


def measure(windows: Sequence[Window]) -> NoiseCurve:
    """The curve of the windows' first channel."""
    pixels = sum(window.pixels[0].size for window in windows)
    stride = 1 if pixels < 20_000 else 2 if pixels < 100_000 else 4
    blocks = np.concatenate(
        [_usable_blocks(plane, stride) for window in windows for plane in window.planes()]
    )
    if len(blocks) < _FEWEST_BLOCKS * (4 // stride) ** 2:
        return NoiseCurve()
    centre, spread = blocks[:, 0].mean(dtype=float), float(np.ptp(blocks))
    spectra = ((blocks - blocks.dtype.type(centre)) / spread).astype(np.float32) @ _BASIS.T
    means, energy = spectra[:, 0] / _SIDE, spectra**2
    low, high = energy @ (_LOW / _LOW.sum()).astype(np.float32), energy[:, _HIGH]
    bins = _bins(means)
    points = np.array([_measure_bin(means[rows], low[rows], high[rows]) for rows in bins], float)
    intensity, variance, whiteness = points.T

    # Where texture fills a whole bin, its figure is only an upper limit.
    trusted = whiteness >= min(0.7, 0.7 * whiteness.max())
    slope = max(np.polyfit(intensity[trusted], variance[trusted], 1)[0], 0) if trusted.sum() > 2 else 0
    beyond = slope * np.maximum(intensity - intensity[trusted][-1], 0)
    variance = np.minimum(variance, np.interp(intensity, intensity[trusted], variance[trusted]) + beyond)
    top = float(means.max())
    intensity = np.append(intensity, top)
    variance = np.append(variance, variance[-1] + slope * (top - intensity[-2]) * (variance[-1] >= variance.max()))
    return NoiseCurve(
        tuple((intensity * spread + centre).tolist()),
        tuple((variance * spread**2).tolist()),
        float(np.average(whiteness, weights=[len(rows) for rows in bins])),
        len(blocks),
    )
