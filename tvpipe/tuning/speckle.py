"""Tune on the logarithm of a speckled image, and then make the result keep the mean."""

from dataclasses import replace

import numpy as np

from tvpipe.data_terms import Speckle
from tvpipe.noise import GroupNoise
from tvpipe.noise.sampling import Sample, Windows, mean_over
from tvpipe.settings import TuningSettings
from tvpipe.solvers import Model, solve
from tvpipe.tuning.group import Tuned, tune_group


def tune_speckle(
    settings: TuningSettings, model: Model, group: GroupNoise, sample: Sample
) -> Tuned:
    """λ is for the natural logarithm, so it does not depend on the image's units."""
    assert group.model
    logs = group.windows(sample)
    tuned = tune_group(settings, replace(model, data_range=1.0), group.model, logs, rounded=False)
    gains = (
        ()
        if tuned.copied
        else _gains(tuned, logs, [w.select(group.channels) for w in sample.windows])
    )
    fill_values = tuple(np.exp(tuned.model.fill_values).tolist())
    sigmas = [s / tail.narrowing for s, tail in zip(tuned.sigmas, group.tails, strict=True)]
    looks = [tail.looks(s) for s, tail in zip(sigmas, group.tails, strict=True) if all(sigmas)]
    kinds = ["speckle", *("amplitude" for _, is_amplitude in looks if is_amplitude), *tuned.kinds]
    term = Speckle(tuple(tail.lift for tail in group.tails), gains)
    model = replace(tuned.model, data_term=term, fill_values=fill_values)
    counts = [count for count, _ in looks]
    return replace(tuned, model=model, sigmas=sigmas, looks=counts, kinds=kinds, curves=())


def _gains(tuned: Tuned, logs: Windows, values: Windows) -> tuple[float, ...]:
    """Solve the sample, and divide each channel's mean by that of its result."""
    model, results = tuned.model, []
    for each in logs:
        inverse_level = tuned.levels.weights(each) if tuned.levels else None
        problem = model.problem(each.pixels, each.missing, each.weights, None, inverse_level)
        results.append(model.image(solve(problem, model.method).state))
    gains = []
    for channel in range(len(model.channels)):
        parts = [each.select([channel]) for each in logs]
        before = mean_over(parts, [each.pixels[[channel]] for each in values])
        after = mean_over(parts, [np.exp(each[[channel]], dtype=float) for each in results])
        gains.append(before / after if after else 1.0)
    return tuple(gains)
