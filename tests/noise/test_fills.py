"""What is no measurement stays as it is, and noise that only looks like it does not."""

import io

import dask.array
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageDraw
from scipy import ndimage
from skimage import data

import tvpipe
from tests.support.helpers import manifest, pixels, rms
from tvpipe.noise.fills import Fill, find_fill, without_fills
from tvpipe.noise.fills.areas import REACH, areas
from tvpipe.noise.sampling import Window

SIDE = 192
Y, X = np.mgrid[:SIDE, :SIDE]
R = np.hypot(Y - SIDE / 2, X - SIDE / 2)
CAMERA = data.camera()[64:448:2, 64:448:2].astype(float)
STEPS = 300.0 + 200 * ((Y // 24 + X // 24) % 2)
SHAPES = {
    "field of view": R > 90,
    "modules": (abs(Y - 70) < 4) | (abs(X - 100) < 2),
    "one column": X == 60,
    "two rows": Y // 2 == 20,
    "mask": R > 40,
    "wedge": Y + 0.15 * X < 28,
}
OUTSIDE = SHAPES["field of view"]


def noise(sigma, blur=0, seed=0, shape=(SIDE, SIDE)):
    values = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), blur)
    return sigma * values / values.std()


def counts(rate):
    return np.random.default_rng(1).poisson(rate, (SIDE, SIDE))


def in_bytes(values):
    return np.clip(np.rint(values), 0, 255).astype(np.uint8)


def salted(values, density):
    chance = np.random.default_rng(2).random(values.shape)
    return np.where(chance < density, 255 * (chance < density / 2), values).astype(np.uint8)


def cells():
    centres = np.random.default_rng(3).uniform(0, SIDE, (14, 2))
    return sum(np.exp(-((np.hypot(Y - y, X - x) / 11) ** 3)) for y, x in centres)


def filled():
    """Yield a name, an image, and the pixels that must be kept."""
    bad = np.random.default_rng(4).random(Y.shape) < 1e-3
    speckle = CAMERA * np.random.default_rng(5).exponential(size=Y.shape)
    grounds = {
        "floats": ((CAMERA + noise(15)).astype("f4"), (0, 100)),
        "bytes": (in_bytes(CAMERA + noise(15)), (0, 128, 255)),
        "faint noise": (in_bytes(0.8 * CAMERA + 30 + noise(1)), (0,)),
        "correlated": ((4 * CAMERA - 500 + noise(15, 1.5)).astype("i2"), (-2000, 0)),
        "magnitude": (np.hypot(noise(10) + 100 * (R < 30), noise(10, seed=1)).astype("u2"), (0,)),
        "counts": (counts(5), (0,)),
        "speckle": ((10 * speckle).astype("u2"), (0,)),
        "salted": (salted(CAMERA + noise(5), 0.05), (0,)),
    }
    for shape, where in SHAPES.items():
        for name, (f, values) in grounds.items():
            for value in values:
                yield f"{shape}, {name}, {value}", np.where(where, value, f).astype(f.dtype), where
        for rate in 0.05, 1, 20:
            for dtype, gap, fault in ("u2", 65535, 65534), ("i4", -1, -2), ("f4", -1, -1):
                f = np.where(where, gap, np.where(bad, fault, counts(rate))).astype(dtype)
                yield f"{shape}, rate {rate}, {dtype}", f, where | bad
    for sigma, blur in (30, 0), (250, 0), (100, 1):
        f = np.clip(400 + 5000 * cells() + noise(sigma, blur), 0, 4095).astype("u2")
        yield f"saturated, {sigma}", f, f == 4095


