"""A companion with the frames of a whole dataset, which serves each series of that dataset."""

from dataclasses import dataclass, fields, replace

import numpy as np

from tvpipe.image import AXES, ImageInfo, Region
from tvpipe.readers import ImageFile


@dataclass(frozen=True)
class _SomeFrames(ImageFile):
    axis: int = 0
    frames: tuple[int, ...] = ()

    @property
    def info(self) -> ImageInfo:
        info, at = super().info, self.axis
        return replace(info, shape=(*info.shape[:at], len(self.frames), *info.shape[at + 1 :]))

    def read(self, region: Region) -> np.ndarray:
        at, read = self.axis, super().read
        each = (slice(frame, frame + 1) for frame in self.frames[region[at]])
        return np.concatenate([read((*region[:at], one, *region[at + 1 :])) for one in each], at)


def _frames_of(info: ImageInfo) -> tuple[int, ...]:
    """Return the index that each of a series' frames has in its dataset, if it says so."""
    found = (each.values for each in info.annotations.frame_values if each.name == "frame")
    return tuple(map(int, next(found, ())))


def _dataset_of(info: ImageInfo) -> str:
    """A series is named by its kind of frame, after its dataset if the file has several."""
    return (info.series_name or "").rpartition(", ")[0]


def at_frames_of(image: ImageFile, companion: ImageFile) -> ImageFile:
    """Keep the frames of the image's series and region, if the companion has the dataset's."""
    uncut = replace(image, part=())
    # --axes may have made slices of the frames.
    letter = "t" if "t" in uncut.info.axes else "z"
    axis, own = AXES.index(letter), _frames_of(uncut.info)
    count = replace(companion, part=()).info.shape[axis]
    if len(own) != uncut.info.shape[axis] or count <= len(own) or companion.count_series() > 1:
        return companion
    series = (replace(uncut, series=number).info for number in range(image.count_series()))
    siblings = (each for each in series if _dataset_of(each) == _dataset_of(uncut.info))
    if sorted(frame for each in siblings for frame in _frames_of(each)) != list(range(count)):
        return companion
    companion = replace(companion, part=tuple(r for r in companion.part if r.axis != letter))
    opening = {each.name: getattr(companion, each.name) for each in fields(companion)}
    return _SomeFrames(**opening, axis=axis, frames=_frames_of(image.info))
