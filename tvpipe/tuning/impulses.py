"""Recognise impulse noise in a sample, and find the faulty pixels of a window."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import comb

import numpy as np

from tvpipe.kernels import outliers
from tvpipe.tuning.noise_curve import photon_step
from tvpipe.tuning.sample import Window

REACH = 8
"""No pixel farther away than this decides whether a pixel is faulty."""

_POINTS = 8_000
_AROUND = np.array([(j, i) for j in range(-2, 3) for i in range(-2, 3) if j or i])
_ADJACENT = np.abs(_AROUND).max(axis=1) == 1
_CROSS = np.abs(_AROUND).sum(axis=1) == 1
_MAD_TO_SIGMA = 1.4826

# Blocks, smallest first, that count as truly black or saturated: rows, columns, and how many
# pixels may be of the opposite extreme.
_SOLID_BLOCKS = ((1, 2, 0), (2, 2, 0), (3, 3, 2), (4, 4, 4), (5, 5, 7), (7, 7, 14))


@dataclass(frozen=True)
class Impulses:
    """What one channel's sample shows. Densities are fractions of its pixels."""

    low: float = 0.0
    high: float = 0.0
    sigma: float = 0.0
    """A robust, rough figure for the ordinary noise."""
    least_jump: float = 0.0
    pepper: float = 0.0
    salt: float = 0.0
    isolated: float = 0.0
    random_valued: float = 0.0

    @property
    def repairable(self) -> bool:
        return self.pepper + self.salt + self.isolated > 0

    def find(self, plane: np.ndarray) -> np.ndarray:
        """True at the faulty pixels of a plane of finite floats."""
        found = np.zeros(plane.shape, bool)
        if self.high <= self.low:
            return found
        extreme = (plane == self.low) | (plane == self.high)
        for value, density in (self.low, self.pepper), (self.high, self.salt):
            if density:
                same = plane == value
                found |= same & ~_solid(same, extreme, max(self.pepper, self.salt))
        scaled = ((plane - self.low) / (self.high - self.low)).astype(np.float32)
        if found.any():
            outliers.unmark_peaks(scaled, extreme, found)
        spread = self.high - self.low
        outliers.mark_isolated(scaled, self.sigma / spread, self.least_jump / spread, found)
        return found


def _solid(same: np.ndarray, extreme: np.ndarray, density: float) -> np.ndarray:
    """Pixels in a block of one extreme that is too large to have come about by chance."""
    for rows, columns, others in _SOLID_BLOCKS:
        area = rows * columns
        if sum(comb(area, k) for k in range(others + 1)) * density**area < 2e-6:
            break
    solid = np.zeros_like(same)
    for height, width in {(rows, columns), (columns, rows)}:
        fits = (same.shape[0] - height + 1, same.shape[1] - width + 1)
        if min(fits) > 0:
            places = [np.s_[j : j + fits[0], i : i + fits[1]] for j, i in np.ndindex(height, width)]
            full = sum(same[place].view(np.uint8) for place in places) >= area - others
            for place in places:
                full &= extreme[place]
            for place in places:
                solid[place] |= full
    return solid


