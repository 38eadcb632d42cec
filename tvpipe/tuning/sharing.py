"""How the frames of a series help each other.

The frames are cut into runs, and the mean of each run is denoised: that is its *still*. A frame is
predicted from the still, at the gain and level that fit it locally. TV then denoises only what the
frame has beyond the prediction, its *change*. What it takes is given back within the outlines of
the run's *activity*.
"""

from dataclasses import dataclass, replace

import numpy as np

from tvpipe.data_terms import GAUSSIAN, DataTerm
from tvpipe.image import Region
from tvpipe.noise import NoiseCurve
from tvpipe.noise.sampling import TINY, Window
from tvpipe.solvers import (
    Activity,
    Likeness,
    Method,
    Model,
    Plain,
    Problem,
    Tents,
    rough_fill,
    solve,
)
from tvpipe.tuning.light_levels import inverse_level

_ROUGH = Method(tol=0.1)
"""What TV takes from a change is known well enough after a dozen iterations."""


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
    grain: float = 1.0

    def likeness(self, still: np.ndarray, part: Window) -> Likeness:
        return Likeness(Tents(still.shape, part.corner[2:], part.unknown), still, self.sigmas)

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
        self._likeness = sharing.likeness(still, part)
        self._values, self._gains = self._likeness.fit(self._frame)

    def problem(self, core: Region | None = None) -> Problem:
        part, change, sharing = self._part, self._frame - self._values, self._sharing
        level = inverse_level(sharing.curves, sharing.sigmas, self._values, part.inverse_level)
        return self.model.problem(change, part.missing, part.weights, core, level)

    def add_to(self, activity: Activity) -> None:
        """Give it what plain TV takes from the change, and the gains."""
        problem, change = replace(self.problem(), regulariser=Plain()), self._frame - self._values
        taken = change - self.model.image(solve(problem, _ROUGH).state)
        noise = np.reshape(self._sharing.sigmas, (-1, 1, 1, 1)).clip(min=TINY).astype(change.dtype)
        scale = (1 if problem.inverse_level is None else problem.inverse_level) / noise
        if (unknown := self._part.unknown) is not None:
            scale = scale * ~unknown
        activity.add(taken * scale, self._likeness.explaining(self._gains, change * scale))

    def completed(self, change: np.ndarray) -> np.ndarray:
        """Return the intensities."""
        return self._term.from_domain(self._values + change)
