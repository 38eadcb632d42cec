"""What the report can say of a denoised image, beyond its record."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from tvpipe.image import Region, Source, grow, within
from tvpipe.noise import IMPULSE_REACH, Measurement, measure_noise
from tvpipe.noise.sampling import SampledImage, Survey, Window, draw
from tvpipe.steps.denoise.settings import DenoiseSettings
from tvpipe.tiles import read_window
from tvpipe.tuning import Choice, SharedChoice, tune


@dataclass(frozen=True)
class DenoiseReview:
    settings: DenoiseSettings
    source: Source
    record: Mapping[str, Any]
    collection: SharedChoice | None

    def assumed_sigmas(self) -> list[float]:
        settings = self.settings
        if self.record["noise"] == "speckle":
            return []
        if settings.lam and settings.data_term.is_quadratic:
            # A tuned λ is about the data range over σ.
            return [self.record["data_range"] / each for each in settings.lam]
        if settings.sigma or settings.noise_from or settings.spans_collection:
            return [each for each in self.record["sigma"] or () if each is not None]
        return []

    def _read(self, region: Region) -> Window:
        return read_window(self.source, None, region)

    @cached_property
    def _choice(self) -> Choice:
        """Which pixels were repaired is not stored, but the same evidence finds them again."""
        info = self.source.info

        def measured(survey: Survey) -> Measurement:
            return measure_noise(draw(SampledImage(self._read, info.shape), survey), info, survey)

        return tune(self.settings, info, measured, True, self.collection)

    def repaired(self, region: Region, residual: np.ndarray) -> np.ndarray | None:
        if not self.record["repaired"]:
            return None
        choice, wider = self._choice, grow(region, (2 * IMPULSE_REACH,) * 2, self.source.info.shape)
        marks = choice.cleaned(self._read(wider)).replaced[within(region, wider)[2:]]
        jump = min(filter(None, choice.least_jumps.values()), default=np.inf)
        return np.asarray(marks | (np.abs(residual) > jump / 2).any(axis=0), np.float32)
