"""Where frames or slices repeat a scene, take the picture out, and leave the noise by itself."""

from dataclasses import replace
from math import sqrt

import numpy as np

from tvpipe.noise.sampling import Window, Windows, patches

_FEWEST_PATCHES = 100
"""The median of so many ratios is good to 3%."""
_STEADY = 1.25
"""Noise that no two planes share gives a ratio of 1. A drift or shared noise gives more."""
_DETAILED = 1.5
"""A patch must vary this many times more than its noise, for the difference to gain anything."""


def _bend(planes: np.ndarray) -> np.ndarray:
    """Return the second difference of each three planes. White noise keeps its variance in it."""
    return np.asarray((planes[:, 0::3] - 2 * planes[:, 1::3] + planes[:, 2::3]) / sqrt(6))


def without_picture(runs: Windows) -> list[Window] | None:
    """Each window holds consecutive planes. Return None unless they repeat most of the picture."""
    found, variances = [], []
    for run in runs:
        whole = np.s_[:, : run.pixels.shape[1] // 3 * 3]
        planes = run.pixels[whole].astype(np.result_type(run.pixels.dtype, np.float32))
        if run.missing is not None:
            planes[run.missing[whole]] = np.nan
        noise, light = _bend(planes), planes[:, 1::3]
        slope = (planes[:, 2::3] - planes[:, 0::3]) / sqrt(2)
        variances.append([patches(each).var(axis=(1, 2)) for each in (noise, slope, light)])
        missing = np.isnan(noise)
        found.append(
            replace(run, pixels=noise, light=light, missing=missing if missing.any() else None)
        )
    if not found:
        return None
    of_noise, *others = np.concatenate(variances, axis=1)
    if np.count_nonzero(usable := of_noise > 0) < _FEWEST_PATCHES:
        return None
    of_slope, of_light = (np.median(each[usable] / of_noise[usable]) for each in others)
    return found if of_slope < _STEADY and of_light > _DETAILED else None
