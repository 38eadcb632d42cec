"""Recognise images whose values are drawn or assigned, and not measured: they have no noise.

The code set is flow directions and speckled land cover, beside noisy pictures of few levels.
"""

import numpy as np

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
_MOST_CODES = 64
"""This is above the 44 classes of CORINE, a long legend of land cover."""
_MOST_DIRECTIONS = 20
"""A compass has 16 points at most, beside marks for pits, flats and the sea."""
_SURE = 3
"""Chance moves a count by this many standard errors once in 700 times."""
_APART = 0.75
"""Two levels that noise mixes meet more readily than this, against how each meets itself.
A noise of one level gives exp(−1/4) = 0.78, and photon counts give more."""
_KEEP_APART = 0.6
"""Codes that meet less often have this share of all borders. Fitted on the code set."""
_FAR = 0.6
"""Codes jump far this often, against chance. Fitted on the code set."""
_CLOSER = 2
"""Two codes meet this many times more readily than either meets one between them.
Fitted on the code set."""
_UNEVEN = 1.9
"""The gaps between bit flags double. Those of a gamma curve do so only at its foot."""
_ROUNDING = 2.5
"""Values that were stretched and rounded twice have gaps that differ by two of the least."""
_UNEVEN_SHARE = 0.4
"""Codes are uneven at this share of their levels. Fitted on the code set."""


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


def _meetings(ranks: np.ndarray, count: int, distance: int) -> np.ndarray:
    """Count how often each level lies so far from each, as [level, level]."""
    both = np.concatenate([ranks, ranks.swapaxes(1, 2)])
    pairs = both[:, distance:] * count + both[:, :-distance]
    met = np.bincount(pairs.ravel(), minlength=count**2).reshape(count, count)
    return np.asarray(met + met.T, float)


def _cling_or_jump(met: np.ndarray, between: np.ndarray) -> bool:
    """Noise mixes a level with those beside it. A class keeps to itself, or else meets any."""
    chance = np.outer(met.sum(axis=1), met.sum(axis=1)) / met.sum() + 1
    lift, borders = met / chance, met - np.diag(met.diagonal())
    # Salt and pepper jump far too, but do not cling.
    clings = met.diagonal() > chance.diagonal() + _SURE * np.sqrt(2 * chance.diagonal())
    # So does the rim of a fill, which is left out if three levels remain.
    counted = (np.arange(len(met)) != met.diagonal().argmax()) | (clings.sum() <= 3)
    borders *= np.outer(counted, counted)
    skipped, sums = between.sum(axis=2), borders.sum(axis=1)
    mixes = (lift > _APART * np.minimum.outer(lift.diagonal(), lift.diagonal())) & (borders > 0)
    apart = clings & ~(mixes & (skipped == 0)).any(axis=1)
    if sums[apart].sum() <= _KEEP_APART * sums.sum():
        return False
    borders *= np.outer(clings, clings)
    shuffled = np.outer(borders.sum(axis=1), borders.sum(axis=1)) * (1 - np.eye(len(met)))
    far = skipped * shuffled.sum() > np.sum(skipped * shuffled)
    return bool(
        borders[far].sum() * shuffled.sum() > _FAR * shuffled[far].sum() * borders.sum() > 0
    )


def _close_a_ring(met: np.ndarray, between: np.ndarray) -> bool:
    """Say whether two levels seek each other and shun one between, as the ends of a compass do."""
    borders = met - np.diag(met.diagonal())
    sums = np.outer(borders.sum(axis=1), borders.sum(axis=1))
    chance = sums / borders.sum() + 1
    # These are two standard errors, since that of the root of a count is ½.
    least, most = ((np.sqrt(borders) + error).clip(0) ** 2 / chance for error in (-1, 1))
    shunned = between & (_CLOSER * np.maximum(most[:, None], most) < least[..., None])
    # A sharp edge skips levels too, but those are rare, or its sides have closer company.
    shunned &= _CLOSER**2 * sums.diagonal() > sums[..., None]
    seeks = (least > 1) & (borders / chance > _APART * least.max(axis=1))
    mixes = borders > np.sqrt(np.outer(met.diagonal(), met.diagonal())) * _APART / 2
    return bool((shunned.any(axis=2) & seeks & seeks.T & mixes).any())


def _lie_unevenly(met: np.ndarray, levels: np.ndarray) -> bool:
    """The levels of a measurement lie on a smooth curve, but for rounding."""
    gaps, own = np.diff(levels), met.diagonal()

    def jumps(values: np.ndarray) -> np.ndarray:
        return np.asarray(np.abs(np.diff(np.log(values))) > np.log(_UNEVEN))

    # The gap between two materials is uneven too, but noise does not cross it.
    mix = met.diagonal(1) > np.maximum(_APART * np.sqrt(own[1:] * own[:-1]), _SURE**2)
    # An equalised histogram has gaps that follow its counts.
    uneven = jumps(gaps) & jumps(gaps / (met.sum(axis=1)[1:] + 1)) & mix[1:] & mix[:-1]
    uneven &= np.abs(np.diff(gaps)) > _ROUNDING * gaps.min()
    return bool(uneven.sum() > 2 and uneven.mean() >= _UNEVEN_SHARE)


def _are_scattered_codes(squares: np.ndarray, codes: np.ndarray, colours: np.ndarray) -> bool:
    """Say whether a few levels are names and not amounts, though they fill no areas."""
    ranks, levels = np.searchsorted(colours, codes), np.empty((len(colours), squares.shape[-1]))
    levels[ranks] = squares
    ranks = ranks[np.ptp(ranks, axis=(1, 2)) > 0]
    if not len(ranks):
        return False
    offsets = levels[:, None] - levels
    # The last axis marks the levels that lie between those of the first two.
    between = np.einsum("ikc,jkc->ijk", offsets, offsets) < 0
    # Resampling repeats pixels, which makes any level cling to the very next pixel.
    beside, beyond = (_meetings(ranks, len(colours), distance) for distance in (1, 2))
    if _cling_or_jump(beyond, between):
        return True
    return levels.shape[1] == 1 and (
        (len(levels) <= _MOST_DIRECTIONS and _close_a_ring(beside, between))
        or _lie_unevenly(beside, levels[:, 0])
    )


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
    is_coded = len(counts) <= _MOST_CODES and _are_scattered_codes(squares, codes, colours)
    return "classes" if is_coded else None
