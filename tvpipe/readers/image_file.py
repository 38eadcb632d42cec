"""Open an image of any format."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, TypeVar

import numpy as np

from tvpipe.core import ImageError
from tvpipe.image import (
    ImageInfo,
    Originals,
    Part,
    Region,
    Shape,
    Spacing,
    cropped,
    region_of,
    with_spacing,
)
from tvpipe.readers import zarr
from tvpipe.readers.contract import ReadOptions, Stored
from tvpipe.readers.nifti import is_pixel_file, main_file
from tvpipe.readers.registry import reader_by_content
from tvpipe.readers.sidecars import is_sidecar, with_sidecars
from tvpipe.readers.stack import Stack, stacked_type
from tvpipe.readers.tczyx import Image, by_position
from tvpipe.storage import Location, blaming_the_file, guarded, sharing

T = TypeVar("T")


def _series_in(location: Location, options: ReadOptions) -> list[Stored]:
    if location.is_dir():
        return zarr.open_series(location)
    location = main_file(location)
    own = tuple(path for path in options.members if not is_sidecar(path))
    with sharing(), location.open() as file:
        reader = reader_by_content(location, options.dataset)
        series = reader.open_series(location, replace(options, members=own))
        if getattr(getattr(file, "raw", None), "has_ranges", True):
            return series
    # A working copy saves other processes from downloading the file too.
    for number, stored in enumerate(series):
        storage = replace(stored.metadata.storage, windowed=False, by_plane=False)
        series[number] = replace(stored, metadata=replace(stored.metadata, storage=storage))
    return series


def _images_in(location: Location, options: ReadOptions, axes: str | None = None) -> list[Image]:
    series = [with_sidecars(s, location, options.members) for s in _series_in(location, options)]
    if not series:
        raise ImageError("it holds no image")
    series = _named_apart([each for stored in series for each in by_position(stored, axes)])
    return [Image(stored, axes) for stored in series]


def shape_and_type(location: Location, dataset: str | None) -> tuple[Shape, str] | None:
    """Describe a file's only image. Return None if it has several."""
    with blaming_the_file(""):
        first, *others = _images_in(location, ReadOptions(dataset=dataset))
    return None if others else (first.info.shape, stacked_type(first.info))


@lru_cache(4)
def _open(
    location: Location, version: str, axes: str | None, options: ReadOptions, stack: str | None
) -> list[Any]:
    if stack is None:
        return _images_in(location, options, axes)
    beside = replace(options, members=tuple(filter(is_sidecar, options.members)))
    others = [path for path in options.members if not (is_sidecar(path) or is_pixel_file(path))]
    return [Stack(location, others, stack, lambda file: _images_in(file, beside, axes)[0])]


def _named_apart(series: list[Stored]) -> list[Stored]:
    """Give each of a file's several images a name of its own."""
    if len(series) == 1:
        return series
    named, seen = [], Counter[str]()
    for number, stored in enumerate(series):
        name = stored.metadata.series_name or f"series {number}"
        seen[name] += 1
        named.append(stored.named(name if seen[name] == 1 else f"{name} ({seen[name]})"))
    return named


@dataclass(frozen=True)
class ImageFile:
    """This source is cheap to send to a worker, which opens the file once and keeps it."""

    location: Location
    version: str = ""
    """It changes when the file does, so that no process reads from a stale copy."""
    axes: str | None = None
    series: int = 0
    role: str = ""
    """Messages call a file other than the input by this: "mask", "weights", "reference"."""
    nodata: float | None = None
    members: tuple[str, ...] = ()
    """These are the paths of the input's other files."""
    label_image: str | None = None
    """If this names one of the series' label images, that is read instead."""
    stack: str | None = None
    """If it is a sequence of numbered files, they lie along this axis."""
    dataset: str | None = None
    spacing: Spacing | None = None
    part: Part = ()

    def _series(self) -> list[Image]:
        options = ReadOptions(self.members, self.dataset)
        return _open(self.location, self.version, self.axes, options, self.stack)

    def _image(self) -> Image:
        image = self._series()[self.series]
        return image if self.label_image is None else image.label_image(self.label_image)

    def _reading(self, work: Callable[[], T]) -> T:
        with blaming_the_file(f"{self.role} {self.location}: " if self.role else ""):
            return guarded(self.location, work)

    def count_series(self) -> int:
        return len(self._reading(self._series))

    @cached_property
    def _uncut(self) -> ImageInfo:
        info = self._reading(self._image).info
        info = with_spacing(info, self.spacing) if self.spacing else info
        return info.with_nodata(self.nodata) if info.labels is None else info

    @cached_property
    def info(self) -> ImageInfo:
        info = self._uncut
        if not self.part:
            return info
        kept = tuple(filter(self._shares_its_grid, info.annotations.label_images))
        if kept != info.annotations.label_images:
            info = info.warned("label images on another grid were dropped: leave out --region")
        info = replace(info, annotations=replace(info.annotations, label_images=kept))
        return cropped(info, region_of(self.part, info))

    def _shares_its_grid(self, label_image: str) -> bool:
        own, its = self._uncut.shape, replace(self, label_image=label_image)._uncut.shape
        return (own[0], *own[2:]) == (its[0], *its[2:])

    def read(self, region: Region) -> np.ndarray:
        if self.part:
            pairs = zip(region, region_of(self.part, self._uncut), strict=True)
            region = tuple(slice(at.start + own.start, at.start + own.stop) for own, at in pairs)
        return self._reading(lambda: self._image().read(region))

    def originals(self) -> Originals:
        """Find the frames of a DICOM input that this image, or its part, came from."""
        find = self._reading(self._image).originals
        assert find is not None
        return find(region_of(self.part, self._uncut))


def close_all() -> None:
    """Let go of open files, and of the temporary files that large ones were decoded to."""
    _open.cache_clear()
