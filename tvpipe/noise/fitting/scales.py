"""Find the scale at which the floor is noise.

Resampled, zero-filled or demosaiced noise was white once. So at some scale its floor is Gaussian
and level, and above that it falls away. A picture's density keeps rising towards coarser scales.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import islice
from math import inf, log10
from typing import NamedTuple

import numpy as np

from tvpipe.noise.fitting.floors import BANDS, MOST_KURTOSIS, Floors, Known, some_of
from tvpipe.noise.sampling import Blocks, Pool

_SCALES = (1, 2, 4, 8)
"""A window of 128 pixels holds one block at the last of these."""
_FEWEST_BLOCKS = 32
"""With fewer blocks that do not overlap, the fall in an octave is not good to a decibel."""
_GAUSSIAN = 2.9
"""This is the median of `Blocks.kurtosis` for Gaussian noise, by simulation."""
_WAVES = 2.35
"""Two waves together have a kurtosis of 2.25, and the coarsest noise one of 2.45."""
_PICTURE_RISE = 4
"""A picture's density goes as the inverse square of frequency, so an octave adds this factor."""
_PICTURE_FALL = 10 * log10(_PICTURE_RISE)
_LAST = len(BANDS) - 3
"""The finest octave starts at this band."""

_NEGLIGIBLE = 14.0
"""A band this many times below the strongest holds only rounding. Fitted on the noise set."""
_ALIKE = 1.2
"""Octaves whose falls differ by fewer decibels are equally white. Fitted on the noise set."""
_BEND = 3.0
"""Filtered noise steepens by so many decibels, and a picture less. Fitted on the noise set."""
_KNEE = 7.0
"""A bend of twice this many decibels is a sharp knee. Fitted on the noise set."""
_STEEPEST = 10.0
"""Terrain and smooth shading fall by this many decibels an octave. Fitted on the noise set."""
_EXCESS = 0.4
"""Noise has a kurtosis within this of Gaussian, and never twice as far. Fitted on the noise set."""
_SKEW = 0.15
"""Stars and grains are more skewed than this, at every intensity. Fitted on the noise set."""
_CLIFF = 17.0
"""Through a block, a cliff falls by at least this many decibels in an octave, by simulation."""
_SHEER = 2.3
"""That is over this many times the fall half an octave before. A blur's at most doubles."""
_ROUNDED = 1.1
"""This makes up for the density that a block spreads over the cliff. Fitted on the noise set."""
_WIDE = 0.45
"""Floors that hold this share of the blocks are all of one level. Fitted on the noise set."""
_MOSTLY_PICTURE = 0.32
"""An octave with less noise than this share is believed in part. Fitted on the noise set."""
_FAINT = 0.33
"""Grain that lies under every block is faint below this share of the picture's deviation. Fitted
on the noise set."""
_FADING = 3.0
"""Belief in stronger grain falls as this power of its variance. Fitted on the noise set."""


@dataclass(frozen=True)
class Grain:
    """It is the finest floor, cut off at a plateau: what rises above that is the picture."""

    density: np.ndarray
    believed: float = 1.0
    """The noise is this multiple of it."""
    is_gaussian: bool = True

    @property
    def variance(self) -> float:
        return self.believed * float(self.density.mean())


class _Plateau(NamedTuple):
    proof: float = 0.0
    density: float = 0.0
    gaussian: float = 0.0


def _whitest(floors: Floors) -> int:
    """Return the band at which the most level octave starts; of several alike, the finest."""
    # The lowest band has only two coefficients, which is too few to go by.
    ends = floors.bands[3:]
    falls = np.abs(floors.falls[1 : np.flatnonzero(ends * _NEGLIGIBLE > ends.max())[-1] + 2])
    return 1 + int(np.flatnonzero(falls <= falls.min() + _ALIKE)[-1])


def _noise_share(fall: float) -> float:
    """Split an octave into white noise and picture, by its fall in decibels."""
    return float(np.clip((_PICTURE_RISE - 10 ** (fall / 10)) / (_PICTURE_RISE - 1), 0, 1))


def _are_enough(blocks: Blocks, count: float) -> bool:
    return len(blocks) >= count * blocks.overlap


def _within(value: float, limit: float) -> float:
    """Give 1 up to the limit, and 0 from twice that."""
    return float(np.clip(2 - value / limit, 0, 1))


def _level(floors: Floors, band: int) -> float:
    """Return the density where the whitest octave starts, or where it ends if a cliff follows.

    Zero-filled noise is level right up to its cliff, and there the picture is weakest.
    """
    edge = band + int(np.argmax(floors.falls[band : band + 3] > _CLIFF))
    is_sheer = edge > band and floors.falls[edge] > _SHEER * floors.falls[edge - 1]
    return float(min(floors.bands[band], _ROUNDED * floors.bands[edge] if is_sheer else inf))


def _bend(floors: Floors) -> float:
    band = _whitest(floors)
    return float(floors.falls[band:].max() - floors.falls[1 : band + 1].min())


def _falling_away(finest: Floors) -> Grain | None:
    """Cut the floor off at its whitest octave, if above that it steepens, as pictures do not."""
    band, falls = _whitest(finest), finest.falls
    if band == _LAST or falls[band] > _STEEPEST or finest.kurtosis < _WAVES:
        return None
    return Grain(finest.cut_at(_level(finest, band))) if _bend(finest) > _ALIKE else None


