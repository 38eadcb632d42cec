"""Decoded frames are kept for a while, since windows and the slices of a mosaic share them."""

from collections.abc import Callable
from functools import lru_cache
from math import prod

import numpy as np

from tvpipe.readers.dicom.frames import Frame
from tvpipe.readers.dicom.pixels import Pixels
from tvpipe.storage import Location, naming

_KEPT_BYTES = 2**25


def frame_reader(first: Frame, location: Location) -> Callable[[Frame], np.ndarray]:
    """Return a function that gives the rescaled values of frames like the first."""
    size = prod(first.pixels.header.plane) * first.pixels.sample().nbytes

    @lru_cache(max(_KEPT_BYTES // size, 1))
    def decoded(pixels: Pixels, number: int) -> np.ndarray:
        with naming(pixels.header.location, unless=location):
            return pixels.frame(number)

    def read(frame: Frame) -> np.ndarray:
        values, (slope, intercept) = decoded(frame.pixels, frame.number), frame.rescale
        values = values[frame.window] if frame.window else values
        return values if (slope, intercept) == (1, 0) else values * slope + intercept

    return read
