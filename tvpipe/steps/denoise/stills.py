"""The stills of a series: each is the denoised mean of a run of frames, in one tile's window.

They are kept in the ledger with the run's outlines, so a frame's task reads two of them and no
other frame.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from math import prod

import numpy as np

from tvpipe.core import Stages, Task
from tvpipe.image import Shape, grow
from tvpipe.noise.sampling import Window
from tvpipe.solvers import Activity, Model, refit, rough_fill, solve
from tvpipe.steps.denoise.seam_check import DenoiseJob
from tvpipe.tuning import Choice, Prediction, RunMean, Runs, Sharing, evened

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
        """Each group with runs of that length gets a still, with its outlines stacked upon it."""
        choice, (run, place) = self.choice, divmod(number, self._places)
        own = Runs(self.job.info.shape[0], frames).frames_of(run)
        sharing = {first: each for first, each in choice.sharing.items() if each.frames == frames}
        models = [each for each in choice.models if each.channels[0] in sharing]
        groups = [_Run(choice, each, sharing[each.channels[0]], len(own)) for each in models]
        for window in self._windows(own, place):
            for group in groups:
                group.add_to_mean(window)
        for window in self._windows(own, place):
            for group in groups:
                group.add_to_activity(window)
        return {str(group.model.channels[0]): group.stacked() for group in groups}

    def of(self, tile: int, first: int) -> tuple[np.ndarray, np.ndarray]:
        """Blend the stills on both sides of a tile's frame, and their outlines, for one group."""
        frames = self.choice.sharing[first].frames
        (blend, _), *others = (
            (self.job.ledger.arrays(f"{self._folder(frames)}/{number}")[str(first)], weight)
            for number, weight in self._around(frames, tile).items()
        )
        for later, weight in others:
            mixed = blend + weight * (later - blend)
            # Where one run has no data, the other stands alone.
            blend = np.where(np.isnan(mixed), np.fmax(blend, later), mixed)
        return _filled(blend[0]), np.concatenate(blend[1:])


def _filled(still: np.ndarray) -> np.ndarray:
    return rough_fill(still, lacking) if (lacking := np.isnan(still)).any() else still.copy()


class _Run:
    """One group of channels sees a run's frames twice: for its still, and then for its activity."""

    def __init__(self, choice: Choice, model: Model, sharing: Sharing, length: int) -> None:
        self.model, self._choice, self._sharing, self._length = model, choice, sharing, length
        self._sums: RunMean | None = None

    def add_to_mean(self, window: Window) -> None:
        if self._sums is None:
            like = self._choice.part_for(self.model, window)
            self._sums = RunMean(like, self._length, self._sharing.sigmas)
        part = window.select(self.model.channels)
        self._sums.add(part, evened(self.model.data_term, part))

    @cached_property
    def _mean(self) -> Window:
        assert self._sums is not None
        mean, self._sums = self._sums.window(), None
        return self._choice.lit(self.model, mean)

    @cached_property
    def _still(self) -> np.ndarray:
        model, mean = self._sharing.still, self._mean
        if mean.missing is not None and mean.missing.all():
            return mean.pixels
        problem = model.problem(mean.pixels, mean.missing, mean.weights, None, mean.inverse_level)
        state = solve(problem, model.method).state
        if model.refit_sigma:
            refit(state, model.refit_sigma)
        return model.image(state).astype(mean.pixels.dtype, copy=False)

    @cached_property
    def _activity(self) -> Activity:
        return Activity(self._still.shape)

    def add_to_activity(self, window: Window) -> None:
        part = self._choice.part_for(self.model, window)
        Prediction(self.model, self._sharing, part, self._still).add_to(self._activity)

    def stacked(self) -> np.ndarray:
        """Return the still, with NaN where no frame has data, and the outlines."""
        still, sharing, missing = self._still, self._sharing, self._mean.missing
        likeness = sharing.likeness(still, self._mean)
        outlines = self._activity.outlines(likeness, sharing.grain, self.model.z_scale)
        marked = still if missing is None else np.where(missing, np.nan, still)
        return np.stack([marked, *outlines], dtype=still.dtype)
