"""A header in a .hdr file, with its pixels in a .img file. The header stands for the two."""

import contextlib
import re

from tvpipe.readers.signatures import start_of
from tvpipe.storage import Location

HEADER_SUFFIXES = (".hdr", ".hdr.gz")
_HALF = re.compile(r"(?is)(.*\.)(hdr|img)(\.gz)?")


def _is_half(name: str, half: str) -> bool:
    return (match := _HALF.fullmatch(name)) is not None and match[2].lower() == half


def is_pixel_file(path: str) -> bool:
    return _is_half(path, "img")


def is_pair(location: Location, start: bytes) -> bool:
    """Say whether a file that starts like this is the header of a NIfTI pair."""
    has_mark = start[344:348] == b"ni1\0" or start[4:8] == b"ni2\0"
    return has_mark and _is_half(location.name, "hdr")


def _names_of(half: str, other: Location) -> list[Location]:
    """List the names that a half may have. The one that is spelled like the other comes first."""
    match = _HALF.fullmatch(other.name)
    assert match is not None
    stem, own, packing = match.groups("")
    cases = (half.upper(), half) if own.isupper() else (half, half.upper())
    endings = (packing, "" if packing else ".gz")
    return [other.parent / f"{stem}{case}{ending}" for case in cases for ending in endings]


def pixel_file(header: Location) -> Location:
    """Find a header's pixels. If they are missing, say where they should be."""
    names = _names_of("img", header)
    return next((each for each in names if each.exists()), names[0])


def header_beside(location: Location) -> Location | None:
    """Find the .hdr file of a .img file, whatever their format."""
    names = _names_of("hdr", location) if is_pixel_file(location.name) else []
    return next((each for each in names if each.exists()), None)


def main_file(location: Location) -> Location:
    """Return the header of a pair's pixel file, and any other file itself."""
    # If the header cannot be read, that is said of the header.
    with contextlib.suppress(OSError):
        header = header_beside(location)
        if header and is_pair(header, start_of(header)):
            return header
    return location


def linked_files(location: Location) -> tuple[str, ...]:
    with contextlib.suppress(OSError):
        if _is_half(location.name, "hdr") and is_pair(location, start_of(location)):
            return (pixel_file(location).path,)
    return ()
