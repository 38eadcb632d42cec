"""The input minus the result, for --residual."""

from dataclasses import replace

import numpy as np

from tvpipe.image import (
    Calibration,
    Channel,
    ImageInfo,
    MissingMarks,
    Photo,
    Region,
    Source,
    stated,
)
from tvpipe.tiles import as_floats
from tvpipe.writers import Pyramid


def residual_info(result: ImageInfo) -> ImageInfo:
    """A difference lies where its image does, and has its scale but not its offset or its look."""
    info = result.with_channels(result.colour_channels)
    calibrations = stated(channel.calibration for channel in info.channels)
    scales = [Calibration(each.scale, 0, each.unit) for each in calibrations if not each.curve]
    nodata = float("nan") if result.has_marks else None
    return replace(
        replace(info, dtype="float32", bits=None, nodata=nodata, labels=None),
        missing_marks=MissingMarks(),
        channels=tuple(Channel(each.name, each.colour) for each in info.channels),
        photometry=replace(info.photometry, premultiplied=False),
        annotations=replace(info.annotations, photo=Photo(), label_images=()),
    ).with_channel_lists(calibrations=scales)


def subtract(source: Source, result: Source, sink: Pyramid, core: Region) -> None:
    every = (core[0], source.info.whole[1], *core[2:])
    sink.write(core, (as_floats(source, every) - as_floats(result, every)).astype(np.float32)[None])
