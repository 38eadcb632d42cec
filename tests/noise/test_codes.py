"""Scattered class codes are copied, and noisy pictures with few levels are not."""

import numpy as np
import pytest
from scipy import ndimage
from skimage import data

import tvpipe
from tvpipe.noise.drawings import recognise
from tvpipe.noise.sampling import Window

SHAPE = (160, 160)
COMPASS = [(0, 1), (1, 1), (1, 0), (1, -1), (0, -1), (-1, -1), (-1, 0), (-1, 1)]


def kind(image):
    return recognise([Window(np.moveaxis(np.atleast_3d(image), -1, 0)[:, None])])


def hills(random, width):
    field = ndimage.gaussian_filter(random.normal(size=SHAPE), width)
    return field / field.std()


def downhill(roughness):
    random = np.random.default_rng(0)
    land = hills(random, 6) + random.normal(0, roughness, SHAPE)
    drops = [(land - np.roll(land, (-y, -x), (0, 1))) / np.hypot(y, x) for y, x in COMPASS]
    return np.argmax(drops, axis=0)


@pytest.mark.parametrize("roughness", [0.1, 0.3, 2])
@pytest.mark.parametrize("codes", [2 ** np.arange(8), np.arange(1, 9), [6, 3, 2, 1, 4, 7, 8, 9]])
def test_flow_directions_are_classes_in_any_encoding(codes, roughness):
    flow = np.take(codes, downhill(roughness))
    assert kind(flow) == kind(np.where(np.arange(160) < 50, -9999, flow / 10)) == "classes"


@pytest.mark.parametrize("count", [4, 9, 40])
def test_speckled_land_cover_is_classes_in_grey_and_in_colour(count):
    random = np.random.default_rng(1)
    cover = np.argmax([hills(random, 5) for _ in range(count)], axis=0)
    cover = np.where(random.random(SHAPE) < 0.5, random.integers(count, size=SHAPE), cover)
    assert kind(cover) == kind(random.integers(256, size=(count, 3))[cover]) == "classes"


def test_uneven_codes_need_no_pattern_and_come_back_exactly():
    flags = np.random.default_rng(2).choice(2.0 ** np.arange(8), SHAPE)
    result = tvpipe.denoise(flags)
    assert result.noise_kind == "classes"
    np.testing.assert_array_equal(result.image, flags)


def equalised(values):
    _, index, counts = np.unique(values, return_inverse=True, return_counts=True)
    return np.rint(255 * counts.cumsum() / values.size)[index].reshape(values.shape)


@pytest.mark.parametrize(
    "stored",
    [
        lambda v: v,
        lambda v: np.rint(1.6 * v + 100),
        np.sqrt,
        lambda v: np.rint(255 * (v / v.max()) ** 0.45),
        lambda v: v**2.2,
        equalised,
        lambda v: ndimage.rotate(v, 20, order=0),
    ],
)
def test_few_levels_of_a_measurement_are_not_classes(stored):
    random, light = np.random.default_rng(3), data.coins()[:200, :200] / 255
    counts = [random.poisson(photons * light) for photons in (0.3, 2, 15)]
    posters = [np.rint(random.normal(top * light, 0.8)).clip(0, top) for top in (7, 20, 50)]
    salted = np.where(
        random.random(light.shape) < 0.1, random.choice([0, 20], light.shape), posters[1]
    )
    assert [kind(stored(each)) for each in (*counts, *posters, salted)] == [None] * 7
