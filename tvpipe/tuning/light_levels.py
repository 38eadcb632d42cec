"""Let λ follow noise that grows with the light, so that it is levelled alike everywhere."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tvpipe.noise import NoiseCurve
from tvpipe.noise.sampling import Window
from tvpipe.solvers import Directional, Model
from tvpipe.tuning.candidates import VARIANCES

_EVEN = 1.5
"""A variance that spans less than this factor gains under 1% from a map."""


def curves_to_follow(model: Model, curves: Sequence[NoiseCurve]) -> tuple[NoiseCurve, ...]:
    """Return none unless a map would help, and the model can have one."""
    is_uneven = any(max(each.variance) > _EVEN * min(each.variance) for each in curves)
    term = model.data_term
    can_weigh = (
        term.is_quadratic and not term.changes_variable and model.method.solver != "chambolle"
    )
    # Where few photons fall, one of them must not pass for a feature.
    return tuple(each.raised(each.gain**2) for each in curves if is_uneven and can_weigh)


def following(model: Model) -> Model:
    """Return the model for a problem whose map, and not whose values, tell the noise's level."""
    if not isinstance(own := model.regulariser, Directional):
        return model
    return replace(
        model, regulariser=replace(own, guide=replace(own.guide, intensity=(), variance=()))
    )


def inverse_level(
    curves: Sequence[NoiseCurve],
    sigmas: Sequence[float],
    light: np.ndarray,
    by_place: np.ndarray | None,
) -> np.ndarray | None:
    """Return σ over the noise of that light, as [1, z, y, x], times any map by place."""
    if not curves:
        return by_place
    total = float(np.sum(np.square(sigmas)))
    pairs = zip(curves, light, strict=True)
    variance = sum(curve.scaled(1 / total).at(values) for curve, values in pairs)
    inverse = 1 / np.sqrt(np.clip(variance, *VARIANCES).astype(np.float32))[None]
    return np.asarray(inverse if by_place is None else inverse * by_place)


def with_level(part: Window, curves: Sequence[NoiseCurve], sigmas: Sequence[float]) -> Window:
    """Give a window the map of its own light, blurred twice so that little noise is in it."""
    if not curves:
        return part
    light = Window(part.local_means()).local_means()
    return replace(part, inverse_level=inverse_level(curves, sigmas, light, part.inverse_level))
