"""The time between the volumes of a series."""

from dataclasses import replace

import numpy as np

from tvpipe.image import FrameValues, Metadata
from tvpipe.readers.dicom.clock import clock_times
from tvpipe.readers.dicom.frames import Frame

_STAMPS = {"FrameReferenceTime": 1e-3, "TemporalPositionTimeOffset": 1.0}
_TRIGGERS = {"NominalCardiacTriggerDelayTime": 1e-3, "TriggerTime": 1e-3}
"""Each tag has its unit in seconds."""
_JITTER = 0.25
"""A frame that is taken within this fraction of an interval of its time is on time."""
_SAME_INTERVAL = 0.05
_LEAST_FOR_A_VOLUME = 0.1
"""A shorter repetition time, in seconds, is that of one line of k-space."""


def _times(frames: list[Frame]) -> np.ndarray | None:
    """Return the seconds since the first frame, by the first tag that rises throughout."""

    def stated(units: dict[str, float]) -> list[list[float]]:
        return [[frame.get(word, 0) * unit for frame in frames] for word, unit in units.items()]

    for times in (*stated(_STAMPS), *stated(_TRIGGERS), clock_times(frames)):
        if np.all(np.diff(times) > 0):
            return np.subtract(times, times[0])
    return None


def _nominal_interval(first: Frame, times: np.ndarray | None) -> float:
    if frame_time := first.get("FrameTime"):
        return float(frame_time / 1000)
    repetition = float(first.get("RepetitionTime", 0) / 1000)
    if times is None:
        if rate := first.get("CineRate"):
            return float(1 / rate)
        is_planar = repetition >= _LEAST_FOR_A_VOLUME
    else:
        is_planar = abs(np.median(np.diff(times)) - repetition) <= _SAME_INTERVAL * repetition
    # Echo-planar imaging takes a whole volume in each repetition.
    is_planar |= "EP" in first.all("ScanningSequence") or first.window is not None
    return repetition if is_planar or first.get("EchoPlanarPulseSequence") == "YES" else 0.0


def with_timing(metadata: Metadata, frames: list[Frame]) -> Metadata:
    """Add the interval of one slice's frames, or else the time of each, if they are uneven."""
    if len(frames) == 1:
        return metadata
    times = _times(frames)
    interval = _nominal_interval(frames[0], times)
    if not interval > 0 and times is not None:
        interval = round(float(times[-1] / (len(times) - 1)), 6)
        if np.abs(times - interval * np.arange(len(times))).max() > _JITTER * interval:
            each = FrameValues("time", tuple(times.round(6).tolist()), "second")
            annotations = replace(metadata.annotations, frame_values=(each,))
            said = "its frames are unevenly spaced in time, so the result has no frame interval"
            return replace(metadata, annotations=annotations).warned(said)
    if not interval > 0:
        return metadata
    place = metadata.placement
    spacing, units = place.spacing | {"t": interval}, place.units | {"t": "second"}
    return replace(metadata, placement=replace(place, spacing=spacing, units=units))
