"""Find the pixels of a window that are no measurement, once a sample has shown what to look for."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from tvpipe.noise.fills.areas import REACH, areas, flat
from tvpipe.noise.sampling import Range, Window


@dataclass(frozen=True)
class Fill:
    """It says which pixels of one channel are kept."""

    marks: tuple[Range, ...] = ()
    """No measurement has a value in one of these ranges, so even a lone pixel is kept."""
    values: tuple[float, ...] = ()
    """Measurements have these too, so only their areas are kept."""
    saturated: tuple[float, ...] = ()
    """Their areas are kept, but count as data, since the picture rises to meet them."""
    doubted: Range | None = None
    """Other values in this range form areas by chance. The areas of all the rest are kept."""

    def find(self, planes: np.ndarray, known: np.ndarray) -> np.ndarray:
        kept = np.zeros(planes.shape, bool)
        for low, high in self.marks:
            kept |= (planes >= np.float64(low)) & (planes <= np.float64(high))
        for value in *self.values, *self.saturated:
            if (same := planes == np.float64(value)).any():
                kept |= areas(same, value in self.saturated)
        unmet = known & ~kept
        if self.doubted:
            low, high = map(np.float64, self.doubted)
            unmet &= (planes < low) | (planes > high)
        if unmet.any():
            _add_areas(kept, planes, unmet & flat(planes))
        return np.asarray(kept & known)


def _add_areas(kept: np.ndarray, planes: np.ndarray, seeds: np.ndarray) -> None:
    """Look only around the seeds of each value, since there may be many values."""
    for z in np.flatnonzero(seeds.any(axis=(1, 2))):
        values, places = planes[z][seeds[z]], np.argwhere(seeds[z])
        order = np.argsort(values, kind="stable")
        distinct, starts = np.unique(values[order], return_index=True)
        firsts, lasts = (end.reduceat(places[order], starts) for end in (np.minimum, np.maximum))
        for value, first, last in zip(distinct, firsts, lasts, strict=True):
            rows, columns = map(slice, np.maximum(first - REACH, 0), last + REACH + 1)
            kept[z, rows, columns] |= areas(planes[z, rows, columns] == value)


def without_fills(window: Window, fills: Mapping[int, Fill]) -> tuple[Window, np.ndarray | None]:
    """Return the window with its fills missing, and the pixels to keep, if there are any."""
    if not fills:
        return window, None
    shape = window.pixels.shape
    # Whoever gives a pixel no weight wants it filled in.
    unknown, kept = window.unknown, np.zeros(shape, bool)
    known = np.ones(shape, bool) if unknown is None else ~unknown
    for channel, fill in fills.items():
        kept[channel] = fill.find(window.pixels[channel], known[channel])
    if not kept.any():
        return window, None
    hidden = kept.copy()
    for channel, fill in fills.items():
        for value in fill.saturated:
            hidden[channel] &= window.pixels[channel] != np.float64(value)
    missing = hidden if window.missing is None else hidden | window.missing
    return replace(window, missing=missing) if hidden.any() else window, kept
