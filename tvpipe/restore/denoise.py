"""Denoise an image tile by tile, and solve again where the seams show too small a halo."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from tvpipe.core.geometry import grow, within
from tvpipe.core.image import Shape
from tvpipe.core.steps import Denoise
from tvpipe.restore.job import Job
from tvpipe.restore.outcome import UNCONVERGED, Outcome, TileNote, to_stored
from tvpipe.restore.seam_check import check_tile, error_bound, neighbours, totals, with_open_seams
from tvpipe.restore.stages import Stages, once
from tvpipe.restore.tile_size import halo_for, margins
from tvpipe.solvers import seams
from tvpipe.solvers.problem import Gap
from tvpipe.solvers.solve import solve
from tvpipe.tuning import impulses, sample
from tvpipe.tuning.choose import Choice, choose
from tvpipe.tuning.repair import repair

_ROUNDS = 4
_LEAST_ITERATIONS = 36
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

    def outcome(self, job: Job[Denoise], tiles: Outcome) -> Outcome:
        """Add what was chosen to what the tiles report."""
        choice, channels = self.choice, range(job.info.shape[1])
        lam = {c: v for m in choice.models for c, v in zip(m.channels, m.lam, strict=True)}
        curves = {
            channel: {"intensity": list(curve.intensity), "variance": list(curve.variance)}
            for channel, curve in choice.curves.items()
        }
        return replace(
            tiles,
            noise=choice.noise,
            color=choice.color,
            lam=[lam.get(c) for c in channels],
            sigma=[choice.sigma.get(c) for c in channels] if choice.sigma else None,
            tuning=choice.trials,
            noise_curve=[curves.get(c) for c in channels] if curves else None,
            halo=self.halo if neighbours(job, self.choice, 0) else 0,
            warnings=choice.warnings + tiles.warnings,
        )

    def __call__(self, job: Job[Denoise], index: int) -> tuple[np.ndarray, TileNote, seams.Faces]:
        core = job.tiling.core(index)
        region = grow(core, self.margins, job.info.shape)
        inner = within(core, region)[1:]
        sides = list(neighbours(job, self.choice, index))
        for_seams = max((_SEAM_WIDTH / job.tiling.tile[axis] for axis, _ in sides), default=0)
        share = max(1 - for_seams, 0.7) / 2**self.round
        window = job.read(region)
        repaired = repair(window, self.choice.impulses)
        result = window.pixels[inner].astype(job.result.dtype)
        note, faces = TileNote(), seams.Faces()
        for group, model in enumerate(self.choice.models):
            part, channels = repaired.select(model.channels), list(model.channels)
            core_of_part = (slice(None), *inner[1:])
            missing = None if part.missing is None else part.missing[core_of_part]
            if missing is not None or part.weights is not None:
                least = 0 if missing is not None else part.weights[core_of_part].min()  # type: ignore[index]
                note.least_weight = min(note.least_weight, float(least))
            if missing is not None and missing.all():
                note.gaps.append(Gap())
                continue
            if self.choice.noise == "poisson" and part.known(part.pixels).min() < 0:
                note.warnings = ["the poisson model has no negative values: they were taken as 0"]
            problem = model.problem(part.pixels, part.missing, part.weights, inner[1:])
            solution = solve(
                problem,
                model.method,
                share=share,
                least=_LEAST_ITERATIONS * 2**self.round if sides else 0,
            )
            before = window.select(channels).pixels[core_of_part]
            after = to_stored(model.image(solution.state), job.result)
            result[channels] = (
                after if missing is None else np.where(missing, result[channels], after)
            )
            note.add_residual(before, after, missing)
            note.iterations = max(note.iterations, solution.iterations)
            note.converged &= solution.converged
            note.gaps.append(solution.gap)
            if solution.gap:
                found = seams.faces_of(solution.state, sides)
                faces |= {f"{group}.{name}": values for name, values in found.items()}
        return result, note, faces


def _choose(job: Job[Denoise]) -> Choice:
    step, info = job.step, job.info
    by_risk, volume = step.tune == "sure", step.volume and info.shape[2] > 1
    # Coupled colours pool their evidence, so they need fewer pixels.
    budget = 2**21 if not by_risk else 150_000 if info.rgb else 600_000
    return choose(step, info, partial(sample.draw, job.read, info.shape, volume, budget, by_risk))


def prepare(job: Job[Denoise]) -> Stages[TileSolver]:
    choice = yield from once(job.ledger, "choice", Choice, partial(_choose, job))
    halo = max(halo_for(model, choice.sigma.get(model.channels[0])) for model in choice.models)
    halo += 2 * impulses.REACH if choice.impulses else 0
    return TileSolver(choice, halo if job.step.halo is None else job.step.halo)


def _solve(job: Job[Denoise], solver: TileSolver, index: int) -> None:
    result, note, faces = solver(job, index)
    job.sink.write(job.tiling.core(index), result[None])
    job.ledger.save(f"round{solver.round}/{index}", note, faces)


def denoise(job: Job[Denoise]) -> Stages[Outcome]:
    solver = yield from prepare(job)
    choice, rounds = solver.choice, dict[int, int]()
    yield from job.each_tile("round0", partial(_solve, job, solver))
    checked = yield from job.gather(
        partial(check_tile, job, choice, rounds), range(len(job.tiling))
    )

    while job.step.halo is None and solver.round + 1 < _ROUNDS:
        again = with_open_seams(job, choice, checked)
        if not again:
            break
        most = 48 if choice.models[0].z_scale else 512
        solver = TileSolver(choice, min(max(2 * solver.halo, 32), most), solver.round + 1)
        yield from job.each_tile(f"round{solver.round}", partial(_solve, job, solver), again)
        rounds = rounds | dict.fromkeys(again, solver.round)
        touched = {*again, *(n for i in again for n in neighbours(job, choice, i).values())}
        checked |= yield from job.gather(partial(check_tile, job, choice, rounds), sorted(touched))

    outcome = solver.outcome(job, Outcome.of(tile.note for tile in checked.values()))
    outcome.error_bound = error_bound(choice, checked)
    if not outcome.converged:
        outcome.warnings.append(UNCONVERGED)
    elif not all(gap.met() for gap in totals(checked, len(choice.models))):
        outcome.converged = False
        outcome.warnings.append("the seams between tiles exceed tol: try a larger --halo or --tile")
    return outcome
