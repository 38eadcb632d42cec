"""Decide everything that the user left open, given the measured noise."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, cast

import numpy as np

from tvpipe.core import advice
from tvpipe.data_terms import Laplace, Speckle
from tvpipe.image import ImageInfo
from tvpipe.noise import (
    Fill,
    GroupNoise,
    Impulses,
    LevelMap,
    Measurement,
    NoiseCurve,
    RicianFloor,
    repair,
    without_fills,
    without_zeros,
)
from tvpipe.noise.sampling import Range, Sample, Survey, Window, spread_of, without_flags
from tvpipe.settings import TuningSettings, per_channel
from tvpipe.solvers import Model
from tvpipe.tuning.group import Tuned, tune_group, unchanged
from tvpipe.tuning.light_levels import with_level
from tvpipe.tuning.models import base_models, choose_color
from tvpipe.tuning.sharing import Sharing
from tvpipe.tuning.speckle import tune_speckle


class Cleaned(NamedTuple):
    """These are the forms of a window on its way to the solver. Each has the last one's marks."""

    flagged: Window
    """Flags are missing."""
    measured: Window
    """Fills are missing too, and `kept` marks those."""
    repaired: Window
    """The zeros of speckle are missing too. Impulses are filled, and `replaced` marks those."""
    kept: np.ndarray | None
    replaced: np.ndarray


