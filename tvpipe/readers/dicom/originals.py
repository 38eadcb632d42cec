"""Tell a writer which frame each plane came from."""

import numpy as np

from tvpipe.image import Original, Originals, Region
from tvpipe.readers.dicom.frames import Frame
from tvpipe.readers.dicom.places import Slices


def stored_step(frames: list[Frame]) -> float:
    return max(abs(frame.rescale[0]) for frame in frames)


def original_of(frame: Frame, row: int = 0, column: int = 0) -> Original:
    """Describe the frame from a row and a column on."""
    corner, directions, file = frame.corner, frame.directions, frame.location
    if corner and directions is not None:
        down, across = frame.numbers("PixelSpacing", 2) or (1, 1)
        corner = tuple(corner + np.array([column * across, row * down]) @ directions[:2])
    is_from_mosaic = frame.window is not None
    return Original(file.path, file.open, frame.number, frame.rescale, corner, is_from_mosaic)


def originals_in(slices: Slices, region: Region) -> Originals:
    t, _, z, y, x = region
    volumes = zip(*(each[t] for each in slices[z]), strict=True)
    planes = [[original_of(frame, y.start, x.start) for frame in volume] for volume in volumes]
    return Originals(planes, (z.start, y.start, x.start))
