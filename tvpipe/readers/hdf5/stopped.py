"""The frames of an acquisition that set aside more than it took.

A dataset may also be sparse on purpose. So it is cut only if its written frames are whole, come
first with no hole between them, and are no drawing.
"""

import contextlib
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass
from math import prod

import numpy as np

from tvpipe.core import ImageError
from tvpipe.image import Region, Shape, whole
from tvpipe.readers.common import finished_part
from tvpipe.readers.hdf5.written import Written

_SIDE = 256
"""A window of this side, in the middle of a plane, stands for it where that is enough."""
_SAMPLES = 2**22
_ALL = 1 - 1e-9


@dataclass(frozen=True)
class Frames:
    read: Callable[[Region], np.ndarray]
    shape: Shape
    letters: str
    """They name the axes that come before the planes."""
    fill: float

    @property
    def counts(self) -> Shape:
        return self.shape[: len(self.letters)]

    def _is_fill(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(np.isnan(values) if np.isnan(self.fill) else values == self.fill)

    def _middle(self, place: Shape) -> np.ndarray:
        plane = self.shape[len(place) :]
        window = (slice(max(n - _SIDE, 0) // 2, min((n + _SIDE) // 2, n)) for n in plane)
        return self.read((*(slice(i, i + 1) for i in place), *window))[(0,) * len(place)]

    def is_blank(self, place: Shape) -> bool:
        """Say whether a plane holds nothing but the fill value."""
        if not self._is_fill(self._middle(place)).all():
            return False
        height, *others = self.shape[len(place) :]
        rows, leading = max(_SAMPLES // prod(others), 1), [slice(i, i + 1) for i in place]
        strips = (slice(top, min(top + rows, height)) for top in range(0, height, rows))
        windows = (self.read((*leading, strip, *whole(tuple(others)))) for strip in strips)
        return all(self._is_fill(window).all() for window in windows)

    def is_drawn(self, place: Shape) -> bool:
        """Say whether a plane is a mask or labels: one value, or flat patches, on the fill."""
        values = self._middle(place)
        if (is_marked := ~self._is_fill(values)).all():
            return False
        is_flat = (values[:, 1:] == values[:, :-1])[is_marked[:, 1:]]
        return len(np.unique(values[is_marked])) <= 1 or 2 * is_flat.sum() > is_flat.size

    def last_plane_of(self, axis: int, index: int, counts: Shape) -> Shape:
        return tuple(index if a == axis else count - 1 for a, count in enumerate(counts))


def _by_frame(frames: Frames, written: Written) -> tuple[np.ndarray, np.ndarray] | None:
    """Mark the planes that are whole, and those that were begun."""
    if written.by_plane is None or not frames.letters:
        return None
    # With colour last, the planes that were counted are rows.
    rows = tuple(range(len(frames.letters), written.by_plane.ndim))
    is_whole = written.by_plane >= _ALL * written.whole_plane
    is_begun = written.by_plane > 0
    return np.asarray(is_whole.all(axis=rows)), np.asarray(is_begun.any(axis=rows))


def _stop(frames: Frames, written: Written) -> tuple[Shape, str] | None:
    marks = _by_frame(frames, written)
    if marks is None or marks[0].all():
        return None
    is_whole, is_begun = marks
    try:
        counts = finished_part(is_whole, frames.letters)[0]
    except ImageError:
        return None
    axis = max(a for a, count in enumerate(counts) if count < frames.counts[a])
    depth = written.depths[axis]
    if np.nonzero(is_begun)[axis].max() >= counts[axis] + depth:
        return None
    # The last chunk is allocated whole, though the frames may have ended within it.
    last = counts[axis] - 1
    while last > max(counts[axis] - depth, 0):
        if not frames.is_blank(place := frames.last_plane_of(axis, last, counts)):
            break
        is_whole[(slice(None),) * axis + (slice(last, None),)] = False
        last -= 1
    counts = finished_part(is_whole, frames.letters)[0]
    # The planes that were counted may end before those that were set aside.
    axis = max(a for a, count in enumerate(counts) if count < frames.counts[a])
    kept = f"{counts[axis]} whole {'frames' if frames.letters[axis] == 't' else 'slices'}"
    warning = (
        f"the acquisition was stopped: only its {kept}, of {frames.counts[axis]}, were restored"
    )
    first, place = (0,) * len(counts), tuple(count - 1 for count in counts)
    return None if frames.is_drawn(first) and frames.is_drawn(place) else (counts, warning)


def _blank_end(frames: Frames) -> int | None:
    """Return where the frames turn from pictures to fill values for good, if they seem to."""
    if not frames.letters or frames.letters[0] == "c":
        return None

    def place(index: int) -> Shape:
        return frames.last_plane_of(0, index, frames.counts)

    if not frames.is_blank(place(frames.counts[0] - 1)) or frames.is_drawn(place(0)):
        return None
    end = bisect_left(range(frames.counts[0]), True, key=lambda i: frames.is_blank(place(i)))
    return None if not end or frames.is_drawn(place(end - 1)) else end


def written_part(frames: Frames, written: Written) -> tuple[Shape, list[str]]:
    """Return the shape to read, and warnings."""
    share, shape, warnings = written.share, frames.shape, []
    fill = f"the fill value {frames.fill:.10g}"
    if stop := _stop(frames, written):
        shape, share = (*stop[0], *shape[len(stop[0]) :]), written.whole_plane
        warnings.append(stop[1])
    elif share >= _ALL:
        # Space that was allocated beforehand cannot be told from frames of fill that were written.
        with contextlib.suppress(OSError):
            if end := _blank_end(frames):
                warnings.append(
                    f"only its first {end} frames, of {shape[0]}, hold more than {fill}: if the "
                    "acquisition was stopped, leave out the others with --region"
                )
    if share < _ALL and not np.isnan(frames.fill):
        marks = None if stop else _by_frame(frames, written)
        absent = 0 if marks is None else prod(frames.counts) - int(marks[1].sum())
        part = f"{100 * (1 - share):.3g}% of it was never written"
        part += f", with all of {absent} of its {prod(frames.counts)} planes," if absent else ""
        advice = f"if that marks missing pixels, give --nodata {frames.fill:.17g}"
        warnings.append(f"{part} and reads as {fill}: {advice}")
    return shape, warnings
