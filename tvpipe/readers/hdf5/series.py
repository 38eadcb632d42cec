"""An HDF5 file's series, and the other files that hold their pixels."""

import contextlib
import os
from dataclasses import replace

import numpy as np

from tvpipe.core import ImageError, extras, printable
from tvpipe.image import Metadata, Region
from tvpipe.readers.contract import Reader, ReadOptions, Stored
from tvpipe.readers.hdf5 import netcdf
from tvpipe.readers.hdf5.choice import chosen
from tvpipe.readers.hdf5.contents import Array, Contents
from tvpipe.readers.hdf5.dataset import series_of
from tvpipe.readers.hdf5.files import is_unclosed, recognises
from tvpipe.readers.hdf5.nodes import FAULTS
from tvpipe.readers.tczyx import Image
from tvpipe.storage import Location, blaming_the_file

_SUFFIXES = (".h5", ".hdf5", ".hdf", ".nxs", ".nx", ".nx5", ".nxtomo")
_UNCLOSED = (
    "it was never closed, so the acquisition was stopped or is still running: "
    "only what its writer had flushed was restored"
)


def _failing(array: Array, cause: str) -> Stored:
    """Stand in for an image that cannot be read, so that it fails and the file's others do not."""

    def read(index: Region) -> np.ndarray:
        raise ImageError(cause)

    count = min(max(len(array.shape), 2), 5)
    return Stored((1,) * count, "tczyx"[-count:], np.uint8, read, Metadata(labels={}))


def _each_by_its_path(contents: Contents, arrays: list[Array]) -> list[Stored]:
    series, causes, coordinates = [], [], netcdf.coordinate_paths(contents, arrays)
    for array in arrays:
        name = printable(array.path)
        try:
            with blaming_the_file(f"{name}: "):
                found = series_of(contents, array)
                # One whose axes make no image must fail here, and not with the whole file.
                Image(found[0])
        except ImageError as error:
            causes.append(str(error))
            found = [_failing(array, str(error))]
        for stored in found:
            if coordinates.intersection(array.paths):
                stored = replace(stored, metadata=netcdf.as_coordinates(stored.metadata))
            kind = stored.metadata.series_name
            series.append(stored.named(f"{name}, {kind}" if kind else name))
    if len(causes) == len(arrays):
        raise ImageError(causes[0])
    return series


def _open_series(location: Location, options: ReadOptions) -> list[Stored]:
    contents = Contents.of(location)
    try:
        arrays, warnings = chosen(contents, options.dataset)
        is_single = len(arrays) == 1
        series = (
            series_of(contents, arrays[0]) if is_single else _each_by_its_path(contents, arrays)
        )
    except BaseException:
        contents.close()
        raise
    used = {path for array in arrays for path in array.files}
    if is_unclosed(location) or (contents.file.swmr_mode and used & contents.unclosed_files()):
        warnings.append(_UNCLOSED)
    return [replace(each, metadata=each.metadata.warned(*warnings)) for each in series]


def _linked_files(location: Location) -> tuple[str, ...]:
    """List those of all its images, whichever is chosen: a recorded fingerprint covers these."""
    if not (location.is_local and extras.HDF5.is_installed):
        return ()
    with (
        contextlib.suppress(*FAULTS, ImageError),
        contextlib.closing(Contents.of(location)) as found,
    ):
        if not found.listing.files:
            return ()
        images = (each for each in found.listing.arrays.values() if each.is_image)
        distinct = dict.fromkeys(os.path.abspath(path) for each in images for path in each.files)
        return tuple(path for path in distinct if path != location.path)
    return ()


READER = Reader(
    "HDF5", _SUFFIXES, recognises, _open_series, extras.HDF5, linked_files=_linked_files
)
