"""Measure an image's noise, from a sample of it."""

from tvpipe.noise.fills import Fill, without_fills
from tvpipe.noise.fitting import VISIBLE, LevelMap, NoiseCurve, NoiseModel, photon_size, rough_sigma
from tvpipe.noise.groups import GroupNoise
from tvpipe.noise.impulses import IMPULSE_REACH, Impulses, repair
from tvpipe.noise.measurement import MeasuredNoise, Measurement, measure_noise
from tvpipe.noise.rician import RicianFloor
from tvpipe.noise.speckle import rounded_to_zero, without_zeros
from tvpipe.noise.unsuited import unsuited

__all__ = ["sampling"]
