"""What is noted of a result's files, so that a change to them shows."""

import os
from collections.abc import Iterator
from typing import NamedTuple

import google_crc32c

from tvpipe.storage import Location, from_storage

_HEAD = 1024


class Tally(NamedTuple):
    files: int
    size: int
    """It leaves out a store's metadata, which others may add to."""
    metadata: int = 0
    checksum: int | None = None
    """It is None if none was taken, as in object stores, which keep their own."""
    head: int | None = None
    """This is the checksum of the first bytes of a single file, or of a folder's first file."""

    def has_counts_of(self, other: "Tally") -> bool:
        return (self.files, self.size) == (other.files, other.size)


def files_in(folder: Location) -> Iterator[tuple[str, int]]:
    """Yield each file's path below the folder, and its size."""
    if not folder.is_local:
        prefix = len(folder.fs._strip_protocol(folder.path)) + 1
        with from_storage():
            listing = folder.fs.find(folder.path, detail=True)
        yield from ((p[prefix:], each["size"]) for p, each in listing.items() if p[prefix:])
        return
    folders = [""]
    while folders:
        above = folders.pop()
        try:
            entries = list(os.scandir(f"{folder.path}/{above}"))
        except (FileNotFoundError, NotADirectoryError):
            continue
        for entry in entries:
            if entry.is_dir(follow_symlinks=False):
                folders.append(f"{above}{entry.name}/")
            else:
                yield above + entry.name, entry.stat(follow_symlinks=entry.is_file()).st_size


def head_of(file: Location) -> int:
    with file.open() as opened:
        return int(google_crc32c.value(opened.read(_HEAD)))


def checksum_of(file: Location, salt: str = "") -> int:
    """The salt is the file's place in its result, so that files which swap theirs are noticed."""
    value = google_crc32c.value(salt.encode())
    with file.open() as opened:
        while piece := opened.read(2**22):
            value = google_crc32c.extend(value, piece)
    return int(value)


def combined(checksums: list[int]) -> int:
    return sum(checksums) % 2**32
