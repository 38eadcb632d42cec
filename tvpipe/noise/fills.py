"""Find what is not a measurement: areas of one exact value amid noise, and saturated areas."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from tvpipe.noise.sampling import Window, Windows, constant

_LEAST_PIXELS = 64
"""By design, a smaller area of one value is no evidence."""
_SOLID = 0.9
"""By design, this share of a mark's pixels lies in constant patches."""


@dataclass(frozen=True)
class Fill:
    """It says which pixels of one channel are kept. By default, none are."""

    marks: tuple[float, ...] = ()
    """Every pixel of these values is kept."""

    def find(self, planes: np.ndarray) -> np.ndarray:
        return np.isin(planes, self.marks)


def find_fill(windows: Windows, channel: int) -> Fill | None:
    parts = [window.select([channel]) for window in windows]
    flat = np.concatenate([part.pixels[constant(part.pixels)] for part in parts])
    values, counts = np.unique(flat, return_counts=True)
    if len(values) != 1 or counts[0] < _LEAST_PIXELS:
        return None
    known = np.concatenate([part.known(part.pixels) for part in parts])
    others = known[known != values[0]].astype(float)
    if others.size < (1 - _SOLID) * known.size or counts[0] < _SOLID * (known.size - others.size):
        return None
    is_mark = np.abs(others - values[0]).min() > others.std() > 0
    return Fill((values[0].item(),)) if is_mark else None


def without_fills(window: Window, fills: Mapping[int, Fill]) -> tuple[Window, np.ndarray | None]:
    """Return the window as a solver should see it, and the pixels to keep, if there are any."""
    kept = np.zeros(window.pixels.shape, bool)
    for channel, fill in fills.items():
        kept[channel] = fill.find(window.pixels[channel])
    if window.missing is not None:
        kept &= ~window.missing
    if not kept.any():
        return window, None
    return replace(window, missing=kept if window.missing is None else kept | window.missing), kept
