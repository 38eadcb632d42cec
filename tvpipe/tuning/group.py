"""Find λ for one group of channels, whose noise has been measured."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from math import inf, sqrt

import numpy as np

from tvpipe.core import advice
from tvpipe.noise import VISIBLE, LevelMap, NoiseCurve, NoiseModel, photon_size, rough_sigma
from tvpipe.noise.sampling import Window, Windows, mean_over, spread_of
from tvpipe.settings import MOST_STRENGTH, TuningSettings
from tvpipe.solvers import Model
from tvpipe.tuning.candidates import candidates
from tvpipe.tuning.discrepancy import lam_by_discrepancy
from tvpipe.tuning.light_levels import curves_to_follow, following, with_level
from tvpipe.tuning.sure import Risk, Search, lam_range, least_risk

_FOR_GRAIN = 1.5
"""Grain of deviation σ and size g goes at about this λ, in units of 1/(σ·g): from 1.4 for noise
that was zero-filled to 2.3 for noise that was blurred."""
_LEAST_SUGGESTED = 1.5
"""A smaller change of strength is hard to see."""


@dataclass
class Tuned:
    model: Model
    sigmas: Sequence[float]
    curves: Sequence[NoiseCurve] = ()
    copied: bool = False
    levels: LevelMap | None = None
    trials: Sequence[tuple[float, float]] = ()
    kinds: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    suspected: float = 0.0
    suggested: float = 0.0
    """This strength would remove the grain that was left."""
    looks: Sequence[float] = ()
    brightest: Sequence[float] = ()
    followed: Sequence[NoiseCurve] = ()
    """λ was tuned with a map of the noise by these curves."""


def tune_group(
    settings: TuningSettings, model: Model, noise: NoiseModel, windows: list[Window], rounded: bool
) -> Tuned:
    """`rounded` says that the result will be stored as integers."""
    tuned = _tuned(settings, model, noise, windows, rounded)
    if noise.contradicted and settings.noise != "rician":
        believed = sqrt(float(np.mean(np.square(tuned.sigmas))))
        tuned.warnings.append(advice.unlike_source(believed, noise.contradicted))
    if settings.lam or noise.given or noise.photons or not model.data_term.is_quadratic:
        return tuned
    # SURE keeps photons that stand alone, as it should if they are stars. This λ levels them.
    photon = photon_size(windows)
    if photon and min(tuned.model.lam) > 3 * (lam := 2 * model.data_range / photon):
        tuned.kinds, tuned.suspected = [*noise.kinds, "shot"], 0.0
        tuned.warnings.append(advice.sparse_shots(lam))
    return tuned


def _mean_light(windows: Windows, channel: int) -> float:
    parts = [window.select([channel]) for window in windows]
    return mean_over(parts, [np.maximum(part.pixels, 0) for part in parts])


def _tuned(
    settings: TuningSettings, model: Model, noise: NoiseModel, windows: list[Window], rounded: bool
) -> Tuned:
    variances = [noise.variance(window) for window in windows]
    sigmas = noise.sigmas(windows, variances)
    sigma = sqrt(float(np.mean(np.square(sigmas))))
    if not any(window.known(window.pixels).size for window in windows):
        sigma = 0.0
    term = model.data_term
    if sigma:
        means = (_mean_light(windows, channel) for channel in range(len(sigmas)))
        model = replace(model, data_term=term.fitted(sigma, sigmas, means))
    tuned = Tuned(model, sigmas, () if noise.given else noise.curves)
    models = candidates(settings, model, noise, sigmas)
    real = np.float32 if 1e-15 < sigma < 1e15 else np.float64
    variances = [each.astype(real) for each in variances]
    noisy = sigma > (0 if noise.given or noise.photons else _precision(windows))
    if settings.lam is not None:
        if len(models) == 1:
            return replace(tuned, model=models[0])
        if not noisy:
            return tuned
        risk = Risk(windows, noise, variances, term)
        return replace(tuned, model=min(models, key=lambda each: risk.curve(each)(1).risk))

    if not noise.given:
        tuned.suspected = _suspected(windows, sigma, rounded)
    copy = replace(tuned, model=unchanged(model, windows), copied=True)
    if not (noisy or noise.left):
        return copy

    parts = [[window.select([c]) for window in windows] for c in range(len(model.channels))]
    fill_values = tuple(mean_over(each, [window.pixels for window in each]) for each in parts)
    if noise.left and settings.strength >= _LEAST_SUGGESTED and settings.chooses_tv:
        # The grain would steer directional TV, and then no strength could remove it.
        models = [model]
    models = [replace(each, fill_values=fill_values) for each in models]
    if not noisy:
        model, search = replace(model, fill_values=fill_values), Search(inf, futile=True)
    elif settings.tune == "discrepancy":
        [model] = models
        search = lam_by_discrepancy(model, windows, sigma)
    else:
        if noise.levels and settings.solver != "chambolle" and not term.changes_variable:
            tuned.levels = noise.levels
            windows = [replace(each, inverse_level=noise.levels.weights(each)) for each in windows]
        if settings.follows_light and (curves := curves_to_follow(model, noise.curves)):
            tuned.followed, models = curves, [following(each) for each in models]
            windows = [with_level(each, curves, sigmas) for each in windows]
        model, search = least_risk(models, windows, noise, variances)

    lam, found = search.lam, _doubts(settings, noise, search)
    if noise.left:
        mean = mean_over(windows, [window.pixels for window in windows])
        needed = lam_range(model, noise.left / _FOR_GRAIN, mean).start
        # Whatever is measured, a strength can still reach the grain.
        lam = min(lam, MOST_STRENGTH * needed)
        # Whoever gives a strength has looked at the result.
        if lam > _LEAST_SUGGESTED * needed and settings.strength == 1:
            tuned.suggested, tuned.suspected = float(f"{lam / needed:.2g}"), 0.0
    model = replace(model, lam=(lam / settings.strength,) * len(model.channels))
    if (search.futile and settings.strength <= 1) or (rounded and _moves_under_half_a_step(model)):
        return replace(tuned, model=copy.model, copied=True, levels=None, trials=search.trials)
    tuned.warnings += found
    return replace(tuned, model=model, trials=search.trials, kinds=noise.kinds)


def _doubts(settings: TuningSettings, noise: NoiseModel, search: Search) -> list[str]:
    found = [search.warning] if search.warning else []
    if noise.heavy_tailed:
        found.append(advice.HEAVY_TAILED)
    if settings.strength == 1 and (noise.alone or (search.flattest and noise.given)):
        found.append(advice.ALL_NOISE)
    return found


def _precision(windows: Windows) -> float:
    """Noise below this is only the rounding of the stored values."""
    if windows[0].pixels.dtype.kind != "f":
        return 0.25
    dtype = np.result_type(windows[0].pixels.dtype, np.float32)
    largest = max(float(np.abs(w.known(w.pixels)).max(initial=0)) for w in windows)
    return max(float(np.finfo(dtype).eps) * largest, 1e-6 * spread_of(windows))


def _moves_under_half_a_step(model: Model) -> bool:
    """A lone pixel moves the most: by its perimeter over λ."""
    perimeter = 4 + 2 * (model.z_scale or 0)
    plain = model.data_term.is_quadratic and not model.data_term.changes_variable
    return plain and perimeter * model.data_range / min(model.lam) < 0.5


def _deviation(windows: Windows) -> float:
    """Return a robust deviation of the first window that has values."""
    known = next((v for w in windows if (v := w.known(w.pixels)).size), np.zeros(1))
    some = known[:: known.size // 5000 | 1].astype(float)
    return float(np.ptp(np.quantile(some, (0.16, 0.84)))) / 2


def _suspected(windows: Windows, sigma: float, rounded: bool) -> float:
    """Return the noise that there may be, if it is enough to see."""
    sigma = sigma or max(rough_sigma(windows, c) for c in range(len(windows[0].pixels)))
    return sigma if sigma > max(VISIBLE * _deviation(windows), 1.0 if rounded else 0) else 0.0


def unchanged(model: Model, windows: Windows) -> Model:
    """Return a λ that would move no pixel by as much as float32 could show."""
    scale = model.data_range / (spread_of(windows) or model.data_range)
    lam = 1e9 * scale if model.data_term.is_quadratic else 1e9
    return replace(model, lam=(lam,) * len(model.channels))
