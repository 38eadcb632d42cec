"""What an MRC file can hold, and how it is written."""

from collections.abc import Iterator
from math import prod, sqrt
from typing import IO

import numpy as np

from tvpipe.core import MRC
from tvpipe.image import AXES, ImageInfo, MrcHeader, mrc_header
from tvpipe.storage import Location
from tvpipe.writers.checks import Damaged
from tvpipe.writers.losses import Trait, traits_where
from tvpipe.writers.mrc.header import angstroms, header_of, is_rgb, stored_type
from tvpipe.writers.options import WriteOptions
from tvpipe.writers.pyramid import Pyramid

_TYPES = ("int8", "int16", "uint16", "float16", "float32")
_BYTES_A_PIXEL = {0: 1, 1: 2, 2: 4, 6: 2, 12: 2, 16: 3}
"""The keys are modes."""
_SLAB = 2**24
"""About this many samples are held at once, as in a band of a pyramid."""


def objection(info: ImageInfo) -> str | None:
    if not MRC.is_installed:
        return f"format mrc needs a library that is not installed: {MRC.command}"
    if is_rgb(info):
        return None
    if stored_type(info) not in _TYPES:
        return f"format mrc cannot hold {info.dtype}: use --dtype float32"
    if info.bands > 1:
        return f"format mrc cannot hold {info.bands} channels: use ome-tiff"
    return None


def drops(info: ImageInfo) -> set[Trait]:
    is_sized, is_placed = (None not in each.values() for each in angstroms(info))
    header = info.annotations.mrc
    has_extended = header and header.packed_extended and header.extended_fits(info.shape)
    kept = {
        Trait.PIXEL_SIZE: is_sized,
        Trait.SLICE_DISTANCE: is_sized,
        Trait.POSITION: is_placed,
        Trait.CELL: True,
        Trait.EXTENDED_HEADER: has_extended,
        Trait.FRAME_VALUES: has_extended,
    }
    return set(Trait) - traits_where(kept)


def _pieces(pyramid: Pyramid, order: str) -> Iterator[np.ndarray]:
    """Yield the pixels in the order of the file's columns, rows and sections."""
    info = pyramid.info
    channels = slice(0, info.bands)
    if order == "xyz":
        for t, z in np.ndindex(info.shape[0], info.shape[2]):
            yield from pyramid.bands(t, channels, z)
        return
    columns, rows, sections = (AXES.index(axis) for axis in order)
    step = max(_SLAB // (info.shape[rows] * info.shape[columns]), 1)
    for t in range(info.shape[0]):
        for first in range(0, info.shape[sections], step):
            region = [slice(t, t + 1), channels, *info.whole[2:]]
            region[sections] = slice(first, min(first + step, info.shape[sections]))
            yield pyramid.read(tuple(region)).transpose(0, sections, rows, columns, 1)


def export(pyramid: Pyramid, target: Location, options: WriteOptions) -> None:
    header, summaries = header_of(pyramid.info), []
    # The input's byte order stays, since an extended header of unknown layout cannot be swapped.
    dtype = np.dtype(stored_type(pyramid.info)).newbyteorder(header.byte_order)
    with target.writing() as file:
        file.seek(mrc_header.SIZE)
        file.write(header.extended)
        for piece in _pieces(pyramid, header.order):
            file.write(piece.astype(dtype, copy=False).tobytes())
            if (real := piece[np.isfinite(piece)].astype(float)).size:
                summaries.append((real.size, real.min(), real.max(), real.mean(), real.var()))
        counts, lows, highs, means, variances = np.transpose(summaries or [(1, 0, 0, 0, 0)])
        mean = np.average(means, weights=counts)
        rms = sqrt(np.average(variances + (means - mean) ** 2, weights=counts))
        file.seek(0)
        file.write(
            header.with_fields(least=lows.min(), greatest=highs.max(), mean=mean, rms=rms).main
        )


def check(file: IO[bytes], size: int, decode: bool) -> None:
    header = MrcHeader(file.read(mrc_header.SIZE))
    pixels = prod(header["counts"]) * _BYTES_A_PIXEL[header["mode"]]
    if size != mrc_header.SIZE + header["extended_size"] + pixels:
        raise Damaged("it is cut short")
