"""Speckle multiplies the signal, so it is even in the logarithm, and is measured there."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np

from tvpipe.data_terms import Speckle
from tvpipe.noise.sampling import Window, Windows, constant, patches
from tvpipe.solvers import rough_fill

_MOST_PATCHES = 1500
"""They give the skew to 0.01."""
_FEWEST_PATCHES = 60
"""Five intensities then have a dozen each."""
_INTENSITIES = (0, 0.1, 0.3, 0.7, 0.9, 1)
"""The patches are binned at these quantiles, so that the darkest and brightest have their own."""
_LEAST_RANGE = 2
"""Over a smaller ratio of intensities, an amplitude of one look may as well be Rician noise."""
_MUCH_AIR = 0.3
"""So it may if this share of the image has the one lowest level, as the air around a head has."""
_AIR_SCATTER = 1.2
"""The means of patches of air stray by 6.5%, so half of them lie within this of the darkest."""
_FALSE_TARGET = 1e-7
"""Speckle alone makes a pixel as bright as a target with this chance."""
_STEEPEST = 0.25
"""In the logarithm, roughness goes as intensity to the power 0 for speckle, and −½ for photons."""
_LEAST_SIGMA = 0.1
"""This is the speckle of 100 looks. Weaker noise gains nothing from the logarithm."""
_MOST_SCATTER = 1.5
"""The quartiles of speckle's roughness differ by a factor of 1.25 to 1.4; a picture's by more."""
_MOST_SKEW = 0.15
"""Speckle's logarithm leans to the dark, and that of stars or grains to the bright."""
_LEAST_KURTOSIS = 2.8
"""Speckle's logarithm has a kurtosis of 3 or more, which is measured to 0.1. Two tones have 1."""
_FEW_LOOKS = -0.53
"""This is the skew of the logarithm of four looks."""
_MOST_NEGATIVE = 0.01
"""Subtracting thermal noise leaves a few negative values. Other noise leaves many."""
_LIFT = 0.75
"""The lift is this times the skew squared over σ. At one look, 0.5 and 1 do as well."""


@dataclass(frozen=True)
class Tail:
    """It describes the dark tail of one channel's logarithm."""

    skew: float = 0.0
    lift: float = 0.0
    narrowing: float = 1.0
    """Lifting the tail leaves this share of the deviation."""

    def looks(self, sigma: float) -> tuple[float, bool]:
        """Return their number, and whether the channel holds amplitudes and not intensities.

        The logarithm of L looks has the variance ψ₁(L), or a quarter of that for an amplitude.
        Its skew depends on L alone, and so tells which it is.
        """
        from scipy.special import polygamma

        counts = np.geomspace(1e6, 1e-2, 2000)
        variances, either = polygamma(1, counts), np.array([1, 4]) * sigma**2
        skews = np.interp(either, variances, polygamma(2, counts) / variances**1.5)
        nearer = int(np.abs(skews - self.skew).argmin())
        return float(np.interp(either[nearer], variances, counts)), bool(nearer)

    def brightest(self, sigma: float) -> float:
        """Return the most that speckle multiplies a pixel by."""
        from scipy.special import gammainccinv

        looks, is_amplitude = self.looks(sigma)
        return float((gammainccinv(looks, _FALSE_TARGET) / looks) ** (1 / (1 + is_amplitude)))


def without_zeros(window: Window, channels: Collection[int]) -> Window:
    """What has no logarithm becomes missing."""
    dark = np.zeros(window.pixels.shape, bool)
    for channel in channels:
        dark[channel] = window.pixels[channel] <= 0
    if not dark.any():
        return window
    return replace(window, missing=dark if window.missing is None else dark | window.missing)


def rounded_to_zero(window: Window, channel: int) -> np.ndarray:
    """Mark the zeros of an integer image that fill no area. They are only dark speckle."""
    pixels = window.pixels[channel]
    found = (pixels == 0) & ~constant(pixels) & (pixels.dtype.kind != "f")
    return np.asarray(found if window.missing is None else found & ~window.missing[channel])


def logarithm(window: Window, tails: Mapping[int, Tail]) -> Window:
    """Give those channels as the solver will see them."""
    window = without_zeros(window, tails)
    pixels = window.pixels.astype(np.result_type(window.pixels.dtype, np.float32))
    for channel, tail in tails.items():
        own, missing = pixels[channel : channel + 1], window.select([channel]).missing
        own[...] = Speckle((tail.lift,)).to_domain(
            own if missing is None else rough_fill(own, missing)
        )
    return replace(window, pixels=pixels)


