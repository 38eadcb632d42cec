"""What a step did to the pixels: summed tile by tile, and then put in the manifest's terms."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, field
from itertools import groupby, islice
from math import ceil, log2, sqrt
from typing import Any

import numpy as np

from tvpipe.core import advice
from tvpipe.image import Shape
from tvpipe.kernels import changes
from tvpipe.solvers import fills

_LOOKED_AT = 2**13
"""So many samples of a tile's channel stand for it, where a figure need not be exact."""
_USUAL_LAM = 20
_MOST_LISTED = 8
"""By design, a record lists this many kept values of a channel, so that its line stays short."""
_MOST_COUNTED = 64
"""By design, an account holds more, since a value that is rare in one tile may be common in all."""


@dataclass
class Moments:
    count: float = 0.0
    mean: float = 0.0
    variance: float = 0.0

    def __add__(self, other: "Moments") -> "Moments":
        count = self.count + other.count
        part, step = other.count / (count or 1), other.mean - self.mean
        variance = (1 - part) * (self.variance + part * step * step) + part * other.variance
        return Moments(count, self.mean + part * step, variance)


@dataclass
class Levels:
    """These statistics describe one channel's known values."""

    before: Moments = field(default_factory=Moments)
    low: float | None = None
    high: float | None = None
    """All but a few lie between these."""
    exact: Moments = field(default_factory=Moments)
    """This is the result before it was rounded to integers; empty if it was not."""
    rounding: Moments = field(default_factory=Moments)

    def __add__(self, other: "Levels") -> "Levels":
        ends = [end for end in (self.low, self.high, other.low, other.high) if end is not None]
        low, high = min(ends, default=None), max(ends, default=None)
        exact, rounding = self.exact + other.exact, self.rounding + other.rounding
        return Levels(self.before + other.before, low, high, exact, rounding)

    @property
    def rounded_away(self) -> bool:
        """Say whether rounding outweighs the picture, or takes a tenth of all the light."""
        picture, error = self.exact.variance, self.rounding
        swamped = error.variance + error.mean**2 > picture / 2 > self.before.variance / 50
        return swamped or abs(error.mean) > max(abs(self.exact.mean), sqrt(picture)) / 10


