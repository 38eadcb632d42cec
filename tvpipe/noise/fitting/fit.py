"""Fit the noise model to a sample. Each part is left out unless there is evidence for it."""

from collections.abc import Sequence
from dataclasses import replace
from math import sqrt

import numpy as np

from tvpipe.image import Shape
from tvpipe.noise.fitting import curve as noise_curve
from tvpipe.noise.fitting import levels, spectrum, tails
from tvpipe.noise.fitting.curve import NoiseCurve
from tvpipe.noise.fitting.floors import Floors
from tvpipe.noise.fitting.model import NoiseModel
from tvpipe.noise.fitting.scales import Scales
from tvpipe.noise.sampling import SIDE, Blocks, Windows, mean_over

_LEVEL_BANDS = 1.5
"""In pure white noise, no band of a floor is this many times another."""
_WELL_ABOVE = 1.5
"""Grain of this many times the noise's deviation is plain to see in the result."""
VISIBLE = 0.03
"""Grain under this share of the picture's deviation spans one level in 200 of its range."""
_ALONE = 0.85
"""Noise with this share of the image's deviation leaves a picture of half its own or less."""


def _if_channels_are_equal(windows: Windows) -> np.ndarray | None:
    """Grey stored as colour has one noise in all channels."""
    count = len(windows[0].pixels)
    same = (np.array_equal(w.pixels[1:], w.pixels[:-1], equal_nan=True) for w in windows)
    equal = count > 1 and all(same)
    return np.ones((1, 1, count, count)) if equal else None


def given_model(windows: Windows, sigmas: Sequence[float], counts: bool) -> NoiseModel:
    """Describe white noise of known deviations. The noise of counts has them on average."""
    curves = []
    for channel, sigma in enumerate(sigmas):
        parts = [window.select([channel]) for window in windows]
        mean = mean_over(parts, [part.pixels for part in parts])
        if counts and mean > 0:
            top = max(float(part.known(part.pixels).max(initial=0)) for part in parts)
            curves.append(NoiseCurve((0.0, top), (0.0, sigma**2 * top / mean)))
        else:
            curves.append(NoiseCurve(variance=(sigma**2,)))
    return NoiseModel(curves, _if_channels_are_equal(windows), given=tuple(sigmas))


def white_model(windows: Windows) -> NoiseModel:
    channels = range(len(windows[0].pixels))
    curves = [noise_curve.measure([window.select([c]) for window in windows]) for c in channels]
    return NoiseModel(curves, _if_channels_are_equal(windows))


def _variances(model: NoiseModel, blocks: Blocks) -> np.ndarray:
    pairs = zip(model.curves, blocks.means.T, strict=True)
    return np.array([curve.at(means).mean() for curve, means in pairs])


def believed_model(scales: Scales, floors: Floors) -> NoiseModel:
    """Describe a sample that holds nothing but noise."""
    model = spectrum.coloured(floors, scales.all_of(floors))
    if floors.bands[1:].max() < _LEVEL_BANDS * floors.bands[1:].min():
        return replace(model, spectrum=spectrum.between_channels(floors))
    return model


def _sigma(model: NoiseModel, blocks: Blocks) -> float:
    return sqrt(_variances(model, blocks).mean())


def checked(model: NoiseModel, source: Floors, white: NoiseModel, own: Floors) -> NoiseModel:
    """An image's noise is at least its white noise, and at most its floor."""
    believed, least = _sigma(model, source.blocks), _sigma(white, own.blocks)
    most = believed * sqrt(own.density.mean() / source.density.mean())
    nearest = float(np.clip(believed, min(least, most), most))
    is_far = max(believed, nearest) > _WELL_ABOVE * min(believed, nearest)
    return replace(model, contradicted=nearest) if is_far else model


def with_pattern_left(model: NoiseModel, white: NoiseModel, blocks: Blocks) -> NoiseModel:
    """White noise that every frame shares was taken for the picture. It may be the sensor's."""
    sigma = _sigma(white, blocks)
    is_seen = sigma > _WELL_ABOVE * _sigma(model, blocks)
    return replace(model, left=max(model.left, sigma)) if is_seen else model


def with_spectrum(white: NoiseModel, scales: Scales, floors: Floors) -> tuple[NoiseModel, bool]:
    """Extend the white model. Say also whether single blocks can show the noise's level."""
    blocks, grain = floors.blocks, scales.noise(floors)
    model = spectrum.coloured(floors, grain) if grain and grain.variance else None
    variance = _variances(model, blocks).mean() if model else 0
    if grain and model and variance > _variances(white, blocks).mean():
        model = replace(model, alone=bool(variance > (_ALONE * blocks.deviation) ** 2))
        return _with_grain_left(model, scales, floors), grain.is_gaussian
    shared = spectrum.between_channels(floors) if white.spectrum is None else white.spectrum
    model = replace(white, spectrum=shared, heavy_tailed=tails.is_heavy_tailed(floors))
    return _with_grain_left(model, scales, floors), True


def _grey_variance(model: NoiseModel, variances: np.ndarray) -> float:
    """Give that of the blocks' `grey`, if the channels have these."""
    mixing = np.eye(len(variances)) if model.spectrum is None else model.spectrum.mean(axis=(0, 1))
    return float(np.sqrt(variances) @ mixing @ np.sqrt(variances) / len(variances))


def _with_grain_left(model: NoiseModel, scales: Scales, floors: Floors) -> NoiseModel:
    least = _WELL_ABOVE**2 * _grey_variance(model, _variances(model, floors.blocks))
    least = max(least, len(model.curves) * (VISIBLE * floors.blocks.deviation) ** 2)
    # No grain has more than the whole floor, so the coarser scales are seldom needed.
    grains = scales.grains(floors) if floors.density.mean() > least else ()
    grain = max(grains, key=lambda each: each.variance, default=None)
    if not grain or grain.variance <= least:
        return model
    # Its variance is of the channels' sum, and its size is that of `NoiseModel.grain`.
    return replace(
        model, left=sqrt(np.square(grain.density).mean() / grain.variance / len(model.curves))
    )


def with_levels(model: NoiseModel, blocks: Blocks, extent: Shape) -> NoiseModel:
    """The curves were measured where the noise is least. Under a map, only their ratios stay."""
    by_block = levels.block_levels(blocks, model.grey_spectrum)
    shares = np.array([np.mean(curve.variance) for curve in model.curves])
    grey = _grey_variance(model, shares)
    if grey <= 0 or not (found := levels.measure(blocks, *by_block, model.is_coloured, extent)):
        return model
    level_map, variance = found
    bins = np.array_split(np.argsort(blocks.brightness), SIDE)
    means = np.array([blocks.means[rows].mean(axis=0) for rows in bins])
    variances = np.array([variance[rows].mean() for rows in bins]) / grey
    pairs = zip(means.T, shares, strict=True)
    curves = [NoiseCurve.through(mean, variances * share) for mean, share in pairs]
    return replace(model, curves=curves, levels=level_map)
