"""Recognise measurements that TV spoils, since neighbours in the picture differ in value."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tvpipe.core import advice
from tvpipe.noise.sampling import Windows

_MOST_PIXELS = 36_000
"""This many take about a millisecond. The channels share them."""
_MOST_CHANNELS = 4
"""Of more channels than this, some stand for all, so that each has enough pixels."""
_GOLDEN = (5**0.5 - 1) / 2
"""Multiples of this fall in step with no period of an image."""
_SURE = 4
"""Chance gives this many standard errors once in 30,000 times."""

_PHASE_SIDE = 6
"""Many small squares meet a thin line more surely than a few large ones."""
_PILE = 4
"""An end of the range was clipped if it is this many times as common as the next value."""
_FEWEST_LEVELS = 32
"""Fewer values are classes or dither."""
_NEAR = 1 / 16
"""A value within this part of a turn is at the wrap."""
_COHERENT = 0.6
"""Eight random phases have this mean cosine once in 140 times."""
_NEAREST = 32
"""This many pixels give a share to within 0.09."""

_CELL_SIDE = 12
"""A square of this side holds whole periods of 2 and 3."""
_PEAK = 4.0
"""A mosaic's frequency has this many times the power of those beside it."""


def _squares(windows: Windows, channel: int, side: int, pixels: int) -> np.ndarray:
    """Return squares from all over that miss no pixel, as [y, x, square]."""
    grids = [(w.pixels.shape[1], *(n // side for n in w.pixels.shape[2:])) for w in windows]
    starts = np.cumsum([0, *(depth * rows * columns for depth, rows, columns in grids)])
    count = min(pixels // side**2, starts[-1])
    stride, order = starts[-1] / max(count, 1), np.arange(count)
    chosen = (stride * order + (stride - 1) * (order * _GOLDEN % 1)).astype(int)
    found = [np.empty((0, side, side))]
    owned = np.split(chosen, np.searchsorted(chosen, starts[1:-1]))
    for window, grid, start, own in zip(windows, grids, starts, owned, strict=False):
        if len(own):
            z, y, x = np.unravel_index(own - start, grid)
            cut = [
                sliding_window_view(values[channel], (side, side), (1, 2))[z, y * side, x * side]
                for values in (window.pixels, window.missing)
                if values is not None
            ]
            found.append(cut[0] if len(cut) == 1 else cut[0][~cut[1].any(axis=(1, 2))])
    squares = np.concatenate(found)
    return np.ascontiguousarray(squares[np.isfinite(squares).all(axis=(1, 2))].transpose(1, 2, 0))


def _around(values: np.ndarray) -> np.ndarray:
    """Average the eight neighbours of each pixel that has them."""
    rows = values[:-2] + values[1:-1] + values[2:]
    return np.asarray((rows[:, :-2] + rows[:, 1:-1] + rows[:, 2:] - values[1:-1, 1:-1]) / 8)


def _wraps(squares: np.ndarray) -> bool:
    """Say whether the picture runs on smoothly from the top of its range to the bottom."""
    levels, counts = np.unique(squares, return_counts=True)
    if len(levels) <= _FEWEST_LEVELS:
        return False
    piled = counts[[0, -1]] > _PILE * (counts[[1, -2]] + 1)
    # One pile may be a fill around the picture. Two are ink and paper, impulses or clipping.
    if piled.all():
        return False
    low, high = np.where(piled, levels[[1, -2]], levels[[0, -1]])
    squares = squares[..., ((squares >= low) & (squares <= high)).all(axis=(0, 1))]
    turns = ((squares - low) / (high - low)).astype(np.float32)
    is_high = turns > 0.5
    away = np.minimum(turns, 1 - turns)
    own, cosine = away[1:-1, 1:-1], _around(np.cos(np.float32(2 * np.pi) * turns))
    coherent = cosine > _COHERENT
    at_wrap = (own < _NEAR) & coherent
    # Random phases lie as often opposite the wrap as at it.
    count, chance = at_wrap.sum(), np.sum((own < _NEAR) & (cosine < -_COHERENT))
    if count - chance <= _SURE * np.sqrt(count + chance):
        return False
    nearest = at_wrap & (own <= np.sort(own[at_wrap])[:_NEAREST][-1])
    side, above = is_high[1:-1, 1:-1][nearest], _around(is_high.astype(np.float32))[nearest]
    straddles = (above > 0.2) & (above < 0.8)
    if min(np.mean(straddles & side), np.mean(straddles & ~side)) < 0.15:
        return False
    # Noise on ink and paper thins out towards the ends of the range, and a phase does not.
    reach = np.median(_around(away)[nearest])
    return bool(np.sum(own[coherent] < reach / 2) > np.sum(own[coherent] < reach) / 4)


def _is_mosaic(squares: np.ndarray) -> bool:
    """Say whether the pixels alternate as under Bayer's filter, which has two equal greens."""
    side, half = _CELL_SIDE, _CELL_SIDE // 2
    levels = np.unique(squares)
    if len(levels) < 2:
        return False
    taper = np.sin(np.pi * (np.arange(side) + 0.5) / side) ** 2 / half
    waves = taper * np.exp(2j * np.pi * np.outer([0, 2, 3, 4, half], np.arange(side)) / side)
    values = (squares - squares.mean(axis=(0, 1))) / np.median(np.diff(levels))
    rows, columns = (np.tensordot(waves[[0, -1]].real, values, (1, axis)) for axis in (0, 1))
    across, down = waves @ rows, waves @ columns
    checker, h, v = across[1, -1].real, across[0, -1].real, down[0, -1].real
    beside = (np.abs(across[:, 1:-1]) ** 2 + np.abs(down[:, 1:-1]) ** 2) / 2
    edge, axis = beside[1].mean(axis=0), beside[0, 1:].mean(axis=0)
    diagonals = np.array([h + v, h - v]) ** 2 / 2
    total = checker**2 + diagonals.sum(axis=0) + edge + 1e-9
    colour, greens = diagonals[np.argsort((diagonals / total).sum(axis=1))[::-1]]
    shows = np.maximum(checker**2 / (edge + 0.1), colour / (edge + axis + 0.1)) > _PEAK
    equal = greens < _PEAK * (edge + axis) / 2 + (checker**2 + colour) / 50
    return bool(len(shows) >= 8 and np.mean(shows & equal) > 0.4 and np.mean(equal) > 0.8)


def unsuited(windows: Windows, channels: Sequence[int]) -> list[str]:
    """Return a warning for each kind of data in these channels that TV cannot restore."""
    some = channels[:: -(-len(channels) // _MOST_CHANNELS) or 1]
    tests = (
        (advice.WRAPPED_PHASE, _wraps, _PHASE_SIDE),
        (advice.COLOUR_MOSAIC, _is_mosaic, _CELL_SIDE),
    )
    return [
        warning
        for warning, shows, side in tests
        if any(shows(_squares(windows, c, side, _MOST_PIXELS // len(some))) for c in some)
    ]
