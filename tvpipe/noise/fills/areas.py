"""Find the areas of one value in planes. No pixel over 12 away decides, so halos agree."""

import numpy as np

from tvpipe.noise.sampling import constant

REACH = 12
"""A shape reaches 5 pixels from its centre, and an area 7 beyond that."""

_RUN = 11
"""By design, a thin gap is at least this long. A value's frequency is taken in such a square."""
_SURE_SHAPES = ((5, 5), (2, _RUN), (_RUN, 2))
"""Noise that is clipped half the time fills one of these about once in two million pixels."""
_SMALL_SHAPES = ((3, 3), (4, 4), (1, _RUN), (_RUN, 1))
"""These count only where the value is rare around them."""
_CHANCE = 1e-7
"""By design, noise fills a small shape that counts at most once in ten million pixels."""
_RAGGED_SIDE, _RAGGED_PIXELS = 7, 38
"""Noise that is clipped half the time fills so much of such a square once in 14,000 pixels."""
_COVERING, _GROWING = 2, 5
"""So many steps cover a sure square from its centre, and so many a run."""


def _over(join: np.ufunc, values: np.ndarray, height: int, width: int) -> np.ndarray:
    """Join the values in a rectangle about each pixel. Beyond the plane they are zero."""
    ends = [(0, 0)] * (values.ndim - 2) + [(n // 2, (n - 1) // 2) for n in (height, width)]
    values = np.pad(values, ends)
    for length in height, width:
        values = values.swapaxes(-1, -2)
        count = values.shape[-1] - length + 1
        joined = values[..., :count].copy(order="K")
        for start in range(1, length):
            join(joined, values[..., start : start + count], out=joined)
        values = joined
    return values


def near(marked: np.ndarray, distance: int) -> np.ndarray:
    return _over(np.logical_or, marked, 2 * distance + 1, 2 * distance + 1)


def flat(planes: np.ndarray) -> np.ndarray:
    """Mark some pixels of every shape of one value from which an area could grow."""
    found = constant(planes)
    for own, marks in (planes, found), (planes.swapaxes(-1, -2), found.swapaxes(-1, -2)):
        # A run of one pixel is doubled or lengthened, till it has `_RUN`.
        level, length = own[..., 1:] == own[..., :-1], 1
        while length < _RUN - 1 and level.any():
            step = min(length, _RUN - 1 - length)
            level, length = level[..., step:] & level[..., :-step], length + step
        if level.any():
            marks[..., _RUN // 2 : _RUN // 2 + level.shape[-1]] |= level
    return found


def _grow(found: np.ndarray, same: np.ndarray, steps: int) -> None:
    for _ in range(steps):
        for own, allowed in (found, same), (found.swapaxes(-1, -2), same.swapaxes(-1, -2)):
            before = own.copy(order="K")
            own[..., 1:] |= before[..., :-1]
            own[..., :-1] |= before[..., 1:]
            own &= allowed


def areas(same: np.ndarray, is_ragged: bool = False) -> np.ndarray:
    """Of the pixels that have some value, mark those in or beside a shape too large for chance."""
    found = np.zeros_like(same)
    for shape in _SURE_SHAPES:
        found |= _over(np.logical_and, same, *shape)
    if is_ragged:
        found |= _over(np.add, same.view(np.uint8), _RAGGED_SIDE, _RAGGED_SIDE) >= _RAGGED_PIXELS
    # Noise cuts pixels off a ragged area, so that grows across small gaps.
    ground = near(same, 1) if is_ragged else same
    _grow(found, ground, _COVERING)
    around = _over(np.add, same.view(np.uint8), _RUN, _RUN)
    for height, width in _SMALL_SHAPES:
        size = height * width
        most = size + int((_RUN**2 - size) * _CHANCE ** (1 / size))
        found |= _over(np.logical_and, same, height, width) & (around <= most)
    _grow(found, ground, _GROWING)
    return np.asarray(found & same)
