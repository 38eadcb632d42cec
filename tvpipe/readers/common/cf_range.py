"""Whether a valid range fits the values. Programs often unpack these and leave it as it was."""

import contextlib
from collections.abc import Callable, Sequence
from math import prod

import numpy as np

from tvpipe.image import Region, Shape, whole

Ends = tuple[float, float]
Sample = Callable[[], np.ndarray]
_WINDOWS, _SIDE = 16, 64
_MOST_DECODED = 2**24
"""Fewer windows are read where their chunks would hold more samples than this."""
_STRIDES = np.sqrt([2, 3, 5, 7, 11])
"""Irrational steps spread windows evenly over any number of axes."""
_MOST_FLAGS = 16
"""MODIS's radiances have about a dozen reasons for a missing pixel, and most products fewer."""
_NEXT_TO_NOTHING = 0.01


def _windows(shape: Shape, block: Shape) -> list[Region]:
    if prod(shape) <= _WINDOWS * _SIDE**2:
        return [whole(shape)]
    longest = np.argsort(shape, kind="stable")[-2:]
    sides = [min(n, _SIDE) if axis in longest else 1 for axis, n in enumerate(shape)]
    windows = []
    for number in range(min(max(_MOST_DECODED // prod(block), 1), _WINDOWS)):
        shares = np.resize((0.5 + number * _STRIDES) % 1, len(shape))
        starts = (int(at * (n - side)) for at, n, side in zip(shares, shape, sides, strict=True))
        windows.append(tuple(slice(a, a + n) for a, n in zip(starts, sides, strict=True)))
    return windows


def sampler(
    read: Callable[[Region], np.ndarray],
    shape: Shape,
    block: Shape,
    faults: tuple[type[Exception], ...],
) -> Sample:
    """Return what reads a few windows, always the same. Damage is left for the run to report."""

    def sample() -> np.ndarray:
        found = []
        for window in _windows(shape, block):
            with contextlib.suppress(*faults):
                found.append(np.ravel(read(window)))
        return np.concatenate(found) if found else np.empty(0)

    return sample


def _outside(ends: Ends, values: np.ndarray) -> np.ndarray:
    return np.asarray(values[(values < ends[0]) | (values > ends[1])])


def _are_few(values: np.ndarray) -> bool:
    return len(np.unique(values)) <= _MOST_FLAGS


def leaves_next_to_nothing(ends: Ends, values: np.ndarray) -> bool:
    return len(_outside(ends, values)) > (1 - _NEXT_TO_NOTHING) * len(values)


def excludes_only_flags(ends: Ends, values: np.ndarray) -> bool:
    """Flags are a few values in flat patches, as over a scene that is all sea or cloud."""
    outside = _outside(ends, values)
    return _are_few(outside) and 2 * int(np.count_nonzero(np.diff(outside))) <= len(outside)


def likeliest(readings: Sequence[Ends], values: np.ndarray) -> Ends:
    """Take the first reading that cuts off no measurements, or else the one that cuts fewest."""
    for ends in readings:
        if _are_few(_outside(ends, values)) and not leaves_next_to_nothing(ends, values):
            return ends
    return min(readings, key=lambda ends: len(_outside(ends, values)))
