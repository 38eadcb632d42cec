"""Maps, as GDAL and xarray read them going in and coming out."""

from pathlib import Path

import numpy as np
import pyproj
import pytest
import rasterio
import rasterio.shutil
import rioxarray  # noqa: F401
import tifffile
import xarray as xr
import zarr
from PIL import Image
from rasterio.enums import ColorInterp, MaskFlags
from rio_cogeo import cog_validate
from scipy import ndimage

import tvpipe
from tests.support.helpers import ROOT, add_noise, cli, job, opened, pixels, rms, to_uint8
from tvpipe.steps.inpaint import outside

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
PLACE = {"crs": "EPSG:32632", "transform": rasterio.Affine(10, 0, 500_000, 0, -10, 4_000_000)}
SEEN = ("count", "dtypes", "crs", "transform", "scales", "offsets", "units", "descriptions")


def write(path, bands, mask=None, driver="GTiff", named=None, **options):
    count, height, width = bands.shape
    with rasterio.open(
        path, "w", driver, width, height, count, dtype=bands.dtype, **options
    ) as file:
        file.write(bands)
        if mask is not None:
            file.write_mask(mask)
        for name, value in (named or {}).items():
            setattr(file, name, value)


def assert_alike(before, after):
    with rasterio.open(before) as a, rasterio.open(after) as b:
        for name in SEEN:
            assert getattr(b, name) == getattr(a, name), name
        assert repr(b.nodata) == repr(a.nodata)
        np.testing.assert_array_equal(b.read_masks(), a.read_masks())
        assert {
            k: v for k, v in a.tags().items() if "TIFFTAG" not in k and "OVR_" not in k
        }.items() <= b.tags().items()
        return a.read(masked=True), b.read(masked=True)


def test_real_scenes_are_the_same_map_and_cloud_optimised(shared_data):
    for name, record in job(shared_data / "scenes", "out", format="same", lam=500).items():
        assert not [text for text in record["warnings"] if "dropped" in text]
        assert_alike(record["source"], f"out/{name}")
        assert cog_validate(f"out/{name}", quiet=True)[:2] == (True, [])


@pytest.mark.parametrize("count", [1, 4, 6])
def test_bands_keep_their_scales_and_mask_at_every_size(count, monkeypatch):
    monkeypatch.setattr("tvpipe.writers.tiff.file._SAMPLES_A_PIECE", 2**18)
    valid = np.ones((530, 700), bool)
    valid[:, :101] = valid[300:320, 400:440] = False
    bands = (add_noise(np.full((count, *valid.shape), 1500), 60) * valid).astype("i2")
    named = {
        "scales": [0.01 * (1 + c) for c in range(count)],
        "offsets": [273.15] * count,
        "units": ["°K & <m>"] * count,
        "descriptions": [f"band {c}" for c in range(count)],
    }
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=True):
        write("a.tif", bands, valid, named=named, **PLACE)
    [record] = job("a.tif", "out", format="geotiff", sigma=60, tile=256, residual=True).values()
    _, after = assert_alike("a.tif", "out/a.tif.tif")
    assert cog_validate("out/a.tif.tif", strict=True, quiet=True)[0]
    # The zeros under the mask pull nothing down.
    assert abs(after[:, :, 101].mean() - 1500) < 10
    assert after.std() < 10
    with rasterio.open("out/a.tif.tif", overview_level=0) as half:
        assert half.mask_flag_enums[0] == [MaskFlags.per_dataset]
        assert half.read(masked=True).min() > 1400
    with rasterio.open(f"out/{record['residual']}") as residual:
        assert (residual.scales[0], residual.offsets[0], residual.crs) == (0.01, 0, PLACE["crs"])
    assert "2 whole" in cli("verify", "out", "--workers", 1)


@pytest.mark.parametrize("format_", ["ome-tiff", "geotiff"])
@pytest.mark.parametrize("inside", [True, False])
def test_one_band_with_a_mask_in_or_beside_its_file(format_, inside):
    valid = np.random.default_rng(0).random((40, 50)) > 0.2
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=inside):
        write(
            "a.tif",
            add_noise(np.zeros((1, 40, 50)), 1).astype("f4"),
            valid,
            named={"scales": [2]},
            **PLACE,
        )
    [name] = job("a.tif", "out", format=format_, lam=1)
    assert_alike("a.tif", f"out/{name}")
    job("a.tif", "filled", "inpaint", mask="nodata", format=format_)
    with rasterio.open(f"filled/{name}") as filled:
        assert filled.read_masks().all()


