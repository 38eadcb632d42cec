"""Small blocks from all over an image, and their spectra. The noise model is fitted to these."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tvpipe.noise.sampling.window import Window, Windows, constant

SIDE = 16
RADIUS = np.hypot(*np.mgrid[:SIDE, :SIDE])
"""This is the frequency of each DCT coefficient, in half-cycles a block."""

SHADING = 1.45
"""Below this lie only a block's mean, its two slopes and its twist."""
TOP = RADIUS > 8 * SHADING
"""Pictures reach this last octave the least."""

TINY = 1e-30
"""It keeps a variance above zero, and is within the range of float32."""

_MOST_BLOCKS = 2400
"""That many cover the 600,000 pixels of a sample once."""
_MOST_KEPT = 2**19
"""A pool keeps so many pixels of its windows at half their size, which make 2,048 whole blocks."""
_FEWEST_BLOCKS = 30
"""The mean of so many squares is good to a quarter."""
_MOST_CONSTANT = SIDE**2 // 8
"""A block with so many pixels in constant patches touches padding or saturation."""


def dct_matrix(side: int) -> np.ndarray:
    n = np.arange(side)
    return np.cos(np.pi * np.outer(n, n + 0.5) / side) * np.sqrt(np.where(n, 2, 1) / side)[:, None]


_DCT = dct_matrix(SIDE).astype(np.float32)
_DCT_T = np.ascontiguousarray(_DCT.T)


def transform(pixels: np.ndarray) -> np.ndarray:
    """Its products are too small for BLAS to share among threads, which changes the rounding."""
    return _DCT @ pixels @ _DCT_T


