"""Noise is found at its own scale, or between frames; and grain that is left is named."""

import re

import mrcfile
import numpy as np
import pydicom
import pytest
import tifffile
from scipy import ndimage
from scipy.signal import resample
from skimage import data

import tvpipe
from tests.support.helpers import add_noise, psnr, rms

CLEAN = data.camera()[60:316:2, 130:386:2].astype(float)


def zero_filled(image, rows, columns):
    taller = resample(image, rows * image.shape[-2], axis=-2)
    return resample(taller, columns * image.shape[-1], axis=-1)


def grain(shape, width, sigma, seed=0):
    values = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), width)
    return sigma * values / values.std()


def gain(f, clean, **options):
    return psnr(tvpipe.denoise(f, **options).image, clean) - psnr(f, clean)


@pytest.mark.parametrize("factors", [(2, 2), (3, 3), (4, 4), (2, 1), (1, 3)])
def test_zero_filled_noise_is_removed_nearly_as_at_its_own_size(factors):
    f = add_noise(CLEAN, 20)
    large, clean = (zero_filled(each, *factors) for each in (f, CLEAN))
    result = tvpipe.denoise(np.rint(large))
    assert (result.noise_kind, result.warnings) == ("correlated", ())
    assert result.sigma[0] == pytest.approx(20, rel=0.2)
    assert psnr(result.image, clean) - psnr(large, clean) > gain(f, CLEAN) - 1.4


@pytest.mark.parametrize(("factor", "order"), [(2, 1), (3, 1), (2.5, 3), (2, 0)])
def test_interpolated_noise(factor, order):
    f = add_noise(CLEAN, 20)
    large = (ndimage.zoom(each, factor, order=order) for each in (f, CLEAN))
    assert gain(*large) > 3.5


def test_a_zero_filled_volume():
    clean = np.stack([ndimage.shift(CLEAN[:64, :64], z / 2, mode="nearest") for z in range(20)])
    assert gain(*(zero_filled(v, 4, 4) for v in (add_noise(clean), clean)), volume=True) > 6


def test_wide_steering_leaves_no_seam():
    f = zero_filled(add_noise(CLEAN), 4, 4)
    whole, tiled = tvpipe.denoise(f), tvpipe.denoise(f, tile=128)
    assert tiled.converged
    assert rms(tiled.image - whole.image) < tiled.error_bound


@pytest.mark.parametrize("by", ["intensity", "position"])
def test_coarse_noise_whose_level_varies_widely(by):
    clean = data.camera().astype(float)
    level = np.sqrt(2 * clean + 1) if by == "intensity" else np.linspace(4, 28, 512)
    assert gain(clean + level * grain(clean.shape, 0.8, 1), clean) > 3


def test_a_real_zero_filled_mri(shared_data):
    f = pydicom.dcmread(shared_data / "scanners/zero-filled-mri/1.dcm").pixel_array.astype(float)
    result = tvpipe.denoise(f)
    fine = [each - ndimage.gaussian_filter(each, 6) for each in (f, result.image)]
    assert fine[1][680:760, 600:760].std() < 7
    # The trabeculae of the humerus stay.
    assert fine[1][400:520, 400:540].std() > 0.6 * fine[0][400:520, 400:540].std()
    assert "--noise rician" in result.warnings[0]


def test_real_grains_of_metal_are_not_noise(shared_data):
    f = tifffile.imread(shared_data / "sem/zeiss.tif")
    assert tvpipe.denoise(f).change < 0.1


@pytest.mark.parametrize(
    ("clean", "width", "white"),
    [(data.camera(), 4, 0), (data.camera(), 3, 5), (data.grass(), 1, 0), (data.brick(), 2, 0)],
)
def test_grain_that_is_left_is_named_with_a_strength_that_removes_it(clean, width, white):
    noise = grain(clean.shape, width, 14)
    f = add_noise(clean + noise, white, seed=1)
    [warning] = tvpipe.denoise(f).warnings
    advised = tvpipe.denoise(f, strength=float(re.search(r"--strength ([\d.]+)", warning)[1]))
    assert not advised.warnings
    assert np.mean((advised.image - clean) * noise) < 0.7 * np.mean(noise**2)


@pytest.mark.parametrize("axis", ["frames", "slices"])
def test_a_repeated_scene_shows_the_noise_that_texture_hides_in_one_plane(axis):
    clean = np.tile(data.grass()[:256, :256], (18, 1, 1))
    f = clean + grain(clean.shape, (0, 1, 1), 15)
    assert tvpipe.denoise(f[0]).sigma[0] < 8
    result = tvpipe.denoise(f, volume=axis == "slices")
    assert result.sigma[0] == pytest.approx(15, rel=0.15)
    assert (result.noise_kind, result.warnings) == ("correlated", ())


def test_a_repeated_scene_keeps_the_detail_that_looks_like_white_noise():
    random = np.random.default_rng(0)
    light = 2.0 * data.camera()[::2, ::2] + random.uniform(5, 150, (256, 256))
    f = random.poisson(light, (6, 256, 256)).astype(float)
    result = tvpipe.denoise(f)
    assert result.sigma[0] == pytest.approx(light.mean() ** 0.5, rel=0.1)
    assert rms(result.image - light) < rms(f - light)


def test_a_pattern_that_all_frames_share_is_named():
    f = add_noise(np.tile(add_noise(CLEAN, 10, seed=1), (9, 1, 1)), 3)
    [warning] = tvpipe.denoise(f).warnings
    advised = tvpipe.denoise(f, strength=float(re.search(r"--strength ([\d.]+)", warning)[1]))
    assert psnr(advised.image, CLEAN) > psnr(f, CLEAN) + 2


def test_fur_under_white_noise_is_no_grain():
    assert not tvpipe.denoise(add_noise(data.chelsea()[:256, 100:356, 1], 10)).warnings


def test_a_density_map_of_a_few_blocks_is_not_its_own_noise(shared_data):
    f = mrcfile.read(shared_data / "instruments/EMD-3197.map")
    assert tvpipe.denoise(f, volume=True).change < 0.03


@pytest.mark.parametrize("change", ["drift", "jitter", "flicker", "another scene"])
def test_what_changes_between_frames_is_not_noise(change):
    random, gravel = np.random.default_rng(0), data.gravel().astype(float)
    frames = {
        "drift": lambda t: ndimage.shift(gravel, 0.4 * t, mode="mirror"),
        "jitter": lambda t: ndimage.shift(gravel, random.normal(0, 0.2, 2), mode="mirror"),
        "flicker": lambda t: gravel * random.normal(1, 0.1),
        "another scene": lambda t: np.roll(gravel, 97 * t, axis=0),
    }
    clean = np.stack([frames[change](t)[:200, :200] for t in range(9)])
    assert gain(add_noise(clean, 3), clean) > 0
