"""Recognise images whose values are drawn or assigned, and not measured: they have no noise."""

import numpy as np

from tvpipe.noise.codes import are_scattered_codes
from tvpipe.noise.sampling import Window, Windows, ascending

_SIDE = 4
"""This is the least square that holds a checker of pixels and a checker of 2×2 blocks."""
_MOST_PIXELS = 40_000
"""These make 2,500 squares, which give any share of them to within 1%."""
_FEW_LEVELS = 32
"""A dithered channel, or a map of land cover, has at most this many values.
Fitted on the impulse set."""
_PALETTE = 256
"""A palette with an index of one byte has this many colours."""
_SPECKLED_CLING = 0.4
"""One of a few classes clings this much of the way from chance to always.
Fitted on the impulse set."""
_LABEL_CLING = 0.8
"""Many classes are labels of objects, which cling this much. Fitted on the impulse set."""
_SOLID_SHARE = 0.8
"""Such classes hold this share of the pixels outside the background. Fitted on the impulse set."""
_MIXED = 0.4
"""Dither has just two levels in this share of squares. Fitted on the impulse set."""
_MIXED_ABOVE_LOWEST = 0.15
"""In this share, neither of the two is the lowest level. Fitted on the impulse set."""
_SPACED = 0.6
"""This share of dither's squares is spaced out: two standard errors over a half."""
_FEWEST_BUSY = 100
"""This many squares give that share a standard error of 0.05."""


def _squares(window: Window, step: int) -> np.ndarray:
    """Return some of the squares that have no missing pixel, as [square, y, x, channel]."""
    channels, depth, height, width = window.pixels.shape
    grid = (depth, height // _SIDE, width // _SIDE)
    z, y, x = np.indices(grid).reshape(3, -1)[:, ::step]

    def cut(values: np.ndarray) -> np.ndarray:
        inside = values[..., : grid[1] * _SIDE, : grid[2] * _SIDE]
        return inside.reshape(channels, depth, grid[1], _SIDE, grid[2], _SIDE)[:, z, y, :, x, :]

    whole = slice(None) if window.missing is None else ~cut(window.missing).any(axis=(1, 2, 3))
    return np.moveaxis(cut(window.pixels)[whole], 1, -1)


def _has_two_levels(windows: Windows, channel: int) -> bool:
    """Look at every pixel, since a few counts of 2 tell photons from ink."""
    parts = [window.select([channel]) for window in windows]
    values = np.concatenate([part.known(part.pixels) for part in parts])
    return bool(np.all((values == values.min()) | (values == values.max())))


def _fill_areas(codes: np.ndarray, colours: np.ndarray, counts: np.ndarray) -> bool:
    """Say whether most pixels, but for the background, have a colour that clings to its kind."""
    first = np.concatenate([codes[:, :, 1:].ravel(), codes[:, 1:].ravel()])
    second = np.concatenate([codes[:, :, :-1].ravel(), codes[:, :-1].ravel()])
    clings, shown = first == second, first != colours[counts.argmax()]
    # This only saves time: it is well below what the test that follows needs.
    if np.count_nonzero(clings & shown) < _SPECKLED_CLING / 2 * np.count_nonzero(shown):
        return False
    index = np.searchsorted(colours, first)
    pairs, same = (np.bincount(index, w, len(counts)) for w in (None, clings))
    chance = counts / counts.sum()
    least = _SPECKLED_CLING if len(counts) <= _FEW_LEVELS else _LABEL_CLING
    solid = same >= pairs * (chance + least * (1 - chance))
    others = np.where(np.arange(len(counts)) == counts.argmax(), 0, counts)
    return bool(others[solid].sum() >= _SOLID_SHARE * others.sum())


def _mix_two_levels(squares: np.ndarray) -> bool:
    """Dither draws each shade with the two levels beside it. Counts mix only the lowest two."""
    low, high = squares.min(axis=(1, 2), keepdims=True), squares.max(axis=(1, 2), keepdims=True)
    two = ((squares == low) | (squares == high)).all(axis=(1, 2), keepdims=True) & (low < high)
    return bool(two.mean() > _MIXED and (two & (low > squares.min())).mean() > _MIXED_ABOVE_LOWEST)


def _spaced_out(squares: np.ndarray) -> bool:
    """Dither keeps its dots apart, so that areas vary less than white noise would make them."""

    def checker(values: np.ndarray) -> np.ndarray:
        across = values[:, :, ::2] - values[:, :, 1::2]
        return np.asarray(np.square(across[:, ::2] - across[:, 1::2]).sum(axis=(1, 2, 3)))

    values = squares.astype(float)
    fine, coarse = checker(values), checker(values.reshape(len(values), 2, 2, 2, 2, -1).sum((2, 4)))
    busy = fine > 0
    # White noise gives both the same mean, and meets this test in under half the squares.
    return bool(busy.sum() >= _FEWEST_BUSY and np.mean(coarse[busy] < fine[busy] / 2) > _SPACED)


def recognise(windows: Windows) -> str | None:
    """Name what the windows' channels together are, if they are not a measurement."""
    step = sum(window.pixels[0].size for window in windows) // _MOST_PIXELS | 1
    squares = np.concatenate([_squares(window, step) for window in windows])
    channels = squares.shape[-1]
    # One number for each colour.
    if channels == 1:
        codes = squares[..., 0]
    else:
        codes = np.einsum("...c,c", squares, np.random.default_rng(0).uniform(1, 2, channels))
    ordered = ascending(codes)
    starts = np.flatnonzero(np.append(len(ordered) > 0, ordered[1:] != ordered[:-1]))
    colours, counts = ordered[starts], np.diff(starts, append=len(ordered))
    if len(counts) < 2:
        return None
    few = len(counts) <= (_PALETTE if channels > 1 else _FEW_LEVELS)
    is_binary = few and max(len(np.unique(squares[..., c])) for c in range(channels)) == 2
    if is_binary and all(_has_two_levels(windows, channel) for channel in range(channels)):
        return "two-level"
    if _fill_areas(codes, colours, counts):
        return "classes"
    if few and (_mix_two_levels(squares) or _spaced_out(squares)):
        return "dithered"
    return "classes" if are_scattered_codes(squares, codes, colours) else None
