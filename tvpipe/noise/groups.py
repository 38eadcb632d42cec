"""Measure the noise of one group of channels, from the best evidence that a sample has."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tvpipe.core import ImageError
from tvpipe.image import ImageInfo, Shape
from tvpipe.noise import rician, speckle
from tvpipe.noise.fitting import Known, NoiseModel, Scales, between_slices, fit, own_noise
from tvpipe.noise.repeats import without_picture
from tvpipe.noise.sampling import Pool, Range, Sample, Survey, Window, Windows, extremes, spread_of

_MOSTLY_VISIBLE = 0.9
"""Where more of the noise is hidden by filled pixels, most blocks hold a dozen, and are no use."""


@dataclass(frozen=True)
class GroupNoise:
    channels: tuple[int, ...]
    drawing: str | None = None
    """If the values are drawn or assigned, this says how. They then have no noise."""
    model: NoiseModel | None = None
    limits: tuple[Range, ...] = ()
    """The model was fitted to values that were clipped to these, one a channel."""
    tails: tuple[speckle.Tail, ...] = ()
    """Under speckle each channel has one, and the model and limits are those of the logarithm."""
    floors: tuple[rician.RicianFloor, ...] = ()
    """Each channel has one, if the survey took the noise for Rician."""

    def select(self, windows: Windows) -> list[Window]:
        limits = np.array(self.limits)
        return [extremes.clipped(window.select(self.channels), limits) for window in windows]

    def windows(self, sample: Sample) -> list[Window]:
        tails = dict(zip(self.channels, self.tails, strict=False))
        return self.select([speckle.logarithm(w, tails) if tails else w for w in sample.windows])


@dataclass(frozen=True)
class Evidence:
    sample: Sample
    info: ImageInfo
    survey: Survey

    @property
    def extent(self) -> Shape | None:
        return (self.info.shape[0], *self.info.shape[2:]) if self.survey.by_place else None

    def measured(self, group: GroupNoise, visible: Sequence[float]) -> GroupNoise:
        """Of each channel's noise, the share `visible` is not hidden by filled pixels."""
        channels, survey = group.channels, self.survey
        group = replace(group, limits=extremes.ordinary_ranges(self.sample.windows, channels))
        windows = group.select(self.sample.windows)
        if survey.sigmas:
            sigmas = [survey.sigmas[self.info.colour_channels.index(c)] for c in channels]
            narrowed = [s * tail.narrowing for s, tail in zip(sigmas, group.tails, strict=False)]
            model = fit.given_model(windows, narrowed or sigmas, survey.counts)
            if survey.law != "rician":
                return replace(group, model=model)
            floors = tuple(map(rician.RicianFloor, sigmas))
            model = replace(model, curves=[floor.curve() for floor in floors])
            return replace(group, model=model, floors=floors)
        if self.sample.noise:
            return self._from_noise_alone(group, windows, self.sample.noise)
        model = fit.white_model(windows)
        if min(visible) >= _MOSTLY_VISIBLE and not (survey.white or model.photons):
            model = self._refined(group, model, windows)
        curves = [curve.scaled(1 / part) for curve, part in zip(model.curves, visible, strict=True)]
        return self._with_floors(replace(group, model=replace(model, curves=curves)), self.sample)

    def _refined(self, group: GroupNoise, model: NoiseModel, windows: Windows) -> NoiseModel:
        channels, limits, survey = group.channels, np.array(group.limits), self.survey
        pairs = zip(model.curves, channels, strict=True)
        model = replace(model, curves=[own_noise(*pair, self.sample, self.info) for pair in pairs])
        known: Known = "speckle" if group.tails else "rician" if survey.law == "rician" else None
        scales = Scales(self.sample.pool, channels, limits, known)
        if not (floors := scales.finest):
            return model
        in_planes = model
        # A still scene repeats its speckle too.
        repeats = (without_picture(group.select(each)) for each in self.sample.runs)
        if not group.tails and (differences := next(filter(None, repeats), None)):
            spreads = np.ptp(limits, axis=1, keepdims=True) * (-1, 1)
            apart = Scales(Pool.of(differences), range(len(channels)), limits + spreads, known)
            if apart.finest:
                model, scales = fit.white_model(differences), apart
        model, has_levels = fit.with_spectrum(model, scales, scales.finest or floors)
        if scales.finest is not floors:
            model = fit.with_pattern_left(model, in_planes, floors.blocks)
        if has_levels and self.extent:
            model = fit.with_levels(model, floors.blocks, self.extent)
        may_be_rician = survey.law == "any" and not known and len(channels) == 1
        shows_floor = may_be_rician and rician.shows_floor(floors.blocks)
        slices = between_slices(windows) if survey.volume else ()
        return replace(model, slices=slices, shows_floor=shows_floor)

    def _from_noise_alone(self, group: GroupNoise, own: Windows, source: Sample) -> GroupNoise:
        # Hot pixels must stand out in full, so that their blocks are left out.
        limits = np.array(extremes.ordinary_ranges(source.windows, group.channels))
        spread = spread_of([each.select(group.channels) for each in source.windows])
        limits += (-spread, spread)
        scales = Scales(source.pool, group.channels, limits, "all noise")
        if not scales.finest:
            raise ImageError(
                "its noise_from shows too little noise to measure: "
                "it needs 32×32 pixels that are not constant or missing, nor negative under speckle"
            )
        model = fit.believed_model(scales, scales.finest)
        if floors := Scales(self.sample.pool, group.channels, np.array(group.limits)).finest:
            model = fit.checked(model, scales.finest, fit.white_model(own), floors)
        if self.survey.volume:
            windows = [each.select(group.channels) for each in source.windows]
            model = replace(model, slices=between_slices(windows))
        group = self._with_floors(replace(group, model=model), source)
        if not group.floors:
            return group
        # Air has less variance than tissue has, for the same σ.
        return replace(group, model=replace(model, curves=[each.curve() for each in group.floors]))

    def _with_floors(self, group: GroupNoise, sample: Sample) -> GroupNoise:
        if self.survey.law != "rician" or not group.model:
            return group
        extent, floors = self.extent if sample is self.sample else None, []
        for index, channel in enumerate(group.channels):
            limits = np.array(extremes.ordinary_ranges(sample.windows, [channel]))
            blocks = sample.pool.blocks([channel], limits)
            floors.append(rician.measure_floor(blocks, group.model.of_channel(index), extent))
        return replace(group, floors=tuple(floors))