@dataclass
class Choice:
    """A choice is stored with an unfinished image, so a new field needs a default."""

    color: str
    models: list[Model]
    """Each group of channels that share a norm has a model."""
    treats_impulses: bool = False
    impulses: dict[int, Impulses] = field(default_factory=dict)
    """The faulty pixels of these channels are filled first."""
    sigma: dict[int, float] = field(default_factory=dict)
    curves: dict[int, NoiseCurve] = field(default_factory=dict)
    trials: list[dict[str, Any]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    kinds: list[str] = field(default_factory=list)
    """These say what was found, in the words of the manifest's `noise_kind`."""
    levels: dict[int, LevelMap] = field(default_factory=dict)
    """In these channels, λ follows the noise's level."""
    copied: list[int] = field(default_factory=list)
    plausible: dict[int, Range] = field(default_factory=dict)
    least_jumps: dict[int, float] = field(default_factory=dict)
    """Where TV-L¹ removes impulses, a change of this size counts as a repair."""
    suspected: float = 0.0
    """This σ is suggested, should the image come back unchanged."""
    has_empty_channel: bool = False
    """Opponent colours were ruled out, since the other channels would leak into an empty one."""
    floors: dict[int, RicianFloor] = field(default_factory=dict)
    """These are taken out of the solution."""
    looks: dict[int, float] = field(default_factory=dict)
    brightest: dict[int, float] = field(default_factory=dict)
    """A pixel of over this many times its solution is no speckle, and keeps its value."""
    suggested: float = 0.0
    """A warning suggests this strength."""
    fills: dict[int, Fill] = field(default_factory=dict)
    """These tell the pixels that are no measurement, and stay as they are."""
    followed: dict[int, NoiseCurve] = field(default_factory=dict)
    """In these channels, λ follows the noise of the local light."""
    sharing: dict[int, Sharing] = field(default_factory=dict)
    """These groups, each named by its first channel, share frames."""

    @property
    def speckled(self) -> list[int]:
        return [
            c for each in self.models if isinstance(each.data_term, Speckle) for c in each.channels
        ]

    @property
    def noise_name(self) -> str:
        if self.treats_impulses or self.floors:
            return "impulse" if self.treats_impulses else "rician"
        return Speckle.name if self.speckled else self.models[0].data_term.noise_name

    @property
    def has_bound(self) -> bool:
        """Say whether the gap bounds the error in the image's own units, for its own pixels."""
        terms = [each.data_term for each in self.models]
        is_direct = all(term.has_bound and not term.changes_variable for term in terms)
        return is_direct and not (self.treats_impulses or self.floors)

    def stronger(self, factor: float) -> "Choice":
        models = [m if m.channels[0] in self.copied else m.stronger(factor) for m in self.models]
        sharing = {first: each.stronger(factor) for first, each in self.sharing.items()}
        return replace(self, models=models, sharing=sharing)

    def cleaned(self, window: Window) -> Cleaned:
        flagged = without_flags(window, self.plausible)
        measured, kept = without_fills(flagged, self.fills)
        positive = without_zeros(measured, self.speckled) if self.speckled else measured
        repaired, replaced = repair(positive, self.impulses)
        return Cleaned(flagged, measured, repaired, kept, replaced)

    def part_for(self, model: Model, window: Window) -> Window:
        """Return that group's channels, with the noise's level if λ follows it."""
        part, levels = window.select(model.channels), self.levels.get(model.channels[0])
        return replace(part, inverse_level=levels.weights(part)) if levels else part

    def lit(self, model: Model, part: Window) -> Window:
        """Add the level of a group's own light, if λ follows that."""
        curves = [self.followed[c] for c in model.channels if c in self.followed]
        return with_level(part, curves, [self.sigma.get(c, 0) for c in model.channels])

    def adopt(self, number: int, tuned: Tuned) -> None:
        channels = tuned.model.channels
        self.models[number] = tuned.model
        self.sigma |= dict(zip(channels, tuned.sigmas, strict=True))
        self.curves |= dict(zip(channels, tuned.curves, strict=False))
        self.followed |= dict(zip(channels, tuned.followed, strict=False))
        if tuned.levels:
            self.levels |= dict.fromkeys(channels, tuned.levels)
        if tuned.copied:
            self.copied += channels
        self.trials += [
            {"channels": list(channels), "lam": lam, "score": score} for lam, score in tuned.trials
        ]
        self.kinds += tuned.kinds
        self.warnings += tuned.warnings
        self.suspected = max(self.suspected, tuned.suspected)
        self.suggested = max(self.suggested, tuned.suggested)
        self.looks |= dict(zip(channels, tuned.looks, strict=False))
        self.brightest |= dict(zip(channels, tuned.brightest, strict=False))


def survey_for(settings: TuningSettings, info: ImageInfo) -> Survey:
    term, tunes, by_risk = settings.data_term, settings.lam is None, settings.tune == "sure"
    is_asked, is_open = settings.noise == "impulse", settings.noise == "auto"
    searches = tunes and (is_asked or is_open) and not term.changes_variable
    sigmas = per_channel("sigma", settings.sigma, info) if settings.sigma else {}
    looks_for_law = is_open and searches and by_risk and term.is_quadratic and not sigmas
    laws = {
        "speckle": "speckle",
        "rician": "rician",
        "auto": "any" if looks_for_law else "additive",
    }
    return Survey(
        joint=choose_color(settings, info) != "separate",
        volume=settings.is_volume(info),
        # Coupled colours pool their evidence, so they need fewer pixels.
        pixels=(150_000 if info.rgb else Survey.pixels) if by_risk else 2**21,
        favours_content=by_risk,
        sigmas=tuple(sigmas.values()),
        counts=term.is_for_counts,
        white=term.is_for_heavy_tails,
        law=cast(Any, laws.get(settings.noise, "additive")),
        flags=tunes,
        drawings=tunes and not (sigmas or is_asked),
        impulses=("expected" if is_asked else "possible") if searches else "absent",
        stops_at_random_values=_removes_random_values(settings),
    )


def choose(
    settings: TuningSettings, info: ImageInfo, measured: Measurement | None, rounded: bool
) -> Choice:
    """`measured` answers `survey_for`. `rounded` says that the result will be integers."""
    choice = _untuned(settings, info, measured)
    if measured is None:
        return choice
    noise = measured.noise
    choice.plausible, choice.fills = noise.plausible, noise.fills
    for number, group in enumerate(noise.groups):
        if group.drawing:
            choice.adopt(number, _copied(settings, choice.models[number], group, measured.sample))
    if noise.has_random_values:
        if _removes_random_values(settings):
            return _for_random_values(settings, info, noise.impulses, choice)
        choice.warnings.append(advice.RANDOM_VALUES_LEFT)
    if repairable := noise.repairable:
        choice.impulses, choice.treats_impulses = repairable, True
        choice.kinds.insert(0, "impulse")

    for number, (group, model) in enumerate(zip(noise.groups, choice.models, strict=True)):
        if group.model and group.tails:
            choice.adopt(number, tune_speckle(settings, model, group, measured.repaired))
        elif group.model:
            windows = group.windows(measured.repaired)
            choice.adopt(number, tune_group(settings, model, group.model, windows, rounded))
            _add_floors(choice, group)
    if not (choice.kinds or settings.sigma or settings.lam):
        choice.kinds = ["none"]
    choice.kinds = list(dict.fromkeys(choice.kinds))
    if choice.suggested:
        # Each channel may have suggested a strength, and the greatest works for all.
        choice.warnings.append(advice.like_texture(choice.suggested))
    choice.warnings = list({advice.kind_of(text): text for text in choice.warnings}.values())
    return choice


def _add_floors(choice: Choice, group: GroupNoise) -> None:
    for channel, floor in zip(group.channels, group.floors, strict=False):
        choice.floors[channel], choice.sigma[channel] = floor, floor.sigma
        choice.warnings += [] if floor.sigma else [advice.NO_FLOOR]
        choice.kinds += ["uneven"] if floor.levels else []
    if group.model and group.model.shows_floor:
        choice.warnings.append(advice.RICIAN_FLOOR)


def _untuned(settings: TuningSettings, info: ImageInfo, measured: Measurement | None) -> Choice:
    term, has_empty_channel = settings.data_term, False
    is_tuned = settings.lam is None and term.is_quadratic
    color = choose_color(settings, info, "opponent" if is_tuned else "coupled")
    if measured and color == "opponent" and settings.color == "auto":
        windows = measured.sample.windows
        channels = ([each.select([c]) for each in windows] for c in info.colour_channels)
        has_empty_channel = not all(map(spread_of, channels))
        color = "coupled" if has_empty_channel else color
    return Choice(
        color,
        base_models(settings, info, term, color),
        treats_impulses=settings.noise == "impulse",
        sigma=per_channel("sigma", settings.sigma, info) if settings.sigma else {},
        has_empty_channel=has_empty_channel,
    )


def _copied(settings: TuningSettings, model: Model, group: GroupNoise, sample: Sample) -> Tuned:
    windows = [each.select(group.channels) for each in sample.windows]
    # Whoever asks for more smoothing does see noise here.
    suspected = spread_of(windows) / 10 if settings.strength > 1 else 0.0
    still, quiet = unchanged(model, windows), [0.0] * len(group.channels)
    return Tuned(still, quiet, copied=True, kinds=[str(group.drawing)], suspected=suspected)


def _removes_random_values(settings: TuningSettings) -> bool:
    return settings.solver in Laplace.solvers and settings.color != "opponent"


def _for_random_values(
    settings: TuningSettings, info: ImageInfo, found: dict[int, Impulses], choice: Choice
) -> Choice:
    color = choose_color(settings, info, "separate")
    models, copied = [], list[int]()
    for model in base_models(settings, info, Laplace(), color):
        density = max(found.get(channel, Impulses()).random_valued for channel in model.channels)
        if not found.keys() & model.channels:
            copied += model.channels
        lam = _lam_for_random_values(density) / settings.strength
        # Each of these changes what a lone pixel costs in TV.
        lam *= (1.2 if settings.tv == "anisotropic" else 1) * (1 + 0.4 * (model.z_scale or 0))
        lam /= len(model.channels) ** 0.25
        models.append(replace(model, lam=(lam,) * len(model.channels)))
    return Choice(
        color,
        models,
        treats_impulses=True,
        warnings=[advice.NOT_STEERED] if settings.tv == "directional" else [],
        kinds=["impulse", *choice.kinds],
        copied=copied,
        plausible=choice.plausible,
        fills=choice.fills,
        least_jumps={channel: each.least_jump for channel, each in found.items()},
    )


def _lam_for_random_values(density: float) -> float:
    """Give TV-L¹'s λ for one isotropic channel. It is fitted to the best values on photographs."""
    return float(
        np.interp(density, (0.01, 0.05, 0.1, 0.2, 0.3, 0.5), (2.55, 2.2, 1.85, 1.6, 1.4, 1.15))
    )
