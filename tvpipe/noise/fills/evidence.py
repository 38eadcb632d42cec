"""Decide which values of a sample are no measurement, by their areas and what lies around them.

The fill set is `filled` and `unfilled` in tests/noise/test_fills.py.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from tvpipe.noise.fills.areas import areas, flat, near
from tvpipe.noise.fills.kept import Fill
from tvpipe.noise.sampling import Range, Windows, ascending

_Kind = Literal["mark", "areas", "saturated"]

_MOST_VALUES = 6
"""By design, so many of the commonest flat values are examined, beside the least and greatest."""
_FEWEST_FLAT = 128
"""By design, a fill has two JPEG blocks more flat pixels than chance has made."""
_OVER_TERRACES = 4
"""Amid the range, it has this many times the flat pixels of the rest. Fitted on the fill set."""
_ROOM = 0.5
"""By design, terraces may lie this share of the sample's range beyond it."""

_IN_AREAS = 0.01
"""Chance puts less than this share of a value's pixels in areas. Fitted on the fill set."""
_IN_RAGGED_AREAS = 0.25
"""Where noise piles up at the top, it puts less than this. Fitted on the fill set."""
_SPECKS_BY_RIM = 0.008
"""A solid area may have this many specks for each step out of it. Fitted on the fill set."""
_SPECKS_WITHIN = 0.002
"""It may have this many more for each pixel. By design, that is a fifth of the faintest light."""
_WIDE = 6
"""An area that is thicker than this is wider than print or a JPEG block. Fitted on the fill set."""
_SHEER = 24
"""An area that lies over this many levels from its rim is no terrace. Fitted on the fill set."""
_SOFT_STEPS = 3
"""A rim is soft if the area lies within this many of the steps beyond. Fitted on the fill set."""
_WHITE_GRAIN = 2
"""White noise turns once in 1.5 steps. Above this, neighbours are too alike for chance's law."""
_GRAINS_THICK = {True: 0.45, False: 3}
"""A soft area is thicker than this many grains. Less will do at the top, where a wrong guess hides
nothing from the solver. Fitted on the fill set, and on black clipping in the camera pairs."""

_CLEAR, _BAND = 2, 6
"""By design, surroundings begin beyond an edge's blur, and are as wide as a JPEG block's half."""
_LEAST_CLEAR = 0.15
"""Noise fills areas, so this share of it lies clear of a fill. The strokes of print do not.
Fitted on the fill set."""
_FEWEST_TURNS = 30
"""This many peaks and troughs give their frequency to a fifth."""
_COARSEST_GRAIN = 10
"""Noise turns at least once in this many steps, and shading does not. Fitted on the fill set."""
_MOST_LEVEL = 0.35
"""Of neighbours in noise of 0.8 levels, this share is equal. More are so in terraces and print."""
_RARELY_LEVEL = 0.05
"""Where fewer neighbours are equal, chance makes under one patch in a billion pixels."""

_CODES = 4
"""Detectors mark gaps and bad pixels with values that lie within this many of each other."""
_CLIFF = 32
"""By design, no measurement lies within this many levels of such codes."""
_MOST_BAD = 0.01
"""By design, at most this share of a detector's pixels are bad."""
_MOST_STRAYS = 0.002
"""More lone pixels of a value that is no such code are salt or pepper. Fitted on the fill set."""
_CLIPPED_STRAYS = 0.02
"""Noise that is clipped within 4σ leaves this many pixels at the end, for each within σ of it."""


