"""Decide what follows the solve, so that a result can be measured: the refit, and keeping light."""

from dataclasses import replace
from math import sqrt

import numpy as np

from tvpipe.core import advice
from tvpipe.data_terms import Speckle
from tvpipe.settings import TuningSettings
from tvpipe.solvers import REFIT_STRENGTH, Model
from tvpipe.tuning.choice import Choice


def with_refit(settings: TuningSettings, choice: Choice) -> Choice:
    if choice.treats_impulses and not choice.models[0].data_term.is_quadratic:
        return replace(choice, warnings=[*choice.warnings, advice.NOT_REFITTED])
    models = [replace(each, refit_sigma=_sigma(settings, choice, each)) for each in choice.models]
    sigmas = {each.channels[0]: each.refit_sigma for each in models}
    sharing = {
        first: replace(each, still=replace(each.still, refit_sigma=sigmas[first] * each.level))
        for first, each in choice.sharing.items()
    }
    choice = replace(choice, models=models, sharing=sharing)
    # Under heavy tails, a stronger solve takes whole features and not their contrast.
    is_stronger = settings.lam is None and not models[0].data_term.is_for_heavy_tails
    return choice.stronger(REFIT_STRENGTH) if is_stronger else choice


def _sigma(settings: TuningSettings, choice: Choice, model: Model) -> float:
    """Give the scale on which the refit tells edges; 0 if there is nothing to refit."""
    if model.channels[0] in choice.copied:
        return 0.0
    sigma = sqrt(float(np.mean([choice.sigma.get(c, 0) ** 2 for c in model.channels])))
    if model.data_term.is_quadratic and (settings.lam or not sigma):
        # This is the noise that such a λ levels.
        return model.data_range / min(model.lam)
    # With no noise at all, one 8-bit grey level serves as the scale.
    return sigma or model.data_range / 255


def with_light_kept(choice: Choice) -> Choice:
    """Only the Gaussian term keeps a sum by itself, and only that of the whole problem."""

    def moves_light(model: Model) -> bool:
        term, first = model.data_term, model.channels[0]
        if first in choice.copied or choice.least_jumps:
            return False
        # Speckle's gains were measured on a plain solve.
        is_new = isinstance(term, Speckle) and (model.refit_sigma or first in choice.sharing)
        return bool(term.is_for_counts or model.z_scale or is_new)

    return replace(choice, models=[replace(m, keeps_light=moves_light(m)) for m in choice.models])
