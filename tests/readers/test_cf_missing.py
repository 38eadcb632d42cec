"""CF's marks of missing data, in HDF5 and Zarr alike."""

import h5py
import numpy as np
import pytest
import tifffile
import xarray as xr
import zarr

from tests.support.helpers import job, opened, pixels, read
from tvpipe.image import ImageInfo, MissingMarks
from tvpipe.tiles import to_stored

VALUES = np.random.default_rng(0).normal(3000, 50, (48, 48)).astype("i2")
VALUES[::7, ::5], VALUES[20:24, 20:24], VALUES[:4, :4] = 2600, 2601, 2599
FLAGGED = VALUES < 2700


@pytest.fixture(params=["a.h5", "a.zarr"])
def write(request):
    def written(values, **attributes):
        if request.param == "a.zarr":
            zarr.create_array("a.zarr", data=values, attributes=attributes)
        else:
            with h5py.File("a.h5", "w") as file:
                file.create_dataset("v", data=values).attrs.update(attributes)
        return request.param

    return written


def missing(path):
    image = opened(path)
    found = image.info.missing(image.read(image.info.whole))
    return np.zeros(image.info.own_shape, bool) if found is None else found.squeeze()


@pytest.mark.parametrize(
    ("marks", "options"),
    [
        ({"_FillValue": 2599, "missing_value": [2600, 2601]}, {}),
        ({"missing_value": [2599, 2600, 2601]}, {"dtype": "float32"}),
        ({"_FillValue": 2599, "valid_range": [2700, 9000]}, {"format": "ome-zarr-0.4"}),
        ({"valid_min": 2700}, {"residual": True}),
    ],
)
def test_flags_stay_exact_and_marked_and_do_not_reach_their_neighbours(write, marks, options):
    path = write(VALUES, **marks)
    job(path, "out", sigma=50, **options)
    result = pixels(f"out/{path}.ome.zarr")
    np.testing.assert_array_equal(result[FLAGGED], VALUES[FLAGGED])
    assert abs(result[~FLAGGED].mean() - VALUES[~FLAGGED].mean()) < 1
    assert result[~FLAGGED].std() < 25
    np.testing.assert_array_equal(missing(f"out/{path}.ome.zarr"), FLAGGED)
    if "residual" in options:
        np.testing.assert_array_equal(missing(f"out/{path}.residual.ome.zarr"), FLAGGED)
    assert opened(path).info.storage.reading == 2


@pytest.mark.filterwarnings("ignore:variable '0' has multiple fill values")
def test_xarray_sees_every_flag_and_a_tiff_says_that_it_cannot(write):
    path = write(VALUES, missing_value=[2599, 2600, 2601])
    job(path, "out", sigma=50)
    result = xr.open_zarr(f"out/{path}.ome.zarr", consolidated=False)["0"]
    np.testing.assert_array_equal(result.isnull(), FLAGGED)
    [record] = job(path, "tiff", sigma=50, format="tiff").values()
    np.testing.assert_array_equal(tifffile.imread(f"tiff/{path}.tif")[FLAGGED], VALUES[FLAGGED])
    assert "further marks of missing pixels: --format ome-zarr" in str(record["warnings"])


def test_inpainting_fills_what_lies_outside_the_valid_range(write):
    path = write(VALUES, valid_min=2700)
    job(path, "out", "inpaint", mask="nodata")
    assert pixels(f"out/{path}.ome.zarr").min() > 2700


@pytest.mark.parametrize(
    ("stored", "meant", "attributes"),
    [
        (">i2", ">u2", {"_Unsigned": "true", "_FillValue": -1, "valid_range": [0, -3]}),
        ("i1", "u1", {"_FillValue": -1, "valid_range": [0, 253]}),
        ("u1", "i1", {"_Unsigned": "false", "_FillValue": 255, "missing_value": 254}),
    ],
)
def test_the_sign_changes_for_values_and_marks_alike(write, stored, meant, attributes):
    values = np.arange(-128, 128).reshape(16, 16)
    path = write(values.astype(stored), **attributes)
    np.testing.assert_array_equal(read(path), values.astype(meant))
    np.testing.assert_array_equal(missing(path), np.isin(values, (-1, -2)))


@pytest.mark.parametrize("valid", [[37.0, 100.0], [2700, 9000]], ids=["in the unit", "packed"])
def test_the_range_of_packed_values_is_told_by_its_type(write, valid):
    path = write(VALUES, scale_factor=0.01, add_offset=10.0, valid_range=valid)
    np.testing.assert_array_equal(missing(path), FLAGGED)


def test_a_range_that_holds_nothing_is_named_and_not_used(write):
    path = write(VALUES, valid_range=[0, -1])
    assert not missing(path).any()
    assert "valid range, 0 to -1, was not used" in opened(path).info.warnings[0]


@pytest.mark.parametrize("dtype", ["int16", "float32"])
def test_no_valid_pixel_comes_to_look_missing(dtype):
    marks = MissingMarks((5.0, 9.0), 0, 9)
    info = ImageInfo((1, 1, 1, 1, 16), "yx", dtype, nodata=4.0, missing_marks=marks)
    values = np.arange(-3.0, 13).reshape(info.shape)
    stored = to_stored(values.copy(), info)
    assert info.missing(stored) is None
    assert np.abs(stored - values.clip(0, 9)).max() <= 2


@pytest.mark.parametrize("shape", [(48, 48), (3, 300, 300)])
def test_a_range_left_in_packed_units_is_not_used(write, shape):
    kelvins = np.random.default_rng(0).normal(300, 3, shape).astype("f4")
    kelvins[..., :30, :] = 8000
    path = write(kelvins, valid_range=[7500, 65535], _FillValue=8000)
    [record] = job(path, "out", sigma=3, tv="isotropic").values()
    assert "valid range, 7500 to 65535, was not used" in record["warnings"][0]
    assert pixels(f"out/{path}.ome.zarr")[..., 30:, :].std() < 1.5


def test_a_scene_of_nothing_but_flags_keeps_its_range(write):
    path = write(np.repeat(np.uint8([237, 239, 250]), 768).reshape(48, 48), valid_range=[0, 100])
    assert missing(path).all()
    assert "next to nothing to restore" in opened(path).info.warnings[0]


@pytest.mark.parametrize(
    ("scale", "valid"),
    [(1e-4, [2700.0, 1e4]), (2.0, [2700.0, 6000.0]), (2.0, [5400.0, 8000.0]), (0.1, [270.0, 3e3])],
    ids=["stored, too wide for the unit", "stored, by its values", "in the unit", "either"],
)
def test_the_values_tell_whether_a_range_in_floats_is_packed(write, scale, valid):
    path = write(VALUES, scale_factor=scale, valid_range=valid)
    np.testing.assert_array_equal(missing(path), FLAGGED)
