"""The options that only denoising has, and the combinations that it refuses."""

from tvpipe.core import in_words
from tvpipe.data_terms import Anscombe, DataTerm, Poisson
from tvpipe.settings import TuningSettings, option


class DenoiseSettings(TuningSettings):
    refit: bool = option(
        False, "", "Give back the contrast that TV takes, for measuring. It leaves more noise."
    )
    temporal: bool = option(False, "", "Let the frames of a series help each other.")
    anscombe: bool = option(False, "", "Treat Poisson noise through Anscombe's transform.")

    @property
    def data_term(self) -> DataTerm:
        # A change between frames can be negative, and a refit needs the noise levelled evenly.
        needs_even = (self.temporal or self.refit) and self.noise == Poisson.name and not self.lam
        return Anscombe() if self.anscombe or needs_even else super().data_term

    @property
    def follows_light(self) -> bool:
        """Noise that TV leaves in bright parts would all come back in a refit."""
        return self.refit

    @property
    def needs_noise(self) -> bool:
        # The Gaussian term's λ itself tells a refit the scale of the noise.
        needs_scale = self.refit and not self.data_term.is_quadratic
        return super().needs_noise or needs_scale or self.temporal

    @property
    def bytes_a_sample(self) -> int:
        return super().bytes_a_sample + 16 * self.refit + 64 * self.temporal

    def conflicts(self) -> list[str]:
        found, term, for_anscombe = super().conflicts(), self.data_term, Anscombe().noise_name
        if self.tv == "directional" and not term.is_quadratic:
            hint = "add anscombe, or use" if term.name == for_anscombe else "use"
            need = f"tv directional needs the gaussian model, not {term.name}"
            found.append(f"{need}: {hint} isotropic or tgv")
        if self.temporal and not term.is_quadratic:
            hint = "leave out lam, or add anscombe" if term.name == for_anscombe else "use auto"
            found.append(f"temporal cannot use the {term.name} model: {hint}")
        if self.solver not in term.solvers:
            able = in_words(term.solvers)
            found.append(f"solver {self.solver} cannot solve the {term.name} model: {able} can")
        if self.anscombe and self.noise not in ("auto", for_anscombe):
            found.append(f"anscombe is for {for_anscombe} noise, not {self.noise}")
        if self.color == "opponent" and not term.is_quadratic:
            found.append("color opponent needs the gaussian model: use coupled or separate")
        if self.solver == "chambolle" and self.weights:
            found.append("solver chambolle cannot use weights: primal-dual and split-bregman can")
        if self.solver == "gradient-descent" and self.tv == "anisotropic":
            found.append("solver gradient-descent cannot do anisotropic TV: primal-dual can")
        if self.lam is not None and self.tune == "discrepancy":
            found.append("tune discrepancy chooses lam: give one or the other")
        if self.lam is not None and self.strength != 1:
            found.append("strength scales a tuned lam: give one or the other")
        return found