def _neighbourhoods(planes: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Random pixels, and the 24 around each."""
    random, total = np.random.default_rng(0), sum(plane.size for plane in planes)
    parts = []
    for plane in planes:
        height, width = plane.shape
        inner = (height - 4) * (width - 4)
        picks = random.choice(inner, min(inner, _POINTS * plane.size // total + 1), replace=False)
        centres = (picks // (width - 4) + 2) * width + picks % (width - 4) + 2
        parts.append(plane.ravel()[centres[:, None] + np.append(0, _AROUND @ (width, 1))])
    points = np.concatenate(parts)
    points = points[~np.isnan(points).any(axis=1)]
    return points[:, 0], points[:, 1:]


def _median_of_known(rows: np.ndarray) -> np.ndarray:
    middle = np.maximum((~np.isnan(rows)).sum(axis=1) - 1, 0) // 2
    return np.sort(rows, axis=1)[np.arange(len(rows)), middle]


def _scattered(hit: np.ndarray, hit_around: np.ndarray, tested: np.ndarray) -> float:
    """The density of hits, or 0 if they are too few or bunch as real features do."""
    hits, others = hit & tested, ~hit & tested
    if hits.sum() < 5 or others.sum() < 1.5 * hits.sum():
        return 0.0
    # An impulse falls without regard to its neighbours. Text bunches, and dither spaces out.
    beside_hits, beside_others = (hit_around[rows][:, _ADJACENT].mean() for rows in (hits, others))
    return float(hits.sum() / tested.sum()) if abs(beside_hits - beside_others) < 0.06 else 0.0


def _strays_in_texture(
    value: np.ndarray, around: np.ndarray, ends: tuple[float, float], jump: float
) -> float:
    """The density of random values, from pixels unlike all their neighbours but one."""

    def distance(centres: np.ndarray) -> np.ndarray:
        return np.sort(np.abs(around[:, _ADJACENT] - centres[:, None]), axis=1)[:, 1]

    own = distance(value)
    threshold = max(12 * float(np.median(own)), jump)
    hits = (own > threshold) & ~np.isin(value, ends)
    seen = float(np.mean(distance(np.random.default_rng(0).uniform(*ends, len(value))) > threshold))
    density = float(hits.mean()) / max(seen, 0.05)
    if density < 0.04:
        return 0.0
    # The neighbours of a real glint or stroke lean its way, and those of an impulse do not.
    outer = around[hits][:, ~_ADJACENT].mean(axis=1)
    jumps, leans = value[hits] - outer, around[hits][:, _CROSS].mean(axis=1) - outer
    return density if np.sum(leans * np.sign(jumps)) < 0.03 * np.abs(jumps).sum() else 0.0


def _isolated(planes: list[np.ndarray], rough: Impulses) -> np.ndarray:
    """The values of lone faulty pixels, too rare for random points to meet.

    A photograph has a few glints of one pixel. It takes many, or glaring ones, to be a fault.
    """
    for factor, fewest in (2, 10), (5, 3):
        strict = replace(rough, sigma=1.3 * rough.sigma, least_jump=factor * rough.least_jump)
        values = np.concatenate([p[strict.find(np.nan_to_num(p, nan=rough.low))] for p in planes])
        values = values[~np.isnan(values)]
        if len(values) >= fewest:
            return values
        if len(values) < 3:
            break
    return np.empty(0)


def survey(windows: Sequence[Window]) -> Impulses:
    """Look at the windows' first channel."""
    planes = [plane for window in windows for plane in window.planes() if min(plane.shape) > 8]
    value, around = _neighbourhoods(planes) if planes else (np.empty(0), np.empty(0))
    if len(value) < 100:
        return Impulses()
    low = float(min(np.fmin.reduce(plane, axis=None, initial=np.inf) for plane in planes))
    high = float(max(np.fmax.reduce(plane, axis=None, initial=-np.inf) for plane in planes))
    if low == high:
        return Impulses()

    extreme = (around == low) | (around == high)
    ordinary = np.where(extreme & (extreme.sum(axis=1) <= 21)[:, None], np.nan, around)
    level = _median_of_known(ordinary)
    scale = _MAD_TO_SIGMA * _median_of_known(np.abs(ordinary - level[:, None]))
    sigma = float(np.median(scale))
    least_jump = max(0.1 * (high - low), 5.5 * photon_step(value))
    far = np.maximum(5 * np.maximum(scale, sigma), least_jump)

    pepper, salt = (
        _scattered(value == end, around == end, np.abs(level - end) > far) for end in (low, high)
    )
    if extreme.all() and not (pepper and salt):
        # In a picture of only black and white, a lone dot is how a shade is drawn.
        return Impulses()
    threshold = np.maximum(7 * sigma, 1.5 * least_jump)
    off = (np.abs(around - level[:, None]) > threshold) & ~extreme
    stray = (np.abs(value - level) > threshold) & (value != low) & (value != high)
    # Only the impulses that land far from the local level are seen.
    seen = (np.maximum(level - threshold - low, 0) + np.maximum(high - level - threshold, 0)).mean()
    random_valued = (
        _scattered(stray, off, scale <= sigma) * (high - low) / max(seen, 0.2 * (high - low))
    )

    rough = Impulses(low, high, sigma, least_jump)
    # Among strokes a pixel wide, as in small print, a lone dot is one more of them.
    is_fine_print = np.mean(np.abs(value - level) > 3 * least_jump) > 0.1
    lone = np.empty(0) if is_fine_print else _isolated(planes, rough)
    total = sum(plane.size for plane in planes)
    rare_pepper, rare_salt = (
        n / total if (n := np.sum(lone == end)) >= 3 else 0 for end in (low, high)
    )
    # Beside ordinary noise, a few stray pixels are better repaired than left to TV-L¹.
    enough = 0.02 if sigma > 0.015 * (high - low) else 0.006
    if random_valued <= enough:
        in_texture = _strays_in_texture(value, around, (low, high), 1.5 * least_jump)
        random_valued = in_texture if pepper + salt < 0.02 else 0
    return replace(
        rough,
        pepper=float(pepper or rare_pepper),
        salt=float(salt or rare_salt),
        isolated=len(lone) / total,
        random_valued=float(random_valued),
    )


def lam_for_random_valued(density: float) -> float:
    """λ of TV-L¹ for one isotropic channel: a fit to the best values on photographs."""
    return float(
        np.interp(density, (0.01, 0.05, 0.1, 0.2, 0.3, 0.5), (2.55, 2.2, 1.85, 1.6, 1.4, 1.15))
    )
