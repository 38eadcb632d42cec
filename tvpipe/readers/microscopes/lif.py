"""Leica's LIF. The library reads the header, which gives the stride of every axis."""

import contextlib
import logging
import struct
from dataclasses import replace
from itertools import pairwise, product
from math import prod
from typing import Any

import numpy as np
from PIL import ImageColor

from tvpipe.core import ImageError, extras
from tvpipe.image import Length, Metadata, Shape, Storage
from tvpipe.readers.claims import overclaimed
from tvpipe.readers.common import ByteRanges, Sizes, from_planes
from tvpipe.readers.contract import Reader, ReadOptions, Stored, check_size
from tvpipe.storage import Location

_AXES = {"1": "x", "2": "y", "3": "z", "4": "t", "5": "c", "9": "c"}
"""Dimensions 5 and 9 are the wavelengths of emission and excitation. Others become series."""
_TILES = "p10"
_CHANNELS = "./Data/Image/ImageDescription/Channels/ChannelDescription"
_DIMENSIONS = "./Data/Image/ImageDescription/Dimensions/DimensionDescription"
_BLOCK_MARK = b"p\0\0\0"
_SIDE_VIEW = "it is a scan through z, so z is the result's y or x: their pixel size is the z step"

logging.getLogger("liffile").setLevel(logging.CRITICAL)


def _recognises(start: bytes) -> bool:
    return start[:4] == _BLOCK_MARK and start[8:9] == b"*"


def _axes(dimensions: list[Any]) -> tuple[dict[str, Any], bool]:
    """Key each dimension by its letter and number, and say whether z had to serve as y or x."""
    axes = {_AXES.get(each.get("DimID"), "p") + each.get("DimID"): each for each in dimensions}
    axes = {key: each for key, each in axes.items() if int(each.get("NumberOfElements")) > 1}
    absent = [key for key in ("y2", "x1") if key not in axes]
    if is_side_view := len(absent) == 1 and "z3" in axes:
        axes[absent[0]] = axes.pop("z3")
    return axes, is_side_view


def _check_blocks(data: ByteRanges) -> None:
    """Check the lengths of the header and of each block's name, which the library allocates."""
    at = 13 + 2 * struct.unpack("<I", data.read(9, 4))[0]
    data.require(at)
    while at + 22 <= data.size and (head := data.read(at, 22)).startswith(_BLOCK_MARK):
        # The first version of the format has sizes of 32 bits.
        form = struct.Struct("<9xQxI" if head[17:18] == b"*" else "<9xIxI")
        size, letters = form.unpack_from(head)
        data.require(at + form.size + 2 * letters)
        at += form.size + 2 * letters + size


def _objection(image: Any) -> str | None:
    """Name what an image is, if it is of a kind that is not read."""
    if image.is_flim:
        return "the raw photon times of FLIM"
    channels = image.xml_element.findall(_CHANNELS)
    dimensions = image.xml_element.findall(_DIMENSIONS)
    types = {(c.get("DataType"), (int(c.get("Resolution", 0)) - 1).bit_length()) for c in channels}
    if len({(kind, max(size, 3)) for kind, size in types}) > 1:
        return "channels of different types"
    if any(int(each.get("BitInc", 0)) for each in (*channels, *dimensions)):
        return "samples that are packed in bits"
    numbers = [each.get("DimID") for each in dimensions if int(each.get("NumberOfElements")) > 1]
    if len(set(numbers)) < len(numbers):
        return "two dimensions of one kind"
    return None if image.memory_block.size else "no pixels"


def _stamps(image: Any, frames: Any) -> dict[int, float]:
    """Pick the seconds of each frame from those of all planes, which are in the file's order."""
    with contextlib.suppress(KeyError, TypeError, ValueError, OverflowError):
        times = image.timestamps
        planes, rest = divmod(len(times) * int(frames.get("BytesInc")), image.memory_block.size)
        if planes and not rest:
            firsts = times[::planes][: int(frames.get("NumberOfElements"))]
            return dict(enumerate((firsts - times[0]) / np.timedelta64(1, "s")))
    return {}


def _stages(image: Any, axes: dict[str, Any]) -> list[dict[str, Length]]:
    """List the stage position of each tile of a mosaic, or that of the whole image."""
    attachment, prefix = "./Data/Image/Attachment", "Pos"
    notes = image.xml_element.findall(f"{attachment}[@Name='TileScanInfo']/Tile")
    if not notes:
        notes, prefix = image.xml_element.findall(f"{attachment}//*[@StagePosX]")[:1], "StagePos"
    # In a side view, one of the result's axes is not the stage's.
    lateral = [key[0] for key in ("y2", "x1") if key in axes and axes[key].get("DimID") == key[1]]
    stages = [Sizes() for _ in notes]
    for (stage, note), axis in product(zip(stages, notes, strict=True), lateral):
        with contextlib.suppress(TypeError, ValueError):
            stage.place(axis, f"{float(note.get(prefix + axis.upper())) * 1e6:.12g}", "µm")
    return [stage.position for stage in stages]


def _placed(stored: Stored, lengths: dict[str, int], stages: list[dict[str, Length]]) -> Stored:
    if len(stages) != lengths.get(_TILES, 1):
        return stored
    if _TILES not in lengths:
        placement = replace(stored.metadata.placement, position=stages[0])
        return replace(stored, metadata=replace(stored.metadata, placement=placement))
    keys = [key for key in lengths if key[0] == "p"]
    places = np.ndindex(*(lengths[key] for key in keys))
    return replace(stored, positions=tuple(stages[each[keys.index(_TILES)]] for each in places))


