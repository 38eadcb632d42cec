"""What an ND2 says of one stage position: its name, sizes, times and place."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from tvpipe.image import Metadata
from tvpipe.readers.common import Sizes
from tvpipe.readers.microscopes.nd2.frames import Frames


def _time(sizes: Sizes, loop: Any, frames: Frames, firsts: Sequence[int]) -> None:
    """A loop has one period or several. A period of 0 means as fast as the camera could."""
    periods = getattr(loop.parameters, "periods", [loop.parameters])
    seconds = [(each.periodMs or round(each.periodDiff.avg or 0, 3)) / 1000 for each in periods]
    sizes.set("t", seconds[0], "s")
    chosen = sizes.frames_to_time(len(firsts))
    if sizes.time({t: frames.milliseconds(firsts[t]) / 1000 for t in chosen}, "s"):
        return
    if len(periods) > 1 and all(seconds):
        counts = [min(each.count, len(firsts)) for each in periods]
        steps = np.repeat(seconds, counts)[: len(firsts) - 1]
        sizes.time(dict(enumerate([0, *steps.cumsum()])), "s")


def metadata_of(reader: Any, frames: Frames, position: int, firsts: Sequence[int]) -> Metadata:
    """`firsts` has the number of the position's first frame at each time."""
    sizes, name = Sizes(), None
    for channel in (getattr(reader.metadata, "channels", None) or ())[:1]:
        volume = channel.volume
        for number, axis in enumerate("xy"):
            # In a line scan, one axis of the frame is time.
            if volume.axesCalibrated[number] and volume.axesInterpretation[number] == "distance":
                sizes.set(axis, volume.axesCalibration[number], "µm")
    # A microscope with no motors notes zeros.
    if any((stage := frames.stage(firsts[0])).values()):
        for axis, value in stage.items():
            sizes.place(axis, value, "µm")
    for loop in reader.experiment:
        if loop.type in ("TimeLoop", "NETimeLoop"):
            _time(sizes, loop, frames, firsts)
        elif loop.type == "ZStackLoop":
            sizes.set("z", abs(loop.parameters.stepUm), "µm")
            if loop.count > 1 and not loop.parameters.bottomToTop:
                sizes.note_descent()
        elif loop.type == "XYPosLoop":
            for point in loop.parameters.points[position : position + 1]:
                name = point.name or f"position {position}"
                # A point's z is that of its stack's home, and not of the first slice.
                uses_z = loop.parameters.isSettingZ and "z" not in sizes.position
                for axis, value in zip(
                    "xyz" if uses_z else "xy", point.stagePositionUm, strict=False
                ):
                    sizes.place(axis, value, "µm")
    return sizes.applied_to(Metadata(series_name=name))
