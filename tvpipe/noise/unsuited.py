"""Recognise measurements that TV spoils, since neighbours in the picture are far apart in value.

The trial set is simulated phase and mosaics, with stripes, print, dither and real images beside,
as tests/noise/test_unsuited.py draws them.
"""

from collections.abc import Sequence

import numpy as np

from tvpipe.core import advice
from tvpipe.noise.codes import MOST_CODES
from tvpipe.noise.sampling import Windows

_MOST_PIXELS = 36_000
"""A test of this many takes about a millisecond. The channels share them."""
_MOST_CHANNELS = 4
"""Of more channels than this, some stand for all, so that each has enough pixels."""
_GOLDEN = (5**0.5 - 1) / 2
"""Its multiples fall in step with no period of an image."""
_SURE = 4
"""Chance gives this many standard errors once in 30,000 times."""

_PHASE_SIDE = 6
"""Many small squares meet a thin line more surely than a few large ones."""
_PILE = 4
"""Clipping makes an end this many times as common as the next value. Fitted on the trial set."""
_NEAR = 1 / 16
"""A value within this part of a turn is at the wrap. Fitted on the trial set."""
_COHERENT = 0.6
"""Eight random phases have this mean cosine about once in 140 times."""
_NEAREST = 32
"""This many pixels give a share to within 0.09."""
_BESIDE_LINE = 3 / 8
"""A pixel beside a straight line has this share of its neighbours across it."""
_FALL = 1.5
"""That share is so many times smaller for values far from the wrap. Fitted on the trial set."""

_MOSAIC_SIDE = 12
"""A square of this side holds whole cells of Bayer's filter and of X-Trans."""
_POOLS = 12
"""Means of the squares in this many groups show a faint cast, and still give a vote."""
_PEAK = 4
"""Noise gives a frequency this many times the power of those beside it once in 12 times."""
_SHOWN = 0.4
"""A mosaic shows in this share of the squares. Fitted on the trial set."""
_DITHER = 1 / 12
"""This is the variance of rounding, in steps. Dither and JPEG leave patterns of that size."""
_IMBALANCE = 1 / 50
"""The two greens differ by this part of the pattern's power at most. Ordered dither has 1/8."""


