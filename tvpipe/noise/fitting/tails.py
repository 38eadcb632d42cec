"""Noise that is far from Gaussian."""

import numpy as np

from tvpipe.noise.fitting.floors import Floors, some_of
from tvpipe.noise.sampling import TINY, Windows

_LEVEL = 3.0
"""White noise with some texture falls by fewer decibels an octave than this, half a picture's."""
_HEAVY = 3.9
"""This is halfway from the kurtosis of Gaussian noise, 3, to that of Laplace noise here, 4.9."""
_SYMMETRIC = 0.25
"""Counts that have so much kurtosis have three times this skew."""
_FEWEST_RUNS = 500
"""A third moment from fewer says nothing."""
_UNCORRELATED = 0.85
"""Lone photons differ from their neighbours this nearly as much as from pixels farther off."""
_LONE = 0.8
"""Counts have this skew at about half a photon a pixel, and more below that."""


def is_heavy_tailed(floors: Floors) -> bool:
    """Say whether flat blocks have spikes both ways. Photons give them one way, and edges none."""
    if floors.falls[2:].max() > _LEVEL:
        return False
    values = floors.blocks.pixels[some_of(np.concatenate([f.rows for f in floors.each])), 0]
    around = values[:, :-2, 1:-1] + values[:, 2:, 1:-1] + values[:, 1:-1, :-2] + values[:, 1:-1, 2:]
    spikes = (values[:, 1:-1, 1:-1] - around / 4).reshape(len(values), -1)
    spikes /= spikes.std(axis=1, keepdims=True) + TINY
    squares = spikes * spikes
    kurtosis, skew = np.median(np.mean(squares**2, axis=1)), np.mean(squares * spikes)
    return bool(kurtosis > _HEAVY and abs(skew) < _SYMMETRIC)


def photon_size(windows: Windows) -> float:
    """Return the size of the lone upward spikes that dominate dim light; 0 if none do."""
    planes = [plane for window in windows for plane in window.planes() if plane.shape[1] >= 4]
    by_plane = [[p[::4, i : p.shape[1] - 3 + i : 2].ravel() for i in range(4)] for p in planes]
    runs = np.concatenate(by_plane or [[np.empty(0)] * 4], axis=1)
    runs = runs.compress(~np.isnan(runs).any(axis=0), axis=1).astype(float)
    if runs.shape[1] < _FEWEST_RUNS:
        return 0.0
    near, far = (np.mean((runs[gap] - runs[0]) ** 2) / 2 for gap in (1, 3))
    spikes = runs[1] - (runs[0] + runs[2]) / 2
    second, third = np.mean(spikes**2), np.mean(spikes**2 * spikes)
    # The ratio of a compound Poisson variable's cumulants, through this filter.
    are_photons = near > _UNCORRELATED * far and third > _LONE * second**1.5
    return float(2 * third / second) if are_photons else 0.0
