"""Choose the informative parts of an image, and the range in which to show them."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from tvpipe.image import AXES, ImageInfo, Part, Region, Source, Tiling, grid_counts
from tvpipe.noise.sampling import constant, patches
from tvpipe.tiles import as_floats

SIDE = 160
_FLAT_SIDE = 64
"""The σ of so large a square is good to 2%, or to 5% for noise with a grain of three pixels."""
_FLAT_SHARE = 0.2
"""The means of 8×8 pixels keep this share of the variance of noise with a grain of four."""


def values_at(source: Source, region: Region) -> np.ndarray:
    """Return [colour channel, z, y, x], with NaN where missing."""
    return as_floats(source, (region[0], source.info.whole[1], *region[2:]))


def _candidates(tiling: Tiling, most: int) -> list[int]:
    counts, room = grid_counts(tiling.shape, tiling.tile, most)
    along = ((2 * np.arange(n) + 1) * room[axis] // (2 * n) for axis, n in enumerate(counts))
    return [int(np.ravel_multi_index(place, tiling.counts)) for place in product(*along)]


def _traits(values: np.ndarray) -> tuple[float, float] | None:
    """Return its brightness and detail, or None for padding. Means of 4×4 hold little noise."""
    grey = values.mean(axis=0)
    known = grey[np.isfinite(grey)]
    if 2 * known.size <= grey.size or np.mean(known == np.median(known)) > 0.9:
        return None
    grey = np.nan_to_num(grey, nan=known.mean())
    rows, columns = (length // 4 for length in grey.shape[1:])
    means = grey[:, : 4 * rows, : 4 * columns].reshape(len(grey), rows, 4, columns, 4).mean((2, 4))
    return float(known.mean()), sum(float(np.square(np.diff(means, axis=a)).sum()) for a in (1, 2))


def representative_tiles(source: Source, tiling: Tiling, most: int = 48) -> dict[str, int]:
    """Pick the tile with the most detail, the darkest and the flattest, as far as they differ."""
    indices = _candidates(tiling, most)
    left = {i: own for i in indices if (own := _traits(values_at(source, tiling.core(i))))}
    found = {} if left else {"middle": indices[len(indices) // 2]}
    for name, trait, sign in ("detail", 1, -1), ("dark", 0, 1), ("flat", 1, 1):
        if left:
            _, found[name] = min((sign * own[trait], index) for index, own in left.items())
            del left[found[name]]
    return found


def flat_region(pictures: Sequence[np.ndarray]) -> tuple[int, Region] | None:
    """Find the square that is most like noise alone: its crop, and its z, y and x in that."""
    found = []
    for number, values in enumerate(pictures):
        z, side = values.shape[1] // 2, min(_FLAT_SIDE, *values.shape[2:])
        starts = (range(0, length - side + 1, _FLAT_SIDE // 4) for length in values.shape[2:])
        for y, x in product(*starts) if side >= _FLAT_SIDE // 2 else ():
            inner = np.s_[z : z + 1, y : y + side, x : x + side]
            grey = values[:, *inner].mean(axis=0)
            if np.isfinite(grey).all() and not constant(grey).any():
                found.append((patches(grey).mean(axis=(1, 2)).var() / grey.var(), number, inner))
    found = [each for each in found if each[0] < _FLAT_SHARE]
    return min(found, key=lambda each: each[0])[1:] if found else None


def part_of(region: Region, inner: Region) -> Region:
    pairs = zip(region[2:], inner, strict=True)
    return (*region[:2], *(slice(at.start + own.start, at.start + own.stop) for at, own in pairs))


def display_range(info: ImageInfo, pictures: Sequence[np.ndarray]) -> dict[str, list[float]]:
    """Return the `contrast` to begin with, and the `span` within which it can be set."""
    known = np.concatenate([each[np.isfinite(each)] for each in pictures] + [np.zeros(0)])
    if not known.size:
        return {"contrast": [0, 1], "span": [0, 1]}
    span = [float(known.min()), float(known.max())]
    if info.dtype == "uint8" and info.rgb:
        return {"contrast": list(info.limits), "span": list(info.limits)}
    first = info.channels[0]
    if first.display_range and first.calibration and first.calibration.unit == "HU":
        # Air and bone span a CT, and only the file's window parts the soft tissues between them.
        low, high = first.display_range
        return {"contrast": [low, high], "span": [min(span[0], low), max(span[1], high)]}
    low, high = np.percentile(known, (0.1, 99.9)).tolist()
    return {"contrast": [low, high] if high > low else span, "span": span}


def place_of(region: Region, info: ImageInfo, part: Part) -> str:
    """Name it as --region would, for an image that is that `part` of its file."""
    starts = {each.axis: each.start for each in part}
    along = zip(AXES, region, info.shape, strict=True)
    named = ((a, at, starts.get(a, 0)) for a, at, n in along if a != "c" and (n > 1 or a in starts))
    return ",".join(f"{a}={start + at.start}:{start + at.stop}" for a, at, start in named)


def to_bytes(values: np.ndarray, low: float, high: float) -> np.ndarray:
    """Turn [channel, y, x] into a picture."""
    scaled = np.nan_to_num((values - low) / (high - low or 1))
    picture = np.rint(255 * np.clip(np.moveaxis(scaled, 0, -1), 0, 1))
    return np.broadcast_to(picture, (*picture.shape[:2], 3)).astype(np.uint8, order="C")
