"""Choose over how many frames a series shares, down to one, by SURE on a few of its windows."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from math import prod, sqrt

import numpy as np

from tvpipe.core import advice
from tvpipe.data_terms import GAUSSIAN, DataTerm
from tvpipe.image import ImageInfo, Region
from tvpipe.noise import GroupNoise, Measurement, NoiseModel
from tvpipe.noise.sampling import Arrays, Window, Windows, patches
from tvpipe.settings import TuningSettings
from tvpipe.solvers import Directional, Model, Problem, prepare
from tvpipe.tuning.choice import Choice
from tvpipe.tuning.light_levels import curves_to_follow, following
from tvpipe.tuning.runs import RunMean, Runs
from tvpipe.tuning.sharing import Prediction, Sharing, evened
from tvpipe.tuning.sure import Risk, lam_range

_LENGTHS = (4, 16, 64)
"""Each run halves the noise of the one before. Beyond the last, that of the change is greater."""
_SIDES = {False: (1, 128, 128), True: (8, 64, 64)}
"""A window of a plane or a volume is cut to this size, which is several halos wide."""
_PIXELS = 100_000
_SCORED = 3
"""So many frames of so many pixels tell two risks apart to about 2%."""
_WORTH = 0.03
"""Sharing must lower the risk by this share, which the estimate's own noise seldom does."""
_FOR_STILL = (0.8, 1.3)
"""A still's λ·σ is a frame's times a factor in this range, which rises with the frame's detail.
Noise that is left in a still would pass for gain. Fitted on calcium movies and photographs."""
_FOR_CHANGE = (1.0, 1.4)
"""A change is mostly noise, so its λ·σ stays near the 1 that levels noise. SURE would go lower on
frames in which nothing happens, and erase what happens in others."""
_OWN = 0.75
"""Frames that differ by this share of the noise's variance have no noise in common."""
_STARVED = 0.5
"""A photon of this many σ makes fewer than four a pixel."""


@dataclass(frozen=True)
class _Scored:
    """This frame is scored, with the mean of the run that holds it for each length of a run."""

    frame: Window
    beside: Window
    means: dict[int, Window]


def share_frames(
    settings: TuningSettings,
    info: ImageInfo,
    choice: Choice,
    measured: Measurement,
    read: Callable[[Region], Window],
) -> Choice:
    """`choice` is for frames that stay apart."""
    if info.shape[0] == 1 or choice.least_jumps:
        why = advice.IMPULSES_APART if choice.least_jumps else advice.NO_FRAMES
        return replace(choice, warnings=[*choice.warnings, why])
    total = info.shape[0]
    lengths = sorted({round(total / len(Runs(total, length))) for length in _LENGTHS})
    random, volume = np.random.default_rng(0), settings.is_volume(info)
    places = _places(measured.sample.windows, info, volume, lengths[-1], random)
    groups = {group.channels: group for group in measured.noise.groups}
    open_ = [each for each in choice.models if _can_share(choice, each, groups.get(each.channels))]
    scored: dict[int, list[_Scored]] = {each.channels[0]: [] for each in open_}
    for regions in places if open_ else ():
        frames = [choice.cleaned(read(region)).repaired for region in regions]
        numbers = random.permutation(len(frames))[:_SCORED].tolist()
        for model in open_:
            scored[model.channels[0]] += _scored(choice, model, frames, numbers, lengths)

    models, sharing = {each.channels[0]: each for each in choice.models}, {}
    for model in open_:
        first, noise = model.channels[0], groups[model.channels].model
        if noise and (best := _least_risk(settings, choice, model, noise, scored[first])):
            models[first], sharing[first] = best
    apart = [c for each in open_ if each.channels[0] not in sharing for c in each.channels]
    warnings = choice.warnings + ([advice.frames_apart(apart if sharing else ())] if apart else [])
    return replace(choice, models=[*models.values()], sharing=sharing, warnings=warnings)


