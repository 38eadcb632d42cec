"""When a frame was taken."""

import re
from datetime import date
from functools import lru_cache

from tvpipe.readers.dicom.frames import Frame

_DAY = 86400
_MOMENT = re.compile(r"(\d{8})?(\d\d)(\d\d)(\d\d(?:\.\d*)?)", re.ASCII)


@lru_cache(1024)
def _seconds(text: str) -> float | None:
    if not (match := _MOMENT.match(text)):
        return None
    try:
        day = date.fromisoformat(match[1]).toordinal() if match[1] else 0
    except ValueError:
        day = 0
    return day * _DAY + int(match[2]) * 3600 + int(match[3]) * 60 + float(match[4])


def _stated(frame: Frame) -> float | None:
    if moment := frame.get("FrameAcquisitionDateTime"):
        return _seconds(moment)
    # Some scanners give every frame the series' start as its date and time, but not as its time.
    if time := frame.get("AcquisitionTime", "").replace(":", ""):
        day = frame.get("AcquisitionDate", "")
        return _seconds((day if len(day) == 8 else "") + time)
    return _seconds(frame.get("AcquisitionDateTime", ""))


def clock_times(frames: list[Frame]) -> list[float]:
    """Return the seconds since the earliest frame, or zeros unless all state their time."""
    times = [time for time in map(_stated, frames) if time is not None]
    if len(times) < len(frames):
        return [0.0] * len(frames)
    first, last = min(times), max(times)
    if first // _DAY == last // _DAY and last - first > 20 * 3600:
        # The scan ran past midnight, and the date was not stated or did not follow.
        times = [time + _DAY * (time % _DAY < _DAY / 2) for time in times]
        first = min(times)
    return [round(time - first, 4) for time in times]
