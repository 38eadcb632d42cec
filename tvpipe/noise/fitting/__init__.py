"""Fit the noise's variance, spectrum and level to a sample."""

from tvpipe.noise.fitting import curve, fit, levels
from tvpipe.noise.fitting.bands import own_noise
from tvpipe.noise.fitting.curve import NoiseCurve, rough_sigma
from tvpipe.noise.fitting.fit import VISIBLE
from tvpipe.noise.fitting.floors import Known, lowest_cluster
from tvpipe.noise.fitting.levels import LevelMap
from tvpipe.noise.fitting.model import NoiseModel
from tvpipe.noise.fitting.scales import Scales
from tvpipe.noise.fitting.spectrum import between_slices
from tvpipe.noise.fitting.tails import photon_size