def test_a_maps_palette_becomes_colours_with_its_nodata_clear():
    index = np.kron(np.arange(16).reshape(4, 4) % 3, np.ones((8, 8))).astype("u1")
    write("a.tif", index[None], nodata=2, **PLACE)
    with rasterio.open("a.tif", "r+") as file:
        file.write_colormap(1, {0: (0, 0, 0, 255), 1: (2, 200, 0, 255), 2: (9, 9, 250, 255)})
    [record] = job("a.tif", "out", format="same").values()
    with rasterio.open("out/a.tif.tif") as result:
        assert (result.colorinterp[3], result.nodata) == (ColorInterp.alpha, None)
        np.testing.assert_array_equal(result.dataset_mask() == 0, index == 2)
        np.testing.assert_array_equal(result.read(2)[index < 2], 200 * index[index < 2])
    assert "indices" in record["warnings"][0]


def test_classes_are_never_averaged_in_overviews():
    classes = np.kron(np.random.default_rng(0).choice([11, 41, 82], (60, 60)), np.ones((21, 21)))
    write("a.tif", classes[None].astype("u1"), **PLACE)
    job("a.tif", "out", format="geotiff", tile=256)
    for level in range(3):
        with rasterio.open("out/a.tif.tif", overview_level=level) as overview:
            assert set(np.unique(overview.read())) == {11, 41, 82}


@pytest.mark.parametrize(
    ("name", "world"), [("a.tif", "a.tfw"), ("a.png", "a.wld"), ("B.JPG", "B.JGW")]
)
def test_a_world_file_places_its_image_and_is_part_of_it(name, world):
    Path("in").mkdir()
    Image.fromarray(to_uint8(add_noise(np.full((40, 50), 120)))).save(f"in/{name}", dpi=(635, 635))
    job("in", "out", format="geotiff", lam=9)
    for shear in (0, 0.05):
        Path("in", world).write_text(f"0.2\r\n{shear}\r\n0\r\n-0.2\r\n400000.1\r\n5000000.9\r\n")
        Path("in", world).with_suffix(".prj").write_text(
            rasterio.CRS.from_epsg(25832).to_wkt(version="WKT1_ESRI")
        )
        [result] = job("in", "out", format="geotiff", lam=9)
        with rasterio.open(f"in/{name}") as before, rasterio.open(f"out/{result}") as after:
            assert after.transform.almost_equals(before.transform)
            assert after.crs.to_epsg() == 25832
    assert (
        opened(f"out/{result}").info.placement.spacing["y"],
        opened(f"out/{result}").info.placement.units["y"],
    ) == (
        0.2,
        "meter",
    )
    Path("in", world).write_text("0.2\n")
    assert world in job("in", "out", format="geotiff", lam=9)[name]["error"]


def test_gdals_auxiliary_file_counts_only_if_it_says_something():
    write(
        "a.png",
        to_uint8(add_noise(np.full((1, 30, 30), 99))),
        driver="PNG",
        named={"scales": [0.5]},
        **PLACE,
    )
    job("a.png", "out", format="same", lam=9)
    assert_alike("a.png", "out/a.png.tif")
    tifffile.imwrite("b.tif", np.eye(9, dtype="u1"))
    job("b.tif", "b", lam=9)
    with rasterio.open("b.tif") as file:
        file.stats()
    assert Path("b.tif.aux.xml").exists()
    assert tvpipe.run({"steps": ["denoise"]}, inputs="b.tif", output="b", lam=9).up_to_date == 1


def a_dataset(dtype, fill):
    kelvin = add_noise(np.full((2, 40, 50), 292.0), 1)
    kelvin[:, 10:20, 5:30] = np.nan
    coordinates = {
        "band": [4, 8],
        "y": 4e6 - 5 - 10 * np.arange(40.0),
        "x": 5e5 + 5 + 10 * np.arange(50.0),
    }
    array = xr.DataArray(kelvin, coordinates, attrs={"units": "K"}).rio.write_crs(32632)
    array.encoding |= {
        "dtype": dtype,
        "_FillValue": fill,
        "scale_factor": 0.01,
        "add_offset": 273.15,
    }
    return array.to_dataset(name="surface")


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize(("dtype", "fill"), [("int16", -9999), ("float32", -9999.9), ("uint16", 0)])
def test_xarray_reads_the_same_kelvins_and_gaps(version, dtype, fill):
    a_dataset(dtype, fill).to_zarr("a.zarr", zarr_format=version, consolidated=False)
    [record] = job("a.zarr", "out", format="same", sigma=100).values()
    result = xr.open_zarr(f"out/{record['output']}", consolidated=False, zarr_format=version)["0"]
    np.testing.assert_array_equal(result.isnull(), a_dataset(dtype, fill).surface.isnull())
    assert (result.units, record["series_name"]) == ("K", "surface")
    assert float(abs(result - 292).max()) < 0.5
    assert result.attrs["proj:code"] == "EPSG:32632"

    job(f"out/{record['output']}", "map", format="geotiff", lam=1e9)
    with rasterio.open(next(Path("map").glob("*.tif"))) as result:
        assert (result.crs, result.transform) == (PLACE["crs"], PLACE["transform"])
        assert (result.scales, result.descriptions) == ((0.01,) * 2, ("4", "8"))


