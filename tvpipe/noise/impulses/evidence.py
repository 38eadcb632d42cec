"""Decide whether a sample has impulses, by comparing its outliers with planted ones.

An impulse falls without regard to the picture. So tvpipe plants impulses at random pixels, and
detects them just as it detects the sample's own outliers. If those are impulses too, the two
sets have the same surroundings. Stars and print have neighbours that lean their way, clouds lie
among other clouds, and photons fall where there is light.
"""

from collections.abc import Sequence
from dataclasses import replace
from math import comb, sqrt

import numpy as np

from tvpipe.noise.fitting import curve as noise_curve
from tvpipe.noise.impulses.faulty_pixels import IMPULSE_REACH, Impulses
from tvpipe.noise.impulses.points import Points, Scatter
from tvpipe.noise.sampling import Windows

_FALSE_ALARM = 1e-3
"""By design, real features pass for bare no more often than this."""
_FALSE_ALARM_IF_EXPECTED = 0.1
"""This holds instead once there is a reason to expect impulses. Fitted on the impulse set."""
_BARE_PLANTED = 0.75
"""A point is bare if it leans no more than this share of planted ones.
Fitted on the impulse set."""
_LEAN_SLACK = 0.02
"""On a smooth ground, a bare point may lean this much more. Fitted on the impulse set."""
_BARE_FEATURES = 0.3
"""This share of real features may look bare, and twice it must. Fitted on the impulse set."""
_SURELY_ENOUGH = 100
"""Beyond this count, twice that share is over six standard errors off, so no sum is needed."""
_FEATURE_LEAN = 0.25
"""A point whose neighbours follow this much of its jump is a feature. Fitted on the impulse set."""
_STRAY_LEAN = 0.1
"""A point whose neighbours follow less of its jump has no breadth. Fitted on the impulse set."""
_FEWEST_PLANTED = 20
"""Fewer planted impulses than this are no standard to judge by. Fitted on the impulse set."""

_ERRORS = 3
"""Chance explains this many standard errors, by the usual three-sigma rule."""
_LEVEL_SLACK = 0.04
"""The picture's own outliers may shift the rank of intensity this far.
Fitted on the impulse set."""
_ROUGH_SLACK = 0.08
"""They may raise the rank of roughness this far. Fitted on the impulse set."""
_ROUGH_ERRORS = 2.5
"""Chance may raise it by this many standard errors. Fitted on the impulse set."""
_CELL = 48
"""Points are neighbours if they share a square of this side. Fitted on the impulse set."""
_CROWDING = 1.3
"""Impulses may have this many times the neighbours of planted ones. Fitted on the impulse set."""

_ON_BLACK = 0.8
"""Dots are on black if this share of them are. Fitted on the impulse set."""
_COMMON_ZEROS = 0.03
"""Counted photons leave at least this share of pixels at zero. Fitted on the impulse set."""
_STRAY_ZEROS = 0.05
"""They also make this share of the outliers stray zeros. Fitted on the impulse set."""
_NEARLY_PINNED = 0.7
"""An outlier that goes this much of the way to an end nearly reaches it.
Fitted on the impulse set."""
_PILE = 2.0
"""Salt or pepper outnumbers those that nearly reach it by this factor.
Fitted on the impulse set."""
_MOST_PINNED = 0.4
"""Salt or pepper is no denser than this. Fitted on the impulse set."""
_CALM_SHARE = 1 / 3
"""Between impulses, a picture lets this share of planted ones show. Fitted on the impulse set."""
_MOST_PINNED_IF_WILD = 0.02
"""Where fewer show, salt or pepper is no denser than this. Fitted on the impulse set."""

_PLANTINGS = 3
"""Random values are planted this many times, to count the rarer way. Fitted on the impulse set."""
_FEWEST_EACH_WAY = 5
"""At least this many random values go up, and as many down. Fitted on the impulse set."""
_LOPSIDED = 3.0
"""They favour one way over planted ones by less than this factor. Fitted on the impulse set."""
_MANY_RANDOM = 0.006
"""Above this density, random values go to TV-L¹. Fitted on the impulse set."""
_NOISY = 0.015
"""Ordinary noise matters if its deviation is this share of the range. Fitted on the impulse set."""
_MANY_RANDOM_IF_NOISY = 0.02
"""Beside such noise, fewer than this are better repaired. Fitted on the impulse set."""
_SMALL_JUMPS = 0.35
"""Jumps that rank below this among planted ones may be the noise's tails.
Fitted on the impulse set."""
_MANY_RANDOM_IF_SMALL = 0.03
"""It takes this density of such jumps. Fitted on the impulse set."""

