"""EXIF as photographs hold it: a small TIFF with no pixels."""

import contextlib
import re
import struct

from tvpipe.image.tiff_directory import SHORT, Dialect, Directory, Tag

PREFIX = b"Exif\0\0"
DESCRIPTIVE = (
    *(Tag.DESCRIPTION, Tag.MAKE, Tag.MODEL, Tag.SOFTWARE, Tag.DATE_TIME, Tag.ARTIST, Tag.RATING),
    *(Tag.COPYRIGHT, Tag.EXIF, Tag.GPS),
    *range(40091, 40096),  # Windows keeps a title, comment, author, keywords and subject here.
)
"""These tags of a first directory describe the photograph, and not how it is stored."""
UNREADABLE = (KeyError, ValueError, OverflowError, struct.error)
"""Viewers pass over EXIF that they cannot read."""

_XMP_ORIENTATION = re.compile(rb"(tiff:Orientation(?:\s*=\s*[\"']|>\s*))([2-8])")


def directory_of(exif: bytes) -> Directory:
    with contextlib.suppress(*UNREADABLE):
        dialect, first = Dialect.of(exif)
        return dialect.parse(lambda at, n: exif[at : at + n], first, DESCRIPTIVE)
    return {}


def packed(directory: Directory) -> bytes:
    dialect = Dialect()
    return dialect.header + dialect.pack(directory, len(dialect.header)) if directory else b""


def upright(exif: bytes) -> tuple[bytes, int]:
    """Return the EXIF of the image once it is upright, and the orientation that it had, or 0.

    It is changed in place, since makers' notes hold offsets that nothing else can follow.
    """
    exif = exif.removeprefix(PREFIX)
    with contextlib.suppress(*UNREADABLE):
        dialect, first = Dialect.of(exif)
        for place, (code, type_, length, field) in enumerate(dialect.entries_at(exif, first)):
            number = struct.Struct(dialect.order + ("H" if type_ == SHORT else "I"))
            if code == Tag.ORIENTATION:
                if (orientation := number.unpack_from(field)[0]) == 1:
                    return exif, 1
                turned, at = (
                    bytearray(exif),
                    first + dialect.count.size + place * dialect.entry.size,
                )
                dialect.entry.pack_into(turned, at, code, type_, length, number.pack(1))
                return bytes(turned), orientation
    return exif, 0


def orientation_in(xmp: bytes) -> int:
    return int(found[2]) if (found := _XMP_ORIENTATION.search(xmp)) else 1


def upright_xmp(xmp: bytes) -> bytes:
    return _XMP_ORIENTATION.sub(rb"\g<1>1", xmp)
