"""Find the faulty pixels of a plane and fill them, once a sample has shown that there are some."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import comb

import numpy as np

from tvpipe.kernels import outliers
from tvpipe.noise.sampling import Window
from tvpipe.solvers import Method, exact_problem, fill, rough_fill

IMPULSE_REACH = 8
"""No pixel farther away than this decides whether a pixel is faulty."""

_COMMON = 0.003
"""From this density, faults often touch each other, and the picture's own strokes.
Fitted on the impulse set."""
_INK_PIXELS = 13 * 13
"""`outliers.unmark_print` looks for ink in this many pixels."""
_INK_TOLERANCE = 0.12
"""Ink differs from a dot by at most this share of its jump. Fitted on the impulse set."""
_LEAST_INK = 2.5
"""A stroke has more pixels than this. Fitted on the impulse set."""
_INK_ERRORS = 4.5
"""Other impulses may exceed their expected ink by this many standard errors.
Fitted on the impulse set."""
_FAULT_SIGMAS = 2.0
"""A pixel within this many deviations of its filling is left. Fitted on the impulse set."""
_SOLID_BY_CHANCE = 2e-6
"""By design, impulses form a solid block about twice in a megapixel at most."""

# Blocks, smallest first, that count as truly black or saturated: rows, columns, and how many
# pixels may be of the opposite extreme.
_SOLID_BLOCKS = ((1, 2, 0), (2, 2, 0), (3, 3, 2), (4, 4, 4), (5, 5, 7), (7, 7, 14))


@dataclass(frozen=True)
class Impulses:
    """One channel's sample shows these. Densities are fractions of its pixels."""

    low: float = 0.0
    high: float = 0.0
    sigma: float = 0.0
    """This is a robust, rough figure for the ordinary noise."""
    least_jump: float = 0.0
    pepper: float = 0.0
    salt: float = 0.0
    isolated: float = 0.0
    random_valued: float = 0.0

    @property
    def density(self) -> float:
        """Return the density of those that are repaired one by one."""
        return self.pepper + self.salt + self.isolated

    def find(self, plane: np.ndarray) -> np.ndarray:
        """Mark the faulty pixels of a plane of finite floats."""
        found = np.zeros(plane.shape, bool)
        if self.high <= self.low:
            return found
        spread = self.high - self.low
        scaled = ((plane - self.low) / spread).astype(np.float32)
        if self.pepper or self.salt:
            extreme = (plane == self.low) | (plane == self.high)
            for value, density in (self.low, self.pepper), (self.high, self.salt):
                if density:
                    same = plane == value
                    found |= same & ~_solid(same, extreme, max(self.pepper, self.salt))
            outliers.unmark_peaks(scaled, extreme, found)
        if self.isolated:
            outliers.mark_isolated(scaled, self.sigma / spread, self.least_jump / spread, found)
        if self.isolated >= _COMMON:
            outliers.mark_pairs(scaled, self.least_jump / spread, found)
        # If other impulses are common, only ink of the very same value counts.
        chance = _INK_PIXELS * max(self.pepper, self.salt, self.isolated)
        tolerance = _INK_TOLERANCE if self.density < _COMMON else 0.0
        outliers.unmark_print(
            scaled, tolerance, _LEAST_INK + chance + _INK_ERRORS * chance**0.5, found
        )
        return found


def _solid(same: np.ndarray, extreme: np.ndarray, density: float) -> np.ndarray:
    """Mark the pixels in a block of one extreme that is too large to have come about by chance."""
    for rows, columns, others in _SOLID_BLOCKS:
        area = rows * columns
        if sum(comb(area, k) for k in range(others + 1)) * density**area < _SOLID_BY_CHANCE:
            break
    solid = np.zeros_like(same)
    for height, width in {(rows, columns), (columns, rows)}:
        fits = (same.shape[0] - height + 1, same.shape[1] - width + 1)
        if min(fits) > 0:
            places = [np.s_[j : j + fits[0], i : i + fits[1]] for j, i in np.ndindex(height, width)]
            full = sum(same[place].view(np.uint8) for place in places) >= area - others
            for place in places:
                full &= extreme[place]
            for place in places:
                solid[place] |= full
    return solid


_METHOD = Method(tol=1e-2, max_iter=300)
"""A hole of a pixel or two needs no closer solution, so this only bounds the cost."""


def repair(window: Window, impulses: Mapping[int, Impulses]) -> tuple[Window, np.ndarray]:
    """Return the window, and where in z, y and x any channel was replaced."""
    replaced = np.zeros(window.pixels.shape[1:], bool)
    if not impulses:
        return window, replaced
    pixels = window.pixels.astype(np.result_type(window.pixels.dtype, np.float32))
    for channel, evidence in impulses.items():
        for z in range(pixels.shape[1]):
            place = np.s_[channel : channel + 1, z : z + 1]
            missing = False if window.missing is None else window.missing[place]
            plane = rough_fill(pixels[place], np.asarray(missing))
            faulty = evidence.find(plane[0, 0])[None, None] & ~np.asarray(missing)
            if faulty.any() and not faulty.all():
                filled = fill(exact_problem(plane, faulty), _METHOD).u
                # What ordinary noise could explain is more likely clipped than faulty.
                faulty &= np.abs(filled - plane) > _FAULT_SIGMAS * evidence.sigma
                np.copyto(pixels[place], filled, where=faulty)
                replaced[z] |= faulty[0, 0]
    return replace(window, pixels=pixels), replaced
