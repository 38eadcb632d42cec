"""A file is gzipped if its name says so, whatever its format usually is."""

import contextlib
import gzip
import shutil
from collections.abc import Iterator
from typing import IO, Any

from tvpipe.storage import Location

_LEVEL = 1
"""Noise hardly compresses, so a higher level only takes longer."""
_PIECE = 2**22


def is_gzipped(name: str) -> bool:
    return name.lower().endswith(".gz")


@contextlib.contextmanager
def plain_content(location: Location) -> Iterator[IO[bytes]]:
    with location.open() as file:
        plain: Any = gzip.GzipFile(fileobj=file) if is_gzipped(location.name) else file
        with plain:
            yield plain


def repack(source: Location, target: Location) -> None:
    """Copy a file's content, with or without gzip as each name says."""
    with plain_content(source) as content, target.writing() as file:
        if not is_gzipped(target.name):
            shutil.copyfileobj(content, file, _PIECE)
            return
        with gzip.GzipFile("", "wb", _LEVEL, file, mtime=0) as packed:
            shutil.copyfileobj(content, packed, _PIECE)
