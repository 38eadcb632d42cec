"""The first bytes of a file, by which its format is known."""

import contextlib
import zlib

from tvpipe.readers.common import GZIP
from tvpipe.storage import Location

_START = 1024


def start_of(location: Location) -> bytes:
    """Read a file's first kilobyte or more, and undo any gzip."""
    with location.open() as file:
        start = file.read(4 * _START)
    if start.startswith(GZIP):
        with contextlib.suppress(zlib.error):
            start = zlib.decompressobj(31).decompress(start, _START)
    return start
