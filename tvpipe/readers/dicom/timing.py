"""The time between the volumes of a series."""

from dataclasses import replace
from math import isclose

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
_UNEVEN = "its frames are unevenly spaced in time, so the result has no frame interval"
_OFF_TIME = "its frames were not taken at the stated interval, which the result has all the same"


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
    if times is None and (rate := first.get("CineRate")):
        return float(1 / rate)
    repetition = float(first.get("RepetitionTime", 0) / 1000)
    if times is not None and isclose(np.median(np.diff(times)), repetition, rel_tol=_SAME_INTERVAL):
        return repetition
    # Echo-planar imaging of slices takes a whole volume in each repetition.
    is_planar = "EP" in first.all("ScanningSequence") or first.window is not None
    is_planar = is_planar or first.get("EchoPlanarPulseSequence") == "YES"
    return repetition if repetition >= _LEAST_FOR_A_VOLUME and (is_planar or times is None) else 0.0


def _keep_time(times: np.ndarray, interval: float) -> bool:
    # Some scanners state only whole seconds.
    allowed = max(_JITTER * interval, 0 if np.any(times % 1) else 1)
    mean = times[-1] / (len(times) - 1)
    are_even = np.abs(times - mean * np.arange(len(times))).max() <= allowed
    drift = abs(mean - interval) * (len(times) - 1)
    return bool(are_even and drift <= max(allowed, _SAME_INTERVAL * times[-1]))


def with_timing(metadata: Metadata, frames: list[Frame]) -> Metadata:
    """Add the interval of one slice's frames, and the time of each if they do not keep it."""
    if len(frames) == 1:
        return metadata
    times = _times(frames)
    interval = nominal = max(_nominal_interval(frames[0], times), 0)
    if times is not None:
        interval = nominal or round(float(times[-1] / (len(times) - 1)), 6)
        if not _keep_time(times, interval):
            each = FrameValues("time", tuple(times.round(6).tolist()), "second")
            annotations = replace(metadata.annotations, frame_values=(each,))
            metadata, interval = replace(metadata, annotations=annotations), nominal
            metadata = metadata.warned(_OFF_TIME if nominal else _UNEVEN)
    if not interval:
        return metadata
    place = metadata.placement
    spacing, units = place.spacing | {"t": interval}, place.units | {"t": "second"}
    return replace(metadata, placement=replace(place, spacing=spacing, units=units))
