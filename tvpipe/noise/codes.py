"""Tell scattered class codes from noise of few levels, by how the levels meet and are spaced.

The code set is flow directions and speckled land cover, beside noisy pictures of few levels, as
tests/noise/test_codes.py draws them.
"""

import numpy as np

MOST_CODES = 64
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


def are_scattered_codes(squares: np.ndarray, codes: np.ndarray, colours: np.ndarray) -> bool:
    """Say whether a few levels are names and not amounts, though they fill no areas.

    `squares` are [square, y, x, channel]. `codes` has a number for each of their pixels, and
    `colours` lists those numbers in order.
    """
    if len(colours) > MOST_CODES:
        return False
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
