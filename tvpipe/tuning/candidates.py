"""The regularisers that a step leaves open, each fitted to the noise."""

from collections.abc import Sequence
from dataclasses import replace
from math import sqrt

import numpy as np

from tvpipe.noise import NoiseModel
from tvpipe.noise.sampling import SIDE
from tvpipe.settings import TuningSettings
from tvpipe.solvers import LUMINANCE_WEIGHT, Directional, Model, SecondOrder, steering

_STIFFNESSES = (2.0, 0.5)
"""Shading with edges wants the first and terrain the second, each by 2 dB or more."""
_EDGE = 1.3
"""A slope of this many times the noise's own marks an edge."""
_HUBER = 0.03
"""This is Huber's threshold, in σ."""
_WIDTH = 0.75
"""Edges are sought through a blur of this share of the grain's size. Fitted on the noise set."""
VARIANCES = (1 / 16, 16)
"""By design, the noise's variance is taken to lie within these multiples of its mean."""


def candidates(
    settings: TuningSettings, model: Model, noise: NoiseModel, sigmas: Sequence[float]
) -> list[Model]:
    """The likeliest comes first."""
    if settings.tv == "tgv" and settings.stiffness is None and settings.tune == "sure":
        return [replace(model, regulariser=SecondOrder(each)) for each in _STIFFNESSES]
    if settings.tv == "directional" or (settings.chooses_tv and model.z_scale is None):
        steered = replace(model, regulariser=_directional(settings, model, noise, np.array(sigmas)))
        return [steered] if settings.tv == "directional" else [steered, model]
    return [model]


def _directional(
    settings: TuningSettings, model: Model, noise: NoiseModel, sigmas: np.ndarray
) -> Directional:
    """Steer it by the mean of the channels."""
    count, sigma = len(sigmas), sqrt(np.mean(sigmas**2))
    is_even = model.data_term.changes_variable
    width = float(np.clip(_WIDTH * noise.grain, 1, steering.WIDEST))
    slope = _noise_slope(np.full(count, sigma) if is_even else sigmas, noise.spectrum, width)
    if settings.lam:
        # A λ far too small for the noise must still smooth, as it would under plain TV.
        implied = 0.4 * model.data_range / min(model.lam) / sqrt(count * (1 + model.opponent / 2))
        sigma, slope = (
            max(sigma, implied),
            max(slope, _noise_slope(np.full(count, implied), width=width)),
        )
    mix = (1 / (LUMINANCE_WEIGHT * sqrt(3)), 0.0, 0.0) if model.opponent else (1 / count,) * count
    knots, variances = ((), ()) if is_even else _curve(noise, sigmas)
    guide = steering.Guide(mix, _EDGE * slope, knots, variances, width)
    return Directional(guide, _HUBER * sigma / width * (LUMINANCE_WEIGHT if model.opponent else 1))


def _noise_slope(sigmas: np.ndarray, spectrum: np.ndarray | None = None, width: float = 1) -> float:
    """Return the RMS slope that noise alone gives the blurred mean of the channels."""
    mixed = sigmas / len(sigmas)
    power = mixed @ (np.eye(len(mixed)) if spectrum is None else spectrum) @ mixed
    response = steering.slope_response(np.pi * (np.arange(SIDE) + 0.25) / SIDE, width)
    # Noise that cancels between the channels must not make every slope an edge.
    return sqrt(
        max(np.mean(power * (response + response.T) / 2), mixed @ mixed * response.mean() / 16)
    )


def _curve(noise: NoiseModel, sigmas: np.ndarray) -> tuple[tuple[float, ...], ...]:
    """Return intensities, and the channels' mean variance at each over that of the whole image."""
    knots = np.unique(np.concatenate([curve.intensity for curve in noise.curves]))
    is_even = all(len(set(curve.variance)) == 1 for curve in noise.curves)
    if is_even or len(knots) < 2 or not sigmas.any():
        return (), ()
    variance = sum(np.interp(knots, each.intensity, each.variance) for each in noise.curves)
    relative = np.clip(variance / np.sum(sigmas**2), *VARIANCES)
    return tuple(knots.tolist()), tuple(relative.tolist())