def unfilled():
    for rate in 0.01, 0.03, 0.1, 0.3, 0.5, 0.7, 1, 1.5, 2:
        for name, light in ("flat", 1), ("scene", CAMERA / 128), ("cells", 1 + 30 * cells()):
            found = counts(rate * light)
            yield f"{name} at rate {rate}", found
            yield f"{name} at rate {rate}, amplified", np.random.default_rng(0).gamma(4 * found)
    for sigma in 0.3, 0.7, 1, 2, 5, 25, 50:
        for ground in 0, 100.2, 245, 255:
            f = in_bytes(np.where(R < 48, 100, ground) + noise(sigma))
            yield f"σ = {sigma} on {ground}", f
        for blur in 0, 1.5:
            yield f"σ = {sigma}, blurred by {blur}", in_bytes(0.9 * CAMERA + noise(sigma, blur))
    for quality in 5, 20, 50, 75, 95:
        for sigma in 0, 3, 10:
            picture = Image.fromarray(in_bytes(0.8 * CAMERA + 25 + noise(sigma)))
            picture.save(file := io.BytesIO(), "JPEG", quality=quality)
            yield f"JPEG {quality}, σ = {sigma}", np.array(Image.open(file))
    for density in 0.01, 0.1, 0.5, 0.9:
        yield f"salt and pepper, {density}", salted(CAMERA, density)
    for size in 8, 10, 14, 18, 30, 60:
        page = Image.new("L", (SIDE, SIDE), 255)
        for y in range(0, SIDE, size + 2):
            ImageDraw.Draw(page).text((4, y), "Sphinx of black quartz 47 " * 3, 0, font_size=size)
        yield f"print of size {size}", np.array(page)
    shading = np.where(R < 64, 128 + 100 * np.sin(X / 20) * np.cos(Y / 30), 0)
    yield "shading", shading
    yield "shading in bytes", in_bytes(shading)
    yield "enlarged", np.kron(noise(1)[:64, :64], np.ones((3, 3)))
    yield "repeated rows", np.tile(noise(1)[0], (SIDE, 1))


def kept_of(f):
    window = Window(f[None, None])
    fill = find_fill([window], 0, is_joint=False)
    kept = without_fills(window, {0: fill} if fill else {})[1]
    return np.zeros(f.shape, bool) if kept is None else kept[0, 0]


def entry(value, where, channel=0):
    return {"channel": channel, "value": value, "pixels": int(where.sum())}


def test_fills_are_found_at_any_value_and_of_any_shape():
    assert [name for name, f, where in filled() if kept_of(f)[where].mean() < 0.98] == []


def test_what_is_flat_by_chance_or_by_design_is_no_fill():
    assert [name for name, f in unfilled() if kept_of(f).any()] == []


@pytest.mark.parametrize("is_ragged", [False, True])
def test_no_pixel_beyond_the_reach_decides_on_an_area(is_ragged):
    same = noise(1, 3) + noise(0.5, seed=1) > 0.3
    whole, inner = areas(same, is_ragged), np.s_[REACH:-REACH, REACH:-REACH]
    assert 0 < whole.sum() < same.sum()
    for start in range(0, 140, 7):
        part = np.s_[start : start + 50, 140 - start : 190 - start]
        np.testing.assert_array_equal(areas(same[part], is_ragged)[inner], whole[part][inner])


@pytest.mark.parametrize(
    "options",
    [{}, {"sigma": 30}, *({"noise": each} for each in ("poisson", "rician", "speckle", "impulse"))],
    ids=str,
)
def test_padding_is_treated_as_if_it_were_named_as_nodata(options):
    f = np.where(OUTSIDE, -1024, STEPS + noise(30))[:96].astype("f4")
    found, named = tvpipe.denoise(f, **options), tvpipe.denoise(f, nodata=-1024, **options)
    np.testing.assert_array_equal(found.image, named.image)
    assert found.unmeasured == (entry(-1024, OUTSIDE[:96]),)
    assert (found.warnings, found.noise_kind) == (named.warnings, named.noise_kind)
    assert named.unmeasured is None


def test_a_volume_keeps_its_background_and_its_empty_slices():
    inside = np.array([0, 20, 26, 28, 26, 20])[:, None, None] > R[64:128, 64:128]
    f = (inside * (500 + noise(40, shape=inside.shape))).astype("f4")
    result = tvpipe.denoise(f, volume=True)
    assert result.unmeasured == (entry(0, ~inside),)
    assert not result.image[~inside].any()
    assert rms(result.image[inside] - 500) < 5


def test_a_given_lam_solves_every_pixel():
    f = np.where(OUTSIDE, 0, STEPS + noise(30))
    result = tvpipe.denoise(f, lam=20, data_range=500, tv="directional")
    assert result.unmeasured is None
    assert result.image[OUTSIDE].max() > 1


