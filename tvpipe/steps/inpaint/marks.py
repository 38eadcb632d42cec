"""How a mask is to be read. That can depend on all of it, so it is decided once."""

from dataclasses import dataclass

import numpy as np

from tvpipe.core import Stages, Task
from tvpipe.image import Region, Source, Tiling
from tvpipe.steps.inpaint.settings import InpaintSettings
from tvpipe.tiles import Job, read_companion

InpaintJob = Job[InpaintSettings]


@dataclass(frozen=True)
class Marks:
    """By default, a mask marks whatever is visible and not zero."""

    background: tuple[int, ...] | None = None
    """This one colour is no mark, where a palette has no black."""
    brush: bool = False
    """Any colour marks, black too, since the rest of the layer is clear."""
    above: float = 0
    """Lossy compression leaves small values around every mark."""

    def read(self, job: InpaintJob, region: Region) -> np.ndarray:
        """Say where the mask marks a pixel, for each channel or for all."""
        mask = job.companions["mask"]
        info, values = mask.info, read_companion(mask, region)
        zero = info.annotations.mrc.zero if info.annotations.mrc else 0
        marks = values > self.above if self.above else values != zero
        if len(marks) == job.info.bands and not info.rgb and not info.alpha:
            return np.concatenate([marks, marks[:1]]) if job.info.mask.is_separate else marks
        if self.background:
            marks[:3] = values[:3] != np.reshape(self.background, (3, 1, 1, 1))
        visible = marks[list(info.alpha)].all(axis=0)
        coloured = marks[list(info.colour_channels)].any(axis=0)
        return np.asarray((coloured | self.brush) & visible)[None]


def _census(mask: Source, region: Region) -> tuple[int, int, float]:
    """Count the clear pixels and the other black ones, and find the greatest value."""
    info, values = mask.info, mask.read(region)[0]
    clear, colours = (values[list(info.alpha)] == 0).any(axis=0), values[list(info.colour_channels)]
    return int(clear.sum()), int((~clear & ~colours.any(axis=0)).sum()), float(colours.max())


def marks_of(job: InpaintJob) -> Stages[Marks]:
    if (mask := job.companions.get("mask")) is None:
        return Marks()
    info, first_colour = mask.info, mask.info.photometry.first_palette_colour
    is_jpeg = info.storage.native_format == "jpeg"
    if not (info.alpha or any(first_colour) or is_jpeg):
        return Marks()
    pieces = Tiling(info.shape, (1, 2048, 2048))
    found = yield [Task(_census, mask, core) for core in pieces.cores()]
    clear, black, greatest = zip(*found, strict=True)
    if is_jpeg:
        return Marks(above=max(greatest) / 2)
    if sum(clear) > sum(black) and not info.mask.is_separate:
        return Marks(brush=True)
    return Marks(background=None if sum(black) else first_colour)
