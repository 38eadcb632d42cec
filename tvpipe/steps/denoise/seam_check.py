"""Put the tiles' gaps together, bound the whole image's error, and find the seams that show."""

from dataclasses import dataclass, field
from math import sqrt

from tvpipe.image import Side, extent
from tvpipe.solvers import Gap, seams
from tvpipe.steps.denoise.settings import DenoiseSettings
from tvpipe.tiles import Job, TileNote
from tvpipe.tuning import Choice

DenoiseJob = Job[DenoiseSettings]

_LARGEST_STEP = 0.13
"""The RMS step across all seams may be this share of the error that the tolerance allows."""
_LONE_STEP = 4
"""Any one seam may reach this many times that."""


@dataclass
class Checked:
    note: TileNote
    excess: list[dict[Side, float]] = field(default_factory=list)
    """For each group of channels, each side adds this to the tile's gap."""
    steps: dict[Side, float] = field(default_factory=dict)
    """The jump across each seam is in units of the largest that is acceptable."""

    def gap(self, group: int) -> Gap:
        return (self.note.gaps[group] or Gap()) + Gap(sum(self.excess[group].values()))


def neighbours(job: DenoiseJob, choice: Choice, index: int) -> dict[Side, int]:
    return job.tiling.neighbours(index, volume=choice.models[0].z_scale is not None)


def check_tile(job: DenoiseJob, choice: Choice, rounds: dict[int, int], index: int) -> Checked:
    """`rounds` tells when each tile was last solved, if not in round 0."""

    def name(tile: int) -> str:
        return f"round{rounds.get(tile, 0)}/{tile}"

    def faces(tile: int, group: int) -> seams.Faces:
        prefix = f"{group}."
        return {k.removeprefix(prefix): v for k, v in stored[tile].items() if k.startswith(prefix)}

    note, around = job.ledger.load(name(index), TileNote), neighbours(job, choice, index)
    assert note is not None
    stored = {tile: job.ledger.arrays(name(tile)) for tile in (index, *around.values())}
    checked = Checked(note)
    for group, model in enumerate(choice.models):
        own = faces(index, group)
        theirs = {side: its for side, tile in around.items() if own and (its := faces(tile, group))}
        checked.excess.append(seams.excess(own, theirs, model.regulariser, model.z_scale))
        if model.data_term.has_bound and note.least_weight and not choice.treats_impulses:
            tol = model.method.tol or model.data_term.tolerance(model.method.solver, 0)
            error = tol * model.data_range / min(model.lam)
            for side, step in seams.steps(own, theirs).items():
                relative = step / (_LARGEST_STEP * error)
                checked.steps[side] = max(checked.steps.get(side, 0), relative)
    return checked


def totals(checked: dict[int, Checked], groups: int) -> list[Gap]:
    return [sum((tile.gap(g) for tile in checked.values()), Gap()) for g in range(groups)]


def with_open_seams(job: DenoiseJob, choice: Choice, checked: dict[int, Checked]) -> list[int]:
    """List the tiles on both sides of each seam that has a step, or takes a gap over its limit."""
    flagged, whole = set(), totals(checked, len(choice.models))
    squares = [step**2 for tile in checked.values() for step in tile.steps.values()]
    limit = 1 if sum(squares) > len(squares) else _LONE_STEP
    for index, tile in checked.items():
        sizes = zip(job.tiling.tile, extent(job.tiling.core(index))[2:], strict=True)
        thinness = max(full / own for full, own in sizes)
        sides = {side for side, step in tile.steps.items() if step > limit}
        for group, excess in enumerate(tile.excess):
            # A sliver is all seam. While the whole is within bounds, judge it as if it were wider.
            if excess and not tile.gap(group).met(thinness if whole[group].met() else 1):
                worst = max(excess.values())
                sides |= {side for side, added in excess.items() if added >= worst / 4}
        if sides and tile.note.converged:
            around = neighbours(job, choice, index)
            flagged |= {index, *(around[side] for side in sides)}
    return sorted(flagged)


def error_bound(choice: Choice, checked: dict[int, Checked]) -> float | None:
    """Where there is a bound and no weight is zero, RMS(u − u*) ≤ √(2·gap / λwN)."""
    notes = [tile.note for tile in checked.values()]
    least_weight = min(note.least_weight for note in notes)
    known = sum(note.known for note in notes)
    if not choice.has_bound or not (least_weight and known) or None in notes[0].gaps:
        return None
    if not all(model.regulariser.has_gap for model in choice.models):
        return None
    squares = sum(
        2 * (max(gap.value, 0) + gap.rounding) * model.data_range / min(model.lam)
        for gap, model in zip(totals(checked, len(choice.models)), choice.models, strict=True)
    )
    return sqrt(squares / least_weight / known)
