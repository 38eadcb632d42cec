"""A refit gives back the contrast that TV took, and a tuned λ leaves the light where it was."""

import numpy as np
import pytest
import tifffile
from scipy import sparse
from scipy.sparse.linalg import spsolve
from skimage import data

import tvpipe
from tests.support.helpers import add_noise, job, noisy_camera, pixels, rms

Y, X = np.mgrid[:160, :200]
DISCS = np.hypot(Y % 20 - 10, X % 20 - 10) < 3.1
TRUTH = 60.0 + 45 * DISCS


def contrast(image, where=DISCS):
    return (image[where].mean() - image[~where].mean()) / 45


def differences(shape, axis):
    steps = sparse.eye(shape[axis] - 1, shape[axis], 1) - sparse.eye(shape[axis] - 1, shape[axis])
    before, after = (sparse.eye(int(np.prod(each))) for each in (shape[:axis], shape[axis + 1 :]))
    return sparse.kron(sparse.kron(before, steps), after)


@pytest.mark.parametrize("shape", [(37, 45), (9, 41, 18)])
def test_the_refit_solves_its_linear_system(shape):
    """With λ given, the documented formula has nothing left open."""
    blocks = np.indices(shape).sum(axis=0) // 11 % 2
    f, volume = add_noise(0.3 * blocks, 0.1), len(shape) == 3
    options = {"lam": 8, "volume": volume, "spacing": (2, 1, 1)}
    u = tvpipe.denoise(f, **options).image
    system = sparse.eye(f.size)
    for axis in range(f.ndim):
        d = differences(shape, axis)
        k = 30 if not volume else 10 / 4 if axis == 0 else 10
        system += d.T @ sparse.diags(k / (1 + (d @ u.ravel() / (0.03 / 8)) ** 2)) @ d
    expected = u + spsolve(system.tocsc(), (f - u).ravel()).reshape(shape)
    refitted = tvpipe.denoise(f, refit=True, **options).image
    assert rms(refitted - expected) < 0.02 * rms(f - u) < rms(expected - u) / 3
    assert refitted.mean() == pytest.approx(f.mean(), abs=1e-6)


def _noisy(noise):
    random = np.random.default_rng(3)
    real, imaginary = random.normal(0, 12, (2, *TRUTH.shape))
    if noise == "impulse":
        return np.where(random.random(TRUTH.shape) < 0.02, 255, TRUTH + real)
    return {
        "poisson": 2.0 * random.poisson(TRUTH / 2),
        "laplace": random.laplace(TRUTH, 8),
        "rician": np.hypot(TRUTH + real, imaginary),
        "speckle": TRUTH * random.gamma(30, 1 / 30, TRUTH.shape),
    }.get(noise, TRUTH + real)


@pytest.mark.parametrize(
    "options",
    [{"tv": tv, "noise": "gaussian"} for tv in ("auto", "anisotropic", "directional", "tgv")]
    + [{"noise": noise} for noise in ("poisson", "laplace", "rician", "speckle", "impulse")]
    + [
        {"noise": "poisson", "anscombe": True},
        {"noise": "poisson", "lam": 5},
        {"solver": "split-bregman"},
    ],
    ids=str,
)
def test_small_discs_keep_their_contrast_under_every_model(options):
    f = _noisy(options.get("noise"))
    plain, refitted = (tvpipe.denoise(f, refit=each, **options) for each in (False, True))
    assert (plain.refit, refitted.refit) == (False, True)
    assert contrast(plain.image) < 0.9
    assert contrast(refitted.image) == pytest.approx(1, abs=0.05)
    assert rms(refitted.image - TRUTH) < 0.5 * 12


def test_colours_and_volumes_keep_their_contrast():
    tint = np.array([1, 0.5, -0.8])
    colour = add_noise(100 + 45 * DISCS[..., None] * tint, 12)
    result = tvpipe.denoise(colour, channel_axis=-1, refit=True).image
    assert [contrast(result[..., c]) for c in range(3)] == pytest.approx(tint, abs=0.05)
    z, y, x = np.indices((32, 64, 64)) % 16 - 8
    balls = z**2 + y**2 + x**2 < 8
    f = add_noise(60 + 45.0 * balls, 12)
    assert contrast(tvpipe.denoise(f, volume=True).image, balls) < 0.85
    assert contrast(tvpipe.denoise(f, volume=True, refit=True).image, balls) > 0.95


@pytest.mark.parametrize("noise", ["auto", "poisson"])
def test_bright_parts_do_not_get_their_noise_back(noise):
    bright = np.hypot(Y % 50 - 25, X % 50 - 25) < 15
    truth = 3 + 100.0 * bright
    f = np.random.default_rng(0).poisson(truth).astype(np.float32)
    error = tvpipe.denoise(f, refit=True, noise=noise).image - truth
    assert rms(error[bright]) < 0.45 * 10


