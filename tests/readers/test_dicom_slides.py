"""Whole slides in DICOM."""

import os

import numpy as np
import pytest
from pydicom import uid

from tests.support import dicom_files as files
from tests.support.dicom_files import item, save, series_in, values_of
from tests.support.helpers import job, pixels, read
from tvpipe import ImageError

PICTURE = np.random.default_rng(0).integers(1, 256, (1, 40, 70, 3), "u1")
COLOURS_FIRST = np.moveaxis(PICTURE[0], -1, 0)


def test_a_slide_is_its_full_resolution_without_its_label_or_its_levels():
    save("in/label.dcm", files.slide(PICTURE[:, :9], ImageType=["ORIGINAL", "PRIMARY", "LABEL"]))
    save("in/half.dcm", files.slide(PICTURE[:, ::2, ::2], pixel=0.001))
    full = files.slide(PICTURE)
    full.compress(uid.RLELossless)
    save("in/whole.dcm", full)
    np.testing.assert_array_equal(read("in/whole.dcm"), COLOURS_FIRST)
    [name] = job("in", "out", format="same", lam=1e12)
    np.testing.assert_array_equal(pixels(f"out/{name}"), PICTURE[0])
    assert series_in("in")[0].info.placement.step("x") == (0.5, "micrometer")


def test_optical_paths_are_channels_and_focal_planes_slices_in_one_file_or_several():
    planes = files.volumes(2, 3, 40, 70)
    paths = [item(OpticalPathIdentifier=name) for name in ("DAPI", "FITC")]
    tags = {"TotalPixelMatrixFocalPlanes": 3}
    save("one/a.dcm", files.slide(planes.reshape(6, 40, 70), OpticalPathSequence=paths, **tags))
    for c, path in enumerate(paths):
        save(f"two/{c}.dcm", files.slide(planes[c], OpticalPathSequence=[path], **tags))
    for [ours] in map(series_in, ("one", "two")):
        np.testing.assert_array_equal(values_of(ours), planes)
        assert [each.name for each in ours.info.channels] == ["DAPI", "FITC"]
        assert (ours.info.axes, ours.info.placement.spacing["z"]) == ("czyx", 2)


def test_a_slide_in_parts_is_joined_and_a_lost_part_is_no_blank():
    tiles = files.slide(PICTURE).pixel_array
    for first, part in ((0, tiles[:4]), (4, tiles[4:])):
        file = files.slide(PICTURE, ConcatenationUID="1.2", ConcatenationFrameOffsetNumber=first)
        file.set_pixel_data(part, "RGB", 8)
        save(f"in/{9 - first}.dcm", file)
    np.testing.assert_array_equal(values_of(series_in("in")[0]), COLOURS_FIRST)
    os.remove("in/9.dcm")
    with pytest.raises(ImageError, match="a file with some of its tiles is missing"):
        series_in("in")


def test_tiles_that_were_not_scanned_are_missing_and_tiles_off_the_grid_are_refused():
    def write(places):
        file = files.slide(PICTURE, DimensionOrganizationType="TILED_SPARSE")
        file.set_pixel_data(file.pixel_array[[4, 0]], "RGB", 8)
        tags = ("RowPositionInTotalImagePixelMatrix", "ColumnPositionInTotalImagePixelMatrix")
        own = (item(**dict(zip(tags, place, strict=True))) for place in places)
        file.PerFrameFunctionalGroupsSequence = [item(PlanePositionSlideSequence=[p]) for p in own]
        save("in/a.dcm", file)

    write([(17, 33), (1, 1)])
    [ours], is_taken = series_in("in"), np.zeros((40, 70), bool)
    is_taken[16:32, 32:64] = is_taken[:16, :32] = True
    np.testing.assert_array_equal(values_of(ours)[:3], COLOURS_FIRST * is_taken)
    np.testing.assert_array_equal(ours.info.missing(ours.read(ours.info.whole))[0, 0, 0], ~is_taken)
    write([(15, 33), (1, 1)])
    with pytest.raises(ImageError, match="tiles overlap or lie on no grid"):
        series_in("in")
