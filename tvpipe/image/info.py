"""What every layer knows about an image: five axes, t, c, z, y and x, and its metadata."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import prod
from typing import Protocol

import numpy as np

from tvpipe.image.metadata import Calibration, Channel, Mask, Metadata
from tvpipe.image.units import METRES

AXES = "tczyx"
LEAST_FILL = 1e30
"""Floats of this size or more are fill values."""
_PICTURES = ("png", "jpeg")

Shape = tuple[int, ...]
Region = tuple[slice, ...]
"""A region has one slice an axis, each with a start and a stop inside the image, and no step."""


@dataclass(frozen=True)
class ImageInfo(Metadata):
    """An image is described as a viewer would show it, with one record for each channel."""

    shape: Shape
    """It always has five lengths, in tczyx order, with 1 for an axis that the image lacks."""
    axes: str
    """The image really has these axes, in tczyx order, such as "yx" or "cyx"."""
    dtype: str
    """It is NumPy's name for the native-endian type, such as "uint8", and never "bool"."""

    def __post_init__(self) -> None:
        if not self.channels:
            object.__setattr__(self, "channels", (Channel(),) * self.shape[1])

    @property
    def data_range(self) -> float:
        low, high = self.limits
        return 1.0 if self.dtype.startswith("float") else float(high - low)

    @property
    def limits(self) -> tuple[float, float]:
        """Return the least and the greatest value that the image can hold."""
        dtype = np.dtype(self.dtype)
        if dtype.kind == "f":
            return float(np.finfo(dtype).min), float(np.finfo(dtype).max)
        bits = self.bits or 8 * dtype.itemsize
        low = -(2 ** (bits - 1)) if dtype.kind == "i" else 0
        return low, low + 2**bits - 1

    def with_nodata(self, value: float | None) -> "ImageInfo":
        """Take the user's mark for missing pixels, unless the file has one of its own."""
        own, (low, high) = self.nodata, self.limits
        if value is None or value == own or value in self.missing_marks.values:
            return self
        if own is not None and abs(own) < LEAST_FILL:
            cause = f"the file marks missing pixels itself: try --nodata {own:.17g}"
        elif not low <= value <= high or (value % 1 and not self.dtype.startswith("float")):
            span = f"{self.dtype} spans {low:.10g} to {high:.10g}"
            cause = f"the image cannot hold that value: {span}"
        else:
            return replace(self, nodata=value)
        return self.warned(f"nodata was not used, since {cause}")

    @property
    def has_marks(self) -> bool:
        """Say whether anything but NaN and huge floats can mark a pixel as missing."""
        return self.nodata is not None or bool(self.missing_marks) or self.mask.channel is not None

    def missing(self, pixels: np.ndarray) -> np.ndarray | None:
        """Mark the samples of [..., channel, z, y, x] that have no value; None if all have one."""
        nodata, channel = self.nodata, self.mask.channel
        with np.errstate(over="ignore"):
            missing = ~(np.abs(pixels) < LEAST_FILL) if pixels.dtype.kind == "f" else None
            if nodata is not None:
                missing = pixels == nodata if missing is None else missing | (pixels == nodata)
            if self.missing_marks:
                marked = self.missing_marks.found_in(pixels)
                missing = marked if missing is None else missing | marked
        if channel is not None:
            missing = np.zeros(pixels.shape, bool) if missing is None else missing
            missing |= pixels[..., channel : channel + 1, :, :, :] == 0
            missing[..., channel, :, :, :] = False
        return missing if missing is not None and missing.any() else None

    @property
    def is_printed(self) -> bool:
        """Say whether its pixel size is only that of a print."""
        unit, is_picture = self.placement.units.get("x"), self.storage.native_format in _PICTURES
        return unit == "inch" or (is_picture and unit is not None)

    @property
    def opaque(self) -> float:
        """Return the value of an alpha channel where it hides nothing."""
        return 1.0 if self.dtype.startswith("float") else self.limits[1]

    @property
    def bands(self) -> int:
        """Count the channels, except one that stands for a separate mask."""
        return self.shape[1] - 1 if self.mask.is_separate else self.shape[1]

    @property
    def common_calibration(self) -> Calibration | None:
        """Return the calibration of all bands: the identity if unstated, None if they differ."""
        found = {each.calibration or Calibration() for each in self.channels[: self.bands]}
        return found.pop() if len(found) == 1 else None

    def with_channels(self, kept: Sequence[int]) -> "ImageInfo":
        masking = next((new for new, old in enumerate(kept) if old == self.mask.channel), None)
        return replace(
            self,
            shape=(self.shape[0], len(kept), *self.shape[2:]),
            alpha=tuple(new for new, old in enumerate(kept) if old in self.alpha),
            channels=tuple(self.channels[old] for old in kept),
            mask=Mask() if masking is None else replace(self.mask, channel=masking),
        )

    def with_mask_channel(self) -> "ImageInfo":
        """Add a separate mask as one more channel, which passes through steps as alpha does."""
        count, first = self.shape[1], self.channels[0]
        plain = Channel("mask", "FFFFFF", Calibration(), (0.0, self.opaque), bytes(range(256)) * 3)
        added = Channel._make(None if a is None else b for a, b in zip(first, plain, strict=True))
        return replace(
            self,
            shape=(self.shape[0], count + 1, *self.shape[2:]),
            axes="".join(axis for axis in AXES if axis in f"c{self.axes}"),
            alpha=(*self.alpha, count),
            channels=(*self.channels, added),
            mask=Mask(count, is_separate=True),
        )

    @property
    def colour_channels(self) -> tuple[int, ...]:
        return tuple(channel for channel in range(self.shape[1]) if channel not in self.alpha)

    @property
    def slice_ratio(self) -> float:
        """Divide the size of a pixel by the distance between slices; 1 if either is unknown."""
        spacing, units = self.placement.spacing, self.placement.units
        if "x" not in spacing or "z" not in spacing:
            return 1.0
        x, z = (spacing[a] * METRES.get(units.get(a, ""), 1.0) for a in "xz")
        return x / z if ("x" in units) == ("z" in units) else 1.0

    @property
    def own_shape(self) -> Shape:
        return tuple(self.shape[AXES.index(axis)] for axis in self.axes)

    @property
    def pixels(self) -> int:
        """Count the pixels in all planes. The channels of a pixel count once."""
        return prod(self.shape) // self.shape[1]

    @property
    def nbytes(self) -> int:
        return prod(self.shape) * np.dtype(self.dtype).itemsize

    @property
    def whole(self) -> Region:
        return tuple(slice(0, length) for length in self.shape)


class Source(Protocol):
    """A source yields windows of an image, and is safe to call from several threads."""

    @property
    def info(self) -> ImageInfo: ...

    def read(self, region: Region) -> np.ndarray:
        """Return a five-axis window in `info.dtype`. It may be a view: never write to it."""


class Sink(Protocol):
    """A sink takes the tiles of a result."""

    def write(self, region: Region, pixels: np.ndarray, classes: bool = False) -> None:
        """Store one time point of all channels. Values that are `classes` are never averaged."""
