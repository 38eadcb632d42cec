"""Full-resolution crops of an input and its result, ready to show."""

from dataclasses import dataclass

import numpy as np

from tvpipe.core.image import Region, Source
from tvpipe.restore.compare import as_floats


@dataclass(frozen=True)
class Crops:
    before: np.ndarray
    after: np.ndarray
    residual: np.ndarray
    """All three are uint8, [y, x] or [y, x, rgb]."""
    region: Region
    residual_limit: float
    """The difference that shows as white."""


def _shown(source: Source, region: Region) -> np.ndarray:
    """RGB, or else the first channel."""
    every = (region[0], source.info.whole[1], *region[2:])
    pixels = as_floats(source, every)[:, 0]
    return np.moveaxis(pixels[:3], 0, -1) if source.info.rgb else pixels[0]


def _busiest(result: Source, side: int) -> Region:
    """Of up to nine places in the middle plane, the one with the most edges."""
    frames, channels, depth, *plane = result.info.shape
    middle = (
        slice(frames // 2, frames // 2 + 1),
        slice(0, channels),
        slice(depth // 2, depth // 2 + 1),
    )
    rows, columns = (
        [
            slice(start, min(start + side, length))
            for start in sorted(
                {max(length - side, 0) * k // 4 for k in ((1, 2, 3) if length > 2 * side else (2,))}
            )
        ]
        for length in plane
    )
    regions = [(*middle, y, x) for y in rows for x in columns]
    if len(regions) == 1:
        return regions[0]
    return max(regions, key=lambda r: float(np.nansum(np.abs(np.diff(_shown(result, r), axis=0)))))


def _to_bytes(values: np.ndarray, low: float, high: float) -> np.ndarray:
    scaled = np.nan_to_num((values - low) / (high - low or 1))
    return np.rint(255 * np.clip(scaled, 0, 1)).astype(np.uint8, order="C")


def crops_of(source: Source, result: Source, side: int) -> Crops:
    region = _busiest(result, side)
    before, after = _shown(source, region), _shown(result, region)
    if before.ndim != after.ndim:
        before, after = (
            each if each.ndim == 3 else np.dstack([each] * 3) for each in (before, after)
        )
    known = after[np.isfinite(after)]
    is_plain = source.info.dtype == "uint8" or not known.size
    low, high = source.info.limits if is_plain else np.percentile(known, (0.1, 99.9))
    residual = np.nan_to_num(before - after)
    limit = float(np.percentile(np.abs(residual), 99.5) or np.abs(residual).max()) or 1.0
    shown = (_to_bytes(each, low, high) for each in (before, after))
    return Crops(next(shown), next(shown), _to_bytes(residual, -limit, limit), region, limit)
