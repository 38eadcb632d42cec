"""Where a step finds noise by itself: in a file, or in a part of its own image."""

from collections.abc import Callable
from functools import partial

import numpy as np

from tvpipe.core import ImageError
from tvpipe.image import AXES, ImageInfo, Part, Region, Source, extent, region_of
from tvpipe.noise.sampling import SampledImage, Window
from tvpipe.settings import StepSettings


def check_noise_file(name: str, file: ImageInfo, image: ImageInfo) -> None:
    own, its = (len(each.colour_channels) for each in (image, file))
    if own != its:
        raise ImageError(f"{name} must have as many channels as the image: it has {its}, not {own}")
    types = [np.dtype(each.dtype) for each in (image, file)]
    if all(each.kind != "f" for each in types) and types[0].itemsize != types[1].itemsize:
        raise ImageError(f"{name} must be in the image's units: it is {types[1]}, not {types[0]}")


def area_in(area: Part, image: ImageInfo, part: Part) -> Region:
    """The area counts from the file's corner, and the image is that `part` of the file."""
    starts, moved = {each.axis: each.start for each in part}, []
    for each in area:
        start, length = starts.get(each.axis, 0), image.shape[AXES.index(each.axis)]
        if not 0 <= each.start - start < length:
            whole = f"its {each.axis} runs from {start} to {start + length}"
            raise ImageError(f"noise_from {each} lies outside it: {whole}")
        moved.append(each._replace(start=each.start - start, stop=each.stop and each.stop - start))
    return region_of(tuple(moved), image)


def _read_area(source: Source, area: Region, region: Region) -> Window:
    pairs = zip(area, region, strict=True)
    pixels = source.read(tuple(slice(a.start + r.start, a.start + r.stop) for a, r in pairs))[0]
    return Window(pixels, source.info.missing(pixels))


def _read_file(file: Source, image: ImageInfo, region: Region) -> Window:
    """Give its colours the places that the image has them in, whatever alpha either has."""
    window = _read_area(file, file.info.whole, (region[0], file.info.whole[1], *region[2:]))
    own = dict(zip(image.colour_channels, file.info.colour_channels, strict=True))
    return window.select([own.get(channel, 0) for channel in range(image.shape[1])])


def noise_source(
    settings: StepSettings, source: Source, file: Source | None, part: Part = ()
) -> SampledImage | None:
    read: Callable[[Region], Window]
    if file:
        read, (frames, _, *rest) = partial(_read_file, file, source.info), file.info.shape
        return SampledImage(read, (frames, source.info.shape[1], *rest))
    if not settings.noise_area:
        return None
    area = area_in(settings.noise_area, source.info, part)
    return SampledImage(partial(_read_area, source, area), extent(area))
