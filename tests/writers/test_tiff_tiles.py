"""A TIFF's tiles, which are compressed as they are solved if they fit the solver's tiles."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import tifffile

from tests.support.helpers import opened
from tvpipe.image.geometry import Tiling
from tvpipe.storage.location import Location
from tvpipe.writers.checks import Damaged
from tvpipe.writers.formats import FORMATS, WriteOptions


def written(pixels, format_, tile, **kind):
    """The pyramid of some [channel, y, x] pixels."""
    tifffile.imwrite("a.tif", pixels, planarconfig="separate" if len(pixels) > 1 else None, **kind)
    info = opened("a.tif").info
    pyramid = format_.pyramid(Location.parse("b.tif"), Location.parse("work"), info, (1, *tile))
    tiling = Tiling(info.shape, pyramid.tile)
    for core in map(tiling.core, range(len(tiling))):
        pyramid.write(core, pixels[None, :, None][core])
    for pieces in pyramid.remaining_levels():
        for piece in pieces:
            piece()
    return pyramid


def exported(format_, pyramid):
    for piece in format_.preparations(pyramid):
        piece()
    format_.finish(pyramid, Location.parse("b.tif"), WriteOptions("b.tif"))
    return Path("b.tif").read_bytes()


@pytest.mark.parametrize("name", ["ome-tiff", "geotiff"])
@pytest.mark.parametrize("tile", [(512, 512), (256, 1100), (530, 1100), (300, 512)])
@pytest.mark.parametrize(
    ("dtype", "channels", "photometric"),
    [("u1", 3, "rgb"), ("i2", 5, "minisblack"), ("u4", 1, "minisblack"), ("f4", 2, "minisblack")],
)
def test_the_file_is_the_same_however_it_was_cut(
    name, tile, dtype, channels, photometric, monkeypatch
):
    monkeypatch.setattr("tvpipe.writers.tiff.file._SAMPLES_A_PIECE", 2**18)
    # Differences between these wrap around.
    pixels = np.random.default_rng(0).integers(0, 2**32, (channels, 530, 1100)).astype(dtype)
    format_ = FORMATS[name]
    pyramid = written(pixels, format_, tile, photometric=photometric)
    window = (slice(0, 1), slice(channels - 1, channels), slice(0, 1), *np.s_[250:530, 7:600])
    np.testing.assert_array_equal(pyramid.read(window), pixels[None, :, None][window])
    file = exported(format_, pyramid)
    with tifffile.TiffFile("b.tif") as tiff:
        found, axes = tiff.asarray(), tiff.series[0].axes
    found = np.moveaxis(found, -1, 0) if axes.endswith("S") else found
    np.testing.assert_array_equal(found, pixels.squeeze())

    last = replace(format_, tiles=lambda info: None)
    assert exported(last, written(pixels, last, (530, 1100), photometric=photometric)) == file


@pytest.mark.parametrize(("tile", "is_left"), [((1024, 1024), False), ((1000, 1000), True)])
def test_only_tiles_that_do_not_fit_are_left_to_compress(tile, is_left, monkeypatch):
    monkeypatch.setattr("tvpipe.writers.tiff.file._SAMPLES_A_PIECE", 2**18)
    pyramid = written(np.ones((1, 1100, 1100), "u1"), FORMATS["ome-tiff"], tile)
    assert bool(FORMATS["ome-tiff"].preparations(pyramid)) == is_left


@pytest.mark.parametrize("name", ["ome-tiff", "png"])
def test_a_damaged_working_copy_is_not_blamed_on_the_input(name):
    pyramid = written(np.ones((1, 40, 50), "u1"), FORMATS[name], (40, 50))
    with open("work/0/c/0/0", "r+b") as shard:
        shard.write(b"\xff" * 16)
    with pytest.raises(Damaged, match="a working copy"):
        pyramid.read(pyramid.info.whole)


@pytest.mark.parametrize("kept", [0, 3, 20, -1])
def test_a_piece_that_is_cut_short_makes_no_file(kept, monkeypatch):
    monkeypatch.setattr("tvpipe.writers.tiff.file._SAMPLES_A_PIECE", 2**18)
    format_ = FORMATS["ome-tiff"]
    pyramid = written(np.ones((1, 1100, 1100), "u1"), format_, (1000, 1000))
    for piece in format_.preparations(pyramid):
        piece()
    gathered = Path("work/pieces/0")
    gathered.write_bytes(gathered.read_bytes()[:kept])
    with pytest.raises(Damaged, match="cut short"):
        format_.finish(pyramid, Location.parse("b.tif"), WriteOptions("b.tif"))
    assert not Path("b.tif").exists()
