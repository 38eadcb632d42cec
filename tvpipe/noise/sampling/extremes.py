"""Keep a few extreme values from deciding anything."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from tvpipe.noise.sampling.window import Window, Windows, ascending

Range = tuple[float, float]

_FLAG_GAP = 1e5
"""No measurement lies this many times farther out than all the others. Beside a value that did,
float32's 24 bits would leave the picture under eight."""
_ORDINARY_SHARE = 0.75
"""By design, flags are sought only beyond the upper quartile of distances from the median."""
_FEWEST_VALUES = 100
"""This many values place that quartile to within 5% of them."""
_TAIL = 0.002
"""By design, an ordinary range ignores this share at each end, about that beyond 3σ."""
_VALUES = 12_000
"""This many values put two dozen in each such tail."""
_ROOM = 2
"""With this many spans added on each side, the range of pure noise reaches 14σ."""


def _values(windows: Windows, channel: int) -> np.ndarray:
    """Return some known values, outside padding where there are any."""
    step = sum(window.pixels[0].size for window in windows) // _VALUES | 1
    found, changing = [], []
    for window in windows:
        part = window.select([channel])
        known = part.known(part.pixels)
        found.append(known[:-1:step])
        changing.append(found[-1] != known[1::step])
    values, changes = np.concatenate(found), np.concatenate(changing)
    return ascending(values[changes] if changes.any() else values).astype(float)


def plausible_range(windows: Windows, channel: int) -> Range | None:
    """Beyond it a value is a flag, such as 2³² − 1, which would drown the picture in rounding."""
    dtype = windows[0].pixels.dtype
    is_narrow = dtype.kind != "f" and dtype.itemsize <= 2
    if is_narrow or len(values := _values(windows, channel)) < _FEWEST_VALUES:
        return None
    centre = float(values[len(values) // 2])
    distances = np.sort(np.abs(values - centre))
    distances = distances[int(_ORDINARY_SHARE * len(distances)) :]
    distances = distances[distances > 0]
    if not len(distances):
        return None
    gaps = np.flatnonzero(distances[1:] > _FLAG_GAP * distances[:-1])
    reach = _FLAG_GAP * float(distances[gaps[0] if len(gaps) else -1])
    return centre - reach, centre + reach


def without_flags(window: Window, plausible: Mapping[int, Range]) -> Window:
    """Flags become missing pixels."""
    missing = window.missing
    for channel, (low, high) in plausible.items():
        pixels = window.pixels[channel]
        flagged = (pixels < np.float64(low)) | (pixels > np.float64(high))
        if flagged.any():
            missing = np.zeros(window.pixels.shape, bool) if missing is None else missing.copy()
            missing[channel] |= flagged
    return replace(window, missing=missing)


def ordinary_ranges(windows: Windows, channels: Sequence[int]) -> tuple[Range, ...]:
    """Give each channel a range that holds its picture and its noise, with room to spare."""
    found = []
    for values in (_values(windows, channel) for channel in channels):
        few = int(_TAIL * len(values))
        low, high = (float(values[few]), float(values[-1 - few])) if len(values) else (0.0, 0.0)
        found.append((low - _ROOM * (high - low), high + _ROOM * (high - low)))
    return tuple(found)


def clipped(window: Window, limits: np.ndarray) -> Window:
    pixels = window.pixels
    least, most = (end.reduce(pixels, axis=(1, 2, 3)) for end in (np.fmin, np.fmax))
    if not np.any((least < limits[:, 0]) | (most > limits[:, 1])):
        return window
    real = np.result_type(pixels.dtype, np.float32)
    low, high = limits.astype(real).T[..., None, None, None]
    return replace(window, pixels=np.clip(pixels, low, high))