_HOT_SIGMAS = 7
"""A hot pixel stands this many deviations out, as `outliers.mark_isolated` demands."""
_FEW_HOT = 0.002
"""Up to this density, hot pixels need no picture beside them. Fitted on the impulse set."""
_HOT_LIGHT = 0.5
"""Above it, they hold less than this share of the light. Fitted on the impulse set."""
_MANY_HOT = 0.011
"""Above this density they crowd each other, and TV-L¹ removes more of them.
Fitted on the impulse set."""
_HOT_PER_LONE = 1.5
"""There are then this many for each one that is seen alone. Fitted on the impulse set."""
_BIN_POINTS = 50
"""The median of this many deviations is good to about 4%, as each is to a quarter."""
_BIN_MARGIN = 1.5
"""The brightest light may have this many times the noisiest bin's noise.
Fitted on the impulse set."""
_HUGE_JUMPS = 10
"""A pixel that is evidence by itself makes this many least jumps. Fitted on the impulse set."""
_HUGE_SIGMAS = 50.0
"""It stands this many deviations out of those around it. Fitted on the impulse set."""
_HUGE_OVER_OTHERS = 20.0
"""It is this many times the median of the lone outliers. Fitted on the impulse set."""
_FEW_HUGE = 5
"""Up to this many lone outliers may all be huge. Fitted on the impulse set."""
_HUGE_LEAN = 2.0
"""Its neighbours follow it by at most this many deviations. Fitted on the impulse set."""
_COLOUR_POINTS = 100
"""This many points give the share that is in other colours to within 5%."""


def _rank(values: np.ndarray, among: np.ndarray) -> float:
    """Return the chance that one of `values` exceeds one of `among`: ½ if they are alike."""
    ordered = np.sort(among)
    places = np.searchsorted(ordered, values, "left") + np.searchsorted(ordered, values, "right")
    return float(places.mean()) / (2 * len(ordered))


def _bare(own: Points, planted: Points, false_alarm: float) -> bool:
    """Say whether their neighbours lean their way no more than those of planted impulses do."""
    most_lean = np.quantile(planted.lean, _BARE_PLANTED) + _LEAN_SLACK
    count, bare, p = len(own), int(np.sum(own.lean <= most_lean)), _BARE_FEATURES
    tail = (comb(count, k) * p**k * (1 - p) ** (count - k) for k in range(bare, count + 1))
    return bare >= 2 * p * count and (count > _SURELY_ENOUGH or sum(tail) < false_alarm)


