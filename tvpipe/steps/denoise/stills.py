"""The stills of a series: each is the denoised mean of a run of frames, in one tile's window.

They are kept in the ledger with the run's activity, so a frame's task reads two
of them and no other frame.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from math import prod

import numpy as np

from tvpipe.core import Stages, Task
from tvpipe.image import Shape, grow
from tvpipe.noise.sampling import Window
from tvpipe.solvers import Activity, Model, refit, rough_fill, solve
from tvpipe.steps.denoise.seam_check import DenoiseJob
from tvpipe.tuning import Choice, Prediction, RunMean, Runs, evened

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

    def _windows(self, frames: range, place: int) -> Iterator[Window]:
        for frame in frames:
            core = self.job.tiling.core(frame * self._places + place)
            region = grow(core, self.margins, self.job.info.shape)
            yield self.choice.cleaned(self.job.read(region)).repaired

    def _made(self, frames: int, number: int) -> dict[str, np.ndarray]:
        """Each group with runs of that length gets a still and an activity, one upon the other."""
        choice, (run, place) = self.choice, divmod(number, self._places)
        own = Runs(self.job.info.shape[0], frames).frames_of(run)
        sharing = {first: each for first, each in choice.sharing.items() if each.frames == frames}
        models = {each.channels[0]: each for each in choice.models if each.channels[0] in sharing}

        means: dict[int, RunMean] = {}
        for window in self._windows(own, place):
            for first, model in models.items():
                if first not in means:
                    like = choice.part_for(model, window)
                    means[first] = RunMean(like, len(own), sharing[first].sigmas)
                part = window.select(model.channels)
                means[first].add(part, evened(model.data_term, part))
        stills = {
            first: _denoised(sharing[first].still, choice.lit(model, means.pop(first).window()))
            for first, model in models.items()
        }

        whole = {first: _filled(still) for first, still in stills.items()}
        activities = {first: Activity(still.shape) for first, still in stills.items()}
        for window in self._windows(own, place):
            for first, model in models.items():
                part = choice.part_for(model, window)
                activities[first].add(Prediction(model, sharing[first], part, whole[first]).taken())
        maps = {f: activities[f].outlined(sharing[f].grain, models[f].z_scale) for f in models}
        return {str(f): np.stack([stills[f], maps[f]], dtype=stills[f].dtype) for f in models}

    def of(self, tile: int, first: int) -> tuple[np.ndarray, np.ndarray]:
        """Blend the stills on both sides of a tile's frame, and their activities, for one group."""
        frames = self.choice.sharing[first].frames
        (blend, _), *others = (
            (self.job.ledger.arrays(f"{self._folder(frames)}/{number}")[str(first)], weight)
            for number, weight in self._around(frames, tile).items()
        )
        for later, weight in others:
            mixed = blend + weight * (later - blend)
            # Where one run has no data, the other stands alone.
            blend = np.where(np.isnan(mixed), np.fmax(blend, later), mixed)
        return _filled(blend[0]), blend[1]


def _filled(still: np.ndarray) -> np.ndarray:
    return rough_fill(still, lacking) if (lacking := np.isnan(still)).any() else still.copy()


def _denoised(model: Model, mean: Window) -> np.ndarray:
    """The still is NaN where no frame has data."""
    if mean.missing is not None and mean.missing.all():
        return np.full_like(mean.pixels, np.nan)
    problem = model.problem(mean.pixels, mean.missing, mean.weights, None, mean.inverse_level)
    state = solve(problem, model.method).state
    if model.refit_sigma:
        refit(state, model.refit_sigma)
    still = model.image(state).astype(mean.pixels.dtype, copy=False)
    return still if mean.missing is None else np.where(mean.missing, np.nan, still)
