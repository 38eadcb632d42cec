import os
from pathlib import Path

import pytest

from tvpipe.core import syncing
from tvpipe.core.location import Location


def test_a_file_that_cannot_be_synced_is_told_of_before_anything_is_published():
    # A device takes writes, and refuses to be synced.
    os.symlink(os.devnull, "partial")
    with (
        pytest.raises(syncing.NotSynced),
        syncing.in_background(),
        syncing.renamed_when_whole("partial", "whole", durable=True) as file,
    ):
        file.write(b"pixels")


def test_files_synced_in_the_background_are_whole_and_may_be_deleted():
    with syncing.in_background():
        for name in "ab":
            Location(os.path.abspath(name)).write_bytes(name.encode())
        os.unlink("a")
    assert {path.name: path.read_bytes() for path in Path().iterdir()} == {"b": b"b"}