@dataclass(frozen=True)
class _Channel:
    planes: list[np.ndarray]
    known: list[np.ndarray]

    @cached_property
    def histogram(self) -> tuple[np.ndarray, np.ndarray]:
        return _histogram(self.planes, self.known)

    @cached_property
    def level(self) -> float:
        """Return the usual distance between the values that occur."""
        gaps = np.sort(np.diff(self.histogram[0]))
        return float(gaps[(len(gaps) - 1) // 2])

    @property
    def limits(self) -> tuple[int, ...]:
        """Return the ends of an integer type."""
        dtype = self.planes[0].dtype
        return (np.iinfo(dtype).min, np.iinfo(dtype).max) if dtype.kind in "iu" else ()

    @property
    def expected(self) -> Range:
        """Give the values that the whole image may have, short of those that saturate its type."""
        low, high = self.histogram[0][[0, -1]].tolist()
        least, most = self.limits or (-np.inf, np.inf)
        room = _ROOM * (high - low)
        return min(low, max(low - room, least + 1)), max(high, min(high + room, most - 1))

    def between(self, value: float, least: float, most: float) -> int:
        """Count the pixels that are over `least` from a value, and no more than `most`."""
        values, counts = self.histogram
        distances = np.abs(values - value)
        return int(counts[(distances > least) & (distances <= most)].sum())

    def steps(self, where: list[np.ndarray]) -> tuple[float, int, int]:
        """Return the share of equal neighbours, the number of others, and that of turns."""
        pairs = steps = turns = 0
        for planes, marked in zip(self.planes, where, strict=True):
            for f, own in (planes, marked), (planes.swapaxes(1, 2), marked.swapaxes(1, 2)):
                both = own[..., 1:] & own[..., :-1]
                up, down = both & (f[..., 1:] > f[..., :-1]), both & (f[..., 1:] < f[..., :-1])
                pairs, steps = pairs + _count(both), steps + _count(up, down)
                turns += _count(up[..., 1:] & down[..., :-1], down[..., 1:] & up[..., :-1])
        return 1 - steps / (pairs or 1), steps, turns


def _count(*marked: np.ndarray) -> int:
    return sum(map(int, map(np.count_nonzero, marked)))


def _histogram(planes: list[np.ndarray], where: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    ordered = ascending(np.concatenate([f[own] for f, own in zip(planes, where, strict=True)]))
    starts = np.flatnonzero(np.append(len(ordered) > 0, ordered[1:] != ordered[:-1]))
    return ordered[starts].astype(float), np.diff(starts, append=len(ordered))


class _Value:
    """It holds the areas of one value in a sample."""

    def __init__(self, channel: _Channel, value: float) -> None:
        self.channel, self.value = channel, value
        pairs = zip(channel.planes, channel.known, strict=True)
        self.same = [(planes == np.float64(value)) & known for planes, known in pairs]
        self.areas = [areas(each) if each.any() else each for each in self.same]
        self.rest = [known & ~own for known, own in zip(channel.known, self.areas, strict=True)]
        self.size = _count(*self.areas)
        self.strays = _count(*self.same) - self.size
        self.is_end = value in channel.histogram[0][[0, -1]]

    def fills(self, share: float) -> bool:
        return self.size > share * (self.size + self.strays)

    def lies_on(self, other: "_Value") -> bool:
        rims = [near(own, 1) & rest for own, rest in zip(self.areas, self.rest, strict=True)]
        return 2 * _count(*map(np.logical_and, rims, other.same)) > _count(*rims)

    @cached_property
    def rim_length(self) -> int:
        """Count the steps between an area and the other known pixels."""
        length = 0
        for pair in zip(self.areas, self.rest, strict=True):
            for own, rest in pair, [each.swapaxes(1, 2) for each in pair]:
                length += _count(own[..., 1:] & rest[..., :-1], own[..., :-1] & rest[..., 1:])
        return length

    @cached_property
    def rim(self) -> np.ndarray:
        """Give the size of each step out of an area in one row, and of the next step in another."""
        found = []
        for arrays in zip(
            self.channel.planes, self.channel.known, self.same, self.areas, strict=True
        ):
            for turn in range(4):
                f, known, same, inside = (np.rot90(each, turn, (1, 2)) for each in arrays)
                at = inside[..., :-2] & ~same[..., 1:-1] & known[..., 1:-1] & known[..., 2:]
                first, second = f[..., 1:-1][at].astype(float), f[..., 2:][at]
                found.append(np.abs([first - self.value, second - first]))
        return np.concatenate(found, axis=1)

    @cached_property
    def is_solid(self) -> bool:
        """Say whether it has few specks: lone other pixels, such as counts on a ground of zero."""
        specks = 0
        for same, inside, known in zip(self.same, self.areas, self.channel.known, strict=True):
            lone = (known & ~same & near(inside, 1))[:, 1:-1, 1:-1]
            lone &= same[:, 1:-1, 2:] & same[:, 1:-1, :-2] & same[:, 2:, 1:-1] & same[:, :-2, 1:-1]
            specks += _count(lone)
        return specks <= _SPECKS_BY_RIM * self.rim_length + _SPECKS_WITHIN * self.size

    @cached_property
    def step(self) -> float:
        """Return the usual step between the pixels beside the areas, which is about σ or more."""
        return float(np.median(self.rim[1])) if self.rim.size else 0.0

    @property
    def is_soft(self) -> bool:
        return bool(self.rim.size and np.median(self.rim[0]) <= _SOFT_STEPS * self.step)

    @property
    def stands_apart(self) -> bool:
        """Say whether it is wide and ends in a cliff, as padding does beside the faintest noise."""
        least = _SHEER * self.channel.level
        is_sheer = self.rim.size and not self.is_soft and np.median(self.rim[0]) > least
        return bool(is_sheer and self.thickness > _WIDE and self.strays < self.size)

    @cached_property
    def clear(self) -> list[np.ndarray]:
        return [rest & ~near(own, _CLEAR) for rest, own in zip(self.rest, self.areas, strict=True)]

    @cached_property
    def grain(self) -> float:
        """Return the steps from one turn to the next, away from the areas. White noise has 1.5."""
        _, steps, turns = self.channel.steps(self.clear)
        is_wide = _count(*self.clear) >= _LEAST_CLEAR * _count(*self.rest)
        return steps / turns if is_wide and turns >= _FEWEST_TURNS else np.inf

    @property
    def has_rough_surroundings(self) -> bool:
        band = [clear & near(own, _BAND) for clear, own in zip(self.clear, self.areas, strict=True)]
        level, steps, _ = self.channel.steps(band)
        # Whole planes of fill have no surroundings of their own.
        return (
            level if steps or _count(*band) else self.channel.steps(self.clear)[0]
        ) < _MOST_LEVEL

    @property
    def thickness(self) -> float:
        """Return the areas' pixels for each step out of them. A disc has 0.4 of its radius."""
        return self.size / max(self.rim_length, 1)

    @cached_property
    def codes(self) -> Range | None:
        """Give the range of a detector's codes, if this is one: negative, or far from the data."""
        value, channel = self.value, self.channel
        values, counts = channel.histogram
        if channel.level != 1:
            return None
        if -_CODES <= values[0] <= value < 0:
            low, high = -float(_CODES), -1.0
        elif not channel.between(value, _CODES, _CLIFF):
            low, high = value - _CODES, value + _CODES
        else:
            return None
        bad = counts[(values >= low) & (values <= high)].sum() - self.size
        return (low, high) if bad <= _MOST_BAD * _count(*self.rest) else None

    @property
    def is_mark(self) -> bool:
        """Say whether its stray pixels are rare, and not to be expected of the noise."""
        if self.strays > _MOST_STRAYS * _count(*self.rest):
            return False
        if not (close := self.channel.between(self.value, 0, max(self.step, self.channel.level))):
            return True
        values, counts = self.channel.histogram
        at = int(np.searchsorted(values, self.value))
        beside = counts[max(at - _CODES, 0) : at + _CODES + 1].sum() - counts[at]
        # Floats do not repeat, unless they are clipped.
        is_continuous = beside <= 2 * _CODES and self.channel.planes[0].dtype.kind == "f"
        return is_continuous and not (self.is_end and self.strays > _CLIPPED_STRAYS * close)


def _kind_of(each: _Value, is_joint: bool) -> _Kind | None:
    is_top = each.value == each.channel.histogram[0][-1]
    # A picture that is only just saturated dips below the top here and there.
    if not each.fills(_IN_AREAS) or not (
        each.is_solid or (is_top and each.fills(_IN_RAGGED_AREAS))
    ):
        return None
    if each.grain > _COARSEST_GRAIN:
        return None
    if each.is_solid and each.codes:
        return "mark"
    if not (each.stands_apart or each.has_rough_surroundings):
        return None
    if each.is_soft or not each.is_solid:
        # Noise that is clipped or rounded makes areas too, but only as large as its grain.
        if each.grain > _WHITE_GRAIN and each.thickness < _GRAINS_THICK[is_top] * each.grain:
            return None
        if is_top or (is_joint and each.is_end):
            return "saturated"
    return "mark" if each.is_mark else "areas"


def _candidates(channel: _Channel, flats: list[np.ndarray], is_rough: bool) -> list[float]:
    """List the flat values that may be fills, the commonest first."""
    values, counts = _histogram(channel.planes, flats)
    at_ends = np.isin(values, channel.histogram[0][[0, -1]]) | (values == -1)
    common = np.isin(np.arange(len(values)), np.argsort(-counts, kind="stable")[:_MOST_VALUES])
    # JPEG and faint noise are flat by themselves. A fill must outweigh all such terraces.
    terraces = counts[~at_ends].sum()
    others = np.where(at_ends, terraces, _OVER_TERRACES * (terraces - counts))
    by_chance = 0 if is_rough else others + _FEWEST_FLAT
    at_limits = np.isin(values, channel.limits) | (at_ends & (np.abs(values) <= 1))
    chosen = ((at_ends | common) & (counts > by_chance)) | at_limits
    return [float(each) for each in values[chosen][np.argsort(-counts[chosen], kind="stable")]]


def find_fill(windows: Windows, channel: int, is_joint: bool) -> Fill | None:
    """`is_joint` says that it is solved with other channels, where a stand-in's edge would show."""
    parts = [window.select([channel]) for window in windows]
    planes = [part.pixels[0] for part in parts]
    known = [
        np.ones(p.pixels.shape[1:], bool) if p.missing is None else ~p.missing[0] for p in parts
    ]
    own, flats = _Channel(planes, known), [flat(f) & k for f, k in zip(planes, known, strict=True)]
    is_rough = own.steps([k & ~f for k, f in zip(known, flats, strict=True)])[0] < _RARELY_LEVEL
    if is_rough and not _count(*flats):
        return Fill()
    if len(own.histogram[0]) < 2:
        return None
    fill, found = Fill(), list[_Value]()
    for value in _candidates(own, flats, is_rough):
        kind = _kind_of(each := _Value(own, value), is_joint)
        if kind == "saturated":
            fill = replace(fill, saturated=(*fill.saturated, value))
        # The ink on a data bar says nothing of lone pixels in the picture.
        elif kind == "mark" and not any(map(each.lies_on, found)):
            fill = replace(fill, marks=(*fill.marks, each.codes or (value, value)))
        elif kind:
            fill = replace(fill, values=(*fill.values, value))
        found += [each] if kind else []
        is_rough &= kind is not None
    return fill if is_rough else replace(fill, doubted=own.expected)
