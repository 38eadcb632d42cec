"""Measure how much picture was taken: the part of the residual that the input's noise cannot be.

Its shape alone does not tell, since the noise of cameras and scanners is correlated too, and what
is taken from scattered codes looks white.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from math import sqrt
from statistics import NormalDist

import numpy as np

from tvpipe.image import Shape, Source
from tvpipe.noise import GroupNoise, Measurement, measure_noise
from tvpipe.noise.sampling import Sample, SampledImage, Survey, Window, Windows, draw, mean_over
from tvpipe.outputs import Record
from tvpipe.tiles import read_window

_NOTABLE = 0.07
"""Lost picture of this part of the input's deviation is plain to see. Fitted on the noise set."""
_MARGIN = 2
"""A residual of noise has at most this many times the variance that is measured.
Fitted on the noise set."""
_DOUBT = 0.22
"""Grain that may be noise or texture counts as noise up to this part of the input's deviation.
Fitted on the noise set."""
_GAUSSIAN_MEDIAN = NormalDist().inv_cdf(3 / 4)
"""Half of Gaussian noise is within this many deviations."""
_PIXELS = 150_000
"""These give a variance to about 1%."""


@dataclass(frozen=True)
class _Comparison:
    record: Record
    source: Source
    result: Source
    _read: dict[tuple[Shape, Shape], np.ndarray] = field(default_factory=dict)

    @cached_property
    def _sample(self) -> Sample:
        image = SampledImage(partial(read_window, self.source, None), self.source.info.shape)
        return draw(image, Survey(pixels=_PIXELS))

    def _after(self, window: Window) -> np.ndarray:
        starts = zip(window.corner, (1, *window.pixels.shape[1:]), strict=True)
        t, *rest = (slice(start, start + length) for start, length in starts)
        return self.result.read((t, self.result.info.whole[1], *rest))[0]

    def _afters(self, windows: Windows) -> list[np.ndarray]:
        """A measurement that finds fills draws other windows."""
        for window in windows:
            if (key := (window.corner, window.pixels.shape)) not in self._read:
                self._read[key] = self._after(window)
        return [self._read[each.corner, each.pixels.shape] for each in windows]

    def measure(self, survey: Survey) -> Measurement:
        info = self.source.info
        return measure_noise(self._sample, info, replace(survey, joint=info.rgb))

    def _stated(self, index: int) -> float:
        """Give σ if it was measured elsewhere, or if a floor of that size went with the noise."""
        steps, sigmas = self.record["settings"]["steps"], self.record["sigma"] or ()
        is_elsewhere = any(step["denoise"].get("noise_from") for step in steps)
        is_known = (is_elsewhere or self.record["noise"] == "rician") and index < len(sigmas)
        return (sigmas[index] or 0) if is_known else 0

    def _lost(self, measured: Measurement, group: GroupNoise, channel: int, sigma: float) -> float:
        if (impulses := measured.noise.impulses.get(channel)) and impulses.random_valued:
            return 0
        index = self.source.info.colour_channels.index(channel)
        own = self.result.info.colour_channels[index]
        windows, repaired = (
            [window.select([channel]) for window in sample.windows]
            for sample in (measured.sample, measured.repaired)
        )
        values = [window.pixels.astype(float) for window in repaired]
        afters = self._afters(measured.sample.windows)
        # An impulse is no loss, whether it was repaired or kept.
        taken = [
            np.nan_to_num(np.fmin(abs(window.pixels - u), abs(filled - u)), posinf=0)
            for window, filled, after in zip(windows, values, afters, strict=True)
            for u in [after[own].astype(float)]
        ]
        if group.drawing == "classes":
            # A code that moves at all is lost, however near the next one lies.
            return mean_over(windows, [each > 0 for each in taken])
        mean = mean_over(windows, values)
        if not (variance := mean_over(windows, [(each - mean) ** 2 for each in values])):
            return 0
        power = mean_over(windows, [each**2 for each in taken]) / variance
        noise = _MARGIN * max(sigma, self._stated(index)) ** 2 / variance
        if group.model and group.model.left:
            # Grain is everywhere, so the median shows it, and what stands out is picture.
            moved = np.concatenate([each[each > 0] for each in taken])
            grain = np.median(moved) / _GAUSSIAN_MEDIAN if moved.size else 0
            noise += min(grain**2 / variance, _DOUBT**2)
        return sqrt(max(power - noise, 0))

    def lost(self, measured: Measurement, groups: list[GroupNoise]) -> float:
        sigmas = measured.sigmas()
        with np.errstate(invalid="ignore", over="ignore"):
            found = [
                self._lost(measured, g, c, sigmas.get(c, 0)) for g in groups for c in g.channels
            ]
        return max(filter(np.isfinite, found), default=0)


def structure(record: Record, source: Source, result: Source) -> float | None:
    """Give the worst channel's RMS of lost picture over its deviation, if that is notable.

    For classes, give the share that changed. Only denoising is judged, since other steps are meant
    to change the picture.
    """
    is_denoised = all(set(step) == {"denoise"} for step in record["settings"]["steps"])
    is_alike = len(source.info.colour_channels) == len(result.info.colour_channels)
    if not (is_denoised and is_alike and record["residual_rms"]):
        return None
    comparison = _Comparison(record, source, result)
    # White noise is quick to measure, and explains most residuals.
    quick = comparison.measure(Survey(white=True, impulses="absent"))
    if comparison.lost(quick, quick.noise.groups) < _NOTABLE:
        return None
    survey = Survey(drawings=False, impulses="expected" if record["repaired"] else "possible")
    full = comparison.measure(survey)
    classes = [group for group in quick.noise.groups if group.drawing == "classes"]
    lost = max(comparison.lost(quick, classes), comparison.lost(full, full.noise.groups))
    return lost if lost >= _NOTABLE else None
