"""Noise that is far from Gaussian."""

import numpy as np

from tvpipe.noise.fitting.floors import Floors, some_of
from tvpipe.noise.sampling import Windows


def is_heavy_tailed(floors: Floors) -> bool:
    """Say whether flat blocks have spikes both ways. Photons give them one way, and edges none."""
    if floors.falls[2:].max() > 3:
        return False
    values = floors.blocks.pixels[some_of(np.concatenate([f.rows for f in floors.each])), 0]
    around = values[:, :-2, 1:-1] + values[:, 2:, 1:-1] + values[:, 1:-1, :-2] + values[:, 1:-1, 2:]
    spikes = (values[:, 1:-1, 1:-1] - around / 4).reshape(len(values), -1)
    spikes /= spikes.std(axis=1, keepdims=True) + 1e-30
    # Laplace noise has a kurtosis of 4.9 here, and Gaussian noise of 3.
    squares = spikes * spikes
    kurtosis, skew = np.median(np.mean(squares**2, axis=1)), np.mean(squares * spikes)
    return bool(kurtosis > 3.9 and abs(skew) < 0.25)


def photon_size(windows: Windows) -> float:
    """Return the size of the lone upward spikes that dominate dim light; 0 if none do."""
    planes = [plane for window in windows for plane in window.planes() if plane.shape[1] >= 4]
    by_plane = [[p[::4, i : p.shape[1] - 3 + i : 2].ravel() for i in range(4)] for p in planes]
    runs = np.concatenate(by_plane or [[np.empty(0)] * 4], axis=1)
    runs = runs.compress(~np.isnan(runs).any(axis=0), axis=1).astype(float)
    if runs.shape[1] < 500:
        return 0.0
    near, far = (np.mean((runs[gap] - runs[0]) ** 2) / 2 for gap in (1, 3))
    spikes = runs[1] - (runs[0] + runs[2]) / 2
    second, third = np.mean(spikes**2), np.mean(spikes**2 * spikes)
    # The ratio of a compound Poisson variable's cumulants, through this filter.
    return float(2 * third / second) if near > 0.85 * far and third > 0.8 * second**1.5 else 0.0
