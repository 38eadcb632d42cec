"""Use a second channel to tell fine detail from noise.

Clouds a pixel wide look just like shot noise: white, and stronger where it is brighter. But every
band sees the same clouds, and each has noise of its own.
"""

import numpy as np

from tvpipe.image import ImageInfo
from tvpipe.noise.fitting.curve import NoiseCurve
from tvpipe.noise.sampling import TINY, TOP, Blocks, Sample, ordinary_ranges, transform

_NEAREST = 30
"""So many blocks stand for one intensity."""
_STEEP = 9.0
"""Only a curve that spans this factor can be mostly clouds. Fitted on the noise set."""
_ALL_SHARED = 0.01
"""Channels that share all but this much of their noise are copies, and tell nothing."""


def own_noise(curve: NoiseCurve, channel: int, sample: Sample, info: ImageInfo) -> NoiseCurve:
    """Take out of a curve the fine detail that the nearest other channel shows too."""
    others = sorted(set(info.colour_channels) - {channel}, key=lambda other: abs(other - channel))
    if not others or curve.photon or not max(curve.variance) > _STEEP * min(curve.variance):
        return curve
    pair = (channel, others[0])
    blocks = sample.pool.blocks(pair, np.array(ordinary_ranges(sample.windows, pair)))
    return _without_shared_detail(curve, blocks) if blocks else curve


def _without_shared_detail(curve: NoiseCurve, pair: Blocks) -> NoiseCurve:
    """Cap the curve of the pair's first channel by what the second cannot predict."""

    def unshared(intensity: float) -> tuple[float, float]:
        rows = np.argsort(np.abs(pair.means[:, 0] - intensity), kind="stable")[:_NEAREST]
        own, other = np.moveaxis(transform(pair.pixels[rows])[..., TOP].astype(float), 1, 0)
        power, cross, others = (
            (a * b).mean(axis=1) for a, b in ((own, own), (own, other), (other, other))
        )
        part = 1 - cross**2 / (power * others + 1e-300)
        return float(np.median(part)), float(np.median(part * power)) * pair.unit**2

    parts, limits = np.array([unshared(intensity) for intensity in curve.intensity]).T
    # Noise may be shared too, but as much at one intensity as at another.
    usual = max(parts[np.argmin(curve.variance)], TINY)
    limits = np.where(parts < usual / 2, limits / usual, np.inf)
    variance = np.minimum(curve.variance, limits if usual > _ALL_SHARED else np.inf)
    return NoiseCurve(curve.intensity, tuple(variance.tolist()))
