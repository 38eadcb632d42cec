"""Numbered files as one image."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np

from tvpipe.core import ImageError, kind_of
from tvpipe.image import AXES, METRES, Calibration, ImageInfo, Orientation, Region, extent
from tvpipe.readers.contract import check_size
from tvpipe.readers.numbering import in_order
from tvpipe.readers.tczyx import Image
from tvpipe.storage import Location, naming

_MOST_OPEN = 4
_SAME_PLACE = 1e-3
"""The numbers of two matrices differ by less than this if only rounding parts them."""
_MOVED = "its files lie in different places, as after realignment, and all were given the first's"
_EACH_ITS_OWN = ("nifti", "mrc", "ome-zarr")
"""Files with these native formats may each say something else of one image, so all are asked."""
Opener = Callable[[Location], Image]


def stacked_type(info: ImageInfo) -> str:
    """Name the type that the files of a stack share. An MRC's bytes seem signed if they are dim."""
    return "uint8" if info.annotations.mrc and info.dtype == "int8" else info.dtype


def _scales(info: ImageInfo) -> list[Calibration | None]:
    return [each.calibration for each in info.channels]


def _true_values(info: ImageInfo, stored: np.ndarray) -> np.ndarray:
    line = info.common_calibration or Calibration()
    return stored.astype(float) * line.scale + line.offset


def _unscaled(info: ImageInfo) -> ImageInfo:
    """Describe an image whose scale and offset have been applied to its values."""
    channels = []
    for each in info.channels:
        ends = each.display_range
        if ends:
            low, high = sorted(_true_values(info, np.array(ends)).tolist())
            ends = low, high
        channels.append(each._replace(calibration=None, display_range=ends))
    dtype = np.result_type(info.dtype, np.float32).name
    return replace(info, dtype=dtype, bits=None, channels=tuple(channels))


def _pixel_size(info: ImageInfo) -> list[float]:
    steps = (info.placement.step(axis, 0) for axis in "yx")
    return [size * METRES.get(unit or "", 1) for size, unit in steps]


def _matrix(info: ImageInfo) -> np.ndarray:
    place = info.placement.orientation
    return np.reshape(((place.matrix or place.rigid) if place else ()) or (0.0,) * 12, (3, 4))


def _corner(info: ImageInfo) -> np.ndarray:
    return _matrix(info)[:, 3]


class Stack:
    def __init__(self, location: Location, others: list[str], axis: str, open_file: Opener) -> None:
        names = in_order([location.name, *(Location(path).name for path in others)], axis)
        self._files = [location.parent / name for name in names]
        self._location, self._axis = location, AXES.index(axis)
        self._open = lru_cache(_MOST_OPEN)(open_file)
        with naming(self._files[0], unless=location):
            first = self._first = self._open(self._files[0]).info
        if first.shape[self._axis] > 1:
            raise ImageError(f"each of its files has a {axis} axis already: see --stack and --axes")
        shape = (*first.shape[: self._axis], len(names), *first.shape[self._axis + 1 :])
        check_size(shape)
        # ImageJ gives a single slice the depth 1 when it knows none.
        spacing = {a: size for a, size in first.placement.spacing.items() if (a, size) != (axis, 1)}
        units = {a: unit for a, unit in first.placement.units.items() if a in spacing}
        by_frame = () if axis == "t" else first.annotations.frame_values
        self.info = replace(
            first,
            shape=shape,
            axes="".join(each for each in AXES if each in first.axes + axis),
            placement=replace(first.placement, spacing=spacing, units=units),
            storage=replace(first.storage, windowed=False, by_plane=True),
            annotations=replace(first.annotations, label_images=(), frame_values=by_frame),
            series_name=None,
        )
        self._step, self._applies_scales = np.zeros(3), False
        if first.storage.native_format in _EACH_ITS_OWN:
            self._compare_headers(axis)
        if axis == "z" and first.placement.orientation:
            self._derive_z_from_positions()

    def _compare_headers(self, axis: str) -> None:
        """SPM gives each volume of a series a scale of its own, and may give it a place too."""
        first, warnings, has_moved = self._first, dict[str, str](), False
        for file in self._files[1:]:
            with naming(file, unless=self._location):
                info = self._open(file).info
            is_scaled_apart = _scales(info) != _scales(first)
            self._applies_scales |= is_scaled_apart and first.storage.native_format == "nifti"
            has_moved |= not np.allclose(_matrix(info), _matrix(first), 0, _SAME_PLACE)
            if info.dtype != self.info.dtype and info.dtype == stacked_type(self.info):
                storage = replace(self.info.storage, reading=info.storage.reading)
                self.info = replace(self.info, dtype=info.dtype, storage=storage)
            for text in set(info.warnings) - set(first.warnings):
                warnings.setdefault(kind_of(text), f"{text} (first in {file.name})")
        if self._applies_scales:
            self.info = _unscaled(self.info)
        self.info = self.info.warned(*warnings.values(), *[_MOVED] * (has_moved and axis == "t"))

    def _shared_by_slices(self, info: ImageInfo) -> object:
        scales = self._applies_scales or _scales(info)
        return info.shape, stacked_type(info), scales, repr(info.nodata), info.missing_marks

    def _derive_z_from_positions(self) -> None:
        """Take the direction of z, and its step, from slices that each know where they lie."""
        with naming(self._files[-1], unless=self._location):
            span = _corner(self._open(self._files[-1]).info) - _corner(self._first)
        self._step = span / (len(self._files) - 1)
        place = self.info.placement
        if span.any() and (own := place.orientation):
            matrix = np.reshape(own.matrix or own.rigid, (3, 4))
            matrix[:, 2] = self._step
            place = replace(
                place,
                orientation=Orientation(tuple(matrix.ravel().tolist()), own.code or own.rigid_code),
                spacing=place.spacing | {"z": float(np.linalg.norm(self._step))},
                units=place.units | ({"z": place.units["x"]} if "x" in place.units else {}),
            )
            self.info = replace(self.info, placement=place)

    def _check(self, info: ImageInfo, index: int) -> None:
        first, usual = self._files[0].name, _pixel_size(self._first)
        is_alike = self._shared_by_slices(info) == self._shared_by_slices(self._first)
        if not is_alike or not np.allclose(_pixel_size(info), usual, 1e-3, 0):
            raise ImageError(f"its shape, type, pixel size, scale or nodata is not that of {first}")
        astray = np.linalg.norm(_corner(info) - _corner(self._first) - index * self._step)
        if self._step.any() and astray > 0.1 * np.linalg.norm(self._step):
            raise ImageError("by its own position, the slices are not evenly spaced or in order")

    def read(self, region: Region) -> np.ndarray:
        window, before = np.empty(extent(region), self.info.dtype), (slice(None),) * self._axis
        own = (*region[: self._axis], slice(0, 1), *region[self._axis + 1 :])
        for number, file in enumerate(self._files[region[self._axis]]):
            with naming(file, unless=self._location):
                image = self._open(file)
                self._check(image.info, region[self._axis].start + number)
                pixels = image.read(own)
                if (image.info.dtype, self.info.dtype) == ("int8", "uint8") and pixels.min() < 0:
                    raise ImageError("its bytes are signed, and those of other slices are not")
                if self._applies_scales:
                    pixels = _true_values(image.info, pixels)
                window[*before, number : number + 1] = pixels
        return window
