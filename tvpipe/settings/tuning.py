"""The options of a step that measures the noise and chooses λ."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import AfterValidator, Field

from tvpipe.data_terms import GAUSSIAN, NOISE_MODELS, DataTerm, Laplace
from tvpipe.settings.model import ModelSettings, PerChannel, per_channel
from tvpipe.settings.options import option
from tvpipe.settings.validation import AnySpelling, Positive, Text

if TYPE_CHECKING:
    from tvpipe.image import ImageInfo, Part


MOST_STRENGTH = 100
_AROUND_GAUSSIAN = ("rician", "speckle")
"""These are solved as Gaussian noise, with a change of variable that tuning measures."""
_Noise: Any = Literal["auto", *NOISE_MODELS, "impulse", *_AROUND_GAUSSIAN]


def _is_area(source: str) -> bool:
    """Say whether it is meant as ranges. The name of a file does not begin like one."""
    return bool(re.match(r"\s*[tczyx]\s*=[\s\d:-]*(,|$)", source, re.IGNORECASE))


def _tidied(source: str) -> str:
    from tvpipe.image import part_as_text

    return part_as_text(source) if _is_area(source) else source


class TuningSettings(ModelSettings):
    strength: Annotated[Positive, Field(ge=0.01, le=MOST_STRENGTH)] = option(
        1.0, "NUMBER", "Scales the tuned smoothing: 2 is more, 0.5 less. Default: {default:g}."
    )
    noise: Annotated[_Noise, AnySpelling] = option("auto", "NAME", "{choices}.")
    sigma: PerChannel | None = option(
        None,
        "NUMBER",
        "The noise's deviation, in the image's units; for speckle, of its logarithm.",
    )
    noise_from: Annotated[Text, AfterValidator(_tidied)] | None = option(
        None,
        "SOURCE",
        "Measure the noise here: a flat field or dark frame, or a range like y=0:64,x=0:200.",
        is_path=True,
    )
    tune: Annotated[Literal["sure", "discrepancy"], AnySpelling] = option(
        "sure", "NAME", "How λ is chosen: {choices}."
    )
    tune_over: Annotated[Literal["image", "collection"], AnySpelling] = option(
        "image", "NAME", "{choices}, which takes one noise model and λ for all."
    )

    @property
    def data_term(self) -> DataTerm:
        """Give the term to solve with, unless tuning finds random-valued impulses."""
        if self.noise == "auto" or (self.noise == "impulse" and self.lam is None):
            return next(term for term in NOISE_MODELS.values() if self.solver in term.solvers)
        if self.noise in _AROUND_GAUSSIAN:
            return GAUSSIAN
        return Laplace() if self.noise == "impulse" else NOISE_MODELS[self.noise]

    @property
    def chooses_tv(self) -> bool:
        by_risk = self.lam is None and self.tune == "sure" and self.solver == "primal-dual"
        term = self.data_term
        return self.tv == "auto" and by_risk and term.is_quadratic and not term.changes_variable

    @property
    def follows_light(self) -> bool:
        """Say whether a tuned λ follows noise that grows with the light."""
        return False

    @property
    def needs_noise(self) -> bool:
        """Say whether anything depends on the noise in the image."""
        steered = self.tv == "directional" or (self.tv == "tgv" and self.stiffness is None)
        has_parameters = self.data_term.has_parameters or self.noise in _AROUND_GAUSSIAN
        return self.lam is None or steered or has_parameters

    @property
    def noise_area(self) -> Part:
        from tvpipe.image import parse_part

        return parse_part(self.noise_from) if self.noise_from and _is_area(self.noise_from) else ()

    @property
    def companions(self) -> dict[str, str]:
        paths = super().companions.items()
        return {name: path for name, path in paths if name != "noise_from" or not _is_area(path)}

    @property
    def spans_collection(self) -> bool:
        return self.tune_over == "collection"

    def conflicts(self) -> list[str]:
        found = super().conflicts()
        if self.noise_from and self.sigma:
            found.append("noise_from measures sigma: give one or the other")
        if self.noise_from and not self.needs_noise:
            found.append("noise_from serves to choose lam: give one or the other")
        return found

    def check_image(self, image: ImageInfo) -> None:
        super().check_image(image)
        per_channel("sigma", self.sigma or (1,), image)
