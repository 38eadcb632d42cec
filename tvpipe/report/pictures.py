"""What the report shows of one image: a whole plane, and crops of it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from math import ceil
from typing import Any

import imagecodecs
import numpy as np

from tvpipe.core import ImageError
from tvpipe.image import AXES, Region, Shape, Source, Tiling
from tvpipe.noise import rough_sigma
from tvpipe.outputs import Record
from tvpipe.readers import ImageFile
from tvpipe.report import crops
from tvpipe.report.html import layer
from tvpipe.tiles import Review, read_window

_WHOLE, _THUMBNAIL, _BLOCK = 320, 96, 1024
_LARGEST_WHOLE = 2**32
"""A plane of more pixels is not shown whole, since that costs one reading of it."""


def _cells(reduce: Callable[..., np.ndarray], values: np.ndarray, factor: int) -> np.ndarray:
    if factor == 1:
        return values
    for axis in (-2, -1):
        values = reduce(values, range(0, values.shape[axis], factor), axis)
    return values


def _shrunk(view: dict[str, np.ndarray], factor: int) -> dict[str, np.ndarray]:
    """Take means of the pictures, but extremes of the residual, so no change is averaged away."""
    found = {}
    for name, values in view.items():
        if name in ("before", "after"):
            known = np.isfinite(values)
            counts = _cells(np.add.reduceat, known.astype(np.float32), factor)
            sums = _cells(np.add.reduceat, np.where(known, values, 0), factor)
            found[name] = sums / np.where(counts > 0, counts, np.nan)
        else:
            low, high = (_cells(each.reduceat, values, factor) for each in (np.fmin, np.fmax))
            found[name] = np.where(high >= -low, high, low)
    return found


@dataclass(frozen=True)
class Pictures:
    record: Record
    source: ImageFile
    result: Source
    review: Review | None

    @cached_property
    def _place(self) -> Shape:
        """Return the place of the largest change, or else the middle, in all five axes."""
        record, shape = self.record, self.source.info.shape
        at = dict(zip(record["axes"] or "", record["largest_change_at"] or (), strict=False))
        middle = (0 if axis == "c" else n // 2 for axis, n in zip(AXES, shape, strict=True))
        return tuple(at.get(axis, own) for axis, own in zip(AXES, middle, strict=True))

    @cached_property
    def _channels(self) -> list[int]:
        """Pick RGB among the colour channels, or else the one that changed most."""
        colours, most = self.source.info.colour_channels, self._place[1]
        if self.source.info.rgb and (most < 3 or most not in colours):
            return [0, 1, 2]
        return [colours.index(most) if most in colours else 0]

    def _in_plane(self, y: slice, x: slice) -> Region:
        t, _, z = (slice(at, at + 1) for at in self._place[:3])
        return t, self.source.info.whole[1], z, y, x

    def _view(self, y: slice, x: slice) -> dict[str, np.ndarray]:
        region = self._in_plane(y, x)
        planes = (crops.values_at(each, region)[:, 0] for each in (self.source, self.result))
        before, after = (each.take(self._channels, 0, mode="clip") for each in planes)
        view = {"before": before, "after": after, "residual": before - after}
        if self.review and (marks := self.review.repaired(region, view["residual"])) is not None:
            view["marks"] = marks
        return view

    def _whole(self) -> dict[str, np.ndarray]:
        info, (height, width) = self.source.info, self.source.info.shape[3:]
        factor = ceil(max(height, width) / _WHOLE)
        is_by_rows = not info.storage.windowed or info.storage.block[2] >= width
        sides = (4 * _BLOCK**2 / width, width) if is_by_rows else (_BLOCK, _BLOCK)
        steps = (ceil(side / factor) * factor for side in sides)
        rows, columns = (
            [slice(at, min(at + step, length)) for at in range(0, length, step)]
            for length, step in zip((height, width), steps, strict=True)
        )
        pieces = [[_shrunk(self._view(y, x), factor) for x in columns] for y in rows]
        names = pieces[0][0]
        return {name: np.block([[each[name] for each in row] for row in pieces]) for name in names}

    def _around(self, centre: Shape, side: int) -> tuple[slice, ...]:
        along = zip(centre, self.source.info.shape[3:], strict=True)
        starts = ((max(min(at - side // 2, length - side), 0), length) for at, length in along)
        return tuple(slice(start, min(start + side, length)) for start, length in starts)

    def _crops(self) -> Iterator[tuple[str, tuple[slice, ...]]]:
        shape = self.source.info.shape
        if self.record["largest_change_at"]:
            yield "Largest change", self._around(self._place[3:], crops.SIDE)
        tiling = Tiling(shape, (1, crops.SIDE, crops.SIDE))
        index = next(iter(crops.representative_tiles(self.result, tiling, 9).values()))
        yield "Detail", tiling.core(index)[3:]

    @cached_property
    def _views(self) -> dict[str, dict[str, np.ndarray]]:
        info, theirs = self.source.info, self.result.info.shape
        if (info.shape[0], *info.shape[2:]) != (theirs[0], *theirs[2:]):
            raise ImageError("its result has other axes: if a release misread it, give --overwrite")
        height, width = info.shape[3:]
        views = {"Whole picture": self._whole()} if height * width <= _LARGEST_WHOLE else {}
        if max(height, width) <= crops.SIDE:
            return views
        for name, (y, x) in self._crops():
            place = crops.place_of(self._in_plane(y, x), info, self.source.part)
            views[f"{name}: {place}"] = self._view(y, x)
        return views

    @cached_property
    def _range(self) -> dict[str, list[float]]:
        shown = [view["after"] for view in self._views.values()]
        return crops.display_range(self.source.info, shown)

    def scene(self) -> dict[str, Any]:
        """Give what viewer.js shows."""
        step = 0 if "float" in self.source.info.dtype + self.result.info.dtype else 1
        views = [
            {"label": label} | {name: layer(values, step) for name, values in view.items()}
            for label, view in self._views.items()
        ]
        along = zip(AXES, self._place, self.source.info.shape, strict=True)
        is_shown = {"t": True, "z": True, "c": len(self._channels) == 1}
        plane = ", ".join(f"{a} = {at}" for a, at, n in along if n > 1 and is_shown.get(a))
        return {"views": views, "plane": plane, **self._range}

    def thumbnail(self) -> bytes:
        """Draw the result beside its residual, which is white at the picture's whole contrast."""
        view, (low, high) = next(iter(self._views.values())), self._range["contrast"]
        view = _shrunk(view, ceil(max(view["after"].shape[1:]) / _THUMBNAIL))
        change = np.sqrt(np.abs(view["residual"]) / (high - low or 1))
        halves = crops.to_bytes(view["after"], low, high), crops.to_bytes(change, 0, 1)
        return bytes(imagecodecs.jpeg_encode(np.hstack(halves), 80))

    def assumed(self) -> float | None:
        """Divide the noise that the settings assume by the image's own, if they assume any."""
        info, sigmas = self.source.info, self.review.assumed_sigmas() if self.review else []
        if not any(sigmas):
            return None
        middle = self._around(tuple(length // 2 for length in info.shape[3:]), 2 * crops.SIDE)
        window = read_window(self.source, None, self._in_plane(*middle))
        own = np.mean([rough_sigma([window], c) for c in info.colour_channels])
        least = 0 if info.dtype.startswith("float") else 12**-0.5
        return float(np.mean(sigmas) / max(own, least, 1e-3 * np.mean(sigmas)))