def _squares(windows: Windows, channel: int, side: int, pixels: int) -> np.ndarray:
    """Return squares of the image's own grid, from all over and whole, as [y, x, square]."""
    parts = [
        [each[channel, :, -w.corner[2] % side :, -w.corner[3] % side :] for each in arrays]
        for w in windows
        for arrays in [(w.pixels,) if w.missing is None else (w.pixels, w.missing)]
    ]
    grids = [(len(own), own.shape[1] // side, own.shape[2] // side) for own, *_ in parts]
    starts = np.cumsum([0, *(depth * rows * columns for depth, rows, columns in grids)])
    order = np.arange(min(pixels // side**2, starts[-1]))
    stride = starts[-1] / max(len(order), 1)
    chosen = (stride * order + (stride - 1) * (order * _GOLDEN % 1)).astype(int)
    found, ends = [np.empty((0, side, side))], np.searchsorted(chosen, starts)
    for index in np.flatnonzero(np.diff(ends)):
        depth, rows, columns = grids[index]
        own = chosen[ends[index] : ends[index + 1]] - starts[index]
        z, y, x = np.unravel_index(own, grids[index])
        inside = (each[:, : rows * side, : columns * side] for each in parts[index])
        values, *missing = (
            each.reshape(depth, rows, side, columns, side)[z, y, :, x] for each in inside
        )
        found.append(values[~missing[0].any(axis=(1, 2))] if missing else values)
    squares = np.concatenate(found)
    return np.ascontiguousarray(squares[np.isfinite(squares).all(axis=(1, 2))].transpose(1, 2, 0))


def _around(values: np.ndarray) -> np.ndarray:
    """Average the eight neighbours of each pixel that has them."""
    rows = values[:-2] + values[1:-1] + values[2:]
    return np.asarray((rows[:, :-2] + rows[:, 1:-1] + rows[:, 2:] - values[1:-1, 1:-1]) / 8)


def _as_turns(squares: np.ndarray) -> np.ndarray | None:
    """Scale the values from 0 to 1, unless they cannot be a phase."""
    levels, counts = np.unique(squares, return_counts=True)
    if len(levels) <= MOST_CODES:
        return None
    piled = counts[[0, -1]] > _PILE * (counts[[1, -2]] + 1)
    # One pile may be a fill around the picture. Two are ink and paper, impulses or clipping.
    if piled.all():
        return None
    low, high = np.where(piled, levels[[1, -2]], levels[[0, -1]])
    if piled.any():
        squares = squares.compress(((squares >= low) & (squares <= high)).all(axis=(0, 1)), 2)
    return np.asarray((squares - low) / (high - low), np.float32)


def _wraps(squares: np.ndarray) -> bool:
    """Say whether the picture runs on smoothly from the top of its range to the bottom."""
    if (turns := _as_turns(squares)) is None:
        return False
    away, cosine = np.minimum(turns, 1 - turns), _around(np.cos(np.float32(2 * np.pi) * turns))
    own, coherent = away[1:-1, 1:-1], cosine > _COHERENT
    at_wrap = (own < _NEAR) & coherent
    # The neighbours of a random phase lie as often opposite it as beside it.
    count, chance = at_wrap.sum(), np.sum((own < _NEAR) & (cosine < -_COHERENT))
    if count - chance <= _SURE * np.sqrt(count + chance):
        return False
    is_high = (turns > 0.5).astype(np.float32)
    across = np.abs(_around(is_high) - is_high[1:-1, 1:-1])[coherent]
    own, side, spread = own[coherent], is_high[1:-1, 1:-1][coherent] > 0, _around(away)[coherent]
    nearest = own <= min(np.sort(own)[:_NEAREST][-1], _NEAR)
    # An impulse has all its neighbours across the wrap, and a plain dark pixel has none.
    straddles = nearest & (np.abs(across - 0.5) < _BESIDE_LINE)
    if min(np.sum(straddles & side), np.sum(straddles & ~side)) < nearest.sum() / 8:
        return False
    # Noise on ink and paper thins out towards the ends of the range, and a phase does not.
    reach = np.median(spread[nearest])
    if np.sum(own < reach / 2) < np.sum(own < reach) / 4:
        return False
    # Nor does the noise of ink tell how near the paper is. Only a level phase is alike in that.
    is_level = min(across[nearest & side].mean(), across[nearest & ~side].mean()) > _BESIDE_LINE
    farther = across[own >= np.median(own)]
    return bool(is_level or across[nearest].mean() > _FALL * farther.mean())


def _spectra(squares: np.ndarray) -> np.ndarray:
    """Return amplitudes as [cycles down, cycles across, square]. The taper keeps out shading."""
    places = np.arange(_MOSAIC_SIDE)
    taper = np.sin(np.pi * (places + 0.5) / _MOSAIC_SIDE) ** 2 * 2 / _MOSAIC_SIDE
    waves = taper * np.exp(2j * np.pi * np.outer(places, places) / _MOSAIC_SIDE)
    half = waves[: _MOSAIC_SIDE // 2 + 1].astype(np.complex64)
    return np.asarray(waves.astype(np.complex64) @ np.tensordot(half, squares, 1))


def _is_bayer(spectra: np.ndarray) -> bool:
    """Green against the others makes a checker, and red against blue stripes in both directions."""
    checker, rows, columns = spectra[[6, 6, 0], [6, 0, 6]].real
    power = np.abs(spectra) ** 2
    # A grid or a coarser pattern has power at these frequencies too.
    corner = (power[6, 2:5] + power[2:5, 6]).mean(axis=0) / 2 + _DITHER
    sides = (power[0, 3:5] + power[3:5, 0]).mean(axis=0) / 2 + corner
    # Stripes in one direction part the greens as much as they part red from blue.
    diagonals = np.array([rows + columns, rows - columns]) / 2**0.5
    shares = diagonals**2 / (np.sum(diagonals**2, axis=0) + sides)
    greens, colour = diagonals[np.argsort(shares.sum(axis=1))]
    allowed = _IMBALANCE * (checker**2 + colour**2)
    if greens.mean() ** 2 > allowed.mean() + _PEAK * greens.var() / len(greens):
        return False
    shows = np.maximum(checker**2 / corner, colour**2 / sides) > _PEAK
    unequal = greens**2 > allowed + _PEAK * (sides - _DITHER) / 2
    return bool(np.mean(shows & ~unequal) > _SHOWN and unequal.mean() < _SHOWN / 2)


def _is_x_trans(spectra: np.ndarray) -> bool:
    """Its green repeats every three pixels, with four times the power on the diagonals."""
    power = np.abs(spectra) ** 2
    beside = power[[2, 2, 6, 2, 2], [4, 8, 6, 2, 10]].mean(axis=0) + _DITHER
    axes = (power[0, 4] + power[4, 0]) / 2
    return bool(
        np.mean(power[4, [4, 8]].min(axis=0) > np.maximum(_PEAK * beside, 2 * axes)) > _SHOWN
    )


def _is_mosaic(squares: np.ndarray) -> bool:
    count = squares.shape[-1]
    if count < _POOLS or len(levels := np.unique(squares[..., :: count // _POOLS])) < 2:
        return False
    step = max(np.median(np.diff(levels)), np.ptp(squares) * np.finfo(np.float32).eps)
    spectra = _spectra(((squares - squares.mean(axis=(0, 1))) / step).astype(np.float32))
    if _is_bayer(spectra) or _is_x_trans(spectra):
        return True
    # A faint cast shows in means. Squares with edges stay out, since those may be in step too.
    noise = np.median(np.abs(spectra[6, 2:5]))
    flat = spectra[..., np.abs(spectra[:5, :5]).max(axis=(0, 1)) < _SURE * noise]
    size = flat.shape[-1] // _POOLS
    pools = flat[..., : size * _POOLS].reshape(*flat.shape[:2], size, _POOLS)
    return size > 1 and _is_bayer(pools.mean(axis=2))


def unsuited(windows: Windows, channels: Sequence[int]) -> list[str]:
    """Return a warning for each kind of data in these channels that TV cannot restore."""
    some = channels[:: -(-len(channels) // _MOST_CHANNELS) or 1]
    tests = (
        (advice.WRAPPED_PHASE, _wraps, _PHASE_SIDE),
        (advice.COLOUR_MOSAIC, _is_mosaic, _MOSAIC_SIDE),
    )
    return [
        warning
        for warning, shows, side in tests
        if any(shows(_squares(windows, c, side, _MOST_PIXELS // len(some))) for c in some)
    ]
