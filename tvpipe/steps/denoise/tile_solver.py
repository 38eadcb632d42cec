"""Denoise one tile, with all that was chosen for its image."""

from dataclasses import dataclass, replace

import numpy as np

from tvpipe.core import ImageError, Outcome, advice
from tvpipe.image import Region, Shape, grow, strips, within
from tvpipe.noise import repair, rounded_to_zero, without_fills, without_zeros
from tvpipe.noise.sampling import Window, without_flags
from tvpipe.solvers import Gap, Model, Solution, seams, solve
from tvpipe.steps.denoise.seam_check import DenoiseJob, neighbours
from tvpipe.tiles import (
    Account,
    TileNote,
    count_unmeasured,
    margins,
    regularisers_of,
    sampled_rows,
    to_stored,
)
from tvpipe.tuning import Choice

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

    def outcome(self, job: DenoiseJob, tiles: Outcome) -> Outcome:
        """Add what was chosen to what the tiles report."""
        choice, channels = self.choice, range(job.info.shape[1])
        lam = {c: v for m in choice.models for c, v in zip(m.channels, m.lam, strict=True)}
        curves = {
            channel: {"intensity": list(curve.intensity), "variance": list(curve.variance)}
            for channel, curve in choice.curves.items()
        }
        levels = {channel: each.values for channel, each in choice.levels.items()}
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
        inner = within(core, region)[1:]
        sides = list(neighbours(job, self.choice, index))
        for_seams = max((_SEAM_WIDTH / job.tiling.tile[axis] for axis, _ in sides), default=0)
        share = max(1 - for_seams, 0.7) / 2**self.round
        read = job.read(region)
        flagged = without_flags(read, self.choice.plausible)
        data, kept = without_fills(flagged, self.choice.fills)
        if job.settings.noise == "speckle":
            _refuse_negatives(data.select(job.info.colour_channels))
        window = without_zeros(data, speckled) if (speckled := self.choice.speckled) else data
        repaired, replaced = repair(window, self.choice.impulses)
        replaced, before = replaced[inner[1:]], read.pixels[inner]
        result, note, faces = before.astype(job.result.dtype), TileNote(), seams.Faces()
        for group, model in enumerate(self.choice.models):
            has_holes = flagged.select(model.channels).missing is not None
            solution = self._solve(model, repaired, inner[1:], share, bool(sides), has_holes, note)
            u = model.image(solution.state) if solution else None
            for place, channel in enumerate(model.channels):
                missing = window.select([channel]).missing
                skip, exact = None if missing is None else missing[0][inner[1:]], None
                if skip is not None and channel in speckled and job.settings.noise == "auto":
                    skip = skip & ~rounded_to_zero(flagged, channel)[inner[1:]]
                if kept is not None:
                    skip = kept[inner][channel] | (False if skip is None else skip)
                to_round = job.rounds and before.dtype.kind == "f"
                if u is not None or channel in self.choice.impulses or to_round:
                    values = repaired.pixels[inner][channel].copy() if u is None else u[place]
                    if solution:
                        values = self._finished(values, before[channel], channel, core)
                    exact = sampled_rows(values, skip) if job.rounds and solution else None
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
            if solution and solution.gap:
                found = seams.faces_of(solution.state, sides)
                faces |= {f"{group}.{name}": values for name, values in found.items()}
        repairs = Account(repaired=int(np.count_nonzero(replaced)), flag=_a_flag(read, flagged))
        if kept is not None:
            repairs.unmeasured = count_unmeasured(before, kept[inner])
        note.account = (note.account or Account()) + repairs
        return result, note, faces

    def _finished(self, u: np.ndarray, f: np.ndarray, channel: int, core: Region) -> np.ndarray:
        """Turn one channel's solution into its signal."""
        if floor := self.choice.floors.get(channel):
            return floor.removed(u, tuple(core[axis].start for axis in (0, 2, 3, 4)))
        if most := self.choice.brightest.get(channel):
            np.copyto(u, f, where=f > most * u, casting="same_kind")
        return u

    def _solve(
        self,
        model: Model,
        window: Window,
        core: Region,
        share: float,
        tiled: bool,
        has_holes: bool,
        note: TileNote,
    ) -> Solution | None:
        """`has_holes` says that some pixels are missing in the image itself, and not only kept."""
        part, every = window.select(model.channels), (slice(None), *core)
        if levels := self.choice.levels.get(model.channels[0]):
            part = replace(part, inverse_level=levels.weights(part))
        copied = model.channels[0] in self.choice.copied
        # Where stand-ins count as data, the bound speaks of the image that has them.
        is_bounded = not has_holes and model.counts_stand_ins and model.data_term.has_bound
        if part.missing is not None and not (copied or is_bounded):
            note.least_weight = 0
        # The bound needs both sides of each seam.
        is_empty = part.missing is not None and part.missing[every].all()
        if copied or (is_empty and not (is_bounded and tiled)):
            note.gaps.append(Gap())
            return None
        is_nonnegative = model.data_term.is_for_counts or self.choice.floors
        if is_nonnegative and part.known(part.pixels).min(initial=0) < 0:
            note.warnings = [advice.negative_counts(self.choice.noise_name)]
        problem = model.problem(part.pixels, part.missing, part.weights, core, part.inverse_level)
        if problem.weights is not None:
            note.least_weight = min(note.least_weight, float(problem.weights[every].min()))
        least = _LEAST_ITERATIONS * 2**self.round if tiled else 0
        solution = solve(problem, model.method, share=share, least=least)
        note.iterations = max(note.iterations, solution.iterations)
        note.converged &= solution.converged
        note.gaps.append(solution.gap)
        return solution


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
