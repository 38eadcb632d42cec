"""Choose λ by Stein's unbiased risk estimate, with a random probe for the divergence."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from math import log, sqrt

import numpy as np

from tvpipe.solvers.model import Model
from tvpipe.solvers.problem import Method, Problem
from tvpipe.solvers.solve import iterate, prepare, run_for
from tvpipe.solvers.state import State
from tvpipe.tuning import thinning
from tvpipe.tuning.noise_model import NoiseModel
from tvpipe.tuning.search import Search
from tvpipe.tuning.window import Window, mean_over

_PROBE_SIZE = 0.05
_SPARSE_PROBE_DENSITY = 1 / 16
_MOST_KEPT = 2**20
"""Up to so many samples, each trial takes over the last one's memory and steering."""


def _probe(
    noise: NoiseModel,
    variance: np.ndarray,
    sigma: float,
    laplace: bool,
    random: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """A nudge for f, and weights that turn u's response into the covariance of u and noise."""
    signs = noise.draw(variance.shape, random)
    if not laplace:
        return signs * (_PROBE_SIZE * sigma), signs * variance / (_PROBE_SIZE * sigma)
    # Stein's identity for Laplace noise needs the slope after a second draw of that noise.
    # Few pixels get one, so that their neighbours hardly change.
    scale = np.sqrt(variance / 2)
    signs *= random.random(variance.shape) < _SPARSE_PROBE_DENSITY
    nudge = signs * scale * random.exponential(size=variance.shape).astype(np.float32)
    return nudge, signs * 2 * scale / _SPARSE_PROBE_DENSITY


def _photon_probe(
    window: Window, photons: Sequence[tuple[float, float]], random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Counts change by whole steps, so their identity takes one photon from a few pixels."""
    dark, step = np.transpose(photons).astype(np.float32)[..., None, None, None]
    light = np.nan_to_num(window.pixels - dark, posinf=0, neginf=0)
    taken = (random.random(light.shape) < _SPARSE_PROBE_DENSITY) & (light > step / 2)
    return -step * taken, -light * taken / _SPARSE_PROBE_DENSITY


def _minimise(
    score: Callable[[float], float], start: float, low: float, high: float, step: float
) -> Search:
    """Walk downhill in log λ until the score rises, then fit a parabola."""
    scores: dict[float, float] = {}

    def visit(lam: float) -> float:
        lam = float(np.clip(lam, low, high))
        if lam not in scores:
            scores[lam] = score(lam)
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


def _range(
    model: Model, windows: Sequence[Window], sigma: float
) -> tuple[float, float, float, float]:
    """Where to start, the lowest and highest λ, and the first step."""
    norm_terms = len(model.channels) * (1.5 if model.opponent else 1)
    start = (1.5 if model.z_scale else 1) / sqrt(norm_terms)
    if model.noise == "laplace":
        return 1.2 * start, 0.25 * start, 4.5 * start, 1.2
    if model.noise == "poisson":
        start *= max(mean_over(windows, [window.pixels for window in windows]), sigma / 10) / sigma
    else:
        start *= model.data_range / sigma
    return start, start / 6, start * 200, 1.4


def _terms(
    f: np.ndarray, u: np.ndarray, nudged: np.ndarray, weights: np.ndarray, sigma: float
) -> np.ndarray:
    """((u − f)² + 2·weights·(nudged − u)) / σ². It overwrites both solutions."""
    nudged -= u
    nudged *= 2 / sigma
    nudged *= weights
    nudged *= 1 / sigma
    u -= f
    u *= 1 / sigma
    u *= u
    u += nudged
    return u


class Risk:
    """Estimates mean squared errors, all with one probe so that they can be compared."""

    def __init__(
        self,
        windows: Sequence[Window],
        noise: NoiseModel,
        variances: Sequence[np.ndarray],
        fidelity: str,
    ) -> None:
        windows, variances = thinning.thinned(windows, variances)
        self.windows, self.noise_power = windows, mean_over(windows, variances)
        self.sigma, random = sqrt(self.noise_power), np.random.default_rng(0)
        if noise.photons:
            self.probes = [_photon_probe(window, noise.photons, random) for window in windows]
        else:
            laplace = fidelity == "laplace"
            self.probes = [_probe(noise, each, self.sigma, laplace, random) for each in variances]
        # Every solver has the same minimiser, and the risk needs only a rough one.
        self.method = Method(tol=0.08 if fidelity == "gaussian" else 1e-2, max_iter=300)

    def curve(self, model: Model) -> Callable[[float], float]:
        """The risk, by a factor on the model's λ. The nudged image steers its own solve."""
        model, sigma = replace(model, method=self.method), self.sigma
        problems = [
            [
                model.problem(f, w.missing, w.weights, calm=w.calm)
                for f in (w.pixels, w.pixels + nudge)
            ]
            for w, (nudge, _) in zip(self.windows, self.probes, strict=True)
        ]
        lam, pairs = problems[0][0].lam, [list[Problem | State](pair) for pair in problems]
        keeps_states = sum(window.pixels.size for window in self.windows) <= _MOST_KEPT

        def unsolved(earlier: Problem | State, factor: float) -> State:
            if isinstance(earlier, State):
                return earlier.anew(lam * factor)
            return prepare(replace(earlier, lam=lam * factor), self.method)

        @cache
        @np.errstate(invalid="ignore", over="ignore")
        def risk(factor: float) -> float:
            terms = []
            for window, pair, (_, weights) in zip(self.windows, pairs, self.probes, strict=True):
                plain, nudged = (unsolved(each, factor) for each in pair)
                if keeps_states:
                    pair[:] = plain, nudged
                run_for(nudged, self.method, iterate(plain, self.method, warm=False).iterations)
                u, response = model.image(plain), model.image(nudged)
                terms.append(_terms(window.pixels, u, response, weights, sigma))
            return self.noise_power * (mean_over(self.windows, terms) - 1)

        return risk


def tune(models: Sequence[Model], risk: Risk) -> tuple[Model, Search]:
    """The model and the λ of least risk. The first model is the likeliest."""
    models = [replace(model, lam=(1.0,) * len(model.channels)) for model in models]
    start, *limits = _range(models[0], risk.windows, risk.sigma)
    best, search = models[0], _minimise(risk.curve(models[0]), start, *limits)
    for model in models[1:]:
        curve = risk.curve(model)
        # A λ means about the same for all, so one that is far behind here cannot catch up.
        lam, score = min(search.trials, key=lambda trial: trial[1])
        if curve(lam) < score + search.rise:
            rival = _minimise(curve, start, *limits)
            if rival.score < search.score:
                best, search = model, rival
    return best, search