def sampled_rows(values: np.ndarray, skip: np.ndarray | None) -> np.ndarray:
    """Return a copy of the known values in some rows of one channel."""
    rows = np.s_[:, :: min(values.size // _LOOKED_AT, values.shape[1] // 16) | 1]
    return (values[rows] if skip is None else values[rows][~skip[rows]]).astype(float).ravel()


def _rows(values: np.ndarray) -> np.ndarray:
    """Return them as [row, x], in a type that kernels can read."""
    dtype = np.float32 if values.dtype == np.float16 else values.dtype.newbyteorder("=")
    return np.require(values, dtype, ("C", "W")).reshape(-1, values.shape[2])


def measure_change(
    before: np.ndarray, after: np.ndarray, skip: np.ndarray | None, exact: np.ndarray | None
) -> tuple[Levels, float, float, Shape]:
    """Return a channel's levels, its sum of squared changes, and the largest with its z, y and x.

    `exact` holds the `sampled_rows` of a result that is to be rounded.
    """
    values = sampled_rows(before, skip)
    few = np.sort(values[:: values.size // 4096 | 1]) if values.size else np.zeros(1)
    low, middle, high = few[[len(few) // 500, len(few) // 2, -1 - len(few) // 500]].tolist()
    # Of every pixel, since a few stars can hold most of the variance.
    old, new, skipped = _rows(before), _rows(after), None if skip is None else _rows(skip)
    offsets, spread, squares, row = changes.sum_changes(old, new, skipped, middle)
    with np.errstate(invalid="ignore"):
        moved = np.abs(new[row].astype(float) - old[row])
    if skipped is not None:
        moved[skipped[row]] = 0
    count = before.size - (0 if skip is None else int(np.count_nonzero(skip)))

    def moments(some: np.ndarray) -> Moments:
        return Moments(count, float(some.mean()), float(some.var()))

    mean = offsets / (count or 1)
    levels = Levels(Moments(count, middle + mean, max(spread / (count or 1) - mean * mean, 0)))
    if values.size:
        levels.low, levels.high = low, high
        if exact is not None:
            levels.exact, levels.rounding = moments(exact), moments(np.rint(exact) - exact)
    return levels, squares, float(moved.max()), (*divmod(row, before.shape[1]), int(moved.argmax()))


@dataclass(frozen=True)
class Unmeasured:
    """So many pixels of one value were kept, since they are no measurement."""

    channel: int
    value: int | float
    pixels: int


def _commonest(entries: Iterable[Unmeasured], most: int) -> list[Unmeasured]:
    """Add up the entries of each value, and keep the `most` largest of each channel."""
    sums = Counter[tuple[int, float]]()
    for each in entries:
        sums[each.channel, each.value] += each.pixels
    ordered = sorted(sums, key=lambda key: (key[0], -sums[key], key[1]))
    channels = groupby(ordered, lambda key: key[0])
    return [Unmeasured(*key, sums[key]) for _, keys in channels for key in islice(keys, most)]


def count_unmeasured(pixels: np.ndarray, kept: np.ndarray) -> list[Unmeasured]:
    """Both are [channel, z, y, x]."""
    found = []
    for channel, (own, where) in enumerate(zip(pixels, kept, strict=True)):
        values, counts = np.unique(own[where], return_counts=True)
        commonest = np.argsort(-counts, kind="stable")[:_MOST_COUNTED]
        found += [Unmeasured(channel, values[i].item(), int(counts[i])) for i in commonest]
    return found


@dataclass
class Account:
    channels: dict[int, Levels] = field(default_factory=dict)
    largest: float = 0.0
    place: tuple[int, ...] = ()
    """The largest change lies here, in t, c, z, y and x."""
    repaired: int = 0
    flag: int | float | None = None
    """This is one of the values that were taken for flags."""
    unmeasured: list[Unmeasured] = field(default_factory=list)

    def __add__(self, other: "Account") -> "Account":
        first = max(self, other, key=lambda each: each.largest)
        channels = dict(self.channels)
        for channel, levels in other.channels.items():
            channels[channel] = channels.get(channel, Levels()) + levels
        flag = other.flag if self.flag is None else self.flag
        repaired = self.repaired + other.repaired
        unmeasured = _commonest(self.unmeasured + other.unmeasured, _MOST_COUNTED)
        return Account(channels, first.largest, first.place, repaired, flag, unmeasured)

    def listed_unmeasured(self) -> list[dict[str, Any]] | None:
        return [*map(asdict, _commonest(self.unmeasured, _MOST_LISTED))] or None

    @property
    def contrast(self) -> float:
        """Return the input's standard deviation, pooled over its channels."""
        moments = [levels.before for levels in self.channels.values()]
        total = sum(each.count for each in moments)
        return sqrt(sum(each.count * each.variance for each in moments) / total) if total else 0.0

    def range_warnings(self, lam: Sequence[float], data_range: float) -> list[str]:
        """Check a given λ, whose meaning depends on how much of the data range the values fill."""
        known = [each for each in self.channels.values() if each.low != each.high]
        widest = max(known, key=lambda each: (each.high or 0) - (each.low or 0), default=None)
        if widest is None or widest.low is None or widest.high is None:
            return []
        spread = widest.high - widest.low
        acts_as = min(lam) * spread / data_range
        allowed_for = abs(log2(acts_as / _USUAL_LAM)) < abs(log2(min(lam) / _USUAL_LAM))
        if fills(spread, data_range) or allowed_for:
            return []
        # The depth of the detector, if the values start near zero.
        top = widest.high if spread <= widest.high <= 3 * spread else spread
        better = 2 ** ceil(log2(top + 1)) - 1 if top > 4 else float(f"{top:.1g}")
        return [advice.wrong_range(widest.low, widest.high, data_range, better)]
