"""The part of a dataset that one mapping of a virtual dataset takes or fills."""

from dataclasses import dataclass, replace
from math import prod
from typing import Any, NamedTuple

import numpy as np

from tvpipe.image import Shape

_UNLIMITED = 2**64 - 1


class Run(NamedTuple):
    """A hyperslab takes `count` blocks along one axis, `stride` apart."""

    start: int
    stride: int
    blocks: int
    block: int

    @property
    def is_unlimited(self) -> bool:
        return _UNLIMITED in (self.blocks, self.block)

    @property
    def stop(self) -> int:
        return self.start + (self.blocks - 1) * self.stride + self.block

    def within(self, length: int) -> "Run":
        """Give an unlimited run the end that an axis of this length allows."""
        room = max(length - self.start, 0)
        if self.block == _UNLIMITED:
            return self._replace(block=room)
        return self._replace(blocks=-(-room // self.stride)) if self.is_unlimited else self

    def indices(self) -> np.ndarray:
        firsts = self.start + self.stride * np.arange(self.blocks)
        return np.add.outer(firsts, np.arange(self.block)).ravel()


@dataclass(frozen=True)
class Selection:
    runs: tuple[Run, ...] | None
    """None stands for the whole dataset, whatever its shape."""
    irregular_size: int | None = None
    """It is several hyperslabs of this many samples, and the runs are only a box around them."""

    @classmethod
    def of(cls, space: Any) -> "Selection":
        import h5py

        if space.get_select_type() == h5py.h5s.SEL_ALL:
            return cls(None)
        if space.get_select_type() == h5py.h5s.SEL_NONE:
            return cls((), 0)
        if space.is_regular_hyperslab():
            return cls(tuple(map(Run._make, zip(*space.get_regular_hyperslab(), strict=True))))
        ends = zip(*space.get_select_bounds(), strict=True)
        box = tuple(Run(first, 1, 1, last + 1 - first) for first, last in ends)
        return cls(box, space.get_select_npoints())

    @property
    def is_unlimited(self) -> bool:
        return any(run.is_unlimited for run in self.runs or ())

    def numbered_block(self, number: int) -> "Selection":
        """Return what one file of a numbered sequence fills."""
        runs = (
            Run(run.start + number * run.stride, 1, 1, run.block) if run.is_unlimited else run
            for run in self.runs or ()
        )
        return replace(self, runs=tuple(runs))

    def runs_in(self, shape: Shape) -> list[Run]:
        if self.runs is None:
            return [Run(0, 1, 1, length) for length in shape]
        return [run.within(length) for run, length in zip(self.runs, shape, strict=True)]

    def size_in(self, shape: Shape) -> int:
        if self.irregular_size is not None:
            return self.irregular_size
        return prod(run.blocks * run.block for run in self.runs_in(shape))

    def exceeds(self, shape: Shape) -> list[bool]:
        """Say for each axis whether it reaches past the end."""
        pairs = zip(self.runs or (), shape, strict=False)
        return [not run.is_unlimited and run.stop > length for run, length in pairs]

    def plane_size_in(self, shape: Shape) -> int:
        return prod(run.blocks * run.block for run in self.runs_in(shape)[-2:])

    def plane_count_in(self, shape: Shape) -> int:
        return prod(run.blocks * run.block for run in self.runs_in(shape)[:-2])

    def planes_in(self, shape: Shape) -> np.ndarray:
        """Number the planes that it touches, in the order of its samples; -1 is past the end."""
        numbers = np.zeros(1, np.int64)
        for run, length in zip(self.runs_in(shape)[:-2], shape, strict=False):
            along = run.indices()
            is_inside = np.logical_and.outer(numbers >= 0, along < length)
            numbers = np.where(is_inside, np.add.outer(numbers * length, along), -1).ravel()
        return numbers
