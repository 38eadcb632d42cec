"""The flattest blocks at each intensity, at one scale. Noise is a floor under every block."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, Literal

import numpy as np

from tvpipe.noise.sampling import RADIUS, SHADING, SIDE, TINY, Blocks

Known = Literal["all noise", "speckle", "rician", None]
"""The blocks may be known to hold only noise, or noise of a law that is not Gaussian."""

ODD = np.indices((SIDE, SIDE)).sum(axis=0) % 2
_EDGES = SHADING * 2 ** (np.arange(9) / 2)
BANDS = np.array([(low < RADIUS) & (high >= RADIUS) for low, high in pairwise(_EDGES)])
"""Eight bands of half an octave each hold all the frequencies above the shading."""
_BAND_MEANS = BANDS / BANDS.sum(axis=(1, 2), keepdims=True)
_OCTAVE_OF_BAND = np.log2(np.einsum("bij,ij", _BAND_MEANS, RADIUS))
_LEVEL_WEIGHTS = (RADIUS > SHADING) * (RADIUS < SIDE / 2 + 1) * RADIUS
"""A block's level is weighted to the frequencies whose noise decides λ, up to half of Nyquist's."""

_BLOCKS_A_BIN = 400
"""A full pool then has six intensities, and a floor of a tenth of the blocks still has 40."""
_SEEDS = 8
"""A floor grows from so many of the flattest blocks, whose mean is good to 5%."""
_ENOUGH_BLOCKS = 120
"""The mean of so many squares is good to an eighth, and their median kurtosis to 0.03."""
_CLUSTER = 1.5
"""Blocks of white noise lie below this multiple of their mean, by two standard deviations."""
_FAULTY = 4.0
"""Among blocks of noise alone, however coarse, only dust or a hot pixel makes one so loud."""
_PURE_KURTOSIS = 3.05
"""This is five standard errors above the median for Gaussian noise."""
MOST_KURTOSIS = 3.5
"""Nineteen in twenty blocks of Gaussian noise have less."""

_PURE_SHARE = 0.45
"""A Gaussian floor that holds this share of its blocks is pure. Fitted on the noise set."""
_LEEWAY = 1.3
"""A floor counts as at most this many times the loudest pure one, or if none is pure, their
harmonic mean. Fitted on the noise set."""


def some_of(rows: np.ndarray) -> np.ndarray:
    return rows[:: len(rows) // _ENOUGH_BLOCKS + 1]


@dataclass(frozen=True)
class Floor:
    rows: np.ndarray
    counts: np.ndarray
    """This mask is [block, 2]: whether a block's even coefficients are used, and its odd ones."""
    energy: np.ndarray
    """This is the mean of each coefficient."""
    share: float
    """This part of the blocks of its intensity lies on it."""

    @cached_property
    def level(self) -> float:
        return float(np.average(self.energy, weights=_LEVEL_WEIGHTS))


def lowest_cluster(values: np.ndarray, ratio: float) -> np.ndarray:
    """Mark the least values, and all that lie below `ratio` times the mean of those marked."""
    kept = values <= np.sort(values)[:_SEEDS][-1]
    while (more := ~kept & (values < ratio * values[kept].mean())).any():
        kept |= more
    return np.asarray(kept)


def _floor(blocks: Blocks, rows: np.ndarray, counts: np.ndarray) -> Floor:
    used = counts.any(axis=1)
    shares = (counts[used] / counts.sum(axis=0)).astype(np.float32).T.copy()
    even, odd = np.einsum("hn,nij->hij", shares, blocks.energy.take(rows[used], 0)).astype(float)
    energy = np.where(ODD, odd, even) + TINY
    # The blocks' means were taken out, so their slopes stand for them.
    energy[0, 0] = (energy[0, 1] + energy[1, 0]) / 2
    return Floor(rows[used], counts[used], energy, float(used.mean()))


class Floors:
    def __init__(self, blocks: Blocks, known: Known = None) -> None:
        all_noise = known == "all noise"
        count = 1 if all_noise else max(round(len(blocks) / _BLOCKS_A_BIN), 1)
        ratio = _FAULTY if all_noise else _CLUSTER
        # Half the coefficients choose the blocks and the others are measured, so there is no bias.
        halves = [blocks.power(_LEVEL_WEIGHTS * half) for half in (ODD, 1 - ODD)]
        self.blocks, self.each = blocks, list[Floor]()
        for rows in np.array_split(np.argsort(blocks.brightness, kind="stable"), count):
            chosen = np.stack([lowest_cluster(half[rows], ratio) for half in halves], axis=1)
            if all_noise:
                # A hot pixel may show in only one half.
                chosen &= chosen.all(axis=1, keepdims=True)
            self.each.append(_floor(blocks, rows, chosen))
        levels, shares = np.array([(floor.level, floor.share) for floor in self.each]).T
        kurtoses = np.array([np.median(blocks.kurtosis(some_of(f.rows))) for f in self.each])

        # Noise varies with intensity, but at some intensities there is nothing but texture.
        is_pure = (kurtoses < _PURE_KURTOSIS) & (shares > _PURE_SHARE) & (known != "speckle")
        usual = levels[is_pure].max() if is_pure.any() else 1 / np.mean(1 / levels)
        self.levels = np.minimum(levels, _LEEWAY * usual)
        self._weights = np.square(self.levels / levels) * shares
        if is_pure.any():
            # Beside a pure floor, one that is full of edges says nothing of the noise.
            self._weights *= kurtoses < MOST_KURTOSIS
        self.level = float(np.exp(np.log(self.levels).mean()))
        self.kurtosis = float(self.pooled(kurtoses))
        self.share = 1 / float(self.pooled(1 / shares))
        """Among texture, few blocks lie on a floor, since there is always a flatter one."""

        shape = self.pooled([floor.energy / floor.level for floor in self.each])
        self.density = shape * self.level * (blocks.unit * blocks.scale) ** 2
        """White noise of variance v in the image has v here, at every frequency and scale."""
        self.bands = np.einsum("bij,ij", _BAND_MEANS, self.density)
        apart = _OCTAVE_OF_BAND[2:] - _OCTAVE_OF_BAND[:-2]
        self.falls = 10 * np.log10(self.bands[:-2] / self.bands[2:]) / apart
        """The density falls by so many decibels in the octave above each band."""

    def cut_at(self, plateau: float) -> np.ndarray:
        """Lower each band as a whole to a plateau, so that a grain keeps its direction."""
        # A picture's density falls. Noise that rises to the last octave, as in CT, is not cut.
        is_rising = self.bands[1:].argmax() >= len(BANDS) - 4
        bands = np.minimum.accumulate(self.bands) if is_rising else self.bands
        rings = np.einsum("b,bij->ij", bands, BANDS)
        rings[RADIUS <= SHADING] = self.density[RADIUS <= SHADING]
        return np.asarray(self.density * np.minimum(plateau / rings, 1))

    def pooled(self, values: Any) -> np.ndarray:
        return np.asarray(np.average(values, 0, self._weights))