def write_zarr_map(attributes):
    coordinates = {"y": 40 - 0.5 * np.arange(20), "x": 10 + 0.5 * np.arange(20)}
    array = xr.DataArray(np.eye(20, dtype="f4"), coordinates, attrs=attributes)
    array.to_dataset(name="h").to_zarr("a.zarr", consolidated=False)


def system_in(path):
    with rasterio.open(path) as file:
        return pyproj.CRS(file.crs.to_wkt(version="WKT2_2019"))


@pytest.mark.parametrize("form", ["name", "WKT1_GDAL", "WKT2_2019"])
@pytest.mark.parametrize(
    ("name", "unit"),
    [
        *(("EPSG:4547", "meter"), ("EPSG:7844", None), ("EPSG:2263", "foot")),
        *(("EPSG:9518", None), ("EPSG:7415", "meter"), ("EPSG:25832+7837", "meter")),
        *(("ESRI:54009", "meter"), ("+proj=laea +lat_0=3 +lon_0=4 +datum=WGS84", "meter")),
    ],
)
def test_a_system_is_what_proj_says_and_keeps_its_heights(name, unit, form):
    system = pyproj.CRS(name)
    write_zarr_map({"proj:code": name} if form == "name" else {"crs_wkt": system.to_wkt(form)})
    assert opened("a.zarr").info.placement.units.get("x") == unit
    [record] = job("a.zarr", "out", format="geotiff", lam=9).values()
    assert not [text for text in record["warnings"] if "dropped" in text]
    assert system_in(f"out/{record['output']}").equals(system, ignore_axis_order=True)


@pytest.mark.parametrize("name", ["EPSG:7415", "EPSG:25832+7837", "EPSG:4979", "EPSG:2263"])
def test_a_geotiffs_system_is_whole_in_zarr_and_back(name):
    write("a.tif", np.eye(20, dtype="u1")[None], crs=name, transform=PLACE["transform"])
    [record] = job("a.tif", "out", lam=9).values()
    assert not [text for text in record["warnings"] if "dropped" in text]
    stated = zarr.open_array("out/a.tif.ome.zarr/0").attrs
    for text in filter(None, map(stated.get, ("proj:code", "crs_wkt"))):
        assert pyproj.CRS(text).equals(name)
    assert (opened("a.tif").info.placement.units.get("x") == "foot") == (name == "EPSG:2263")
    write_zarr_map({key: stated[key] for key in ("proj:code", "crs_wkt") if key in stated})
    [result] = job("a.zarr", "back", format="geotiff", lam=9)
    assert system_in(f"back/{result}").equals(name)


@pytest.mark.parametrize("system", [{"proj:code": "EPSG:4001999"}, {"crs_wkt": 'PROJCS["a",GEO'}])
def test_a_system_that_proj_does_not_know_is_passed_on_or_named_as_dropped(system):
    write_zarr_map(system)
    [record] = job("a.zarr", "out", format="geotiff", lam=9).values()
    assert any("dropped the georeferencing" in text for text in record["warnings"])
    with rasterio.open(f"out/{record['output']}") as result:
        assert (result.crs, result.transform.a) == (None, 0.5)
    [name] = job("a.zarr", "zarr", lam=9)
    assert system.items() <= dict(zarr.open_array(f"zarr/{name}/0").attrs).items()


@pytest.mark.parametrize("text", ["", "Projection UTM\nZone 10\n", 'PROJCS["cut",GEOGCS[', "foo"])
def test_a_prj_file_that_cannot_be_read_is_warned_of(text):
    tifffile.imwrite("a.tif", np.eye(20, dtype="u1"))
    Path("a.tfw").write_text("2\n0\n0\n-2\n400001\n5000001\n")
    Path("a.prj").write_text(text)
    [record] = job("a.tif", "out", format="geotiff", lam=9).values()
    assert any(".prj file beside it cannot be read" in each for each in record["warnings"])
    with rasterio.open("out/a.tif.tif") as result:
        assert (result.crs, result.transform.c) == (None, 400000)


def test_xarray_takes_no_zero_for_a_gap():
    np.save("a.npy", np.eye(30, dtype="u1"))
    job("a.npy", "out", format="ome-zarr-0.4")
    assert not xr.open_zarr("out/a.npy.ome.zarr", consolidated=False)["0"].isnull().any()
    zarr.create_array("b.zarr", data=np.eye(30, dtype="u1"), zarr_format=2)
    assert opened("b.zarr").info.nodata is None