def _even(own: Points, planted: Points) -> bool:
    """Say whether they favour no intensity, no rough ground and no place."""
    # This is the standard error of Mann and Whitney's statistic.
    error = sqrt((1 / len(own) + 1 / len(planted)) / 12)
    brighter = _rank(own.around.mean(axis=1), planted.around.mean(axis=1)) - 0.5
    if abs(brighter) > _LEVEL_SLACK + _ERRORS * error:
        return False
    # A cloud of one pixel is as bare as an impulse, but lies among fainter and larger ones.
    rough = [points.roughness[points.lean < _FEATURE_LEAN] for points in (own, planted)]
    if not all(map(len, rough)) or _rank(*rough) - 0.5 > max(_ROUGH_SLACK, _ROUGH_ERRORS * error):
        return False
    key = (2**48, 2**32, 2**16, 1)
    cells = [(points.place // (1, 1, _CELL, _CELL)) @ key for points in (own, planted)]
    ordered = np.sort(cells[0])
    counts = (ordered.searchsorted(c, "right") - ordered.searchsorted(c) for c in cells)
    beside_own, beside_planted = map(np.mean, counts)
    pairs, expected = len(own) * (beside_own - 1) / 2, len(own) * beside_planted / 2
    return bool(pairs <= _CROWDING * expected + _ERRORS * sqrt(expected) + 1)


def _alike(own: Points, planted: Points, expected: bool = False, anywhere: bool = True) -> bool:
    false_alarm = _FALSE_ALARM_IF_EXPECTED if expected else _FALSE_ALARM
    enough = len(own) > 0 and len(planted) >= _FEWEST_PLANTED
    return enough and _bare(own, planted, false_alarm) and (not anywhere or _even(own, planted))


def _counts_photons(scatter: Scatter) -> bool:
    """Many stray zeros, where they are not pepper, are the pixels that no photon reached."""
    zeros = scatter.outliers[scatter.outliers.value == scatter.low]
    stray = (zeros.lean < _STRAY_LEAN) & (zeros.scale > 0)
    common = np.mean(scatter.anywhere.value == scatter.low) > _COMMON_ZEROS
    return bool(common and np.count_nonzero(stray) > _STRAY_ZEROS * len(scatter.outliers))


def _pinned(scatter: Scatter, end: float, expected: bool, asked: bool) -> float:
    """Return the density of impulses at the least or the greatest value."""
    outliers = scatter.outliers
    there, way = outliers.value == end, end - outliers.level
    nearly = (outliers.jump * np.sign(way) > _NEARLY_PINNED * np.abs(way)) & ~there
    # Otherwise they are merely the largest of outliers that come in all sizes.
    if np.count_nonzero(there) <= _PILE * np.count_nonzero(nearly & (outliers.lean < _STRAY_LEAN)):
        return 0.0
    own, planted = outliers[there], scatter.planted(end)
    # Bright dots on a ground of exactly zero are how a photon counter draws.
    if np.mean(own.level == scatter.low) > _ON_BLACK and not expected:
        return 0.0
    if not _alike(own, planted, expected, anywhere=not asked):
        return 0.0
    density = own.density / planted.density * scatter.anywhere.density
    # Dense impulses must leave a picture between them. If the rest is as wild, all is shot noise.
    in_view = np.count_nonzero(np.abs(scatter.anywhere.level - end) > scatter.least_jump)
    most = _MOST_PINNED if len(planted) > _CALM_SHARE * in_view else _MOST_PINNED_IF_WILD
    return density if density < most else 0.0


def _ways(jumps: np.ndarray) -> np.ndarray:
    return np.array([np.count_nonzero(jumps > 0), np.count_nonzero(jumps < 0)])


def _random_valued(scatter: Scatter) -> float:
    own = scatter.outliers[~np.isin(scatter.outliers.value, (scatter.low, scatter.high))]
    if _ways(own.jump).min() < _FEWEST_EACH_WAY:
        return 0.0
    draws = scatter.random.uniform(scatter.low, scatter.high, (_PLANTINGS, len(scatter.anywhere)))
    plantings = [scatter.planted(values) for values in draws]
    jumps = np.concatenate([planted.jump for planted in plantings])
    if _ways(jumps).min() < _FEWEST_EACH_WAY:
        return 0.0
    up, down = _ways(own.jump) / _ways(jumps)
    density = own.density * draws.size / len(jumps)
    is_noisy = scatter.sigma > _NOISY * (scatter.high - scatter.low)
    enough = _MANY_RANDOM_IF_NOISY if is_noisy else _MANY_RANDOM
    if _rank(np.abs(own.jump), np.abs(jumps)) < _SMALL_JUMPS:
        enough = _MANY_RANDOM_IF_SMALL
    both_ways = 1 / _LOPSIDED < up / down < _LOPSIDED
    return density if density > enough and both_ways and _alike(own, plantings[0]) else 0.0


def _lone(points: Points, scatter: Scatter) -> Points:
    """Keep those that stand out of real noise. With none around it, a dot is a count or drawn."""
    stands_out = np.abs(points.jump) > _HOT_SIGMAS * np.maximum(points.scale, scatter.sigma)
    return points[stands_out & (points.lean < _FEATURE_LEAN) & (points.scale > 0)]


def _are_hot(own: Points, scatter: Scatter) -> bool:
    light = float(scatter.anywhere.level.mean()) - scatter.dark - scatter.sigma
    # Outliers that hold much of the light are the light.
    is_light = own.density > _FEW_HOT and own.jump.sum() * own.share > _HOT_LIGHT * light
    if not len(own) or is_light:
        return False
    jumps = scatter.random.choice(own.jump, len(scatter.anywhere))
    return _alike(own, _lone(scatter.planted(scatter.anywhere.level + jumps), scatter))


def _hot(lone: Points, scatter: Scatter, parts: Windows) -> tuple[Points, float]:
    """Return the hot and dead pixels among lone outliers, and the least jump that makes one."""
    size = np.abs(lone.jump)
    if _are_hot(lone, scatter):
        # No photon is many times the size of the shot noise in the brightest light.
        # Each of these figures can be too high: one for many spikes, the other for edges.
        points = scatter.anywhere
        # A curve of zero says that no block could be measured, and not that there is no noise.
        by_blocks = sqrt(noise_curve.measure(parts).at(points.level).max()) or np.inf
        bins = np.array_split(points.scale[np.argsort(points.level)], len(points) // _BIN_POINTS)
        by_points = _BIN_MARGIN * max(np.median(scales) for scales in bins)
        least = max(scatter.least_jump, _HOT_SIGMAS * min(by_blocks, float(by_points)))
        if _are_hot(lone[size > least], scatter):
            return lone[size > least], least
    # One pixel is evidence enough if it dwarfs the picture, the noise and any other outliers.
    others = float(np.median(size)) if len(lone) > _FEW_HUGE else 0
    least = max(_HUGE_JUMPS * scatter.least_jump, _HUGE_OVER_OTHERS * others)
    is_huge = size > np.maximum(least, _HUGE_SIGMAS * lone.scale)
    return lone[is_huge & (np.abs(lone.lean) < _HUGE_LEAN * lone.scale / size)], least


def _in_other_channels(own: Points, windows: Windows, others: Sequence[int]) -> bool:
    """Say whether most stand out in another colour too, as a star or a cloud does."""
    shared, some = 0, own[np.arange(len(own)) % (len(own) // _COLOUR_POINTS + 1) == 0]
    for (number, z, y, x), jump in zip(some.place, some.jump, strict=True):
        patch = windows[number].pixels[list(others), z, y - 1 : y + 2, x - 1 : x + 2].astype(float)
        leans = (patch[:, 1, 1] - np.median(patch, axis=(1, 2))) / jump
        shared += bool(np.any(leans > _FEATURE_LEAN))
    return shared > len(some) / 2


def find_evidence(
    windows: Windows, channel: int, colours: Sequence[int] = (), asked: bool = False
) -> Impulses:
    """`colours` are the channels of an RGB image. If repair was `asked` for, less is demanded."""
    windows = [window for window in windows if min(window.pixels.shape[2:]) > IMPULSE_REACH]
    parts = [window.select([channel]) for window in windows]
    if not any(part.known(part.pixels).size for part in parts):
        return Impulses()
    scatter = Scatter([np.stack(list(part.planes())) for part in parts])
    if len(scatter.anywhere) < 2 * _BIN_POINTS or scatter.low == scatter.high:
        return Impulses()

    ends = (scatter.low, scatter.high)
    densities = [_pinned(scatter, end, asked, asked) for end in ends]
    if any(densities):
        # Salt and pepper come together, so either is a reason to expect the other.
        densities = [densities[i] or _pinned(scatter, ends[i], True, asked) for i in (0, 1)]
    found = Impulses(*ends, scatter.sigma, scatter.least_jump, *densities)
    if not (found.pepper or asked) and _counts_photons(scatter):
        return replace(found, salt=0.0)
    if random_valued := _random_valued(scatter):
        return replace(found, random_valued=random_valued + found.density)

    explained = [end for end, density in zip(ends, densities, strict=True) if density]
    lone = _lone(scatter.outliers[~np.isin(scatter.outliers.value, explained)], scatter)
    hot, least = (lone, scatter.least_jump) if asked else _hot(lone, scatter, parts)
    others = [other for other in colours if other != channel]
    if not asked and (not len(hot) or (others and _in_other_channels(hot, windows, others))):
        return found
    if hot.density > _MANY_HOT:
        return replace(found, random_valued=found.density + _HOT_PER_LONE * hot.density)
    if asked:
        return replace(found, isolated=max(lone.density, lone.share))
    return replace(found, isolated=hot.density, least_jump=least)
