"""Fit a still to a frame by least squares, with a gain and a level under each tent."""

import numpy as np

from tvpipe.solvers.light import CELL, Tents

_FITS = 2
"""Tents overlap, so one fit leaves a cell a tenth short of its gain, and two a thirtieth."""
_FAINT = 0.05
"""Detail of the still under this share of σ is no guide. A run's own noise leaves about as much."""
_PIXELS = (1.5 * CELL) ** 2 / _FITS
"""A mean under a tent is as noisy as one of (3·CELL/2)² pixels, and each fit adds its noise."""
_PLAIN_NOISE = 1.25
"""The variance of noise under a tent stays below this multiple, by four standard errors."""


class Likeness:
    def __init__(self, tents: Tents, still: np.ndarray, sigmas: tuple[float, ...]) -> None:
        self._tents, self._still, self._middles = tents, still, tents.means(still)
        self._noise = np.repeat(np.square(sigmas), still.shape[1])[:, None, None]
        variances = np.maximum(tents.means(still, still) - self._middles**2, 0)
        self._variances = variances + _FAINT**2 * self._noise + np.finfo(float).tiny

    def fit(self, frame: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the fitted still, and by how much each tent's gain exceeds 1."""
        tents, fitted = self._tents, self._still.astype(frame.dtype, order="C")
        total = np.zeros_like(self._middles)
        for _ in range(_FITS):
            means = tents.means(residual := frame - fitted)
            gains = (tents.means(residual, self._still) - means * self._middles) / self._variances
            tents.add(fitted, means - gains * self._middles, gains, self._still)
            total += gains
        return fitted, total

    def explaining(self, gains: np.ndarray, rest: np.ndarray) -> np.ndarray:
        """Scale each gain by the share of the frame's change that it explains.

        `rest` is what the fit left, in units of its noise. What passes by leaves much.
        """
        explained = gains**2 * self._variances
        left = self._noise * np.maximum(self._tents.means(rest, rest) - _PLAIN_NOISE, 0)
        return np.asarray(gains * explained / (explained + left + np.finfo(float).tiny))

    @property
    def chance(self) -> np.ndarray:
        """Give the variance that noise alone gives to each tent's gain."""
        return np.asarray(self._noise / self._variances / _PIXELS)

    def detail(self, factors: np.ndarray) -> np.ndarray:
        """Return the still less its local mean, in units of σ, times a factor for each tent."""
        gains = factors / np.sqrt(self._noise + np.finfo(float).tiny)
        found = np.zeros(self._still.shape, np.float32)
        self._tents.add(found, -gains * self._middles, gains, self._still)
        return found
