"""How the frames of a series help each other.

The frames are cut into runs, and the mean of each run is denoised: that is its *still*. A frame is
predicted from the still, at the gain and level that fit it locally. TV then denoises only what the
frame has beyond the prediction, its *change*.
"""

from dataclasses import dataclass, replace

import numpy as np

from tvpipe.data_terms import GAUSSIAN, DataTerm
from tvpipe.image import Region
from tvpipe.noise import NoiseCurve
from tvpipe.noise.sampling import Window
from tvpipe.solvers import Likeness, Model, Problem, Tents, rough_fill
from tvpipe.tuning.candidates import VARIANCES

_FAINT = 0.05
"""Detail of the still under this share of σ is no guide. A run's own noise leaves about as much."""
_FITS = 2
"""Tents overlap, so one fit leaves close cells 5% short of their activity. A third gains 0.5%."""


@dataclass(frozen=True)
class Sharing:
    """It serves one group of channels, whose own model is that of the change."""

    frames: int
    """A run has about this many."""
    still: Model
    sigmas: tuple[float, ...]
    curves: tuple[NoiseCurve, ...] = ()
    """If they are given, λ follows the noise of the predicted intensity."""
    level: float = 1.0
    """The mean of a run keeps this share of the noise's deviation."""

    def stronger(self, factor: float) -> "Sharing":
        return replace(self, still=self.still.stronger(factor))


def evened(term: DataTerm, part: Window) -> np.ndarray:
    """Return the pixels as finite floats, in the variable that the data term fits."""
    f = part.pixels.astype(np.result_type(part.pixels.dtype, np.float32))
    if part.missing is not None and term.changes_variable:
        # Speckle compares each pixel with those around it.
        f = rough_fill(f, part.missing)
    elif part.missing is not None:
        f[part.missing] = 0
    return term.to_domain(f)


class Prediction:
    """It splits one frame's window into what the still predicts and the change."""

    def __init__(self, model: Model, sharing: Sharing, part: Window, still: np.ndarray) -> None:
        self._part, self._sharing, self._term = part, sharing, model.data_term
        zeros = (0.0,) * len(model.fill_values)
        self.model = replace(model, data_term=GAUSSIAN, fill_values=zeros)
        self._frame = evened(model.data_term, part)
        self._values = still.astype(self._frame.dtype, order="C")
        tents = Tents(still.shape, part.corner[2:], part.unknown)
        self._likeness = Likeness(tents, still, np.square(_FAINT * np.array(sharing.sigmas)))
        self._likeness.add_to(self._values, self._frame)

    def problem(self, core: Region | None = None) -> Problem:
        part, change = self._part, self._frame - self._values
        return self.model.problem(change, part.missing, part.weights, core, self._inverse_level())

    def _inverse_level(self) -> np.ndarray | None:
        curves, by_place = self._sharing.curves, self._part.inverse_level
        if not curves:
            return by_place
        total = float(np.sum(np.square(self._sharing.sigmas)))
        pairs = zip(curves, self._values, strict=True)
        variance = sum(curve.scaled(1 / total).at(values) for curve, values in pairs)
        inverse = 1 / np.sqrt(np.clip(variance, *VARIANCES).astype(np.float32))[None]
        return np.asarray(inverse if by_place is None else inverse * by_place)

    def completed(self, change: np.ndarray) -> np.ndarray:
        """Return the intensities. What TV took from the change is fitted to the still too."""
        u = self._values + change
        for _ in range(_FITS):
            self._likeness.add_to(u, self._frame)
        return self._term.from_domain(u)
