"""EXIF and Photoshop's resources, each of which may hold the other, and XMP."""

import contextlib
import struct
from collections.abc import Iterator
from dataclasses import replace

from tvpipe.image import Dialect, Photo, Tag, exif
from tvpipe.image.tiff_directory import NESTED, value_size
from tvpipe.readers.previews.streams import blanked
from tvpipe.readers.previews.xmp import xmp_without_pictures

_PICTURE_TAGS = {
    *(Tag.STRIP_OFFSETS, Tag.STRIP_BYTE_COUNTS, Tag.TILE_OFFSETS, Tag.TILE_BYTE_COUNTS),
    *(Tag.SUB_IFDS, Tag.JPEG_OFFSET, Tag.JPEG_LENGTH, Tag.THUMBNAIL_DATA, Tag.LAYERS),
}
_RESOURCE_MARKS = (b"8BIM", b"MeSa", b"PHUT", b"AgHg", b"DCSR")
_THUMBNAILS, _IPTC, _EXIFS, _XMP = (1033, 1036), 1028, (1058, 1059), 1060
"""These are the numbers of Photoshop's resources."""
_IPTC_PREVIEW = (b"\x02\xc8", b"\x02\xc9", b"\x02\xca")
"""IPTC's datasets 2:200 to 2:202 are a preview's format, version and data."""
_MOST_DIRECTORIES = 16


def without_previews(photo: Photo) -> Photo:
    xmp, iptc = xmp_without_pictures(photo.xmp), _resources(photo.iptc)
    return replace(photo, exif=_exif(photo.exif), xmp=xmp, iptc=iptc)


def _exif(block: bytes, is_inner: bool = False) -> bytes:
    """Keep only the bytes that the first directory leads to, since editors leave old thumbnails.

    They stay in their places: makers' notes hold offsets that nothing else can follow.
    """
    kept, end = bytearray(len(block)), 0
    with contextlib.suppress(*exif.UNREADABLE):
        for at, part in _described_parts(block, is_inner):
            kept[at : at + len(part)] = part
            end = max(end, at + len(part))
    return block if kept == block else bytes(kept[: min(end, len(block))])


def _described_parts(block: bytes, is_inner: bool) -> Iterator[tuple[int, bytes]]:
    """Yield the header, each directory that describes the photograph and each value, by offset."""
    dialect, first = Dialect.of(block)
    dialect.count.unpack_from(block, first)
    yield 0, block[: len(dialect.header)]
    directories, room = [first], 2 * len(block)
    for at in directories:
        entries = []
        for code, type_, length, field in dialect.entries_at(block, at):
            size, [offset] = value_size(type_, length), dialect.offset.unpack(field)
            # Entries of no known type are what a stray offset makes of a picture's bytes.
            if code in _PICTURE_TAGS or not value_size(type_, 1):
                continue
            entries.append(dialect.entry.pack(code, type_, length, field))
            if code in NESTED and offset and len(directories) < _MOST_DIRECTORIES:
                directories.append(offset)
            elif len(field) < size <= min(room, len(block) - offset):
                # Values do not overlap in a sound block, so `room` only bounds the work.
                room -= size
                yield offset, _value(code, block[offset : offset + size], is_inner)
        if at < len(block):
            # The link to the next directory, which is the thumbnail's, becomes zero.
            table = b"".join([dialect.count.pack(len(entries)), *entries, dialect.offset.pack(0)])
            yield at, table


def _value(code: int, value: bytes, is_inner: bool) -> bytes:
    if code == Tag.XMP:
        return xmp_without_pictures(value).ljust(len(value))
    if code == Tag.PHOTOSHOP:
        return (b"" if is_inner else _resources(value)).ljust(len(value), b"\0")
    if code == Tag.IPTC:
        return _iptc(value).ljust(len(value), b"\0")
    return blanked(value)


def _resources(blocks: bytes) -> bytes:
    """Each of Photoshop's resources has a mark, a number, a name and data, at even offsets."""
    kept, at = [], 0
    with contextlib.suppress(struct.error):
        while blocks.startswith(_RESOURCE_MARKS, at):
            number, name_length = struct.unpack_from(">HB", blocks, at + 4)
            size_at = at + 6 + (name_length + 2) // 2 * 2
            [size] = struct.unpack_from(">I", blocks, size_at)
            if number not in _THUMBNAILS:
                data = _resource(number, blocks[size_at + 4 : size_at + 4 + size])
                kept += [blocks[at:size_at], len(data).to_bytes(4), data, bytes(len(data) % 2)]
            at = size_at + 4 + size + size % 2
    return b"".join([*kept, blanked(blocks[at:])])


def _resource(number: int, data: bytes) -> bytes:
    if number in _EXIFS:
        return _exif(data, is_inner=True)
    if number == _XMP:
        return xmp_without_pictures(data)
    return _iptc(data) if number == _IPTC else blanked(data)


def _iptc(datasets: bytes) -> bytes:
    kept, at = [], 0
    while datasets.startswith(b"\x1c", at):
        start, size = at + 5, int.from_bytes(datasets[at + 3 : at + 5])
        # With its top bit set, the length says how many bytes the true length has.
        if (digits := size - 0x8000) >= 0:
            start, size = start + digits, int.from_bytes(datasets[start : start + digits])
        if datasets[at + 1 : at + 3] not in _IPTC_PREVIEW:
            kept.append(blanked(datasets[at : start + size]))
        at = min(start + size, len(datasets))
    return b"".join([*kept, blanked(datasets[at:])])
