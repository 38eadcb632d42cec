"""Open an HDF5 file, though its writer is still at work or has died, and find those it names."""

import contextlib
import os
import re
from itertools import chain, count
from typing import Any

from tvpipe.core import ImageError
from tvpipe.storage import Location

# The layout of the superblock is from the HDF5 File Format Specification, version 3.
_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_LEAST_USER_BLOCK = 512
"""A file may begin with other data, of this size or a power of two above it."""
_VERSION_AT, _FLAGS_AT, _FIRST_VERSION_WITH_FLAGS = 8, 11, 3
_WRITING_FLAGS = 0b101
CACHE_BYTES = 2**26


def recognises(start: bytes) -> bool:
    offsets = (0, *(_LEAST_USER_BLOCK << n for n in range(3)))
    return any(start.startswith(_SIGNATURE, offset) for offset in offsets)


def is_unclosed(location: Location) -> bool:
    """Say whether a writer has marked the file as open. Only newer files have that mark."""
    with location.open() as file:
        for offset in chain([0], (_LEAST_USER_BLOCK << n for n in count())):
            file.seek(offset)
            if len(block := file.read(_FLAGS_AT + 1)) <= _FLAGS_AT:
                break
            if block.startswith(_SIGNATURE):
                has_flags = block[_VERSION_AT] >= _FIRST_VERSION_WITH_FLAGS
                return has_flags and bool(block[_FLAGS_AT] & _WRITING_FLAGS)
    return False


def _open_by_name(location: Location, swmr: bool) -> Any:
    import h5py

    options = {"swmr": swmr, "rdcc_nbytes": CACHE_BYTES}
    # A lock would stop the instrument's own program, and fails on many network disks.
    with contextlib.suppress(OSError):
        return h5py.File(location.path, "r", locking=False, **options)
    # Where this process has it open already, HDF5 insists on the same kind of lock.
    return h5py.File(location.path, "r", **options)


def _open_somehow(location: Location, swmr: bool) -> Any:
    import h5py

    if location.is_local:
        try:
            return _open_by_name(location, swmr)
        except OSError as error:
            # HDF5 also insists on the mode in which this process has it open already.
            if not ("SWMR" in str(error) or is_unclosed(location)):
                raise
        with contextlib.suppress(OSError):
            return _open_by_name(location, not swmr)
    # Through a Python file, HDF5 opens even what a writer without SWMR left unclosed.
    return h5py.File(location.open(), "r", rdcc_nbytes=CACHE_BYTES)


def open_file(location: Location, swmr: bool = False) -> Any:
    """Open it, as a SWMR reader only if asked or needed: that mode overlooks truncation."""
    import hdf5plugin  # noqa: F401

    try:
        return _open_somehow(location, swmr)
    except OSError as error:
        if found := re.search(r"truncated file: eof = (\d+).*stored_eof = (\d+)", str(error)):
            cause = f"it has {found[1]} bytes and needs {found[2]}"
            raise ImageError(f"the file is truncated: {cause}") from None
        raise


def follows_links(file: Any) -> bool:
    """HDF5 can open the files that another names only if it opened that one by its name."""
    return bool(file.driver != "fileobj")


def locate(name: str, named_in: str, prefix_variable: str | None = None) -> str:
    """Find a file as HDF5 does, but never in the current folder. One that is lost keeps its name.

    A file whose absolute path leads nowhere is looked for beside the one that names it.
    """
    folder = os.path.dirname(named_in)
    stated = os.path.normpath(os.path.join(folder, name))
    prefixes = filter(None, os.environ.get(prefix_variable or "", "").split(os.pathsep))
    folders = [*(each.replace("${ORIGIN}", folder) for each in prefixes), folder]
    relative = os.path.basename(name) if os.path.isabs(name) else name
    places = [stated] if os.path.isabs(name) else []
    places += [os.path.normpath(os.path.join(each, relative)) for each in folders]
    return next(filter(os.path.isfile, places), stated)