def test_a_refit_that_undoes_the_solve_says_so():
    result = tvpipe.denoise(add_noise(data.grass()[:200, :200], 4), sigma=4, refit=True)
    assert any("gave back most of the noise" in text for text in result.warnings)
    assert not tvpipe.denoise(add_noise(TRUTH, 12), sigma=12, refit=True).warnings


def test_a_slope_is_no_edge_under_tgv():
    terrain = 3.0 * X + 2.0 * Y + 1e-2 * (X - 100) ** 2
    result = tvpipe.denoise(add_noise(terrain, 5), tv="tgv", refit=True)
    assert rms(result.image - terrain) < 0.25 * 5


def test_missing_pixels_stay_and_give_nothing():
    f = add_noise(TRUTH, 12)
    f[40:70, 50:90] = -9999
    result = tvpipe.denoise(f, nodata=-9999, refit=True).image
    np.testing.assert_array_equal(result == -9999, f == -9999)
    assert abs(np.mean((result - TRUTH)[[39, 70], 50:90])) < 2


@pytest.mark.parametrize("options", [{"refit": True}, {"noise": "poisson"}], ids=str)
def test_tiles_show_no_seams(options):
    f = noisy_camera(256, 256).astype(np.float32)
    whole, tiled = (tvpipe.denoise(f, tile=side, **options).image for side in (256, 100))
    error = tiled - whole
    at_seams = [error[100] - error[99], error[:, 200] - error[:, 199]]
    assert max(rms(error), rms(at_seams)) < 0.03 * 20


def test_random_impulses_are_not_given_back():
    random = np.random.default_rng(0)
    clean = noisy_camera(200, 200) // 32 + 100.0 + X[0]
    f = np.where(random.random(clean.shape) < 0.2, random.uniform(0, 400, clean.shape), clean)
    result = tvpipe.denoise(f, noise="impulse", refit=True)
    np.testing.assert_array_equal(result.image, tvpipe.denoise(f, noise="impulse").image)
    assert result.refit is False
    assert any("no refit" in text for text in result.warnings)


def test_a_recipe_records_the_refit():
    tifffile.imwrite("a.tif", add_noise(TRUTH, 12).astype(np.float32))
    [record] = job("a.tif", "out", {"denoise": {"refit": True, "noise": "gaussian"}}).values()
    assert record["refit"] is record["settings"]["steps"][0]["denoise"]["refit"] is True
    assert record["error_bound"] > 0
    assert contrast(pixels(f"out/{record['output']}")) > 0.95


@pytest.mark.parametrize("options", [{}, {"anscombe": True}, {"tile": 64}, {"tv": "tgv"}], ids=str)
def test_tuned_poisson_keeps_the_light_of_the_whole_and_of_each_part(options):
    f = np.random.default_rng(0).poisson(0.2 + 3 * DISCS * (X < 80)).astype(np.float32)
    result = tvpipe.denoise(f, noise="poisson", **options).image
    assert result.min() >= 0
    assert result.sum() == pytest.approx(f.sum(), rel=2e-3 if "tile" in options else 1e-5)
    assert result[:, 112:].sum() == pytest.approx(f[:, 112:].sum(), rel=0.01)


def test_a_given_lam_still_loses_light_as_the_objective_says():
    """At the minimiser of the Poisson model, λ·Σ(f − u) = TV(u)."""
    f = np.random.default_rng(0).poisson(0.2 + 3 * DISCS).astype(float)
    u = tvpipe.denoise(f, noise="poisson", lam=1.5, tol=1e-5).image
    slopes = (np.diff(u, axis=axis, append=u.take([-1], axis)) for axis in (0, 1))
    assert 1.5 * np.sum(f - u) == pytest.approx(np.hypot(*slopes).sum(), rel=0.01)


@pytest.mark.parametrize("options", [{}, {"noise": "poisson"}, {"tile": 32}, {"refit": True}])
def test_a_tuned_volume_keeps_the_mean_of_each_slice(options):
    light = np.array([0.3, 300, 200, 1, 80, 20, 5, 0.5])[:, None, None]
    f = np.random.default_rng(0).poisson(light * (1 + DISCS[:80, :96])).astype(np.float32)
    f[1, :20, :30] = np.nan
    result = tvpipe.denoise(f, volume=True, **options).image
    means = [np.nanmean(each, axis=(1, 2)) for each in (result, f)]
    np.testing.assert_allclose(*means, rtol=0.02 if "tile" in options else 1e-3)
