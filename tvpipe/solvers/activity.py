"""Map where a run's frames change together by too little for TV to keep it in any one of them.

Each frame's residual is correlated with its own surroundings, over the run. Where a region flickers
as one, the map is its RMS amplitude, with the region's sharp outline. Elsewhere it is noise.
"""

from math import sqrt

import numpy as np

from tvpipe.image import Shape
from tvpipe.kernels import covariance
from tvpipe.solvers.problem import Method, Problem
from tvpipe.solvers.solving import solve

_LAM = 1.1
"""This λ·σ all but levels the map's noise. Fitted on silent cells and weak activations."""


class Activity:
    def __init__(self, shape: Shape) -> None:
        self._shape, self._frames = shape, 0
        self._sums = np.zeros((4, shape[0] * shape[1], *shape[2:]), np.float32)

    def add(self, residual: np.ndarray) -> None:
        """It is [channel, z, y, x], in units of its noise, and 0 where pixels are missing."""
        planes = np.ascontiguousarray(residual, np.float32).reshape(self._sums.shape[1:])
        line = np.zeros(self._shape[3] + 2 * covariance.REACH, np.float32)
        covariance.accumulate(planes, line, self._sums)
        self._frames += 1

    def outlined(self, grain: float, z_scale: float | None) -> np.ndarray:
        """Return the map in units of its own noise, which TV has levelled."""
        own, around, products, squares = self._sums.reshape(4, *self._shape) / self._frames
        # Noise alone gives the sum of the neighbours a variance of 1,680.
        spread = np.sqrt(np.maximum(squares - around**2, 1))
        noisy = (products - own * around) / spread * (sqrt(self._frames) / grain)
        lam = np.full(len(noisy), _LAM * (1.5 if z_scale else 1) / sqrt(len(noisy)))
        return solve(Problem(noisy, lam, z_scale=z_scale), Method()).state.restored()
