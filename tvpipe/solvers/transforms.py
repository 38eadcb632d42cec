"""Changes of variable that turn another model into the plain Gaussian one."""

from dataclasses import dataclass
from math import sqrt

import numpy as np

LUMINANCE_WEIGHT = 0.4

_ROTATION = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])
_GRADIENT_WEIGHTS = np.array([LUMINANCE_WEIGHT, 1, 1])

# Weighting a channel's gradient by a is the same as solving for a·u with λ/a². Energy and
# gap are unchanged, so the error bound holds for u.
OPPONENT_LAM = 1 / _GRADIENT_WEIGHTS**2


def _mix(matrix: np.ndarray, channels: np.ndarray) -> np.ndarray:
    real = np.result_type(channels.dtype, np.float32)
    # Row by row, so that BLAS starts no threads of its own.
    rows = np.moveaxis(np.ascontiguousarray(channels, real), 0, -2)
    mixed = np.empty(channels.shape, real)
    np.matmul(matrix.astype(real), rows, out=np.moveaxis(mixed, 0, -2))
    return mixed


def to_opponent(rgb: np.ndarray) -> np.ndarray:
    return _mix(_GRADIENT_WEIGHTS[:, None] * _ROTATION, rgb)


def from_opponent(opponent: np.ndarray) -> np.ndarray:
    return _mix(_ROTATION.T / _GRADIENT_WEIGHTS, opponent)


@dataclass(frozen=True)
class Anscombe:
    """Turns gain·Poisson(x / gain) into x′ plus nearly Gaussian noise of deviation `sigma`."""

    gain: float
    sigma: float

    def forward(self, f: np.ndarray) -> np.ndarray:
        real = np.result_type(f.dtype, np.float32)
        return 2 * self.sigma * np.sqrt(np.maximum(f, 0, dtype=real) / self.gain + 3 / 8)

    def inverse(self, u: np.ndarray) -> np.ndarray:
        """Mäkitalo and Foi's closed form of the exact unbiased inverse."""
        d = np.maximum(u / self.sigma, 2 * sqrt(3 / 8))
        root = sqrt(3 / 2)
        counts = d**2 / 4 + root / (4 * d) - 11 / (8 * d**2) + 5 * root / (8 * d**3) - 1 / 8
        return self.gain * np.maximum(counts, 0)