def _can_share(choice: Choice, model: Model, group: GroupNoise | None) -> bool:
    """A collection's choice may be for another kind of noise than this image has."""
    is_alike = group is not None and bool(group.tails) == (model.channels[0] in choice.speckled)
    return is_alike and model.channels[0] not in choice.copied and model.channels[0] in choice.sigma


def _places(
    windows: Windows, info: ImageInfo, volume: bool, length: int, random: np.random.Generator
) -> Iterator[list[Region]]:
    """Follow pieces of some of the sample's windows through `length` frames."""
    size = tuple(map(min, _SIDES[volume], windows[0].pixels.shape[1:]))
    count = int(np.clip(_PIXELS // prod(size), 2, 8))
    shares = np.cumsum([np.mean(each.share) for each in windows])
    for pick in np.searchsorted(shares, (np.arange(count) + 1 / 2) / count * shares[-1]):
        (t, *corner), shape = windows[pick].corner, windows[pick].pixels.shape[1:]
        along = zip(corner, shape, size, strict=True)
        starts = [at + int(random.integers(max(n - side, 0) + 1)) for at, n, side in along]
        ends = zip(starts, size, info.shape[2:], strict=True)
        piece = [slice(start, min(start + side, n)) for start, side, n in ends]
        first = min(max(t - length // 2, 0), info.shape[0] - length)
        yield [(slice(i, i + 1), info.whole[1], *piece) for i in range(first, first + length)]


def _scored_term(choice: Choice, model: Model) -> DataTerm:
    """Speckle is scored in the logarithm, as it is when λ is tuned."""
    return GAUSSIAN if model.channels[0] in choice.speckled else model.data_term


def _scored(
    choice: Choice, model: Model, frames: Windows, numbers: list[int], lengths: Sequence[int]
) -> Iterator[_Scored]:
    parts = [choice.part_for(model, each) for each in frames]
    values = [evened(model.data_term, each) for each in parts]
    if _scored_term(choice, model) is not model.data_term:
        parts = [replace(part, pixels=logs) for part, logs in zip(parts, values, strict=True)]

    @cache
    def mean_of(run: range) -> Window:
        mean = RunMean(parts[run[0]], len(run), [choice.sigma[c] for c in model.channels])
        for each in run:
            mean.add(parts[each], values[each])
        return mean.window()

    for number in numbers:
        starts = {n: min(number // n * n, len(parts) - n) for n in lengths}
        means = {n: mean_of(range(start, start + n)) for n, start in starts.items()}
        frame = replace(parts[number], missing=parts[number].unknown)
        if frame.missing is None or not frame.missing.all():
            yield _Scored(frame, parts[number + 1 if number + 1 < len(parts) else -2], means)


def _own_share(scored: Sequence[_Scored], variances: Arrays) -> float:
    """Say how much of the noise's variance is new in each frame. No mean removes the rest."""
    ratios = []
    for each, variance in zip(scored, variances, strict=True):
        with np.errstate(invalid="ignore", over="ignore"):
            squares = np.square(each.frame.pixels - each.beside.pixels.astype(float)) / 2
        for missing in (each.frame.missing, each.beside.missing):
            squares = squares if missing is None else np.where(missing, np.nan, squares)
        seen, expected = (patches(values).mean(axis=(1, 2)) for values in (squares, variance))
        usable = np.isfinite(seen) & (expected > 0)
        ratios += (seen[usable] / expected[usable]).tolist()
    share = float(np.median(ratios)) if ratios else 1.0
    return share if share < _OWN else 1.0


def _for_noise(model: Model, level: float) -> Model:
    """Return the model for noise of `level` times the deviation."""
    regulariser = model.regulariser
    if isinstance(regulariser, Directional):
        guide = replace(regulariser.guide, slope=regulariser.guide.slope * level)
        regulariser = Directional(guide, regulariser.huber * level)
    return replace(model.stronger(level), regulariser=regulariser)


def _in_its_variable(model: Model) -> Model:
    """Return the model for data that have been `evened`."""
    fills = np.reshape(model.fill_values, (-1, 1, 1, 1))
    fills = model.data_term.to_domain(fills) if fills.size else fills
    return replace(model, data_term=GAUSSIAN, fill_values=tuple(fills.ravel().tolist()))


def _as_photons(noise: NoiseModel, sigma: float) -> NoiseModel:
    """SURE's small probe takes the skew of few photons for signal, and that of counts does not."""
    is_starved = all(each.gain > _STARVED * sigma for each in noise.curves)
    if noise.photons or noise.spectrum is not None or not is_starved:
        return noise
    return replace(noise, curves=[each.as_counts() for each in noise.curves])


def _least_risk(
    settings: TuningSettings,
    choice: Choice,
    model: Model,
    noise: NoiseModel,
    scored: Sequence[_Scored],
) -> tuple[Model, Sharing] | None:
    """Return the change's model and the sharing, or None if the frames do better apart."""
    frames, term = [each.frame for each in scored], _scored_term(choice, model)
    variances = [noise.variance(each) for each in frames]
    sigmas = tuple(choice.sigma[channel] for channel in model.channels)
    sigma = sqrt(float(np.mean(np.square(sigmas))))
    if not (sigma and any(each.any() for each in variances)):
        return None
    risk = Risk(frames, _as_photons(noise, sigma), variances, term)
    # A σ that was given is of white noise, and may be rough.
    own = 1.0 if noise.given else _own_share(scored, variances)
    apart = model.stronger(1 / settings.strength)
    # This is λ·σ, which is 1 where the λ just levels the noise.
    detail = min(apart.lam) / lam_range(model, sigma * noise.grain, risk.mean).start
    change = following(apart)
    if settings.lam is None:
        change = change.stronger(detail / float(np.clip(detail, *_FOR_CHANGE)))
    for_still = float(np.clip(_FOR_STILL[0] * detail, *_FOR_STILL)) ** own
    curves = curves_to_follow(
        model, [choice.curves[c] for c in model.channels if c in choice.curves]
    )
    lit = partial(choice.lit, model)
    linear = _in_its_variable(apart)

    pairs = [
        (each, replace(each, pixels=each.pixels + nudge))
        for each, nudge in zip(frames, risk.nudges, strict=True)
    ]
    as_scored = apart if term is apart.data_term else linear
    alone = ([*map(lit, pair)] for pair in pairs)
    least = risk.of([_solved(risk, as_scored, pair) for pair in alone]).risk
    best, least = None, least - _WORTH * abs(least)
    for length in scored[0].means:
        # A mean keeps this share of the noise's variance, and of the probe.
        kept = 1 - own + own / length
        still = _for_noise(linear, sqrt(kept)).stronger(1 / for_still)
        sharing = Sharing(length, still, sigmas, curves, sqrt(kept), noise.grain)
        results = [
            _shared(risk, replace(change, data_term=term), sharing, pair, each.means[length], lit)
            for pair, each in zip(pairs, scored, strict=True)
        ]
        if (score := risk.of(results).risk) < least:
            best, least = sharing, score
    if best is None:
        return None
    return change.stronger(settings.strength), best.stronger(settings.strength)


def _alike(risk: Risk, model: Model, problems: Sequence[Problem]) -> Arrays:
    plain, nudged = (prepare(each, risk.method) for each in problems)
    return risk.solved_alike(model, plain, nudged)


def _solved(risk: Risk, model: Model, pair: Windows) -> Arrays:
    problems = [model.problem(w.pixels, w.missing, w.weights, None, w.inverse_level) for w in pair]
    return _alike(risk, model, problems)


def _shared(
    risk: Risk,
    change: Model,
    sharing: Sharing,
    pair: Windows,
    mean: Window,
    lit: Callable[[Window], Window],
) -> Arrays:
    plain, nudged = (evened(change.data_term, each) for each in pair)
    means = mean, replace(mean, pixels=mean.pixels + sharing.level**2 * (nudged - plain))
    stills = _solved(risk, sharing.still, [lit(each) for each in means])
    twins = [Prediction(change, sharing, *each) for each in zip(pair, stills, strict=True)]
    changes = _alike(risk, twins[0].model, [each.problem() for each in twins])
    return [each.completed(own) for each, own in zip(twins, changes, strict=True)]
