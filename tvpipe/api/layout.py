"""Present a user's array as a tczyx image, without copying it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import prod
from typing import Any

import numpy as np

from tvpipe.core import SettingsError
from tvpipe.image import AXES, ImageInfo, Placement, Region, Shape


def as_array(value: Any) -> Any:
    """Dask and Zarr arrays stay as they are; anything else becomes a NumPy array."""
    return value if is_lazy(value) else np.asarray(value)


def is_lazy(value: Any) -> bool:
    return type(value).__module__.partition(".")[0] in ("dask", "zarr") and hasattr(value, "chunks")


@dataclass(frozen=True)
class Layout:
    """Axes other than c, z, y and x are flattened into t."""

    shape: Shape
    channel_axis: int | None
    volume: bool

    @classmethod
    def of(cls, shape: Shape, channel_axis: int | None, volume: bool) -> "Layout":
        needed = 2 + volume + (channel_axis is not None)
        if len(shape) < needed or not prod(shape):
            raise SettingsError(f"the array needs {needed} or more axes, none empty, not {shape}")
        if channel_axis is None and len(shape) == 3 and shape[-1] in (3, 4) and not volume:
            raise SettingsError(
                f"an array of shape {shape} looks like a colour image: give channel_axis=-1, "
                "or add a leading axis if it really is a stack"
            )
        if channel_axis is not None and not -len(shape) <= channel_axis < len(shape):
            raise SettingsError(f"channel_axis {channel_axis} is not an axis of shape {shape}")
        return cls(shape, None if channel_axis is None else channel_axis % len(shape), volume)

    def as_series(self) -> "Layout":
        """Take the first axis for time, and so any second one for z."""
        if len(self.others) > 4:
            raise SettingsError(
                f"temporal takes t, z, y, x and a channel_axis, and no more axes: {self.shape}"
            )
        return replace(self, volume=self.volume or len(self.others) == 4)

    @property
    def others(self) -> list[int]:
        return [axis for axis in range(len(self.shape)) if axis != self.channel_axis]

    @property
    def leading(self) -> list[int]:
        return self.others[: -2 - self.volume]

    def info(self, shape: Shape, dtype: Any, spacing: Sequence[float] | None = None) -> ImageInfo:
        """Describe an array with this layout's axes, any of which may have length 1."""
        channels = 1 if self.channel_axis is None else shape[self.channel_axis]
        frames = prod(self.shape[axis] for axis in self.leading)
        depth = shape[self.others[-3]] if self.volume else 1
        has = {"t": self.leading, "c": self.channel_axis is not None, "z": self.volume}
        native = np.dtype(np.uint8 if dtype == np.bool_ else dtype)
        if native.kind not in "uif" or native.itemsize > 8:
            raise SettingsError(f"the array must hold integers or floats, not {dtype}")
        return ImageInfo(
            (frames, channels, depth, *(shape[axis] for axis in self.others[-2:])),
            "".join(axis for axis in AXES if has.get(axis, True)),
            native.name,
            bits=1 if dtype == np.bool_ else None,
            placement=Placement(dict(zip("zyx", spacing, strict=True)) if spacing else {}),
        )

    def index(self, region: Region, shape: Shape) -> Region:
        """Find where a region of one time point lies in an array of `shape`."""
        frame = np.unravel_index(region[0].start, [self.shape[a] for a in self.leading] or [1])
        parts = {a: slice(int(i), int(i) + 1) for a, i in zip(self.leading, frame, strict=False)}
        parts |= dict(zip(self.others[::-1], region[: 2 - self.volume : -1], strict=False))
        return tuple(parts.get(a, region[1]) if n > 1 else slice(0, 1) for a, n in enumerate(shape))

    def position(self, place: Mapping[str, int]) -> tuple[int, ...]:
        """Return the index in the array of one sample, given by the letters of its axes."""
        region = tuple(slice(place.get(axis, 0), place.get(axis, 0) + 1) for axis in AXES)
        return tuple(part.start for part in self.index(region, self.shape))

    def to_five_axes(self, piece: np.ndarray) -> np.ndarray:
        """Return a view of a piece that `index` cut."""
        axis = self.channel_axis
        piece = piece[None] if axis is None else np.moveaxis(piece, axis, 0)
        piece = piece.squeeze(tuple(range(1, 1 + len(self.leading))))
        return piece[None] if self.volume else piece[None, :, None]

    def fit(self, role: str, companion: Any) -> Any:
        """Give a mask or weight map the image's axes; it may lack channels and leading axes."""
        spatial = tuple(self.shape[axis] for axis in self.others)
        given, count = tuple(companion.shape), len(companion.shape)
        allowed = [(n,) if a in self.others[-2:] else (n, 1) for a, n in enumerate(self.shape)]
        if count >= 2 and given == spatial[-count:]:
            present = self.others[-count:]
        elif count == len(self.shape) and all(n in allowed[a] for a, n in enumerate(given)):
            return companion
        else:
            raise SettingsError(
                f"{role} has the wrong size: its shape is {given} and the array's is {self.shape}"
            )
        axes = range(len(self.shape))
        return companion[tuple(slice(None) if axis in present else None for axis in axes)]


@dataclass(frozen=True)
class ArrayImage:
    array: Any
    layout: Layout
    info: ImageInfo

    def read(self, region: Region) -> np.ndarray:
        piece = np.asarray(self.array[self.layout.index(region, self.array.shape)])
        return self.layout.to_five_axes(piece).astype(self.info.dtype, copy=False)

    def write(self, region: Region, pixels: np.ndarray, classes: bool = False) -> None:
        piece = self.array[self.layout.index(region, self.array.shape)]
        self.layout.to_five_axes(piece)[...] = pixels
