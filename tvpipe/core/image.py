"""What every layer knows about an image: five axes, t, c, z, y and x, and its metadata."""

from dataclasses import dataclass, field, replace
from math import prod
from typing import Any, Protocol

import numpy as np

from tvpipe.core.units import METRES

AXES = "tczyx"
_FILL = 1e30

Shape = tuple[int, ...]
Region = tuple[slice, ...]
"""One slice an axis, each with an explicit start and stop inside the image, and no step."""


@dataclass(frozen=True)
class ImageInfo:
    """An image as a viewer would show it. Every field survives a trip through JSON."""

    shape: Shape
    """Always five lengths, in tczyx order; 1 for an axis that the image lacks."""
    axes: str
    """The axes that the image really has, in tczyx order, such as "yx" or "cyx"."""
    dtype: str
    """NumPy's name for the native-endian type: "uint8", "float32". Never bool."""
    bits: int | None = None
    """Significant bits of an integer image, where fewer than the type's."""
    rgb: bool = False
    """The first three channels are red, green and blue."""
    alpha: tuple[int, ...] = ()
    """Channels that pass through untouched."""
    nodata: float | None = None
    block: Shape = (1, 1, 1)
    """The zyx piece that the file decodes at once: a TIFF tile or strip, a Zarr chunk."""
    windowed: bool = True
    """False if reading is cheap only from top to bottom, so that a large image needs staging."""
    spacing: dict[str, float] = field(default_factory=dict)
    """Size of a step along t, z, y and x, where the file states it."""
    units: dict[str, str] = field(default_factory=dict)
    """Units of `spacing`, by OME-Zarr's names: "micrometer", "second"."""
    channel_names: tuple[str, ...] = ()
    channel_colors: tuple[str, ...] = ()
    """Six hex digits a channel."""
    tags: dict[str, Any] = field(default_factory=dict)
    """What only some outputs can keep: georeferencing, an ICC profile."""
    warnings: tuple[str, ...] = ()

    @property
    def data_range(self) -> float:
        dtype = np.dtype(self.dtype)
        if dtype.kind == "f":
            return 1.0
        return float(2 ** (self.bits or 8 * dtype.itemsize) - 1)

    @property
    def limits(self) -> tuple[float, float]:
        """The least and greatest value that the image can hold."""
        dtype = np.dtype(self.dtype)
        if dtype.kind == "f":
            return float(np.finfo(dtype).min), float(np.finfo(dtype).max)
        bits = self.bits or 8 * dtype.itemsize
        low = -(2 ** (bits - 1)) if dtype.kind == "i" else 0
        return low, low + 2**bits - 1

    def with_nodata(self, value: float | None) -> "ImageInfo":
        """With the user's mark for missing pixels, where the file has none of its own."""
        own, (low, high) = self.nodata, self.limits
        if value is None or value == own:
            return self
        if own is not None and abs(own) < _FILL:
            cause = f"the file marks missing pixels itself: try --nodata {own:.17g}"
        elif not low <= value <= high or (value % 1 and not self.dtype.startswith("float")):
            cause = (
                f"the image cannot hold that value: {self.dtype} spans {low:.10g} to {high:.10g}"
            )
        else:
            return replace(self, nodata=value)
        return replace(self, warnings=(*self.warnings, f"nodata was not used, since {cause}"))

    @property
    def colour_channels(self) -> tuple[int, ...]:
        return tuple(channel for channel in range(self.shape[1]) if channel not in self.alpha)

    @property
    def slice_ratio(self) -> float:
        """The size of a pixel over the distance between slices; 1 where either is unknown."""
        if "x" not in self.spacing or "z" not in self.spacing:
            return 1.0
        x, z = (self.spacing[a] * METRES.get(self.units.get(a, ""), 1.0) for a in "xz")
        return x / z if ("x" in self.units) == ("z" in self.units) else 1.0

    @property
    def own_shape(self) -> Shape:
        return tuple(self.shape[AXES.index(axis)] for axis in self.axes)

    @property
    def pixels(self) -> int:
        """Pixels in all planes; the channels of a pixel count once."""
        return prod(self.shape) // self.shape[1]

    @property
    def nbytes(self) -> int:
        return prod(self.shape) * np.dtype(self.dtype).itemsize

    @property
    def whole(self) -> Region:
        return tuple(slice(0, length) for length in self.shape)


class Source(Protocol):
    """Anything that yields windows of an image. Safe to call from several threads."""

    @property
    def info(self) -> ImageInfo: ...

    def read(self, region: Region) -> np.ndarray:
        """The five-axis window, in `info.dtype`. It may be a view: never write to it."""
        ...


class Sink(Protocol):
    """Anything that takes the tiles of a result."""

    def write(self, region: Region, pixels: np.ndarray) -> None:
        """Store one tile: one time point, all channels."""
        ...


def missing_in(pixels: np.ndarray, nodata: float | None) -> np.ndarray | None:
    """Where pixels have no value; None if all have one. Floats past 10³⁰ are fill values."""
    with np.errstate(over="ignore"):
        missing = ~(np.abs(pixels) < _FILL) if pixels.dtype.kind == "f" else None
        if nodata is not None:
            missing = pixels == nodata if missing is None else missing | (pixels == nodata)
    return missing if missing is not None and missing.any() else None
