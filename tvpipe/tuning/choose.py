"""Decide everything that the user left open."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from math import sqrt
from typing import Any

import numpy as np

from tvpipe.core.errors import ImageError
from tvpipe.core.image import ImageInfo
from tvpipe.core.steps import SOLVER_MODELS, Denoise, Restore
from tvpipe.solvers.model import Model
from tvpipe.solvers.problem import Method
from tvpipe.solvers.transforms import Anscombe
from tvpipe.tuning import discrepancy, impulses, noise_curve, sure
from tvpipe.tuning.impulses import Impulses
from tvpipe.tuning.repair import repair
from tvpipe.tuning.sample import Window, mean_over, spread_of
from tvpipe.tuning.search import Search


@dataclass
class Choice:
    noise: str
    color: str
    models: list[Model]
    """One for each group of channels that share a norm."""
    impulses: dict[int, Impulses] = field(default_factory=dict)
    """The channels whose faulty pixels are filled first."""
    sigma: dict[int, float] = field(default_factory=dict)
    curves: dict[int, noise_curve.NoiseCurve] = field(default_factory=dict)
    trials: list[dict[str, Any]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def per_channel(name: str, values: tuple[float, ...], info: ImageInfo) -> dict[int, float]:
    channels = info.colour_channels
    if len(values) not in (1, len(channels)):
        raise ImageError(f"{name} has {len(values)} values, for {len(channels)} channels")
    return dict(zip(channels, values * (len(channels) // len(values)), strict=True))


def z_scale(step: Restore, info: ImageInfo) -> float | None:
    if not step.volume or info.shape[2] == 1:
        return None
    return info.slice_ratio


def base_models(step: Restore, info: ImageInfo, noise: str, color: str) -> list[Model]:
    """The models, with λ as given or else 1."""
    channels = info.colour_channels
    if color == "opponent" and len(channels) != 3:
        raise ImageError(f"color opponent needs 3 channels, and it has {len(channels)}")
    lam = per_channel("lam", step.lam or (1.0,), info)
    if color == "opponent" and len(set(lam.values())) > 1:
        raise ImageError("color opponent takes one lam for all channels")
    return [
        Model(
            group,
            noise,
            tuple(lam[channel] for channel in group),
            Method(step.solver, step.tol, step.max_iter),
            step.data_range or info.data_range,
            step.tv == "isotropic",
            color == "opponent",
            z_scale(step, info),
        )
        for group in ([(c,) for c in channels] if color == "separate" else [channels])
    ]


def choose_color(step: Restore, info: ImageInfo, tuned_model: str | None = None) -> str:
    if len(info.colour_channels) == 1:
        return "separate"
    if step.color != "auto":
        return step.color
    if not info.rgb or len(info.colour_channels) != 3 or len(set(step.lam or ())) > 1:
        return "separate"
    return {"gaussian": "opponent", "random-valued": "separate"}.get(tuned_model or "", "coupled")


def choose(step: Denoise, info: ImageInfo, draw_sample: Callable[[], list[Window]]) -> Choice:
    """Reads a sample only if the settings leave something to measure."""
    sample = cache(draw_sample)
    choice = Choice("poisson" if step.anscombe else step.noise, "", [])
    if choice.noise == "auto":
        choice.noise = step.fidelity
    found: dict[int, Impulses] = {}
    if step.lam is None and step.noise in ("auto", "impulse") and not step.anscombe:
        found = {
            c: impulses.survey([w.select([c]) for w in sample()]) for c in info.colour_channels
        }
    if any(each.random_valued for each in found.values()):
        if "laplace" in SOLVER_MODELS[step.solver] and step.color != "opponent":
            return _for_random_valued(step, info, found)
        choice.warnings.append("there is random-valued impulse noise: try --noise laplace")
    if step.noise == "impulse" or any(each.repairable for each in found.values()):
        choice.noise, choice.impulses = "impulse", found

    choice.color = choose_color(step, info, step.fidelity if step.lam is None else None)
    choice.models = base_models(step, info, step.fidelity, choice.color)
    if step.sigma:
        choice.sigma = per_channel("sigma", step.sigma, info)
    if step.lam is None or step.anscombe:
        windows = [repair(window, choice.impulses) for window in sample()]
        choice.models = [_tune(step, model, windows, choice) for model in choice.models]
    # An empty or opaque channel beside noisy ones is no cause for doubt.
    needless = {noise_curve.UNMEASURED} if any(choice.sigma.values()) else set()
    choice.warnings = [text for text in dict.fromkeys(choice.warnings) if text not in needless]
    return choice


def _for_random_valued(step: Denoise, info: ImageInfo, found: dict[int, Impulses]) -> Choice:
    color = choose_color(step, info, "random-valued")
    models = []
    for model in base_models(step, info, "laplace", color):
        lam = impulses.lam_for_random_valued(max(found[c].random_valued for c in model.channels))
        # Each of these changes what a lone pixel costs in TV.
        lam *= (1 if model.isotropic else 1.2) * (1 + 0.4 * (model.z_scale or 0))
        lam /= len(model.channels) ** 0.25
        models.append(replace(model, lam=(lam,) * len(model.channels)))
    return Choice("impulse", color, models)


def _local_means(window: Window) -> np.ndarray:
    """Over 3×3 pixels; a missing pixel counts as the window's mean."""
    known = window.known(window.pixels)
    f = window.pixels.astype(np.result_type(window.pixels.dtype, np.float32))
    if window.missing is not None:
        f[window.missing] = known.mean() if known.size else 0
    f = np.pad(f, ((0, 0), (0, 0), (1, 1), (1, 1)), mode="edge")
    f = f[:, :, :-2] + f[:, :, 1:-1] + f[:, :, 2:]
    return (f[..., :-2] + f[..., 1:-1] + f[..., 2:]) / 9


