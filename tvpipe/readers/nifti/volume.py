"""The voxels of a NIfTI file, and what their values mean."""

from dataclasses import replace
from math import isfinite, prod
from typing import Any

import numpy as np

from tvpipe.core import ImageError, extras, series_in
from tvpipe.image import Annotations, Calibration, Channel, Metadata, Region, Storage
from tvpipe.readers.common import ByteRanges, MaybeGzipped
from tvpipe.readers.contract import Reader, ReadOptions, Stored
from tvpipe.readers.nifti import layout, pairs
from tvpipe.readers.nifti.notes import LABEL, NEURO_NAME, notes_of
from tvpipe.readers.nifti.placement import placed
from tvpipe.storage import Location, naming


def _channel(header: Any, is_colour: bool) -> Channel:
    """Describe every channel, since NIfTI has one scale and one display range for all."""
    scale, offset, line = float(header["scl_slope"]), float(header["scl_inter"]), Calibration()
    # By the standard, a slope of 0 means none, and colours are never scaled.
    if scale and isfinite(scale) and not is_colour:
        line = Calibration(scale, offset if isfinite(offset) else 0.0)
    low, high, ends = float(header["cal_min"]), float(header["cal_max"]), None
    if high > low and isfinite(high - low):
        low, high = sorted((end - line.offset) / line.scale for end in (low, high))
        ends = low, high
    return Channel(calibration=None if line == Calibration() else line, display_range=ends)


def _voxels_in(file: Location, is_pair: bool) -> ByteRanges | MaybeGzipped:
    if is_pair and not file.exists():
        raise ImageError("the file that should hold its voxels is missing")
    # Bare voxels may start as gzip does.
    is_bare = is_pair and not file.name.lower().endswith(".gz")
    return ByteRanges.of(file) if is_bare else MaybeGzipped(file)


def _open_series(location: Location, options: ReadOptions) -> list[Stored]:
    start = MaybeGzipped(location).start(layout.LONGEST_HEADER)
    header, is_pair = layout.header_in(start), pairs.is_pair(location, start)
    dtype, lengths = layout.type_of(header), layout.lengths_of(header)
    offset = layout.offset_of(header, is_pair)
    file = pairs.pixel_file(location) if is_pair else location
    with naming(file, unless=location):
        data = _voxels_in(file, is_pair)
        data.require(offset + prod(lengths) * dtype.itemsize)
    # It is in Fortran's order, and colours are a record of bytes.
    samples = len(dtype.names) if dtype.names else 1
    along = [("s", samples), *zip("xyztc", lengths, strict=False)][::-1]
    axes, shape = zip(*((axis, n) for axis, n in along if n > 1 or axis in "yx"), strict=True)
    sample = np.dtype("u1") if dtype.names else dtype
    is_packed = isinstance(data, MaybeGzipped) and data.is_packed
    # An earlier release took an offset inside the header at its word.
    reading = 2 if offset > header["vox_offset"] else 1
    metadata = Metadata(
        rgb=bool(dtype.names),
        alpha=(3,) if samples == 4 else (),
        labels={} if header["intent_code"] in (LABEL, NEURO_NAME) else None,
        series_name=series_in(header["descrip"].item()),
        storage=Storage("nifti", windowed=not is_packed, reading=reading),
        channels=(_channel(header, samples > 1),) * prod(n for axis, n in along if axis in "cs"),
    )
    metadata = placed(metadata, header, lengths)
    annotations = Annotations(notes=notes_of(header, lengths, metadata.placement))

    def read(region: Region) -> np.ndarray:
        with naming(file, unless=location):
            return data.window(offset, shape, sample, region)

    return [Stored(shape, "".join(axes), sample, read, replace(metadata, annotations=annotations))]


READER = Reader(
    "NIfTI",
    (".nii", ".nii.gz"),
    layout.recognises,
    _open_series,
    extras.NIFTI,
    shared_suffixes=pairs.HEADER_SUFFIXES,
    linked_files=pairs.linked_files,
)