class Pool:
    """It keeps an even, bounded selection of the blocks of the windows that it is shown."""

    def __init__(self, pixels: int, scale: int = 1) -> None:
        """The windows will hold `pixels` in all, each binned from `scale`² of the image's."""
        self.pixels, self.scale = pixels, scale
        # Blocks that overlap by more would add nothing but work.
        self._stride = int(np.clip((pixels / _MOST_BLOCKS) ** 0.5, SIDE // 5, SIDE))
        self._halves: list[Window] = []
        self._owed = 0.0
        self._random, self._bar = np.random.default_rng(0), 1.0
        self._parts: list[tuple[np.ndarray, ...]] = []

    def add(self, window: Window) -> None:
        if min(window.pixels.shape[2:]) < SIDE:
            return
        self._owed -= min(4 * _MOST_KEPT / self.pixels, 1)
        if self._owed < 0:
            self._owed += 1
            self._halves.append(window.halved())

        def blocks(values: np.ndarray) -> np.ndarray:
            views = sliding_window_view(np.moveaxis(values, 0, 1), (SIDE, SIDE), (2, 3))
            return np.moveaxis(views[:, :, :: self._stride, :: self._stride], 1, 3)

        every = blocks(window.pixels)
        keys = self._random.random(every.shape[:3])
        chosen = keys < self._bar
        pixels = every[chosen]
        whole: Any = np.ones(pixels.shape[:2], bool)
        if window.missing is not None:
            whole = ~blocks(window.missing)[chosen].any(axis=(2, 3))
        whole &= (pixels != pixels[..., :1, :1]).any(axis=(2, 3))
        if window.light is not None:
            pixels += blocks(window.light)[chosen].mean(axis=(2, 3), keepdims=True)
        steps, inset = (1, self._stride, self._stride), (0.5, SIDE / 2, SIDE / 2)
        centres = (np.argwhere(chosen) * steps + inset) * (1, self.scale, self.scale)
        places = np.insert(centres, 0, 0.5, axis=1) + window.corner
        useful = whole.any(axis=1)
        self._parts.append(tuple(each[useful] for each in (keys[chosen], pixels, whole, places)))
        if sum(len(part[0]) for part in self._parts) > 1.5 * _MOST_BLOCKS:
            parts = self._concatenated()
            self._bar = float(np.partition(parts[0], _MOST_BLOCKS)[_MOST_BLOCKS])
            self._parts = [tuple(each[parts[0] < self._bar] for each in parts)]

    @classmethod
    def of(cls, windows: Windows, scale: int = 1) -> "Pool":
        pool = cls(sum(window.pixels[0].size for window in windows), scale)
        for window in windows:
            pool.add(window)
        return pool

    @cached_property
    def halved(self) -> "Pool":
        return Pool.of(self._halves, 2 * self.scale)

    def _concatenated(self) -> tuple[np.ndarray, ...]:
        return tuple(np.concatenate(each) for each in zip(*self._parts, strict=True))

    def blocks(self, channels: Sequence[int], limits: np.ndarray) -> "Blocks | None":
        """Return those free of padding and saturation, with each channel within its `limits`."""
        if not self._parts:
            return None
        if len(self._parts) > 1:
            self._parts = [self._concatenated()]
        _, pixels, whole, places = self._parts[0]
        whole = whole[:, list(channels)]
        # An empty channel must not spoil the blocks of the others.
        rows = whole[:, whole.any(axis=0)].all(axis=1) & whole.any(axis=1)
        real = np.result_type(pixels.dtype, np.float32)
        values = pixels[np.flatnonzero(rows)[:, None], list(channels)].astype(real, copy=False)
        limits = limits.astype(real)
        for channel, (least, most) in enumerate(limits):
            own = values[:, channel]
            # Only an empty channel has NaN.
            if not least <= own.min(initial=most) <= own.max(initial=least) <= most:
                np.fmin(np.fmax(own, least, out=own), most, out=own)
        means = np.einsum("ncij->nc", values) / SIDE**2
        values -= means[..., None, None]
        unit = float(np.ptp(limits, axis=1).max()) or 1.0
        values /= unit
        values = values.astype(np.float32, copy=False)
        grey = reduce(np.add, values.swapaxes(0, 1)) / np.float32(len(channels) ** 0.5)
        flat = grey.reshape(len(grey), SIDE**2)
        live = np.einsum("ij->i", (flat[:, 1:] == flat[:, :-1]).view(np.uint8))
        # Two in three pixels of a patch equal the one before, and those are quicker to count.
        live = live < _MOST_CONSTANT * 2 // 3
        live[~live] = np.count_nonzero(constant(grey[~live]), axis=(1, 2)) < _MOST_CONSTANT
        if np.count_nonzero(live) < _FEWEST_BLOCKS:
            return None
        kept = slice(None) if live.all() else live
        overlap = (SIDE / self._stride) ** 2
        by_block = values[kept], grey[kept], means[kept], places[rows][kept]
        return Blocks(*by_block, unit, self.scale, overlap)


@dataclass(frozen=True)
class Blocks:
    pixels: np.ndarray
    """They are [block, channel, y, x], less each block's mean, and in multiples of `unit`."""
    grey: np.ndarray
    """It is the channels' sum, scaled so that independent noise keeps its level."""
    means: np.ndarray
    """They are [block, channel], in the image's own units."""
    places: np.ndarray
    """These are the t, z, y and x of each centre."""
    unit: float
    scale: int
    """Each of their pixels is the mean of `scale`² of the image's."""
    overlap: float
    """So many of them hold any one pixel."""

    def __len__(self) -> int:
        return len(self.pixels)

    @cached_property
    def energy(self) -> np.ndarray:
        coefficients = transform(self.grey)
        return np.square(coefficients, out=coefficients)

    def power(self, weights: np.ndarray) -> np.ndarray:
        weights = (weights / weights.sum()).astype(np.float32)
        return np.einsum("nij,ij->n", self.energy, weights).astype(float) + TINY

    @cached_property
    def brightness(self) -> np.ndarray:
        return self.means.mean(axis=1, dtype=float)

    def without_means(self) -> "Blocks":
        return replace(self, means=np.zeros_like(self.means))

    @cached_property
    def deviation(self) -> float:
        """Return the deviation of the image's values over its channels, which a few stars leave."""
        values = self.pixels[:, :, 4::8, 4::8] * self.unit + self.means[..., None, None]
        low, high = np.quantile(values, (0.05, 0.95), axis=(0, 2, 3))
        return float(np.sqrt(np.mean(np.square(high - low)))) / (2 * NormalDist().inv_cdf(0.95))

    def skew(self, rows: np.ndarray) -> float:
        """Measure what stands out from the pixels two away. It is 0 for noise that is symmetric."""
        f = self.grey[rows]
        around = f[:, :-4, 2:-2] + f[:, 4:, 2:-2] + f[:, 2:-2, :-4] + f[:, 2:-2, 4:]
        detail = (f[:, 2:-2, 2:-2] - around / 4).reshape(len(f), -1)
        detail -= detail.mean(axis=1, keepdims=True)
        detail /= detail.std(axis=1, keepdims=True) + TINY
        return float(np.mean(detail * detail * detail))

    def kurtosis(self, rows: np.ndarray) -> np.ndarray:
        """Measure it for neighbours' differences: Gaussian noise gives about 3, and edges more."""
        # As [y, x, block], so that every step runs along many values.
        values, found = (
            np.ascontiguousarray(np.moveaxis(self.grey[rows], 0, 2)),
            np.zeros(len(rows)),
        )
        for steps in np.diff(values, axis=0), np.diff(values, axis=1):
            count = steps.shape[0] * steps.shape[1]
            steps -= np.einsum("yxn->n", steps) / count
            squares = np.square(steps, out=steps)
            squares /= np.einsum("yxn->n", squares) / count + np.float32(TINY)
            found += np.einsum("yxn,yxn->n", squares, squares) / (2 * count)
        return found