def _log_patches(windows: Windows, step: int = 1) -> np.ndarray:
    """Return some of the first channel's patches that vary, and have a logarithm throughout."""
    most = _MOST_PATCHES // len(windows) + 1
    parts = []
    for window in windows:
        values = patches(window.pixels[0, :, ::step, ::step])
        some = np.s_[:: len(values) // most + 1]
        parts.append(values[some].astype(np.result_type(values.dtype, np.float32)))
        if window.missing is not None:
            parts[-1][patches(window.missing[0, :, ::step, ::step])[some]] = np.nan
    found = np.concatenate(parts)
    if np.count_nonzero(found < 0) > _MOST_NEGATIVE * found.size:
        return found[:0]
    found = found[(found > 0).all(axis=(1, 2))]
    return np.asarray(np.log(found[np.ptp(found, axis=(1, 2)) > 0]))


def _even_range(logs: np.ndarray) -> float:
    """If the patches have one strong roughness, dark or bright, give the ratio of those; else 0."""
    if len(logs) < _FEWEST_PATCHES or np.quantile(logs.std(axis=(1, 2)), 1 / 4) < _LEAST_SIGMA:
        return 0.0
    roughness = np.abs(np.diff(np.diff(logs, axis=1), axis=2)).mean(axis=(1, 2))
    lower, upper = np.quantile(roughness, (1 / 4, 3 / 4))
    if not 0 < upper < _MOST_SCATTER * lower:
        return 0.0
    # Of Gamma noise, this mean is independent of the roughness.
    means = np.log(np.exp(logs, dtype=float).mean(axis=(1, 2)))
    bins = np.split(np.argsort(means), [int(len(logs) * each) for each in _INTENSITIES[1:-1]])
    x, y = np.array([(np.median(means[rows]), np.median(roughness[rows])) for rows in bins]).T
    return float(np.exp(np.ptp(x))) if y.all() and np.ptp(np.log(y)) < _STEEPEST * np.ptp(x) else 0


def _has_two_tones(logs: np.ndarray) -> bool:
    """Crowded cells put edges into every patch, which then all look equally rough."""
    logs = _unswollen(logs)
    return bool(np.mean(logs**4) < _LEAST_KURTOSIS * np.mean(logs**2) ** 2)


def is_proportional(windows: Windows) -> bool:
    """Say whether the first channel's noise is speckle."""
    # At a step of three pixels, texture is as even as oversampled speckle, but has no dark tail.
    for step, most_skew in (1, _MOST_SKEW), (3, _FEW_LOOKS):
        if ratio := _even_range(logs := _log_patches(windows, step)):
            tail = _tail_of(logs)
            looks, is_amplitude = tail.looks(float(np.median(logs.std(axis=(1, 2)))))
            means = np.exp(logs, dtype=float).mean(axis=(1, 2))
            is_level = np.quantile(means, _MUCH_AIR) < _AIR_SCATTER * np.quantile(means, 1 / 20)
            may_be_air = is_amplitude and looks < 2 and (ratio < _LEAST_RANGE or is_level)
            return tail.skew < most_skew and not may_be_air and not _has_two_tones(logs)
    return False


def measure_tail(windows: Windows) -> Tail:
    return _tail_of(_log_patches(windows))


def _unswollen(logs: np.ndarray) -> np.ndarray:
    """Return the patches that the picture does not swell, less their means."""
    variances = logs.var(axis=(1, 2))
    logs = logs[variances < 2 * np.quantile(variances, 1 / 4)]
    return np.asarray(logs - logs.mean(axis=(1, 2), keepdims=True))


def _tail_of(logs: np.ndarray) -> Tail:
    if len(logs) < _FEWEST_PATCHES:
        return Tail()
    logs = _unswollen(logs)
    sigma = float(logs.std())
    skew = float(np.mean(logs**3)) / sigma**3
    lift = _LIFT * min(skew, 0) ** 2 / sigma
    lifted = Speckle((lift,)).to_domain(np.exp(logs[None]))[0]
    return Tail(skew, lift, float(np.sqrt(lifted.var(axis=(1, 2)).mean())) / sigma)
