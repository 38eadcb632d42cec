"""Where CF's coordinates and grid mappings put an image, from netCDF and Zarr alike."""

import h5py
import numpy as np
import pyproj
import pytest
import rasterio
import xarray as xr

from tests.support.helpers import job, opened, read

VALUES = np.random.default_rng(0).normal(100, 5, (20, 24)).astype("f4")
HEIGHT = 35786023.0
GOES = {
    "grid_mapping_name": "geostationary",
    "perspective_point_height": HEIGHT,
    "semi_major_axis": 6378137.0,
    "semi_minor_axis": 6356752.31414,
    "inverse_flattening": 298.2572221,
    "latitude_of_projection_origin": 0.0,
    "longitude_of_projection_origin": -75.0,
    "sweep_angle_axis": "x",
}
ROTATED = {
    "grid_mapping_name": "rotated_latitude_longitude",
    "grid_north_pole_latitude": 39.25,
    "grid_north_pole_longitude": -162.0,
}
CONE = {
    "grid_mapping_name": "lambert_conformal_conic",
    "standard_parallel": 25.0,
    "latitude_of_projection_origin": 40.0,
    "longitude_of_central_meridian": -95.0,
    "false_easting": 300.0,
    "false_northing": 100.0,
    "earth_radius": 6371229.0,
}
POLAR = {
    "grid_mapping_name": "polar_stereographic",
    "straight_vertical_longitude_from_pole": -45.0,
    "standard_parallel": 70.0,
    "latitude_of_projection_origin": 90.0,
}
WGS84 = {"semi_major_axis": 6378137.0, "inverse_flattening": 298.257223563}


def text_of(name):
    return {"crs_wkt": pyproj.CRS(name).to_wkt()}


def lon_lat(system, x, y):
    crs = pyproj.CRS(system)
    base = crs.source_crs if crs.is_derived else crs
    return pyproj.Transformer.from_crs(crs, base, always_xy=True).transform(x, y)


@pytest.fixture(params=["a.nc", "a.zarr"])
def write(request):
    def written(mapping, unit, first, step, names="yx", stated="m", said=({}, {})):
        lines = first[1] - step * np.arange(20.0), first[0] + step * np.arange(24.0)
        lines = {n: (n, v, {"units": unit} | s) for n, v, s in zip(names, lines, said, strict=True)}
        own = {"grid_mapping": stated} if mapping else {}
        variables = {"v": (tuple(names), VALUES, own)} | ({"m": ((), 0, mapping)} if own else {})
        dataset = xr.Dataset(variables, lines)
        if request.param == "a.zarr":
            dataset.to_zarr("a.zarr", consolidated=False)
            return "a.zarr"
        with h5py.File("a.nc", "w") as file:
            file.attrs["Conventions"] = "CF-1.8"
            for name, each in dataset.variables.items():
                file.create_dataset(name, data=each.values).attrs.update(each.attrs)
            for number, name in enumerate(names):
                file[name].make_scale(name)
                file["v"].dims[number].attach_scale(file[name])
        return "a.nc"

    return written


@pytest.mark.parametrize(
    ("mapping", "unit", "first", "step", "names", "expected"),
    [
        (text_of(3413), "km", (500, -900), 25, "yx", lon_lat(3413, 5e5, -9e5)),
        (POLAR | WGS84, "100 km", (5, -9), 1, "yx", lon_lat(3413, 5e5, -9e5)),
        (text_of(2263), "m", (3e5, 6e4), 9, "yx", lon_lat(32118, 3e5, 6e4)),
        (text_of(2263), "US_survey_foot", (1e6, 2e5), 9, "yx", lon_lat(2263, 1e6, 2e5)),
        # This is the worked example of the GOES-R product user's guide.
        (GOES, "rad", (-0.024052, 0.095340), 5.6e-5, "yx", (-84.690932, 33.846162)),
        # The origin of a rotated grid lies a quarter of a turn from its pole.
        (ROTATED, "degrees", (0, 0), 0.11, ("rlat", "rlon"), (18, 50.75)),
        (ROTATED, "degrees", (0, 0), 0.11, "yx", (18, 50.75)),
        (CONE, "km", (300, 100), 3, ("northing", "easting"), (-95, 40)),
        (None, "degrees", (7, 50), 0.5, ("lat", "lon"), (7, 50)),
        ({"grid_mapping_name": "latitude_longitude"}, "degrees", (7, 50), 0.5, "yx", (7, 50)),
    ],
)
def test_gdal_finds_the_first_pixel_where_it_is(write, mapping, unit, first, step, names, expected):
    [record] = job(
        write(mapping, unit, first, step, names), "out", format="geotiff", lam=9
    ).values()
    assert not [text for text in record["warnings"] if "from the input" in text]
    with rasterio.open(f"out/{record['output']}") as result:
        found = lon_lat(result.crs.to_wkt(version="WKT2_2019"), *result.xy(0, 0))
    np.testing.assert_allclose(found, expected, rtol=0, atol=2e-6)


@pytest.mark.parametrize(
    ("mapping", "unit", "names"),
    [
        (text_of(3413), "degrees", "yx"),
        (text_of(3413), "furlong", "yx"),
        (text_of(3413), "rad", "yx"),
        (text_of(4326), "km", "yx"),
        (GOES, "", "yx"),
        (ROTATED, "degrees", ("lat", "lon")),
        (POLAR, "km", "yx"),
        (CONE | {"earth_radius": 6371.229}, "km", "yx"),
        (CONE | {"longitude_of_projection_origin": 3.0}, "km", "yx"),
        ({"grid_mapping_name": "healpix"}, "degrees", "yx"),
    ],
)
def test_a_system_that_is_unclear_or_does_not_fit_is_not_guessed(write, mapping, unit, names):
    info = opened(write(mapping, unit, (1, 2), 0.01, names)).info
    place = info.placement.georeference
    assert place is None or place.system is None
    assert "no place on a map" in info.warnings[0]


def test_degrees_alone_are_not_taken_for_the_earths(write):
    path = write(None, "degrees", (1, 2), 0.1, ("rlat", "rlon"))
    assert opened(path).info.placement.georeference.system is None


def test_coordinates_say_which_axis_they_are_and_which_mapping_is_theirs(write):
    said = ({"axis": "X"}, {"standard_name": "projection_y_coordinate"})
    path = write(text_of(27700), "km", (5, 400), 1, ("a", "b"), "other: lat lon m: a b", said)
    np.testing.assert_array_equal(read(path), VALUES.T)
    info = opened(path).info
    assert (info.placement.georeference.epsg, info.storage.reading) == (27700, 2)
    assert info.placement.georeference.transform == (400_500, -1000, 0, 4500, 0, 1000)
