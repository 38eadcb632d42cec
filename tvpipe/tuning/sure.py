"""Choose λ by Stein's unbiased risk estimate, with a random probe for the divergence."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from math import log, sqrt
from typing import NamedTuple

import numpy as np

from tvpipe.data_terms import SPARSE_PROBE_DENSITY, DataTerm, LamRange
from tvpipe.noise import NoiseModel
from tvpipe.noise.sampling import Arrays, Window, Windows, mean_over, mean_product
from tvpipe.solvers import Method, Model, Problem, State, iterate, prepare, run_for
from tvpipe.tuning import thinning

_MOST_KEPT = 2**20
"""Up to so many samples, each trial takes over the last one's memory and steering."""


@dataclass(frozen=True)
class Search:
    lam: float
    trials: tuple[tuple[float, float], ...] = ()
    """These are the λs that were tried, each with its score."""
    warning: str | None = None
    flattest: bool = False
    """The best λ was the least that is ever tried."""
    futile: bool = False
    """No smoothing at all would do as well."""
    score: float = 0.0
    rise: float = 0.0
    """The score rises by this much one step of the search away."""


class Score(NamedTuple):
    risk: float
    freedom: float
    """These are the solution's degrees of freedom, for each sample."""


def _photon_probe(
    window: Window, photons: Sequence[tuple[float, float]], random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Counts change by whole steps, so their identity takes one photon from a few pixels."""
    dark, step = np.transpose(photons).astype(np.float32)[..., None, None, None]
    light = np.nan_to_num(window.pixels - dark, posinf=0, neginf=0)
    taken = (random.random(light.shape) < SPARSE_PROBE_DENSITY) & (light > step / 2)
    return -step * taken, -light * taken / SPARSE_PROBE_DENSITY


def _minimise(score: Callable[[float], Score], lams: LamRange) -> Search:
    """Walk downhill in log λ until the score rises, then fit a parabola."""
    (start, low, high, step), scores = lams, dict[float, float]()

    def visit(lam: float) -> float:
        lam = float(np.clip(lam, low, high))
        if lam not in scores:
            scores[lam] = score(lam).risk
        return lam

    a, b = sorted((visit(start), visit(start * step)), key=scores.__getitem__, reverse=True)
    while True:
        c = visit(b * (b / a) ** (1 if len(scores) < 4 else 1.5))
        if c == b:
            ends = {"flattest": b == low, "futile": b == high}
            return Search(b, tuple(scores.items()), None, **ends, score=scores[b])
        if scores[c] >= scores[b]:
            break
        a, b = b, c
    curve = np.polyfit(
        [log(x / b) for x in (a, b, c)], [scores[x] - scores[b] for x in (a, b, c)], 2
    )
    best = b * float(np.exp(-curve[1] / (2 * curve[0]))) if curve[0] > 0 else b
    least = scores[b] + float(np.polyval(curve, log(best / b)))
    return Search(best, tuple(scores.items()), score=least, rise=curve[0] * log(step) ** 2)


def lam_range(model: Model, sigma: float, mean: float) -> LamRange:
    """Bracket the best λ for white noise of that deviation, in an image of that mean."""
    norm_terms = len(model.channels) * (1.5 if model.opponent else 1)
    scale = (1.5 if model.z_scale else 1) / sqrt(norm_terms)
    return model.data_term.lam_range(scale, sigma, mean, model.data_range)


class Risk:
    """It estimates mean squared errors, all with one probe so that they can be compared."""

    def __init__(
        self, windows: Windows, noise: NoiseModel, variances: Arrays, term: DataTerm
    ) -> None:
        self.windows, self.noise_power = windows, mean_over(windows, variances)
        self.mean = mean_over(windows, [window.pixels for window in windows])
        self.sigma, random = sqrt(self.noise_power), np.random.default_rng(0)
        if noise.photons:
            probes = [_photon_probe(window, noise.photons, random) for window in windows]
        else:
            probes = [
                term.probe(noise.draw(v.shape, random), v, self.sigma, random) for v in variances
            ]
        self.nudges = [nudge for nudge, _ in probes]
        self.weights = [weights / self.sigma / self.sigma for _, weights in probes]
        # Every solver has the same minimiser, and the risk needs only a rough one.
        self.method = Method(tol=term.tuning_tol, max_iter=300)

    @np.errstate(invalid="ignore", over="ignore")
    def solved_alike(self, model: Model, plain: State, nudged: State, share: float = 1) -> Arrays:
        """Solve a window and its nudged twin by the same count of iterations."""
        count = iterate(plain, self.method, warm=False, share=share).iterations
        run_for(nudged, self.method, count)
        return model.image(plain), model.image(nudged)

    @np.errstate(invalid="ignore", over="ignore")
    def of(self, results: Sequence[Arrays]) -> Score:
        """Each window has its result and that of its nudged twin. Both are overwritten."""
        for window, (u, response) in zip(self.windows, results, strict=True):
            response -= u
            u -= window.pixels
            # Its square may outrun float32.
            u *= 1 / self.sigma
        misfits, responses = zip(*results, strict=True)
        freedom = mean_product(self.windows, responses, self.weights)
        misfit = mean_product(self.windows, misfits, misfits)
        return Score(self.noise_power * (misfit + 2 * freedom - 1), freedom)

    def curve(self, model: Model) -> Callable[[float], Score]:
        """Return the risk by a factor on the model's λ. The nudged image steers its own solve."""
        model, sigma = replace(model, method=self.method), self.sigma
        problems = []
        for w, nudge in zip(self.windows, self.nudges, strict=True):
            maps = w.missing, w.weights, None, w.inverse_level
            problems.append([model.problem(f, *maps) for f in (w.pixels, w.pixels + nudge)])
        lam, pairs = problems[0][0].lam, [list[Problem | State](pair) for pair in problems]
        usual, has_bound = lam_range(model, sigma, self.mean).start, model.data_term.has_bound
        keeps_states = sum(window.pixels.size for window in self.windows) <= _MOST_KEPT

        def unsolved(earlier: Problem | State, factor: float) -> State:
            if isinstance(earlier, State):
                return earlier.anew(lam * factor)
            return prepare(replace(earlier, lam=lam * factor), self.method)

        @cache
        def score(factor: float) -> Score:
            # A tolerance is in units of 1/λ. Below the usual λ, tighten it as far as the result's.
            share = float(np.clip(model.lam[0] * factor / usual, 0.5, 1)) ** 2 if has_bound else 1
            results = []
            for pair in pairs:
                plain, nudged = (unsolved(each, factor) for each in pair)
                if keeps_states:
                    pair[:] = plain, nudged
                results.append(self.solved_alike(model, plain, nudged, share))
            return self.of(results)

        return score


def least_risk(
    models: Sequence[Model], windows: Windows, noise: NoiseModel, variances: Arrays
) -> tuple[Model, Search]:
    """Return the model and the λ of least risk. The first model is the likeliest."""
    models = [replace(model, lam=(1.0,) * len(model.channels)) for model in models]
    whole, part = (windows, variances), thinning.thinned(windows, variances)
    for sample, its_variances in (part, whole) if part else (whole,):
        risk = Risk(sample, noise, its_variances, models[0].data_term)
        # TV treats noise of a coarser grain as it does a stronger one.
        lams = lam_range(models[0], risk.sigma * noise.grain, risk.mean)
        curve = risk.curve(models[0])
        if curve(lams.start).freedom >= thinning.LEAST_FREEDOM:
            break
    best, search = models[0], _minimise(curve, lams)
    for model in models[1:]:
        curve = risk.curve(model)
        # A λ means about the same for all, so one that is far behind here cannot catch up.
        lam, score = min(search.trials, key=lambda trial: trial[1])
        if curve(lam).risk < score + search.rise:
            rival = _minimise(curve, lams)
            if rival.score < search.score:
                best, search = model, rival
    return best, search