def _variances(
    step: Denoise, channel: int, windows: Sequence[Window], choice: Choice
) -> list[np.ndarray]:
    """One channel's noise variance, pixel by pixel. Notes σ and the curve in `choice`."""
    parts = [window.select([channel]) for window in windows]
    if step.sigma:
        power = choice.sigma[channel] ** 2
        mean = mean_over(parts, [part.pixels for part in parts])
        if choice.noise == "poisson" and mean > 0:
            return [power / mean * np.maximum(_local_means(part), 0) for part in parts]
        return [np.full(part.pixels.shape, power) for part in parts]

    curve = noise_curve.measure(parts)
    if faults := choice.impulses.get(channel):
        # Filled pixels are smooth, and hide some of their neighbours' noise too.
        visible = max(1 - faults.pepper - faults.salt, 0.5) ** 2
        curve = replace(curve, variance=tuple(value / visible for value in curve.variance))
    choice.curves[channel] = curve
    varies = [noise_curve.varying(part) | bool(curve.photon) for part in parts]
    variances = [curve.at(_local_means(part)) * v for part, v in zip(parts, varies, strict=True)]
    # Padding and saturated regions have no noise, and must not dilute the figure.
    choice.sigma[channel] = sqrt(mean_over(parts, variances) / (mean_over(parts, varies) or 1))
    if curve.doubt:
        choice.warnings.append(curve.doubt)
    return variances


def _tune(step: Denoise, model: Model, sample: Sequence[Window], choice: Choice) -> Model:
    by_channel = [_variances(step, channel, sample, choice) for channel in model.channels]
    windows = [window.select(model.channels) for window in sample]
    sigma = sqrt(float(np.mean([choice.sigma[channel] ** 2 for channel in model.channels])))
    if not sigma or not any(window.known(window.pixels).size for window in windows):
        return model if step.lam else _unchanged(model, windows)
    if step.anscombe:
        model = replace(model, anscombe=_anscombe(model, windows, choice, sigma))
    if step.lam is not None:
        return model

    if step.tune == "discrepancy":
        search: Search = discrepancy.tune(model, windows, sigma)
    else:
        real = np.float32 if 1e-15 < sigma < 1e15 else np.float64
        variances = [np.concatenate(parts, dtype=real) for parts in zip(*by_channel, strict=True)]
        curves = [choice.curves.get(channel) for channel in model.channels]
        photons = [(curve.intensity[0], curve.photon) for curve in curves if curve and curve.photon]
        search = sure.tune(
            model, windows, variances, photons if len(photons) == len(curves) else ()
        )
    choice.trials += [
        {"channels": list(model.channels), "lam": lam, "score": score}
        for lam, score in search.trials
    ]
    if search.warning:
        choice.warnings.append(search.warning)
    return replace(model, lam=(search.lam,) * len(model.channels))


def _unchanged(model: Model, windows: Sequence[Window]) -> Model:
    """A λ that moves no pixel by as much as float32 could show."""
    scale = model.data_range / (spread_of(windows) or model.data_range)
    lam = 1e9 * scale if model.noise == "gaussian" else 1e9
    return replace(model, lam=(lam,) * len(model.channels))


def _anscombe(
    model: Model, windows: Sequence[Window], choice: Choice, sigma: float
) -> tuple[Anscombe, ...]:
    """Poisson noise of deviation σ has the gain σ² / mean."""
    transforms = []
    for index, channel in enumerate(model.channels):
        parts = [window.select([index]) for window in windows]
        mean = mean_over(parts, [np.maximum(part.pixels, 0) for part in parts])
        transforms.append(Anscombe((choice.sigma[channel] or sigma) ** 2 / (mean or sigma), sigma))
    return tuple(transforms)