def _sizes(image: Any, axes: dict[str, Any]) -> Sizes:
    sizes = Sizes()
    for axis, each in ((key[0], each) for key, each in axes.items() if key[0] in "tzyx"):
        step = abs(float(each.get("Length", 0))) / (int(each.get("NumberOfElements")) - 1)
        unit = each.get("Unit")
        sizes.set(axis, *((step * 1e6, "µm") if unit == "m" else (step, unit)))
    if "t4" in axes:
        sizes.time(_stamps(image, axes["t4"]), "s")
    if "z3" in axes and float(axes["z3"].get("Length", 0)) < 0:
        sizes.note_descent()
    return sizes


def _colour(name: str) -> str:
    with contextlib.suppress(ValueError):
        rgb = ImageColor.getrgb(name)[:3]
        return bytes(255 * part // (max(rgb) or 1) for part in rgb).hex().upper()
    return "FFFFFF"


def _stored(image: Any, data: ByteRanges) -> Stored:
    channels = image.xml_element.findall(_CHANNELS)
    axes, is_side_view = _axes(image.xml_element.findall(_DIMENSIONS))
    lengths = {"y2": 1, "x1": 1} | {key: int(a.get("NumberOfElements")) for key, a in axes.items()}
    strides = {"y2": 0, "x1": 0} | {key: int(each.get("BytesInc")) for key, each in axes.items()}
    if prod(lengths.values()) * len(channels) > data.size:
        raise overclaimed(f"the size {tuple(lengths.values())} for {image.name}", data.size)
    check_size(tuple(lengths.values()))
    if is_rgb := sorted(each.get("ChannelTag", "") for each in channels) == ["1", "2", "3"]:
        channels.sort(key=lambda each: each.get("ChannelTag"))
    dtype, block = np.dtype(image.dtype).newbyteorder("<"), image.memory_block
    starts = [int(each.get("BytesInc")) for each in channels]
    if min(*starts, *strides.values()) < 0 or not all(strides[key] for key in axes):
        raise ImageError(f"the file is damaged: the planes of {image.name} lie on one another")
    # Each wavelength of each detector is a channel.
    for key in [key for key in lengths if key[0] == "c"]:
        count = lengths.pop(key)
        starts = [start + step * strides[key] for start in starts for step in range(count)]
    end = max(starts) + sum((n - 1) * strides[key] for key, n in lengths.items()) + dtype.itemsize
    if end > block.size:
        raise ImageError(f"the file is truncated: its image {image.name} lacks some of its pixels")
    data.require(block.offset + end)
    plane, steps = (lengths.pop("y2"), lengths.pop("x1"), 1), (strides["y2"], strides["x1"])

    def read_plane(place: Shape, y: slice, x: slice) -> np.ndarray:
        leading = sum(i * strides[key] for i, key in zip(place, lengths, strict=False))
        start = block.offset + starts[place[-1]] + leading + x.start * steps[1]
        # Rows that lie far apart are read one by one.
        are_apart = steps[0] > 4 * plane[1] * steps[1]
        edges = range(y.start, y.stop + 1) if are_apart else (y.start, y.stop)
        width, parts = x.stop - x.start, []
        for top, foot in pairwise(edges):
            span = (foot - top - 1) * steps[0] + (width - 1) * steps[1] + dtype.itemsize
            raw = data.read(start + top * steps[0], span)
            parts.append(np.ndarray((foot - top, width), dtype, raw, strides=steps))
        return np.concatenate(parts)

    bits = max(int(each.get("Resolution", 0)) for each in channels)
    names = [each.get("LUTName", "") for each in channels]
    metadata = Metadata(
        series_name=image.path,
        rgb=is_rgb and len(starts) == 3,
        bits=bits if dtype.kind == "u" and 0 < bits < 8 * dtype.itemsize else None,
        warnings=(_SIDE_VIEW,) if is_side_view else (),
        storage=Storage("ome-tiff"),
    ).with_channel_lists(names=() if is_rgb else names, colours=list(map(_colour, names)))
    metadata = _sizes(image, axes).applied_to(metadata)
    stored = from_planes(lengths | {"c": len(starts)}, plane, dtype, read_plane, metadata)
    return _placed(stored, lengths, _stages(image, axes))


def _open_series(location: Location, options: ReadOptions) -> list[Stored]:
    import liffile

    data = ByteRanges.of(location)
    _check_blocks(data)
    series, refused = [], []
    with location.open() as file, liffile.LifFile(file) as lif:
        for image in (i for i in lif.images if i.is_flim or i.xml_element.findall(_CHANNELS)):
            if objection := _objection(image):
                refused.append(f"{image.path} has {objection}")
            else:
                series.append(_stored(image, data))
    if not refused:
        return series
    cause = f"{'; '.join(refused)}: export such images from LAS X as TIFF"
    if not series:
        raise ImageError(f"none of its images is supported, since {cause}")
    warned = series[0].metadata.warned(f"some of the file's images were left out, since {cause}")
    return [replace(series[0], metadata=warned), *series[1:]]


READER = Reader("LIF", (".lif",), _recognises, _open_series, extras.LIF)
