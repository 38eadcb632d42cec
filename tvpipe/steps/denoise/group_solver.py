"""Solve one group of a window's channels, and turn the solution into its intensities."""

from dataclasses import dataclass

import numpy as np

from tvpipe.image import Region
from tvpipe.noise.sampling import Window
from tvpipe.solvers import Model, Problem, State, Tents, refit
from tvpipe.tuning import Choice, Prediction


@dataclass(frozen=True)
class GroupSolver:
    choice: Choice
    model: Model
    part: Window
    core: Region
    prediction: Prediction | None = None
    outlines: np.ndarray | None = None
    """Frames that are shared have both."""

    def problem(self) -> Problem:
        core = self.core
        if self.prediction:
            return self.prediction.problem(core)
        part = self.choice.lit(self.model, self.part)
        return self.model.problem(part.pixels, part.missing, part.weights, core, part.inverse_level)

    def signal(self, state: State) -> np.ndarray:
        """Return the core. The refit changes the state, so take what else is needed of it first."""
        model, core = self.model, (slice(None), *self.core)
        if model.refit_sigma or self.prediction:
            refit(state, model.refit_sigma, self.outlines)
        is_whole = bool(self.prediction) or model.keeps_light
        u = (self.prediction.model if self.prediction else model).image(state, with_halo=is_whole)
        if self.prediction:
            u = self.prediction.completed(u)
        self._keep_targets(u, self.part.pixels if is_whole else self.part.pixels[core])
        if model.keeps_light:
            self._keep_light(u)
        return self._without_floors(u[core] if is_whole else u)

    def _keep_targets(self, u: np.ndarray, f: np.ndarray) -> None:
        for channel, own, data in zip(self.model.channels, u, f, strict=True):
            if most := self.choice.brightest.get(channel):
                np.copyto(own, data, where=data > most * own, casting="same_kind")

    def _keep_light(self, u: np.ndarray) -> None:
        part, term = self.part, self.model.data_term
        tents = Tents(u.shape, part.corner[2:], part.unknown)
        if term.is_nonnegative or term.changes_variable:
            tents.keep_by_gain(u, part.pixels.clip(min=0))
        else:
            tents.keep_by_offset(u, part.pixels)

    def _without_floors(self, u: np.ndarray) -> np.ndarray:
        t, *window = self.part.corner
        corner = (t, *(at + own.start for at, own in zip(window, self.core, strict=True)))
        for channel, own in zip(self.model.channels, u, strict=True):
            if floor := self.choice.floors.get(channel):
                own[...] = floor.removed(own, corner)
        return u