def test_a_colour_within_the_range_does_not_bleed():
    clean = np.stack([STEPS / 3, STEPS / 4, 250 - STEPS / 3], axis=-1)
    f = in_bytes(clean + noise(10, shape=clean.shape))
    f[OUTSIDE] = 128, 255, 0
    result = tvpipe.denoise(f, channel_axis=-1)
    np.testing.assert_array_equal(result.image[OUTSIDE], f[OUTSIDE])
    beside = ~OUTSIDE & (R > 88)
    assert np.abs((result.image - clean)[beside].mean(axis=0)).max() < 1


def test_saturated_areas_stay_and_lone_clipped_pixels_do_not():
    clean = np.where(X < 150, 60 + 300 * cells(), 235)
    f = in_bytes(clean + noise(10))
    result = tvpipe.denoise(f)
    assert np.all(result.image[(f == 255) & (clean > 280)] == 255)
    assert np.all(result.image[:, 165:] < 250) and np.any(f[:, 165:] == 255)
    assert [each["value"] for each in result.unmeasured] == [255]


def test_gaps_and_bad_pixels_are_neither_negative_counts_nor_impulses():
    gaps, f = SHAPES["modules"], counts(3).astype("i4")
    f[5::23, 7::31] = -2
    f[gaps] = -1
    for options in {}, {"noise": "poisson"}:
        result = tvpipe.denoise(f, **options)
        np.testing.assert_array_equal(result.image[f < 0], f[f < 0])
        assert result.unmeasured == (entry(-1, gaps), entry(-2, f == -2))
        assert result.repaired == 0
        assert not any("negative" in text for text in result.warnings)
        assert rms(result.image[f >= 0] - 3) < 0.3


def test_sparse_counts_beside_a_gap_are_no_dither():
    gaps = (abs(Y - 63) < 3) | (abs(X - 31) < 2)
    f = np.where(gaps, -1, np.random.default_rng(5).poisson(0.05 * (0.5 + CAMERA / 128)))
    result = tvpipe.denoise(f.astype(np.float32))
    assert "counts" in result.noise_kind
    np.testing.assert_array_equal(result.image == -1, gaps)


def test_tiles_and_lazy_arrays_agree_with_the_whole_within_its_bound():
    f = np.where(SHAPES["mask"] & (X > 60), 400, np.rint(STEPS + noise(40)))
    whole, tiled = tvpipe.denoise(f), tvpipe.denoise(f, tile=32)
    lazy = tvpipe.denoise(dask.array.from_array(f, 64), tile=64).image.compute()
    assert tiled.unmeasured == whole.unmeasured
    assert tiled.converged
    for image in tiled.image, lazy:
        np.testing.assert_array_equal(image == 400, whole.image == 400)
        assert rms(image - whole.image) < whole.error_bound


def test_there_is_no_bound_beside_pixels_that_are_missing():
    f = np.where(OUTSIDE, 0, STEPS + noise(30))
    f[96, 96] = np.nan
    assert tvpipe.denoise(f).error_bound is None


def test_areas_that_the_sample_missed_are_kept_unless_chance_makes_such():
    f = (STEPS + noise(30)).astype("u2")
    fill = find_fill([Window(f[None, None])], 0, is_joint=False)
    f[10:14, 10:14], f[100, 20:90] = 4095, 350
    kept = without_fills(Window(f[None, None]), {0: fill})[1][0, 0]
    assert kept[10:14, 10:14].all() and kept[100, 20:90].all() and kept.sum() < 90
    kept = without_fills(Window(f[None, None]), {0: Fill(doubted=(0, 1000))})[1][0, 0]
    np.testing.assert_array_equal(kept, f == 4095)


def test_each_image_of_a_collection_keeps_its_own_fill_through_a_recipe(tmp_path):
    (folder := tmp_path / "in").mkdir()
    where = SHAPES["wedge"][:96, :96]
    for seed, value in enumerate((0, 4000)):
        f = np.where(where, value, (STEPS + noise(30, seed=seed))[:96, :96])
        tifffile.imwrite(folder / f"{value}.tif", f.astype("u2"))
    steps = [{"denoise": {"tune_over": "collection"}}, {"denoise": {"sigma": 5}}]
    tvpipe.run({"inputs": str(folder), "output": str(tmp_path / "out"), "steps": steps}, workers=1)
    for value in 0, 4000:
        name = f"{value}.tif.ome.zarr"
        assert manifest(tmp_path / "out")[name]["unmeasured"] == [entry(value, where)]
        assert np.all(pixels(tmp_path / "out" / name)[where] == value)
