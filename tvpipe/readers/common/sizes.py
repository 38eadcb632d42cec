"""The pixel size, frame interval and position that a file states, collected as they are met."""

import contextlib
from collections.abc import Mapping
from dataclasses import replace
from math import hypot, isclose, isfinite
from typing import Any

import numpy as np

from tvpipe.image import FrameValues, Georeference, Length, Metadata, Placement, unit_named

_SAME_INTERVAL = 0.02
"""Time stamps confirm a stated interval if they give it to within this share."""
_MOST_JITTER = 0.25
"""In an even series no frame is further from its time, in intervals. A lost frame makes 0.5."""
_MOST_STAMPS_FETCHED = 512
_DESCENDING = "its slices were taken downwards, and keep that order: z runs against the stage's"


class Sizes:
    """It builds a `Placement`. A later statement wins, and one that is no number is ignored."""

    def __init__(self) -> None:
        self.spacing: dict[str, float] = {}
        self.units: dict[str, str] = {}
        self.position: dict[str, Length] = {}
        self.georeference: Georeference | None = None
        self.warnings: list[str] = []
        self.frame_times: tuple[FrameValues, ...] = ()

    def set(self, axes: str, size: Any, unit: Any) -> None:
        with contextlib.suppress(TypeError, ValueError, OverflowError):
            if not (float(size) > 0 and isfinite(float(size))):
                return
            for axis in axes:
                self.spacing[axis] = float(size)
                self.units.pop(axis, None)
                if name := unit_named(str(unit)):
                    self.units[axis] = name

    def place(self, axis: str, value: Any, unit: Any) -> None:
        with contextlib.suppress(TypeError, ValueError, OverflowError):
            if isfinite(float(value)):
                self.position[axis] = Length(float(value), unit_named(str(unit)))

    def note_descent(self) -> None:
        self.warnings.append(_DESCENDING)

    @staticmethod
    def frames_to_time(count: int) -> range:
        """Choose the frames whose stamps to fetch, where each one costs a read."""
        return range(0, count if count > 1 else 0, -(-count // _MOST_STAMPS_FETCHED) or 1)

    def time(self, stamps: Mapping[int, float], unit: str, keep_stated: bool = False) -> bool:
        """Take the frame interval from the time stamps of frames, and say whether they gave one.

        An interval that was set before is often only the one asked for, which the instrument may
        not have reached. It stays if the stamps confirm it, or with `keep_stated`.
        """
        frames = np.array(sorted(stamps))
        times = np.array([stamps[frame] for frame in frames], float)
        if len(times) < 2 or not np.all(np.abs(times) < 1e100):
            return False
        times, steps = times - times[0], np.diff(times) / np.diff(frames)
        if steps.min() < 0 or np.median(steps) == 0:
            return False
        mean = times[-1] / (frames[-1] - frames[0])
        is_even = np.abs(times - mean * (frames - frames[0])).max() <= _MOST_JITTER * mean
        interval = float(f"{mean if is_even else np.median(steps):.6g}")
        stated, is_same_unit = self.spacing.get("t"), self.units.get("t") == unit_named(unit)
        is_confirmed = is_same_unit and isclose(stated or 0, interval, rel_tol=_SAME_INTERVAL)
        if not (stated and (keep_stated or is_confirmed)):
            self.set("t", interval, unit)
        elif is_even and is_same_unit and not is_confirmed:
            found = f"its time stamps are {interval:g} {unit} apart"
            self.warnings.append(
                f"its stated frame interval of {stated:g} {unit} was kept, but {found}"
            )
        if not is_even:
            span = f"{steps.min():.4g} to {steps.max():.4g} {unit} apart"
            self.warnings.append(f"its frames are not evenly spaced in time: they are {span}")
            if frames[-1] == len(frames) - 1:
                self.frame_times = (FrameValues("time", tuple(times.round(9).tolist()), unit),)
        return True

    def on_map(self, place: Georeference) -> None:
        self.georeference = place
        if step := place.transform:
            self.set("x", hypot(step[1], step[4]), place.unit)
            self.set("y", hypot(step[2], step[5]), place.unit)

    def placement(self) -> Placement:
        return Placement(self.spacing, self.units, self.position, georeference=self.georeference)

    def applied_to(self, found: Metadata) -> Metadata:
        """Add the placement, its warnings, and the times of frames that are not evenly spaced."""
        values = (*found.annotations.frame_values, *self.frame_times)
        annotations = replace(found.annotations, frame_values=values)
        found = replace(found, placement=self.placement(), annotations=annotations)
        return found.warned(*self.warnings)
