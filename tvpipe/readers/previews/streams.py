"""JPEG and PNG files inside bytes whose layout is unknown, such as a maker's notes."""

import re

_PNG = b"\x89PNG\r\n\x1a\n"
# Minolta and Sony overwrite the first byte of a preview, so the search leaves it out.
_START = re.compile(rb"\xd8\xff[\xc0-\xc4\xdb\xdd\xe0-\xef\xfe]|" + re.escape(_PNG))
_TABLES, _SCAN = 0xDB, 0xDA
_MOST_SEGMENTS = 64


def _jpeg_end(data: bytes, at: int) -> int | None:
    """Follow the segments from the one at `at`. Return None if they are no JPEG's."""
    has_tables = False
    for _ in range(_MOST_SEGMENTS):
        if at + 4 > len(data):
            return len(data) if has_tables else None
        if data[at] != 0xFF:
            break
        if data[at + 1] == _SCAN:
            return _after(data, b"\xff\xd9", at)
        length = int.from_bytes(data[at + 2 : at + 4])
        has_tables |= data[at + 1] == _TABLES and at + 2 + length <= len(data)
        at += 2 + length
    return None


def _after(data: bytes, end_mark: bytes, start: int) -> int:
    """A picture that was cut short reaches to the end."""
    at = data.find(end_mark, start)
    return len(data) if at < 0 else at + len(end_mark)


def blanked(data: bytes) -> bytes:
    """Overwrite each picture with zeros, so that all else keeps its offset."""
    result, at = bytearray(data), 0
    while found := _START.search(data, at):
        if found[0] == _PNG:
            start, end = found.start(), _after(data, b"IEND\xaeB`\x82", found.end())
        else:
            start, end = max(found.start() - 1, 0), _jpeg_end(data, found.start() + 1) or 0
        if end:
            result[start:end] = bytes(end - start)
        at = end or found.end()
    return bytes(result)
