"""What is repaired, and what only looks like an impulse."""

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageDraw, ImageFont
from scipy.ndimage import gaussian_filter
from skimage import data

import tvpipe
from tests.support.helpers import add_noise, psnr, to_uint8
from tvpipe.noise.impulses import find_evidence
from tvpipe.noise.sampling import Window

Y, X = np.mgrid[:192, :192]
CELLS = np.hypot(Y % 48 - 24, X % 48 - 24) < 14

DETECTORS = {
    "photomultiplier": lambda n, r: r.gamma(4 * n + 1e-12, 0.25) + r.normal(0, 0.05, n.shape),
    "emccd": lambda n, r: r.gamma(n + 1e-12) + r.normal(0, 0.03, n.shape),
    "ions": lambda n, r: n * r.normal(1, 0.1, n.shape),
    "counts": lambda n, r: n.astype(float),
    "saturating": lambda n, r: np.minimum(r.gamma(4 * n + 1e-12, 0.25), 1.1).round(2),
}


@pytest.mark.parametrize("photons", [0.02, 0.2, 1, 8])
@pytest.mark.parametrize("detector", DETECTORS)
def test_shot_noise_is_never_repaired(detector, photons):
    random = np.random.default_rng(1)
    f = DETECTORS[detector](random.poisson(photons * np.where(CELLS, 1, 0.05)), random)
    result = tvpipe.denoise(f)
    assert (result.noise, result.repaired) == ("gaussian", 0)
    if detector != "counts":
        assert result.image[CELLS].mean() > 0.85 * f[CELLS].mean()


@pytest.mark.parametrize("width", [0.4, 0.6, 1])
def test_stars_are_not_repaired(width):
    random, sky = np.random.default_rng(2), np.zeros(X.shape)
    for y, x in random.uniform(0, 192, (150, 2)):
        sky += 30 / random.random() * np.exp(-((Y - y) ** 2 + (X - x) ** 2) / (2 * width**2))
    assert tvpipe.denoise(add_noise(sky, 3)).repaired == 0


def test_a_dot_in_every_colour_is_a_star_and_a_dot_in_one_is_a_fault():
    random = np.random.default_rng(0)
    places, sky = tuple(random.integers(3, 189, (2, 60))), add_noise(np.full((192, 192, 3), 30), 3)
    stars, faults = sky.copy(), sky.copy()
    stars[places] += random.uniform(80, 200, (60, 1))
    faults[(*places, 1)] += random.uniform(80, 200, 60)
    assert tvpipe.denoise(stars, channel_axis=-1).repaired == 0
    assert tvpipe.denoise(faults, channel_axis=-1).repaired >= 54


@pytest.mark.parametrize("density", [0.015, 0.025])
def test_dots_in_every_colour_are_stars_however_many(density):
    random, ground = np.random.default_rng(1), add_noise(0.3 * data.astronaut() + 20, 2)
    dots = random.random(ground.shape[:2]) < density
    stars, faults, light = ground.copy(), ground.copy(), random.uniform(60, 150, dots.sum())
    stars[dots] += light[:, None]
    faults[dots, 1] += light
    kept = tvpipe.denoise(to_uint8(stars), channel_axis=-1)
    assert kept.repaired == 0
    assert np.mean((kept.image - ground)[dots]) > 0.9 * light.mean()
    assert tvpipe.denoise(to_uint8(faults), channel_axis=-1).repaired > 0.9 * dots.sum()


def has_impulses(band, nodata=None):
    pixels = band[None, None]
    found = find_evidence([Window(pixels, None if nodata is None else pixels == nodata)], 0)
    return bool(found.density or found.random_valued)


@pytest.mark.parametrize("seed", range(6))
def test_clouds_of_one_pixel_are_kept_and_the_same_values_strewn_evenly_are_impulses(seed):
    random = np.random.default_rng(seed)
    ground = add_noise(60 + 50 * np.sin(X[:80, :80] / 15), 2, seed)
    weather = gaussian_filter(random.normal(size=ground.shape), 2)
    clouds = random.random(ground.shape) < np.where(weather > 0.08, 0.15, 0.01)
    strewn = random.permutation(clouds.ravel()).reshape(ground.shape)
    values = random.integers(0, 256, ground.shape)
    assert not has_impulses(to_uint8(np.where(clouds, values, ground)))
    assert has_impulses(to_uint8(np.where(strewn, values, ground)))


