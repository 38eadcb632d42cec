"""Denoise an image tile by tile, and solve again where the seams show too small a halo."""

from functools import partial

from tvpipe.core import Outcome, Stages, advice, once
from tvpipe.noise import IMPULSE_REACH
from tvpipe.solvers import CELL
from tvpipe.steps.denoise import seam_check
from tvpipe.steps.denoise.choosing import choose
from tvpipe.steps.denoise.seam_check import DenoiseJob
from tvpipe.steps.denoise.settings import DenoiseSettings
from tvpipe.steps.denoise.tile_solver import TileSolver
from tvpipe.tiles import Account, account_of, halo_for, outcome_of
from tvpipe.tuning import Choice

_ROUNDS = 4
_LEAST_TAKEN = 0.1
"""Taking this share of the noise's variance leaves at least two thirds of its deviation."""


def warnings_for(job: DenoiseJob, choice: Choice, account: Account) -> list[str]:
    settings, found = job.settings, []
    if account.repaired and settings.noise == "auto":
        found.append(advice.repaired(account.repaired, job.info.pixels))
    if account.flag is not None:
        found.append(advice.flagged(account.flag))
    if account.largest < choice.suspected / 100:
        found.append(advice.unchanged(choice.suspected))
    if settings.lam and settings.data_term.is_quadratic and not choice.speckled:
        found += account.range_warnings(settings.lam, choice.models[0].data_range)
    if any(levels.rounded_away for levels in account.channels.values()):
        found.append(advice.ROUNDED_AWAY)
    return found


def _is_refitted_away(settings: DenoiseSettings, outcome: Outcome) -> bool:
    """Speckle's σ is not in the image's units."""
    if not outcome.refit or settings.lam or outcome.noise == "speckle":
        return False
    variances = [each**2 for each in outcome.sigma or () if each is not None]
    return (outcome.residual_rms or 0) ** 2 * len(variances) < _LEAST_TAKEN * sum(variances)


def solver_for(settings: DenoiseSettings, choice: Choice, checks_seams: bool = True) -> TileSolver:
    """Where no seam will be checked, the halo is twice as wide."""
    if settings.halo is not None:
        reach = max(model.regulariser.reach for model in choice.models)
        return TileSolver(choice, max(settings.halo, reach))
    halo = max(halo_for(model, choice.sigma.get(model.channels[0])) for model in choice.models)
    halo += 2 * IMPULSE_REACH if choice.impulses else 0
    # A frame's prediction reaches one cell beyond the solve.
    halo += CELL if choice.sharing and not choice.models[0].z_scale else 0
    return TileSolver(choice, halo if checks_seams else 2 * halo)


def prepare(job: DenoiseJob, checks_seams: bool = True) -> Stages[TileSolver]:
    choice = yield from once(job.ledger, "choice", Choice, partial(choose, job))
    solver = solver_for(job.settings, choice, checks_seams)
    yield from solver.stills(job).prepare(range(len(job.tiling)))
    return solver


def _solve(job: DenoiseJob, solver: TileSolver, index: int) -> None:
    result, note, faces = solver(job, index)
    job.sink.write(job.tiling.core(index), result[None], classes="classes" in solver.choice.kinds)
    job.ledger.save(f"round{solver.round}/{index}", note, faces)


def denoise(job: DenoiseJob) -> Stages[Outcome]:
    solver = yield from prepare(job)
    choice, rounds = solver.choice, dict[int, int]()
    yield from job.each_tile("round0", partial(_solve, job, solver))
    check = partial(seam_check.check_tile, job, choice)
    checked = yield from job.gather(partial(check, rounds), range(len(job.tiling)))

    while job.settings.halo is None and solver.round + 1 < _ROUNDS:
        again = seam_check.with_open_seams(job, choice, checked)
        if not again:
            break
        most = 48 if choice.models[0].z_scale else 512
        solver = TileSolver(choice, min(max(2 * solver.halo, 32), most), solver.round + 1)
        yield from solver.stills(job).prepare(again)
        yield from job.each_tile(f"round{solver.round}", partial(_solve, job, solver), again)
        rounds = rounds | dict.fromkeys(again, solver.round)
        around = (n for i in again for n in seam_check.neighbours(job, choice, i).values())
        checked |= yield from job.gather(partial(check, rounds), sorted({*again, *around}))

    notes = [tile.note for tile in checked.values()]
    outcome = solver.outcome(job, outcome_of(notes, job.info.axes))
    outcome.error_bound = seam_check.error_bound(choice, checked)
    if not outcome.converged:
        outcome.warnings.append(advice.unconverged(outcome.iterations))
    elif not all(gap.met() for gap in seam_check.totals(checked, len(choice.models))):
        outcome.converged = False
        outcome.warnings.append(advice.open_seams(solver.halo))
    if account := account_of(notes):
        outcome.repaired, outcome.unmeasured = account.repaired, account.listed_unmeasured()
        outcome.warnings += warnings_for(job, choice, account)
    if _is_refitted_away(job.settings, outcome):
        outcome.warnings.append(advice.REFITTED_AWAY)
    return outcome
