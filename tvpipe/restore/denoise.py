"""Denoise an image tile by tile, and solve again where the seams show too small a halo."""

from dataclasses import dataclass, replace
from functools import partial
from math import sqrt

import numpy as np

from tvpipe.core.geometry import Side, extent, grow, within
from tvpipe.core.image import Shape
from tvpipe.core.steps import Denoise
from tvpipe.restore.job import Job
from tvpipe.restore.outcome import UNCONVERGED, Outcome, TileNote, to_stored
from tvpipe.restore.stages import Stages, once
from tvpipe.restore.tile_size import halo_for, margins
from tvpipe.solvers import seams
from tvpipe.solvers.problem import Gap
from tvpipe.solvers.solve import solve
from tvpipe.tuning import impulses, sample
from tvpipe.tuning.choose import Choice, choose
from tvpipe.tuning.repair import repair

_ROUNDS = 4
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
            halo=self.halo if _neighbours(job, self.choice, 0) else 0,
            warnings=choice.warnings + tiles.warnings,
        )

    def __call__(self, job: Job[Denoise], index: int) -> tuple[np.ndarray, TileNote, seams.Faces]:
        core = job.tiling.core(index)
        region = grow(core, self.margins, job.info.shape)
        inner = within(core, region)[1:]
        sides = list(_neighbours(job, self.choice, index))
        for_seams = max((_SEAM_WIDTH / job.tiling.tile[axis] for axis, _ in sides), default=0)
        share = max(1 - for_seams, 0.7) / 2**self.round
        window = job.read(region)
        repaired = repair(window, self.choice.impulses)
        result = window.pixels[inner].astype(job.result.dtype)
        note, faces = TileNote(), {}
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
            solution = solve(problem, model.method, share=share)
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


def _neighbours(job: Job[Denoise], choice: Choice, index: int) -> dict[Side, int]:
    return job.tiling.neighbours(index, volume=choice.models[0].z_scale is not None)


def _choose(job: Job[Denoise]) -> Choice:
    step, info = job.step, job.info
    by_risk, volume = step.tune == "sure", step.volume and info.shape[2] > 1
    # Coupled colours pool their evidence, so they need fewer pixels.
    budget = 2**21 if not by_risk else 200_000 if info.rgb else 600_000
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


@dataclass
class _Checked:
    note: TileNote
    excess: list[dict[Side, float]]
    """For each group of channels, what each side adds to the tile's gap."""

    def gap(self, group: int) -> Gap:
        return (self.note.gaps[group] or Gap()) + Gap(sum(self.excess[group].values()))


def _check(job: Job[Denoise], choice: Choice, rounds: dict[int, int], index: int) -> _Checked:
    def name(tile: int) -> str:
        return f"round{rounds.get(tile, 0)}/{tile}"

    def faces(tile: int, group: int) -> seams.Faces:
        prefix = f"{group}."
        return {k.removeprefix(prefix): v for k, v in stored[tile].items() if k.startswith(prefix)}

    note, around = job.ledger.load(name(index), TileNote), _neighbours(job, choice, index)
    assert note is not None
    stored = {tile: job.ledger.arrays(name(tile)) for tile in (index, *around.values())}
    excess = []
    for group, model in enumerate(choice.models):
        own = faces(index, group)
        theirs = {
            side: found for side, tile in around.items() if own and (found := faces(tile, group))
        }
        excess.append(seams.excess(own, theirs, model.isotropic, model.z_scale))
    return _Checked(note, excess)


def _totals(checked: dict[int, _Checked], groups: int) -> list[Gap]:
    return [sum((tile.gap(g) for tile in checked.values()), Gap()) for g in range(groups)]


def _with_open_seams(job: Job[Denoise], choice: Choice, checked: dict[int, _Checked]) -> list[int]:
    """Tiles whose seams take their gap over the limit, and the neighbours across those seams."""
    flagged = set()
    for group, total in enumerate(_totals(checked, len(choice.models))):
        for index, tile in checked.items():
            sides = tile.excess[group]
            # A sliver is all seam. While the whole is within bounds, judge it as if it were wider.
            thinness = max(
                a / b
                for a, b in zip(job.tiling.tile, extent(job.tiling.core(index))[2:], strict=True)
            )
            if (
                sides
                and tile.note.converged
                and not tile.gap(group).met(thinness if total.met() else 1)
            ):
                around = _neighbours(job, choice, index)
                worst = max(sides.values())
                flagged |= {index, *(around[s] for s, added in sides.items() if added >= worst / 4)}
    return sorted(flagged)


def _error_bound(choice: Choice, checked: dict[int, _Checked]) -> float | None:
    """RMS(u − u*) ≤ √(2·gap / λwN), for the plain Gaussian model with no weight of zero."""
    notes, first = [tile.note for tile in checked.values()], choice.models[0]
    least_weight = min(note.least_weight for note in notes)
    if choice.noise != "gaussian" or not least_weight or None in notes[0].gaps:
        return None
    squares = sum(
        2 * (max(gap.value, 0) + gap.rounding) * first.data_range / min(model.lam)
        for gap, model in zip(_totals(checked, len(choice.models)), choice.models, strict=True)
    )
    return sqrt(squares / least_weight / sum(note.known for note in notes))


def denoise(job: Job[Denoise]) -> Stages[Outcome]:
    solver = yield from prepare(job)
    choice, rounds = solver.choice, dict[int, int]()
    yield from job.each_tile("round0", partial(_solve, job, solver))
    checked = yield from job.gather(partial(_check, job, choice, rounds), range(len(job.tiling)))

    while job.step.halo is None and solver.round + 1 < _ROUNDS:
        again = _with_open_seams(job, choice, checked)
        if not again:
            break
        most = 48 if choice.models[0].z_scale else 512
        solver = TileSolver(choice, min(max(2 * solver.halo, 32), most), solver.round + 1)
        yield from job.each_tile(f"round{solver.round}", partial(_solve, job, solver), again)
        rounds = rounds | dict.fromkeys(again, solver.round)
        touched = {*again, *(n for i in again for n in _neighbours(job, choice, i).values())}
        checked |= yield from job.gather(partial(_check, job, choice, rounds), sorted(touched))

    outcome = solver.outcome(job, Outcome.of(tile.note for tile in checked.values()))
    outcome.error_bound = _error_bound(choice, checked)
    if not outcome.converged:
        outcome.warnings.append(UNCONVERGED)
    elif not all(gap.met() for gap in _totals(checked, len(choice.models))):
        outcome.converged = False
        outcome.warnings.append("the seams between tiles exceed tol: try a larger --halo or --tile")
    return outcome