@pytest.mark.parametrize("nodata", [None, 0])
@pytest.mark.parametrize("factor", [6, 10, 12, 16])
def test_an_overview_of_a_cloudy_scene_has_no_impulses(shared_data, factor, nodata):
    scene = tifffile.imread(shared_data / "scenes" / "RGB2.byte.tif")
    for offset in range(factor):
        overview = scene[offset::factor, offset::factor]
        assert not any(has_impulses(overview[..., band], nodata) for band in range(3))
    assert tvpipe.denoise(overview, channel_axis=-1, nodata=nodata).repaired == 0


@pytest.mark.parametrize("saturated", [False, True])
def test_one_saturated_pixel_does_not_hide_the_hot_ones(saturated):
    random, light = np.random.default_rng(3), 30 + 90 * CELLS
    f = 100 + 2.0 * random.poisson(light) + random.normal(0, 3, X.shape)
    hot = random.choice(f.size, 50, replace=False)
    f.flat[hot] += np.geomspace(300, 3000, 50)
    f[7, 9] = 65535 if saturated else f[7, 9]
    result = tvpipe.denoise(f.astype(np.uint16))
    # A faint one on a cell's edge cannot be told from the edge.
    assert np.sum(np.abs(result.image - (100.0 + 2 * light)).flat[hot] > 100) <= 5
    assert result.image[7, 9] < 300
    assert 45 <= result.repaired <= 51
    assert f"{result.repaired} of 36,864" in result.warnings[0]
    assert not tvpipe.denoise(f.astype(np.uint16), noise="impulse").warnings


def test_hot_pixels_that_touch_are_repaired_where_they_are_common():
    random, clean = np.random.default_rng(0), data.moon()[:256, :256]
    hot = random.random(clean.shape) < 0.01
    result = tvpipe.denoise(add_noise(clean, 3) + hot * random.uniform(100, 600, clean.shape))
    assert np.mean(np.abs(result.image - clean)[hot] > 30) < 0.02


@pytest.mark.parametrize("hot_pixels", [0, 80])
def test_a_data_bar_keeps_its_decimal_points(hot_pixels):
    picture = Image.fromarray(to_uint8(add_noise(0.6 * gaussian_filter(data.coins(), 1), 8)))
    pen = ImageDraw.Draw(picture)
    pen.rectangle((0, 270, 384, 303), 0)
    pen.text((4, 280), "15.0 kV  4.9 mm  x2.50k  0.75 nA", 255, ImageFont.load_default_imagefont())
    f = np.array(picture)
    f[276, 300:340:8] = f[277:281, 303:340:8] = 255
    f[tuple(np.random.default_rng(0).integers(3, 260, (2, hot_pixels)))] = 255
    result = tvpipe.denoise(f)
    assert result.repaired >= 0.9 * hot_pixels if hot_pixels else result.repaired == 0
    assert result.image[270:][f[270:] == 255].min() > 200


def test_salt_and_pepper_on_a_scanned_page():
    chance, page = np.random.default_rng(0).random(data.page().shape), data.page()
    f = np.where(chance < 0.005, 0, np.where(chance > 0.995, 255, page)).astype(np.uint8)
    assert psnr(tvpipe.denoise(f).image, page) > psnr(f, page) + 9


def test_one_brighter_pixel_does_not_hide_salt():
    clean = data.camera()[:256, :256]
    f = to_uint8(add_noise(0.7 * clean, 5)).astype(np.uint16)
    salt = np.random.default_rng(1).random(f.shape) < 0.02
    f[salt], f[0, 0] = 255, 1000
    assert np.mean(tvpipe.denoise(f).image[salt] > 230) < 0.01


def test_the_advice_on_sparse_photons_helps():
    random, light = np.random.default_rng(0), 0.05 * np.where(CELLS, 1, 0.1)
    f = DETECTORS["emccd"](random.poisson(light), random)
    result = tvpipe.denoise(f)
    lam = float(result.warnings[0].partition("--lam ")[2].split()[0])
    assert "shot" in result.noise_kind
    assert psnr(tvpipe.denoise(f, lam=lam).image, light) > psnr(result.image, light) + 6
