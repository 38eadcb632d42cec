"""What steers directional TV: the edges that stand out from the noise in a blurred grey image."""

from dataclasses import dataclass
from math import ceil

import numpy as np

from tvpipe.kernels import steering
from tvpipe.kernels.simd import LANES
from tvpipe.solvers.fields import Fields, Map


def _gaussian(width: float) -> np.ndarray:
    radius = ceil(2.5 * width)
    taps = np.exp(-0.5 * (np.arange(-radius, radius + 1) / width) ** 2)
    return np.asarray(taps / taps.sum())


def _blurs(width: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the taps for the image, and those for its structure tensor."""
    return _gaussian(width), _gaussian(1.8 * width)


def reach(width: float = 1) -> int:
    return 1 + sum(len(taps) // 2 for taps in _blurs(width))


WIDEST = 3.5
"""Wider blurs would reach beyond the one vector of zeros that pads the kernel's rows."""

_SCALE = 1.75
"""This factor makes up for the weights under 1, so that the best λ is about that of plain TV."""
_TABLE_ENTRIES = 4096


def slope_response(frequencies: np.ndarray, width: float) -> np.ndarray:
    """Give the share of the power at [y, x], in radians a pixel, that reaches the slope along x."""
    taps, _ = _blurs(width)
    offsets = np.arange(len(taps)) - len(taps) // 2
    passed = (np.cos(np.outer(frequencies, offsets)) @ taps) ** 2
    return np.outer(passed, passed * 4 * np.sin(frequencies / 2) ** 2)


@dataclass(frozen=True)
class Guide:
    mix: tuple[float, ...]
    """It turns the channels of f into the grey image."""
    slope: float
    """From about this slope of the blurred grey image on, it has an edge."""
    intensity: tuple[float, ...] = ()
    variance: tuple[float, ...] = ()
    """The noise has these at those intensities, over its mean, unless it is the same at all."""
    width: float = 1.0
    """This is the deviation of the blur, in pixels."""

    def steer(self, state: Fields, known: Map, inverse_level: Map) -> None:
        real, known, inverse_level = state.real, state.map_of(known), state.map_of(inverse_level)
        padded, grey = state.f.shape[2], state.u_bar
        lines = np.zeros((5, padded + LANES), real)
        image_blur, tensor_blur = (taps.astype(real) for taps in _blurs(self.width))
        ring = np.zeros((len(tensor_blur), 4, padded), real)
        mix = np.array(self.mix, real)
        per_slope = real(min(state.unit / self.slope, 1e12))
        gains = (per_slope, real(_SCALE), *self._table(state))
        grid = state.grid._replace(depth=1)
        for top in range(0, len(grey) - 1, grid.height):
            f, its_grey, its_known, its_levels, out = (
                field[top : top + grid.height + 1] if len(field) > 1 else field
                for field in (state.f, grey, known, inverse_level, state.own.steering)
            )
            steering.blurred_grey(f, mix, its_known, image_blur, lines, its_grey)
            steering.steer(
                its_grey, its_known, its_levels, gains, grid,
                tensor_blur, (lines, ring), out,
            )  # fmt: skip
        grey[...] = 0

    def _table(self, state: Fields) -> tuple[np.ndarray, np.floating, np.floating]:
        real = state.real
        if not self.variance:
            return np.ones(1, real), real(0), real(0)
        first, last = self.intensity[0], self.intensity[-1]
        table = np.interp(np.linspace(first, last, _TABLE_ENTRIES), self.intensity, self.variance)
        darkest = (first - np.dot(self.mix, state.centre)) / state.unit
        return table.astype(real), real(darkest), real(_TABLE_ENTRIES * state.unit / (last - first))
