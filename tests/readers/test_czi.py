"""The variants of CZI: its dimensions, pixel types, mosaics, times and positions."""

import numpy as np
import pytest
import rasterio
from pylibCZIrw import czi

from tests.support.helpers import job, opened, pixels, read
from tests.support.microscopes import tile, write_czi_tiles
from tvpipe import ImageError

PLANES = np.random.default_rng(0).integers(1, 4000, (6, 12, 16), "u2")
CHANNELS = "<Channels>" + "".join(f'<Channel Name="dye {c}"/>' for c in range(4)) + "</Channels>"


def info(series=0):
    return opened("a.czi", series=series).info


def test_a_real_time_lapse(shared_data):
    path = shared_data / "time-lapse/stack.czi"
    found = opened(path).info
    assert found.placement.step("t") == (pytest.approx(60, abs=0.1), "second")
    assert [found.placement.position[a].value for a in "xyz"] == [16977.153, 18621.489, 1114.49]
    assert not found.warnings
    with czi.open_czi(str(path)) as file:
        theirs = file.read(plane={"T": 2, "C": 1, "Z": 3})
    np.testing.assert_array_equal(read(path)[2, 1, 3], theirs[..., 0])


@pytest.mark.parametrize("numbers", [[2], [1, 3]])
def test_channels_need_not_start_at_zero(numbers):
    write_czi_tiles("a.czi", [tile(PLANES[c], C=c, T=5, Z=-2) for c in numbers], CHANNELS)
    np.testing.assert_array_equal(read("a.czi"), PLANES[numbers].squeeze())
    assert [each.name for each in info().channels] == [f"dye {c}" for c in numbers]


@pytest.mark.parametrize(
    ("axis", "word"),
    {"H": "phase", "I": "illumination", "R": "rotation", "V": "view", "B": "block"}.items(),
)
def test_other_dimensions_are_series_with_the_channels_that_they_have(axis, word):
    places = [(1, 0), (1, 1), (2, 0)]
    write_czi_tiles("a.czi", [tile(PLANES[n], C=c, **{axis: i}) for n, (i, c) in enumerate(places)])
    assert [info(n).series_name for n in range(2)] == [f"{word} 1", f"{word} 2"]
    np.testing.assert_array_equal(read("a.czi"), PLANES[:2])
    np.testing.assert_array_equal(read("a.czi", series=1), PLANES[2])


@pytest.mark.parametrize("coding", [0, 4, 5])
def test_compressions_and_channels_of_different_types(coding):
    small = PLANES[0].astype("u1")
    write_czi_tiles(
        "a.czi", [tile(v, C=c, coding=coding) for c, v in enumerate([small, PLANES[1]])]
    )
    np.testing.assert_array_equal(read("a.czi"), [small, PLANES[1]], strict=True)


@pytest.mark.parametrize(
    ("tiles", "cause"),
    [
        ([tile(PLANES[0], C=0, kind=10)], "of type complex"),
        ([tile(PLANES[0], C=0, coding=2)], "compression LZW"),
        ([tile(PLANES[0], C=0, part=1)], "several files"),
        ([tile(PLANES[0], C=0, T=(0, 9))], "9 steps of T, as in a line scan"),
        ([tile(PLANES[0], C=0, Q=0)], "unknown dimension 'Q'"),
        ([tile(PLANES[0], C=0), tile(PLANES[1], C=1, scale=0.25)], "as a PALM image"),
        ([tile(PLANES[0], Z=0), tile(PLANES[1].astype("u1"), Z=1)], "differ in their pixel type"),
        ([tile(PLANES[0], M=0), tile(PLANES[1], 10**6, 10**6, M=1)], "strewn over a mosaic"),
        ([tile(PLANES[0].astype("u1"), C=0, kind=1)], "truncated"),
    ],
)
def test_what_is_not_read_is_named(tiles, cause):
    write_czi_tiles("a.czi", tiles)
    with pytest.raises(ImageError, match=cause):
        read("a.czi")


