"""Outline the regions of a run that must each keep the mean of their own data, in every frame.

Some change together by too little for TV to keep it in any one frame. Each frame's residual is
correlated with its own surroundings, over the run, which gives their amplitude with a sharp edge.

Others share a tent whose gain swings. A silent cell there would seem to fire with its neighbours,
so the still's own shapes are outlined, as far as the gain moves them.
"""

from math import sqrt

import numpy as np

from tvpipe.image import Shape
from tvpipe.kernels import covariance
from tvpipe.solvers.likeness import Likeness
from tvpipe.solvers.problem import Method, Problem
from tvpipe.solvers.solving import solve

_LAM = 1.1
"""This λ·σ all but levels a map's noise. Fitted on silent cells and weak activations."""
_RIPPLE = 0.15
"""What that λ leaves of the noise rises this far above its lower quartile. Fitted likewise."""
_SWING = 1.5
"""A shape is outlined if this many times its swing would show over the run. Fitted likewise."""


class Activity:
    def __init__(self, shape: Shape) -> None:
        self._shape, self._gains = shape, list[np.ndarray]()
        self._sums = np.zeros((4, shape[0] * shape[1], *shape[2:]), np.float32)

    def add(self, residual: np.ndarray, gains: np.ndarray) -> None:
        """The residual is [channel, z, y, x], in units of its noise, and 0 where it is missing."""
        planes = np.ascontiguousarray(residual, np.float32).reshape(self._sums.shape[1:])
        line = np.zeros(self._shape[3] + 2 * covariance.REACH, np.float32)
        covariance.accumulate(planes, line, self._sums)
        self._gains.append(gains)

    def outlines(self, likeness: Likeness, grain: float, z_scale: float | None) -> list[np.ndarray]:
        """Return the two maps, in units of the noise of a run's mean, which TV has levelled."""
        lam = np.full(self._shape[0], _LAM * (1.5 if z_scale else 1) / sqrt(self._shape[0]))
        maps = self._amplitudes() / grain, self._swung(likeness, grain) / grain
        amplitudes, swung = (
            solve(Problem(f, lam, z_scale=z_scale), Method()).state.restored() for f in maps
        )
        # TV takes less of the coarse noise than of the fine, so the map's ground lies below zero.
        for own, has_data in zip(amplitudes, self._sums[3].reshape(self._shape) > 0, strict=True):
            if has_data.any():
                np.maximum(own, np.quantile(own[has_data], 1 / 4) + _RIPPLE, out=own)
        return [amplitudes, swung]

    def _amplitudes(self) -> np.ndarray:
        frames = len(self._gains)
        own, around, products, squares = self._sums.reshape(4, *self._shape) / frames
        # Noise alone gives the sum of the neighbours a variance of 1,680.
        spread = np.sqrt(np.maximum(squares - around**2, 1))
        return np.asarray((products - own * around) / spread * sqrt(frames))

    def _swung(self, likeness: Likeness, grain: float) -> np.ndarray:
        """A steady drift, as of bleaching, is no swing."""
        gains, times = np.array(self._gains), np.linspace(-1, 1, len(self._gains))
        drift = np.einsum("t,t...", times, gains) ** 2 / (len(times) * (times @ times))
        swing = np.sqrt(np.maximum(gains.var(axis=0) - drift - grain**2 * likeness.chance, 0))
        # What a single frame could not show is left out, or all texture would get its noise back.
        return likeness.detail(np.minimum(_SWING * sqrt(len(times)) * swing, 1))
