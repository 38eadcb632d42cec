"""The noise of a group of channels: one model, which SURE draws its probe from.

    noise(x) = √curve(intensity(x)) · level(x) · n(x)

The curve is a variance, and the level is a deviation relative to the whole image's. The field n is
stationary and has the variance 1. Its cross-spectrum says how it is correlated between pixels and
between channels.
"""

import base64
import io
from dataclasses import dataclass, replace
from math import sqrt
from typing import Annotated

import numpy as np
from pydantic import PlainSerializer, PlainValidator

from tvpipe.image import Shape
from tvpipe.noise.fitting.curve import NoiseCurve
from tvpipe.noise.fitting.levels import LevelMap
from tvpipe.noise.sampling import SIDE, TINY, Arrays, Window, Windows, constant, mean_over


def _as_text(array: np.ndarray) -> str:
    np.save(file := io.BytesIO(), array)
    return base64.b64encode(file.getvalue()).decode()


_StoredArray = Annotated[
    np.ndarray,
    PlainValidator(lambda text: np.load(io.BytesIO(base64.b64decode(text)))),
    PlainSerializer(_as_text),
]


@dataclass(frozen=True)
class NoiseModel:
    curves: list[NoiseCurve]
    spectrum: _StoredArray | None = None
    """It is [y frequency, x frequency, channel, channel]. White noise needs only one frequency."""
    slices: tuple[float, ...] = ()
    """This is the correlation between slices 1, 2, … apart."""
    levels: LevelMap | None = None
    heavy_tailed: bool = False
    left: float = 0.0
    """If grain well above the noise was taken for texture, this is its deviation times its size."""
    alone: bool = False
    """Correlated noise is nearly all that the image holds, so it may be the picture itself."""
    shows_floor: bool = False
    """The darkest parts look like the air in a magnitude image."""
    contradicted: float = 0.0
    """If it was measured elsewhere and the image disagrees, this is the σ that the image shows."""
    given: tuple[float, ...] = ()
    """These are the channels' deviations, if the user gave them."""

    @property
    def kinds(self) -> list[str]:
        if self.given:
            return []
        correlated = self.slices or self.is_coloured
        traits = {
            "correlated" if correlated else "white": True,
            "shared": self.spectrum is not None and not correlated,
            "uneven": self.levels is not None,
            "heavy-tailed": self.heavy_tailed,
            "counts": bool(self.photons),
        }
        return [name for name, present in traits.items() if present]

    @property
    def is_coloured(self) -> bool:
        return self.spectrum is not None and len(self.spectrum) > 1

    @property
    def grey_spectrum(self) -> np.ndarray:
        """Return the spectrum of the channels' sum, with a mean of 1."""
        if self.spectrum is None or not self.is_coloured:
            return np.ones((SIDE, SIDE))
        deviations = np.sqrt([np.mean(curve.variance) for curve in self.curves])
        grey = np.einsum("ijab,a,b->ij", self.spectrum, deviations, deviations).clip(min=TINY)
        return np.asarray(grey / grey.mean())

    def of_channel(self, index: int) -> "NoiseModel":
        own = slice(index, index + 1)
        spectrum = None if self.spectrum is None else self.spectrum[..., own, own]
        return replace(self, curves=self.curves[own], spectrum=spectrum)

    @property
    def grain(self) -> float:
        """Return the size of the noise's grain, in pixels. White noise enlarged by k has k."""
        return sqrt(np.square(self.grey_spectrum).mean())

    @property
    def photons(self) -> list[tuple[float, float]]:
        """Return for sparse counts, each channel's dark level and the size of one count."""
        sparse = all(curve.photon for curve in self.curves)
        return [(curve.intensity[0], curve.photon) for curve in self.curves] if sparse else []

    def variance(self, window: Window) -> np.ndarray:
        """Return it for each pixel. Padding and saturation have none, unless σ was given."""
        found = np.empty(window.pixels.shape)
        for channel, means in enumerate(window.local_means()):
            curve = self.curves[channel]
            found[channel] = curve.at(means)
            if not (self.given or curve.photon):
                found[channel][constant(window.pixels[channel])] = 0
        return found / self.levels.weights(window) ** 2 if self.levels else found

    def sigmas(self, windows: Windows, variances: Arrays) -> list[float]:
        """Give each channel's deviation over a sample, from the `variance` of its windows."""
        if self.given:
            return list(self.given)
        found = []
        for index, curve in enumerate(self.curves):
            parts = [window.select([index]) for window in windows]
            own = [variance[index : index + 1] for variance in variances]
            # Padding and saturated regions have no noise, and must not dilute the figure.
            share = 1 if curve.photon else mean_over(parts, [each > 0 for each in own])
            found.append(sqrt(mean_over(parts, own) / (share or 1)))
        return found

    def draw(self, shape: Shape, random: np.random.Generator) -> np.ndarray:
        """Draw a sample of n, from ±1, whose averages settle faster than Gaussian ones."""
        n = (2 * random.integers(0, 2, shape, np.int8) - 1).astype(np.float32)
        if self.slices:
            gaps = np.abs(np.subtract.outer(*[np.arange(shape[1])] * 2))
            correlation = np.pad((1, *self.slices), (0, shape[1]))[gaps]
            n = np.einsum("ij,cjyx->ciyx", _root(correlation), n)
        if self.spectrum is None:
            return n
        root = _root(self.spectrum)
        if len(root) == 1:
            return np.einsum("ab,bzyx->azyx", root[0, 0], n)
        y, x = (
            np.minimum(np.rint(2 * SIDE * np.abs(frequencies)), SIDE - 1).astype(int)
            for frequencies in (np.fft.fftfreq(shape[2]), np.fft.rfftfreq(shape[3]))
        )
        # The first frequency stands for only half a step, and the last for one and a half.
        widths = np.r_[1 / 2, np.ones(SIDE - 2), 3 / 2] / SIDE
        variance = max(float(widths @ self.grey_spectrum @ widths), TINY)
        waves, gains = np.fft.rfft2(n), np.moveaxis(root / sqrt(variance), (2, 3), (0, 1))
        mixed = [sum(g[y][:, x] * w for g, w in zip(row, waves, strict=True)) for row in gains]
        return np.fft.irfft2(np.array(mixed), shape[2:])


def _root(covariance: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(covariance)
    scaled = vectors * np.sqrt(np.maximum(values, 0))[..., None, :]
    return (scaled @ np.swapaxes(vectors, -1, -2)).astype(np.float32)