def test_untaken_tiles_are_missing_and_do_not_darken_their_neighbours():
    noisy = np.random.default_rng(0).normal(1000, 20, (3, 32, 32, 1)).astype("u2")
    with czi.create_czi("a.czi") as file:
        for values, corner in zip(noisy, [(0, 0), (32, 0), (0, 32)], strict=True):
            file.write(values, corner)
    job("a.czi", "out", sigma=300)
    values, mask = pixels("out/a.czi.ome.zarr")
    assert not values[32:, 32:].any()
    np.testing.assert_array_equal(mask > 0, np.kron([[1, 1], [1, 0]], np.ones((32, 32))))
    assert np.abs(values[mask > 0] - 1000.0).max() < 5


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
def test_a_mosaic_in_colour_has_a_mask_that_gdal_sees():
    colours = np.moveaxis(PLANES[:3], 0, -1).astype("u1")
    write_czi_tiles("a.czi", [tile(colours, 20 * m, C=0, M=m) for m in range(2)])
    job("a.czi", "out", format="geotiff", lam=1e9)
    with rasterio.open("out/a.czi.tif") as result:
        np.testing.assert_array_equal(result.read()[..., 20:], PLANES[2::-1].astype("u1"))
        assert np.flatnonzero(result.read_masks(1)[0] == 0).tolist() == [16, 17, 18, 19]


def test_each_frame_has_its_own_gaps_which_no_reduced_level_fills():
    tiles = [tile(PLANES[m], 16 * m, T=t, M=m, C=0) for t, m in [(0, 0), (0, 1), (1, 0)]]
    tiles += [tile(PLANES[5, :6], scale=2, T=t, C=0) for t in range(2)]
    write_czi_tiles("a.czi", tiles[:2] + tiles[3:4])
    np.testing.assert_array_equal(read("a.czi"), np.hstack(PLANES[:2]))
    write_czi_tiles("a.czi", tiles)
    found = read("a.czi")
    np.testing.assert_array_equal(found[1, 0], np.hstack([PLANES[0], 0 * PLANES[1]]))
    np.testing.assert_array_equal(found[:, 1], np.where(found[:, 0], 65535, 0))


@pytest.mark.parametrize("source", ["attachment", "tiles", "offsets"])
@pytest.mark.parametrize(("times", "is_even"), [((3, 5, 7, 9), True), ((3, 5, 7, 40), False)])
def test_times(source, times, is_even):
    text = "<AcquisitionTime>2020-01-02T03:04:{:02}.1234567Z</AcquisitionTime>"
    notes = [text.format(each) if source == "tiles" else "" for each in times]
    offsets = " ".join(map(str, times if source == "offsets" else range(4)))
    image = f"<T><Positions><List><Offsets>{offsets}</Offsets></List></Positions></T>"
    tiles = [tile(PLANES[t], T=t, notes=notes[t]) for t in range(4)]
    write_czi_tiles("a.czi", tiles, image, times if source == "attachment" else ())
    assert info().placement.step("t") == (2, "second")
    assert ["2 to 33 s apart" in each for each in info().warnings] == ([] if is_even else [True])
    kept = [each.values for each in info().annotations.frame_values]
    assert kept == ([] if is_even else [(0, 2, 4, 37)])


def test_each_scene_has_its_position():
    scenes = "".join(
        f'<Scene Index="{s}"><CenterPosition>{s}00,-5</CenterPosition></Scene>' for s in (1, 2)
    )
    stage = "<StageXPosition>+0101.5</StageXPosition><FocusPosition>{}</FocusPosition>"
    tiles = [tile(PLANES[z], S=1, Z=z, notes=stage.format(9 - z)) for z in range(2)]
    write_czi_tiles(
        "a.czi", [*tiles, tile(PLANES[2], S=2, Z=0)], f"<S><Scenes>{scenes}</Scenes></S>"
    )
    places = [{a: at.value for a, at in info(s).placement.position.items()} for s in range(2)]
    assert places == [{"x": 101.5, "y": -5, "z": 9}, {"x": 200, "y": -5}]
    assert "taken downwards" in info().warnings[0]
    np.testing.assert_array_equal(read("a.czi", series=1), PLANES[2])
