"""The stills of a series: each is the denoised mean of a run of frames, in one tile's window.

They are kept in the ledger, so a frame's task reads two of them and no other frame.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from math import prod

import numpy as np

from tvpipe.core import Stages, Task
from tvpipe.image import Shape, grow
from tvpipe.solvers import Model, refit, rough_fill, solve
from tvpipe.steps.denoise.seam_check import DenoiseJob
from tvpipe.tuning import Choice, RunMean, Runs, evened

_FRAMES_A_TASK = 64
"""The stills of short runs are made together, until a task reads this many frames."""


@dataclass(frozen=True)
class Stills:
    job: DenoiseJob
    choice: Choice
    margins: Shape

    @property
    def _places(self) -> int:
        """Count the tiles of one frame."""
        return prod(self.job.tiling.counts[1:])

    def _folder(self, frames: int) -> str:
        return f"stills{frames}-{self.margins[-1]}"

    def _around(self, frames: int, tile: int) -> dict[int, float]:
        """Weigh the stills that a tile needs. They are numbered like tiles, by run and place."""
        frame, place = divmod(tile, self._places)
        weights = Runs(self.job.info.shape[0], frames).around(frame)
        return {run * self._places + place: weight for run, weight in weights.items()}

    def prepare(self, tiles: Sequence[int]) -> Stages[None]:
        """Make those that some tiles need, unless the ledger has them."""
        tasks = []
        for frames in sorted({each.frames for each in self.choice.sharing.values()}):
            done = self.job.ledger.names(self._folder(frames))
            needed = {number for tile in tiles for number in self._around(frames, tile)}
            left = sorted(number for number in needed if str(number) not in done)
            size, make = -(-_FRAMES_A_TASK // frames), partial(self._make_all, frames)
            tasks += [Task(make, left[i : i + size]) for i in range(0, len(left), size)]
        if tasks:
            yield tasks

    def _make_all(self, frames: int, numbers: list[int]) -> None:
        for number in numbers:
            if not self.job.ledger.has(name := f"{self._folder(frames)}/{number}"):
                self.job.ledger.save(name, True, self._made(frames, number))

    def _made(self, frames: int, number: int) -> dict[str, np.ndarray]:
        """Make one for each group with runs of that length. It is NaN where no frame has data."""
        job, choice, (run, place) = self.job, self.choice, divmod(number, self._places)
        lengths = {first: each.frames for first, each in choice.sharing.items()}
        models = [each for each in choice.models if lengths.get(each.channels[0]) == frames]
        means: dict[int, RunMean] = {}
        for frame in (own := Runs(job.info.shape[0], frames).frames_of(run)):
            core = job.tiling.core(frame * self._places + place)
            window = choice.cleaned(job.read(grow(core, self.margins, job.info.shape))).repaired
            for model in models:
                part, first = window.select(model.channels), model.channels[0]
                if first not in means:
                    like, sigmas = choice.part_for(model, window), choice.sharing[first].sigmas
                    means[first] = RunMean(like, len(own), sigmas)
                means[first].add(part, evened(model.data_term, part))
        return {str(first): _denoised(choice.sharing[first].still, m) for first, m in means.items()}

    def of(self, tile: int, first: int) -> np.ndarray:
        """Blend the stills on both sides of a tile's frame, for the group of channel `first`."""
        frames = self.choice.sharing[first].frames
        (own, _), *other = (
            (self.job.ledger.arrays(f"{self._folder(frames)}/{number}")[str(first)], weight)
            for number, weight in self._around(frames, tile).items()
        )
        still = own.copy()
        for later, weight in other:
            still += weight * (later - own)
        if (lacking := np.isnan(still)).any():
            for each in (own, *(later for later, _ in other)):
                np.copyto(still, each, where=lacking & ~np.isnan(each))
            still = rough_fill(still, np.isnan(still))
        return still


def _denoised(model: Model, mean: RunMean) -> np.ndarray:
    part = mean.window()
    if part.missing is not None and part.missing.all():
        return np.full_like(part.pixels, np.nan)
    problem = model.problem(part.pixels, part.missing, part.weights, None, part.inverse_level)
    state = solve(problem, model.method).state
    if model.refit_sigma:
        refit(state, model.refit_sigma)
    still = model.image(state).astype(part.pixels.dtype, copy=False)
    return still if part.missing is None else np.where(part.missing, np.nan, still)
