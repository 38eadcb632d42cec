"""Measure all that a survey asks for. The result is plain data, which a step can store."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

from tvpipe.image import ImageInfo
from tvpipe.noise import speckle
from tvpipe.noise.drawings import recognise
from tvpipe.noise.fills import Fill, find_fill, without_fills
from tvpipe.noise.groups import Evidence, GroupNoise
from tvpipe.noise.impulses import Impulses, find_evidence, repair
from tvpipe.noise.sampling import Range, Sample, Survey, Window, extremes

_LEAST_VISIBLE = 0.5
"""Beyond this, so few pixels are left that making up for the others would be a guess."""


@dataclass(frozen=True)
class MeasuredNoise:
    groups: list[GroupNoise]
    plausible: dict[int, Range]
    """A value beyond its channel's range is a flag."""
    impulses: dict[int, Impulses]
    """Each channel that was searched for them has an entry."""
    fills: dict[int, Fill] = field(default_factory=dict)
    """These tell the pixels that are no measurement."""

    @property
    def has_random_values(self) -> bool:
        return any(each.random_valued for each in self.impulses.values())

    @property
    def repairable(self) -> dict[int, Impulses]:
        return {channel: each for channel, each in self.impulses.items() if each.density}


@dataclass(frozen=True)
class Measurement:
    """It holds the noise, and the sample that shows it, with flags and fills marked as missing."""

    noise: MeasuredNoise
    sample: Sample
    repaired: Sample
    """This is the same sample, with its impulses filled."""

    @classmethod
    def recalled(cls, noise: MeasuredNoise, drawn: Sample) -> "Measurement":
        sample = _without_flags(_without_fills(drawn, noise.fills), noise.plausible)
        return cls(noise, sample, _repaired(sample, noise.repairable))

    def sigmas(self) -> dict[int, float]:
        """Give the noise's standard deviation by channel. A drawing has no entry."""
        found: dict[int, float] = {}
        for group in self.noise.groups:
            if model := group.model:
                windows = group.windows(self.repaired)
                sigmas = model.sigmas(windows, [model.variance(each) for each in windows])
                found |= zip(group.channels, sigmas, strict=True)
        return found


def measure_noise(drawn: Sample, info: ImageInfo, survey: Survey) -> Measurement:
    """Look for flags, drawings, fills, speckle and impulses, in turn, and model what is left."""
    colours, plausible = info.colour_channels, {}
    if survey.flags:
        plausible = {c: own for c in colours if (own := extremes.plausible_range(drawn.windows, c))}
    sample = _without_flags(drawn, plausible)

    groups = [GroupNoise(colours)] if survey.joint else [GroupNoise((c,)) for c in colours]
    if survey.drawings:
        groups = [_recognised(sample, each) for each in groups]

    # Sparse counts and the fill of a gap can pass for dither, so that is judged again without it.
    may_be_measured = (each for each in groups if each.drawing in (None, "dithered"))
    measured = [c for each in may_be_measured if survey.flags for c in each.channels]
    fills = {c: fill for c in measured if (fill := find_fill(sample.windows, c, survey.joint))}
    sample = _without_flags(_without_fills(drawn, fills), plausible)
    groups = [_recognised(sample, each) if each.drawing == "dithered" else each for each in groups]
    fills = {
        c: fills[c] for each in groups if not each.drawing for c in each.channels if c in fills
    }

    groups = [replace(each, tails=_tails(sample, survey, each)) for each in groups]

    noise = MeasuredNoise(groups, plausible, _impulses(sample, info, survey, groups), fills)
    if survey.stops_at_random_values and noise.has_random_values:
        return Measurement(noise, sample, sample)
    repaired = _repaired(sample, noise.repairable)
    tails = {c: tail for g in groups for c, tail in zip(g.channels, g.tails, strict=False)}
    even = repaired.changed(partial(speckle.logarithm, tails=tails)) if tails else repaired
    evidence, visible = Evidence(even, info, survey), partial(_visible, noise.repairable)
    groups = [g if g.drawing else evidence.measured(g, [*map(visible, g.channels)]) for g in groups]
    return Measurement(replace(noise, groups=groups), sample, repaired)


def _recognised(sample: Sample, group: GroupNoise) -> GroupNoise:
    return GroupNoise(group.channels, recognise([w.select(group.channels) for w in sample.windows]))


def _tails(sample: Sample, survey: Survey, group: GroupNoise) -> tuple[speckle.Tail, ...]:
    """Return none unless the noise is speckle."""
    channels = [[window.select([c]) for window in sample.windows] for c in group.channels]
    is_found = (
        survey.law == "any" and not group.drawing and all(map(speckle.is_proportional, channels))
    )
    return tuple(map(speckle.measure_tail, channels)) if is_found or survey.law == "speckle" else ()


def _visible(filled: Mapping[int, Impulses], channel: int) -> float:
    """Filled pixels are smooth, and hide some of their neighbours' noise too."""
    faults = filled.get(channel, Impulses())
    return max(1 - faults.pepper - faults.salt, _LEAST_VISIBLE) ** 2


def _without_flags(sample: Sample, plausible: Mapping[int, Range]) -> Sample:
    return replace(
        sample, windows=[extremes.without_flags(each, plausible) for each in sample.windows]
    )


def _without_fills(sample: Sample, fills: Mapping[int, Fill]) -> Sample:
    """Fills have swayed the choice of windows and blocks too, so the sample is drawn again."""

    def change(window: Window) -> Window:
        return without_fills(window, fills)[0]

    if all(change(each) is each for each in sample.windows):
        return sample
    return sample.redrawn(change) if sample.redrawn else sample.changed(change)


def _repaired(sample: Sample, impulses: Mapping[int, Impulses]) -> Sample:
    if not impulses:
        return sample
    return replace(Sample.of([repair(w, impulses)[0] for w in sample.windows]), noise=sample.noise)


def _impulses(
    sample: Sample, info: ImageInfo, survey: Survey, groups: Sequence[GroupNoise]
) -> dict[int, Impulses]:
    if survey.impulses == "absent":
        return {}
    rgb, expected = info.colour_channels if info.rgb else (), survey.impulses == "expected"
    channels = (c for each in groups if not (each.drawing or each.tails) for c in each.channels)
    return {c: find_evidence(sample.windows, c, rgb, asked=expected) for c in channels}