def test_a_system_that_only_geotiff_can_state_is_named_as_dropped():
    write(
        "a.tif",
        np.eye(20, dtype="u1")[None],
        crs="+proj=laea +lat_0=3 +lon_0=4",
        transform=PLACE["transform"],
    )
    [record] = job("a.tif", "out").values()
    assert "dropped the georeferencing: --format geotiff" in record["warnings"][0]
    [name] = job("out/a.tif.ome.zarr", "back", format="geotiff")
    assert_alike("a.tif", f"back/{name}")


@pytest.mark.parametrize("seed", range(4))
def test_only_enclosed_voids_are_filled_however_the_plane_is_cut(seed, monkeypatch):
    monkeypatch.setattr(outside, "_PIECE", (1, 24, 17))
    random = np.random.default_rng(seed)
    unknown = (
        ndimage.gaussian_filter(random.normal(size=(2, 70, 90)), (0, seed, seed)) > 0.25 * 0.3**seed
    )
    around = np.stack([~ndimage.binary_fill_holes(~each, np.ones((3, 3))) for each in unknown])
    filled = tvpipe.inpaint(np.where(unknown, np.nan, 5.0), "nodata", enclosed=True, tile=32).image
    assert (unknown & ~around).any()
    np.testing.assert_array_equal(np.isnan(filled), around)
    assert rms(filled[~around] - 5) < 1e-4


def test_the_elevation_recipe_fills_a_void_and_leaves_the_collar():
    y, x = np.mgrid[:150, :160]
    ground, collar, void = 900 + 3.0 * x - 2 * y, x + y < 70, np.hypot(y - 80, x - 70) < 20
    heights = np.where(collar | void, -9999, add_noise(ground, 2).round()).astype("i2")
    write("a.tif", heights[None], nodata=-9999, **PLACE)
    tvpipe.run(ROOT / "pipelines/elevation.yaml", inputs="a.tif", output="out")
    with rasterio.open("out/a.tif.tif") as result:
        after = result.read(1, masked=True)
    np.testing.assert_array_equal(after.mask, collar)
    assert rms((after - ground)[void]) < 1


@pytest.mark.parametrize("how", ["alpha", "values", "jpeg"])
def test_every_way_that_gdal_marks_a_gap_survives_as_float(how):
    valid, name = np.ones((41, 53), bool), "a.jpg" if how == "jpeg" else "a.tif"
    valid[5:20, 9:30] = False
    colours = to_uint8(add_noise(np.full((3, *valid.shape), 99))) * valid
    if how == "alpha":
        write(
            name,
            np.vstack([colours, valid[None] * np.uint8(255)]),
            photometric="rgb",
            alpha="yes",
            **PLACE,
        )
    else:
        write("a.tif", colours, valid if how == "jpeg" else None, **PLACE)
    if how == "values":
        with rasterio.open(name, "r+") as file:
            file.update_tags(NODATA_VALUES="0 0 0")
    if how == "jpeg":
        rasterio.shutil.copy("a.tif", name, driver="JPEG", quality=95)
    [result] = job(name, "out", format="geotiff", dtype="float32", lam=5, tile=24)
    with rasterio.open(f"out/{result}") as after:
        np.testing.assert_array_equal(after.read_masks(1) > 0, valid)


def test_classes_of_16_bits_keep_their_colours():
    write(
        "a.tif",
        np.kron(np.arange(4).reshape(1, 2, 2), np.ones((20, 20))).astype("u2"),
        photometric="palette",
        **PLACE,
    )
    with rasterio.open("a.tif", "r+") as file:
        file.write_colormap(
            1, colours := {0: (9, 0, 0, 255), 1: (2, 200, 0, 255), 3: (9, 9, 250, 255)}
        )
    job("a.tif", "out", format="geotiff")
    np.testing.assert_array_equal(*assert_alike("a.tif", "out/a.tif.tif"))
    with rasterio.open("out/a.tif.tif") as result:
        assert colours.items() <= result.colormap(1).items()


def test_what_xarray_reads_as_unsigned_is_and_coordinates_that_are_dropped_are_named():
    values = np.arange(120, 140, dtype="u1") * np.ones((20, 1), "u1")
    array = xr.DataArray(
        values.view("i1"),
        {"lat": (("y", "x"), values / 9)},
        ("y", "x"),
        attrs={"_Unsigned": "true"},
    )
    array.to_dataset(name="cloud").to_zarr("a.zarr", consolidated=False)
    found = {each["series_name"]: each for each in job("a.zarr", "out", lam=1e9).values()}
    np.testing.assert_array_equal(pixels(f"out/{found['cloud']['output']}"), values)
    assert "copy lat from the input" in found["cloud"]["warnings"][0]
    assert found["lat"]["noise_kind"] == "labels"
