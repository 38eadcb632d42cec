"""Choose for one image: by itself, or with one noise model and λ for its whole collection."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

from tvpipe.core import advice
from tvpipe.image import ImageInfo
from tvpipe.noise import Measurement, measure_noise
from tvpipe.noise.sampling import SampledImage, Survey, draw_across
from tvpipe.settings import TuningSettings
from tvpipe.tuning.choice import Choice, choose, survey_for

_ALIKE = 1.5
"""Noise up to this many times weaker or stronger loses little under another's λ."""


@dataclass
class SharedChoice:
    """It is stored in the output folder, so a new field needs a default."""

    kind: str
    choice: Choice

    @staticmethod
    def kind_of(settings: TuningSettings, info: ImageInfo) -> str:
        """Images of one kind have the same units and channels, and so can share a λ."""
        count = len(info.colour_channels)
        channels = "RGB" if info.rgb else "grey" if count == 1 else f"{count}-channel"
        shape = "volume" if settings.is_volume(info) else "planes"
        is_float = info.dtype.startswith("float")
        depth = "float" if is_float else f"{int(info.data_range).bit_length()}-bit"
        order = "" if info.colour_channels == tuple(range(count)) else f" {info.colour_channels}"
        return f"{depth} {channels}{order} {shape}"

    @classmethod
    def measure(
        cls, settings: TuningSettings, info: ImageInfo, images: list[SampledImage], rounded: bool
    ) -> Self:
        survey = replace(survey_for(settings, info), by_place=False)
        measured = measure_noise(draw_across(images, survey), info, survey)
        return cls(cls.kind_of(settings, info), choose(settings, info, measured, rounded))

    def applied(self, settings: TuningSettings, info: ImageInfo, own: Choice) -> Choice:
        """Return the choice for an image that alone would have got `own`."""
        kind = "classes" if "classes" in own.kinds else self.kind_of(settings, info)
        if own.has_empty_channel and self.choice.color == "opponent" and kind == self.kind:
            kind = f"{kind} with an empty channel"
        if kind != self.kind:
            return replace(own, warnings=[advice.other_kind(kind, self.kind), *own.warnings])
        shared = self.choice
        return replace(
            shared,
            models=[replace(each, z_scale=own.models[0].z_scale) for each in shared.models],
            plausible=own.plausible,
            fills=own.fills,
            suspected=own.suspected,
            warnings=[*self._misfits(own), *shared.warnings],
        )

    def _misfits(self, own: Choice) -> list[str]:
        shared = self.choice
        if (own.noise_name, bool(own.least_jumps)) != (shared.noise_name, bool(shared.least_jumps)):
            how = f"its noise is {own.noise_name}, and not {shared.noise_name}"
            return [advice.unlike_collection(how)]
        for channel, sigma in own.sigma.items():
            if max(sigma, usual := shared.sigma.get(channel, 0)) > _ALIKE * min(sigma, usual):
                return [advice.unlike_collection(f"its σ is {sigma:.3g}, and not {usual:.3g}")]
        return []


def tune(
    settings: TuningSettings,
    info: ImageInfo,
    measure: Callable[[Survey], Measurement],
    rounded: bool,
    shared: SharedChoice | None,
) -> Choice:
    """The noise is measured only if the settings leave something to decide by it."""
    measured = measure(survey_for(settings, info)) if settings.needs_noise else None
    own = choose(settings, info, measured, rounded)
    return shared.applied(settings, info, own) if shared else own
