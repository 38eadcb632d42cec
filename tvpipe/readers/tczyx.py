"""A stored array as a tczyx image, the right way up."""

from dataclasses import replace

import numpy as np

from tvpipe.core import ImageError
from tvpipe.image import AXES, ImageInfo, Metadata, Region, stated
from tvpipe.readers.contract import MOST_CHANNELS, Stored, check_size

_TRANSPOSED, _FLIPPED_IN_Y, _FLIPPED_IN_X = (5, 6, 7, 8), (3, 4, 7, 8), (2, 3, 6, 7)
"""These are TIFF and EXIF orientations. The axes are swapped before they are flipped."""


def _at_position(stored: Stored, number: int) -> Stored:
    axis, position = stored.axes.index("p"), slice(number, number + 1)

    def read(index: Region) -> np.ndarray:
        return stored.read((*index[:axis], position, *index[axis:])).squeeze(axis)

    shape, block = (each[:axis] + each[axis + 1 :] for each in (stored.shape, stored.block))
    one = replace(stored, shape=shape, axes=stored.axes.replace("p", "", 1), block=block, read=read)
    share = len(stored.positions) // stored.shape[axis]
    one = replace(one, positions=stored.positions[number * share : (number + 1) * share])
    if share == 1:
        placement = replace(one.metadata.placement, position=one.positions[0])
        one = replace(one, metadata=replace(one.metadata, placement=placement))
    above = stored.metadata.series_name
    return one.named(f"{above}, position {number}" if above else f"position {number}")


def by_position(stored: Stored, given_axes: str | None) -> list[Stored]:
    """Make each stage position an image of its own, unless --axes makes them an axis."""
    if "p" not in stored.axes or len(given_axes or "") == len(stored.axes):
        return [stored]
    check_size(stored.shape)
    positions = (_at_position(stored, n) for n in range(stored.shape[stored.axes.index("p")]))
    return [image for each in positions for image in by_position(each, given_axes)]


def guess_axes(stored: Stored) -> tuple[str, bool]:
    """Name the axes that the file does not, and say whether that was more than a formality."""
    axes, shape = stored.axes, stored.shape
    if len(shape) < 2:
        raise ImageError(f"it is not an image: its shape is {shape}")
    if set(axes) == {"?"}:
        if len(shape) > 2 and (shape[-1] <= 4 or shape[-1] <= min(16, min(shape[-3:-1]) / 4)):
            return guess_axes(replace(stored, axes=axes[:-3] + "yxs"))[0], True
        axes = axes[:-2] + "yx"
    free = [axis for axis in AXES[:3] if axis not in axes]
    if axes.count("?") < len(free) and "c" in free:
        free.remove("c")
    if axes.count("?") > len(free):
        raise ImageError(f"its shape {shape} has more axes than t, c, z, y and x")
    is_guess = sum(n > 1 for axis, n in zip(axes, shape, strict=True) if axis == "?") > 1
    for axis in free[len(free) - axes.count("?") :]:
        axes = axes.replace("?", axis, 1)
    return axes, is_guess


def _given_axes(stored: Stored, given: str) -> tuple[str, bool]:
    given = given.lower().replace("s", "c")
    if len(given) != len(stored.shape):
        raise ImageError(f"--axes {given} does not fit its shape, {stored.shape}")
    samples = stored.axes.find("s") if "s" in stored.axes else len(given) - 1
    is_colour = given[samples] == "c" and ("s" in stored.axes or stored.shape[samples] in (3, 4))
    return given.replace("c", "s") if is_colour else given, False


