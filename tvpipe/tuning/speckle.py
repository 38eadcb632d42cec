"""Tune on the logarithm of a speckled image, and then make the result keep the mean."""

from collections.abc import Sequence
from dataclasses import replace
from math import inf

import numpy as np

from tvpipe.data_terms import Speckle
from tvpipe.noise import GroupNoise
from tvpipe.noise.sampling import Sample, Windows, mean_over
from tvpipe.settings import TuningSettings
from tvpipe.solvers import Model, solve
from tvpipe.tuning.group import Tuned, tune_group

_TARGET = 4
"""What is 6 dB above nine tenths of the scene is a target: a ship, a roof, a wire."""


def tune_speckle(
    settings: TuningSettings, model: Model, group: GroupNoise, sample: Sample
) -> Tuned:
    """λ is for the natural logarithm, so it does not depend on the image's units."""
    assert group.model
    logs = group.windows(sample)
    tuned = tune_group(settings, replace(model, data_range=1.0), group.model, logs, rounded=False)
    sigmas = [s / tail.narrowing for s, tail in zip(tuned.sigmas, group.tails, strict=True)]
    pairs = list(zip(group.tails, sigmas, strict=True)) if all(sigmas) else []
    looks, brightest = [t.looks(s) for t, s in pairs], [t.brightest(s) for t, s in pairs]
    values = [each.select(group.channels) for each in sample.windows]
    gains = () if tuned.copied else _gains(tuned, logs, values, brightest or [inf] * len(sigmas))
    return replace(
        tuned,
        model=replace(
            tuned.model,
            data_term=Speckle(tuple(tail.lift for tail in group.tails), gains),
            fill_values=tuple(np.exp(tuned.model.fill_values).tolist()),
        ),
        sigmas=sigmas,
        curves=(),
        kinds=["speckle", *("amplitude" for _, is_so in looks if is_so), *tuned.kinds],
        suspected=tuned.suspected if tuned.copied else 0.0,
        looks=[count for count, _ in looks],
        brightest=brightest,
    )


def _gains(
    tuned: Tuned, logs: Windows, values: Windows, brightest: Sequence[float]
) -> tuple[float, ...]:
    """Solve the sample, and divide each channel's mean by that of its result.

    What TV takes from a few bright targets must not be given to all the rest, so they are left out.
    """
    model, results = tuned.model, []
    for each in logs:
        inverse_level = tuned.levels.weights(each) if tuned.levels else None
        problem = model.problem(each.pixels, each.missing, each.weights, None, inverse_level)
        results.append(np.exp(model.image(solve(problem, model.method).state), dtype=float))
    gains = []
    for channel, most in enumerate(brightest):
        parts = [each.select([channel]) for each in logs]
        pairs = [(w.pixels[[channel]], u[[channel]]) for w, u in zip(values, results, strict=True)]
        known = np.concatenate([part.known(u) for part, (_, u) in zip(parts, pairs, strict=True)])
        ordinary = _TARGET * np.quantile(known, 0.9) if len(known) else inf
        counted = [np.where((u < ordinary) & (f <= most * u), (f, u), 0) for f, u in pairs]
        before, after = (mean_over(parts, [each[i] for each in counted]) for i in (0, 1))
        gains.append(before / after if after else 1.0)
    return tuple(gains)
