"""Put the light that a solve moved back where it was, plane by plane.

The residual is fitted under overlapping tents, which add up to 1, and the fits are added to the
result. So each plane gets the sum of its data exactly, and no light moves by over two cells. The
tents stand on the image's own grid, so all tiles have the same ones.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tvpipe.image import Shape
from tvpipe.kernels import tents
from tvpipe.solvers.fields import Map

CELL = tents.CELL


def _planes(values: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(values).reshape(-1, *values.shape[-2:])


def _turned(planes: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(planes.swapaxes(1, 2))


def _over(sums: np.ndarray, totals: np.ndarray) -> np.ndarray:
    """Divide, and give 0 under a tent that holds nothing."""
    return np.asarray(np.divide(sums, totals, out=np.zeros_like(sums), where=totals > 0))


@dataclass(frozen=True)
class Tents:
    """They cover a window of [channel, z, y, x], whose y and x begin at `corner` in the image."""

    shape: Shape
    corner: Shape
    unknown: Map = None

    def sums(self, values: np.ndarray, factors: Map = None) -> np.ndarray:
        """Sum the known values·factors under each tent, as [plane, tent in x, tent in y]."""
        if self.unknown is not None:
            values = np.where(self.unknown, 0, values)
        planes = _planes(values)
        rows = self._gathered(planes, None if factors is None else _planes(factors), 0)
        return self._gathered(_turned(rows), None, 1)

    def _gathered(self, planes: np.ndarray, factors: Map, axis: int) -> np.ndarray:
        offset, (count, length, width) = self.corner[axis] % CELL, planes.shape
        sums = np.zeros((count, (offset + length - 1) // CELL + 2, width))
        tents.gather(planes, factors, offset, sums)
        return sums

    @cached_property
    def _counts(self) -> np.ndarray:
        return self.sums(np.ones(self.shape[2:], np.float32))

    def means(self, values: np.ndarray, factors: Map = None) -> np.ndarray:
        return _over(self.sums(values, factors), self._counts)

    def add(self, u: np.ndarray, levels: np.ndarray, gains: Map = None, guide: Map = None) -> None:
        """Add level + gain·guide to u, which must be contiguous."""

        def along_x(nodes: np.ndarray) -> np.ndarray:
            columns = np.zeros((len(nodes), self.shape[3], nodes.shape[2]))
            tents.spread(nodes, None, None, self.corner[1] % CELL, columns)
            return _turned(columns)

        assert u.flags.c_contiguous
        guided = (
            (None, None) if gains is None or guide is None else (along_x(gains), _planes(guide))
        )
        tents.spread(along_x(levels), *guided, self.corner[0] % CELL, _planes(u))

    def keep_by_offset(self, u: np.ndarray, f: np.ndarray) -> None:
        self.add(u, self.means(f - u))

    def keep_by_gain(self, u: np.ndarray, f: np.ndarray) -> None:
        """Where neither u nor f is negative, the result is not either."""
        own, lost = self.sums(u), self.sums(f - u)
        # Under a tent that TV left dark, there is nothing to scale.
        levels = _over(np.where(own > 0, 0, lost), self._counts)
        self.add(u, levels, _over(lost, own), u)