class Image:
    def __init__(self, stored: Stored, given_axes: str | None = None) -> None:
        check_size(stored.shape)
        dtype = np.dtype(stored.dtype)
        if dtype.kind not in "uifb" or dtype.itemsize > 8:
            raise ImageError(f"its samples are {dtype}, not integers or floats")
        axes, is_guess = _given_axes(stored, given_axes) if given_axes else guess_axes(stored)
        # Maps are placed by their stored rows and columns, whatever the orientation says.
        orientation = 1 if stored.metadata.placement.georeference else stored.exif_orientation
        self._stored, self._swap = stored, orientation in _TRANSPOSED
        self._flips = orientation in _FLIPPED_IN_Y, orientation in _FLIPPED_IN_X
        self._axes = axes.translate(str.maketrans("yx", "xy")) if self._swap else axes

        lengths = dict(zip(self._axes, stored.shape, strict=True))
        block = dict(zip(self._axes, stored.block, strict=False))
        channels = lengths.get("c", 1) * lengths.get("s", 1)
        if channels > MOST_CHANNELS:
            limit = f"over the limit of {MOST_CHANNELS}"
            raise ImageError(f"it has {channels} channels, {limit}: check --axes")
        info = ImageInfo(
            shape=tuple(channels if axis == "c" else lengths.get(axis, 1) for axis in AXES),
            axes="".join(axis for axis in AXES if axis in axes.replace("s", "c")),
            dtype="uint8" if dtype.kind == "b" else dtype.name,
            **vars(_fitted(stored, lengths, channels)),
        )
        info = replace(
            info,
            bits=1 if dtype.kind == "b" else info.bits,
            storage=replace(info.storage, block=tuple(block.get(axis, 1) for axis in "zyx")),
            placement=info.placement.transposed() if self._swap else info.placement,
            annotations=replace(info.annotations, label_images=tuple(stored.label_images)),
        )
        if is_guess:
            guess = f"were read as {self._axes.replace('s', 'c')}"
            info = info.warned(f"its axes {stored.shape} have no names, and {guess}: see --axes")
        if stored.read_mask:
            info = info.with_mask_channel()
        elif info.placement.georeference and len(info.alpha) == 1 and info.mask.channel is None:
            # GDAL takes a map's alpha for its mask.
            info = replace(info, mask=replace(info.mask, channel=info.alpha[0]))
        self.info, self.originals = info, stored.originals

    def label_image(self, name: str) -> "Image":
        return Image(self._stored.label_images[name])

    def read(self, region: Region) -> np.ndarray:
        parts = dict(zip(AXES, region, strict=True))
        for axis, length, flipped in zip("yx", self.info.shape[3:], self._flips, strict=True):
            if flipped:
                parts[axis] = slice(length - parts[axis].stop, length - parts[axis].start)
        index = tuple(
            slice(0, length) if axis in "cs" else parts[axis]
            for axis, length in zip(self._axes, self._stored.shape, strict=True)
        )
        pixels = self._stored.read(index)
        pixels = pixels.transpose([self._axes.index(a) for a in "tcszyx" if a in self._axes])
        sizes = [-1 if axis == "c" else parts[axis].stop - parts[axis].start for axis in AXES]
        pixels = pixels.reshape(sizes)
        if read_mask := self._stored.read_mask:
            valid = read_mask(*(parts[axis] for axis in self._axes if axis in "yx")) != 0
            alpha = (valid.T if self._swap else valid) * np.array(self.info.opaque, self.info.dtype)
            pixels = np.hstack([pixels, np.broadcast_to(alpha, pixels[:, :1].shape)])
        down, across = (-1 if flipped else 1 for flipped in self._flips)
        return np.ascontiguousarray(pixels[:, region[1], :, ::down, ::across], self.info.dtype)


def _fitted(stored: Stored, lengths: dict[str, int], count: int) -> Metadata:
    """Keep what the file says of its channels only where it fits the axes as they are read."""
    rgb, alpha = stored.metadata.rgb, stored.metadata.alpha
    if "s" in lengths and "s" not in stored.axes:
        # Colour comes last, in a file that does not say what its channels are.
        rgb = lengths["s"] == 3
    elif lengths.get("c", 1) > 1 and "s" in lengths:
        rgb, alpha = False, tuple(c for c in range(count) if c % lengths["s"] in alpha)
    elif "s" in stored.axes and "s" not in lengths:
        rgb, alpha = False, ()
    alpha = alpha if len(alpha) < count else ()
    lists = map(stated, zip(*stored.metadata.channels, strict=True))
    metadata = replace(stored.metadata, rgb=rgb, alpha=alpha, channels=())
    return metadata.with_channel_lists(*(each if len(each) == count else () for each in lists))
