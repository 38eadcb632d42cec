"""Denoise one tile, with all that was chosen for its image."""

from dataclasses import dataclass, replace

import numpy as np

from tvpipe.core import ImageError, Outcome, advice
from tvpipe.image import Region, Shape, Side, grow, strips, within
from tvpipe.noise import rounded_to_zero, unsuited
from tvpipe.noise.sampling import Window
from tvpipe.solvers import Gap, Model, seams, solve
from tvpipe.steps.denoise.group_solver import GroupSolver
from tvpipe.steps.denoise.seam_check import DenoiseJob, neighbours
from tvpipe.steps.denoise.stills import Stills
from tvpipe.tiles import (
    Account,
    TileNote,
    count_unmeasured,
    margins,
    regularisers_of,
    sampled_rows,
    to_stored,
)
from tvpipe.tuning import Choice, Cleaned, Prediction

_LEAST_ITERATIONS = 23
"""Earlier iterates still swing, so that neighbours which stop a few apart would show a step."""
_SEAM_WIDTH = 40
"""A tile leaves its seams as much of the gap allowed as a band of this many pixels has."""


@dataclass(frozen=True)
class TileSolver:
    choice: Choice
    halo: int
    round: int = 0

    @property
    def margins(self) -> Shape:
        return margins(self.halo, self.choice.models[0].z_scale)

    def stills(self, job: DenoiseJob) -> Stills:
        return Stills(job, self.choice, self.margins)

    def outcome(self, job: DenoiseJob, tiles: Outcome) -> Outcome:
        """Add what was chosen to what the tiles report."""
        choice, channels = self.choice, range(job.info.shape[1])
        lam = {c: v for m in choice.models for c, v in zip(m.channels, m.lam, strict=True)}
        curves = {
            channel: {"intensity": list(curve.intensity), "variance": list(curve.variance)}
            for channel, curve in choice.curves.items()
        }
        levels = {channel: each.values for channel, each in choice.levels.items()}
        lengths = {first: each.frames for first, each in choice.sharing.items()}
        frames = {c: lengths.get(m.channels[0], 1) for m in choice.models for c in m.channels}
        is_solved = len(choice.copied) < len(lam)
        return replace(
            tiles,
            noise=choice.noise_name,
            color=choice.color,
            **(regularisers_of(choice.models, len(channels)) if is_solved else {}),
            lam=[lam.get(c) for c in channels],
            sigma=[choice.sigma.get(c) for c in channels] if choice.sigma else None,
            tuning=choice.trials,
            noise_curve=[curves.get(c) for c in channels] if curves else None,
            noise_kind=", ".join(choice.kinds) or None,
            noise_level=[levels.get(c) for c in channels] if levels else None,
            looks=[choice.looks.get(c) for c in channels] if choice.looks else None,
            refit=any(model.refit_sigma for model in choice.models),
            shared_frames=[frames.get(c) for c in channels] if job.settings.temporal else None,
            halo=self.halo if neighbours(job, self.choice, 0) else 0,
            warnings=choice.warnings + tiles.warnings,
        )

    def before_tiles(self, job: DenoiseJob) -> Outcome:
        outcome = self.outcome(job, Outcome())
        if self.choice.treats_impulses and job.settings.noise == "auto":
            outcome.warnings.append(advice.repaired(None, job.info.pixels))
        return outcome

    def __call__(self, job: DenoiseJob, index: int) -> tuple[np.ndarray, TileNote, seams.Faces]:
        core = job.tiling.core(index)
        region = grow(core, self.margins, job.info.shape)
        inner, read = within(core, region)[1:], job.read(region)
        cleaned, before = self.choice.cleaned(read), read.pixels[inner]
        if job.settings.noise == "speckle":
            _refuse_negatives(cleaned.measured.select(job.info.colour_channels))
        result, note, faces = before.astype(job.result.dtype), TileNote(), seams.Faces()
        if not job.settings.needs_noise and index == len(job.tiling) // 2:
            # No sample was drawn, so one tile stands for the image.
            note.warnings += unsuited([read], job.info.colour_channels)
        replaced = cleaned.replaced[inner[1:]]
        for group, model in enumerate(self.choice.models):
            u, found = self._solve(job, index, model, cleaned, inner[1:], note)
            faces |= {f"{group}.{name}": values for name, values in found.items()}
            for place, channel in enumerate(model.channels):
                skip, exact = self._left_alone(job, cleaned, channel, inner[1:]), None
                to_round = job.rounds and before.dtype.kind == "f"
                if u is not None or channel in self.choice.impulses or to_round:
                    repaired = cleaned.repaired.pixels[inner][channel]
                    values = repaired.copy() if u is None else u[place]
                    exact = sampled_rows(values, skip) if job.rounds and u is not None else None
                    if job.info.photometry.premultiplied and job.info.alpha:
                        # No colour may come to outshine its alpha.
                        brightest = np.maximum(before[job.info.alpha[0]], before[channel])
                        np.minimum(values, brightest, out=values)
                    for strip in strips(values.shape):
                        after = to_stored(values[strip], job.result)
                        known = True if skip is None else ~skip[strip]
                        np.copyto(result[channel][strip], after, where=known)
                note.add_channel(core, channel, before[channel], result[channel], skip, exact)
                if jump := self.choice.least_jumps.get(channel):
                    replaced |= np.abs(result[channel] - before[channel].astype(float)) > jump / 2
        own = Account(repaired=int(np.count_nonzero(replaced)), flag=_a_flag(read, cleaned.flagged))
        if cleaned.kept is not None:
            own.unmeasured = count_unmeasured(before, cleaned.kept[inner])
        note.account = (note.account or Account()) + own
        return result, note, faces

    def _left_alone(
        self, job: DenoiseJob, cleaned: Cleaned, channel: int, core: Region
    ) -> np.ndarray | None:
        """Mark the pixels of one channel that keep their values, if there are any."""
        missing = cleaned.repaired.select([channel]).missing
        skip = None if missing is None else missing[0][core]
        if skip is not None and channel in self.choice.speckled and job.settings.noise == "auto":
            skip = skip & ~rounded_to_zero(cleaned.flagged, channel)[core]
        if cleaned.kept is not None:
            skip = cleaned.kept[channel][core] | (False if skip is None else skip)
        return skip

    def _solve(
        self,
        job: DenoiseJob,
        index: int,
        model: Model,
        cleaned: Cleaned,
        core: Region,
        note: TileNote,
    ) -> tuple[np.ndarray | None, seams.Faces]:
        """Return one group's signal in the core, or None if it is left, and its faces."""
        choice, first, every = self.choice, model.channels[0], (slice(None), *core)
        part, sides = choice.part_for(model, cleaned.repaired), list(neighbours(job, choice, index))
        # Where stand-ins for fills count as data, the bound speaks of the image that has them.
        has_holes = cleaned.flagged.select(model.channels).missing is not None
        is_bounded = not has_holes and model.counts_stand_ins and model.data_term.has_bound
        if part.missing is not None and not (first in choice.copied or is_bounded):
            note.least_weight = 0
        # The bound needs both sides of each seam.
        is_empty = part.missing is not None and part.missing[every].all()
        if first in choice.copied or (is_empty and not (is_bounded and sides)):
            note.gaps.append(Gap())
            return None, {}
        is_nonnegative = model.data_term.is_for_counts or choice.floors
        if is_nonnegative and part.known(part.pixels).min(initial=0) < 0:
            note.warnings.append(advice.negative_counts(choice.noise_name))

        group = GroupSolver(choice, model, part, core)
        if sharing := choice.sharing.get(first):
            still, outlines = self.stills(job).of(index, first)
            prediction = Prediction(model, sharing, part, still)
            group = replace(group, prediction=prediction, outlines=outlines)
        problem = group.problem()
        if problem.weights is not None:
            note.least_weight = min(note.least_weight, float(problem.weights[every].min()))
        least = _LEAST_ITERATIONS * 2**self.round if sides else 0
        solution = solve(problem, model.method, share=self._share(job, sides), least=least)
        note.iterations = max(note.iterations, solution.iterations)
        note.converged &= solution.converged
        note.gaps.append(solution.gap)
        faces = seams.faces_of(solution.state, sides) if solution.gap else {}
        return group.signal(solution.state), faces

    def _share(self, job: DenoiseJob, sides: list[Side]) -> float:
        """Give the share of the gap allowed that a tile may use itself."""
        for_seams = max((_SEAM_WIDTH / job.tiling.tile[axis] for axis, _ in sides), default=0)
        return float(max(1 - for_seams, 0.7) / 2**self.round)


def _refuse_negatives(window: Window) -> None:
    if (least := window.known(window.pixels).min(initial=0)) < 0:
        raise ImageError(
            f"it has negative values, such as {least:.4g}, and speckle has none: if they are "
            "decibels, leave out --noise speckle; if they mark missing pixels, give --nodata"
        )


def _a_flag(read: Window, marked: Window) -> int | float | None:
    """Return one of the values that only `marked` has as missing."""
    if marked.missing is None or marked.missing is read.missing:
        return None
    flags = read.pixels[marked.missing if read.missing is None else marked.missing & ~read.missing]
    return flags[0].item() if flags.size else None