class Scales:
    """It has the floors of a group of channels at each scale, and finds them only when asked."""

    def __init__(
        self, pool: Pool, channels: Sequence[int], limits: np.ndarray, known: Known = None
    ) -> None:
        self._pool, self._channels, self._limits, self._known = pool, channels, limits, known
        self._at = cache(self._floors_at)
        self.finest = self._at(1)

    def _floors_at(self, scale: int) -> Floors | None:
        pool = self._pool
        while pool.scale < scale:
            pool = pool.halved
        blocks = pool.blocks(self._channels, self._limits)
        if blocks and (scale == 1 or _are_enough(blocks, _FEWEST_BLOCKS)):
            return Floors(blocks, self._known)
        return None

    def _each(self) -> Iterator[Floors]:
        """Yield them from fine to coarse, for as long as there are enough blocks."""
        for scale in _SCALES:
            if not (floors := self._at(scale)):
                return
            yield floors

    @cached_property
    def _skews(self) -> list[float]:
        finest = self.finest
        return [finest.blocks.skew(some_of(each.rows)) for each in finest.each] if finest else []

    @property
    def _symmetry(self) -> float:
        """Stars and grains stand out one way. Photons and Rayleigh noise do so only in the dark."""
        return 1.0 if self._known else _within(min(self._skews), _SKEW)

    def _gaussianity(self, floors: Floors) -> float:
        """A mean of n values has 1/n of their excess kurtosis, so a coarse scale may have less."""
        if self._known and floors is self.finest:
            return 1.0
        excess = max(
            (floors.kurtosis - _GAUSSIAN) * floors.blocks.scale**2, _GAUSSIAN - floors.kurtosis
        )
        width = 1 if floors is self.finest else floors.share / _WIDE
        return min(_within(excess, _EXCESS), self._symmetry, width)

    def _plateau(self) -> _Plateau:
        """Go to coarser scales until a level, Gaussian octave is in view, or only picture is."""
        best = _Plateau()
        for floors in self._each():
            band, gaussian = _whitest(floors), self._gaussianity(floors)
            # Lattices and fringes rise to a peak, as noise does not.
            share = _noise_share(max(floors.falls[band], -floors.falls[1:].min()))
            density = min(share * floors.bands[band], _level(floors, band))
            best = max(best, _Plateau(gaussian * share, density, gaussian))
            if (band > 1 and gaussian == 1) or not (gaussian or floors is self.finest):
                break
        return best

    def all_of(self, finest: Floors) -> Grain:
        """Take it all for noise, but for a shading that rises above the next scale's floor."""
        return Grain(finest.cut_at((self._at(2) or finest).bands.max()))

    def noise(self, finest: Floors) -> Grain | None:
        """Return the grain that is taken for noise, unless the noise is white."""
        # Whatever filtered a coarser grain would have filtered white noise too.
        if _whitest(finest) == _LAST or not _are_enough(finest.blocks, _FEWEST_BLOCKS / 2):
            return None
        plateau = self._plateau()
        believed = min(plateau.gaussian, plateau.proof / _MOSTLY_PICTURE) ** 2
        proved = Grain(finest.cut_at(plateau.density), believed, plateau.gaussian == 1)
        if whole := _falling_away(finest):
            faint = self._faint(finest, whole, plateau.proof)
            return max(proved, faint, key=lambda each: each.variance)
        return proved if plateau.density > finest.bands[0] else None

    def grains(self, finest: Floors) -> Iterator[Grain]:
        """Yield all that could be noise, with proof or without."""
        if finest.share > _WIDE / 2 and (whole := _falling_away(finest)):
            yield whole
        if _noise_share(finest.falls[0]) > 1 / 2:
            return
        for floors in islice(self._each(), 1, None):
            if floors.share < _WIDE / 2 or floors.kurtosis > MOST_KURTOSIS:
                return
            least = floors.falls[:2].min()
            if least < _PICTURE_FALL + _ALIKE and floors.falls[2:4].max() > least + _BEND:
                yield Grain(finest.cut_at(floors.bands[1]))

    def _faint(self, finest: Floors, whole: Grain, proof: float) -> Grain:
        """A camera's filters and JPEG leave noise that is Gaussian at no scale. But it is faint."""
        gaussian, fall = self._gaussianity(finest), finest.falls[_whitest(finest)]
        # Steep grain is more likely tissue or terrain, and the more so if it is Gaussian.
        level = min((_STEEPEST - fall) / (_STEEPEST - _PICTURE_FALL), 1) ** (1 + 2 * gaussian)
        allowed = finest.share * level * (_FAINT * finest.blocks.deviation) ** 2
        room = allowed / float(whole.density.mean())
        # On a blank wall nothing is faint. But a level octave and a sharp knee mark a filter.
        knee = 0 if gaussian else 1 - _within(_bend(finest), _KNEE)
        if room < 1 and knee and np.abs(self._skews).min() < _SKEW:
            room = min(room * max(_noise_share(fall) / _MOSTLY_PICTURE, 1) ** (_FADING * knee), 1)
        # The more sparse the filters left the noise of flat blocks, the more of it they took.
        hidden = max(finest.kurtosis / _GAUSSIAN, 1) ** 2
        likely = min(hidden, room) * min(room, 1) ** _FADING * self._symmetry
        likely *= min(_bend(finest) / _BEND, 1) ** 2
        likely -= proof * max(likely - 1, 0)
        return Grain(whole.density, likely, gaussian == 1 and likely > 1 / 2)
