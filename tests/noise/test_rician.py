"""Magnitude MRI: the floor is found, measured and removed."""

import numpy as np
import pytest
import tifffile
from scipy import optimize, stats
from scipy.signal import resample
from skimage import data

import tvpipe
from tests.support.helpers import add_noise, job, pixels, rms
from tests.support.oracles import Objective

Y, X = np.mgrid[-96:96, -96:96]
HEAD = 30.0 * (np.hypot(Y, 1.2 * X) < 70) + 60 * (np.hypot(Y - 10, X) < 25)


def magnitude(truth, sigma, zero_filled=1):
    real, imaginary = np.random.default_rng(0).normal(size=(2, *truth.shape))
    values = truth + sigma * (real + 1j * imaginary)
    for axis in (-2, -1):
        values = resample(values, zero_filled * truth.shape[axis], axis=axis)
    return np.abs(values)


def test_it_is_the_minimiser_through_the_inverse_of_the_rician_mean():
    f = magnitude(HEAD[20:44, 80:104] + 10, 15)
    means, _ = Objective(f[None], 0.06).minimise()

    def signal(mean):
        beyond = lambda a: stats.rice.mean(a / 15, scale=15) - mean  # noqa: E731
        return optimize.brentq(beyond, 0, 200) if beyond(0) < 0 else 0

    result = tvpipe.denoise(f, noise="rician", sigma=15, lam=0.06, tol=1e-4)
    np.testing.assert_allclose(result.image, np.vectorize(signal)(means[0]), atol=0.1)
    assert (result.noise, result.sigma, result.error_bound) == ("rician", (15,), None)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"tile": 64},
        {"volume": True},
        {"tv": "tgv"},
        {"tv": "directional"},
        {"tv": "anisotropic"},
        {"sigma": 20},
        {"lam": 0.03},
        {"noise_from": "x=0:32"},
    ],
)
def test_dim_tissue_and_air_get_their_true_values(options):
    truth = np.tile(HEAD, (4, 1, 1))
    result = tvpipe.denoise(magnitude(truth, 20), noise="rician", **options)
    assert result.sigma[0] == pytest.approx(20, rel=0.03)
    assert result.image[truth == 30].mean() == pytest.approx(30, abs=2.5)
    assert result.image[truth == 0].mean() < 6


def test_sigma_is_measured_where_there_is_no_air():
    truth = np.tile(HEAD + 45, (4, 1, 1))
    result = tvpipe.denoise(magnitude(truth, 20), noise="rician")
    assert result.sigma[0] == pytest.approx(20, rel=0.05)
    assert result.image[truth == 45].mean() == pytest.approx(45, abs=1.5)


def test_a_zero_filled_scan():
    truth = np.kron(HEAD, np.ones((3, 3)))
    result = tvpipe.denoise(magnitude(HEAD, 20, zero_filled=3), noise="rician")
    assert result.sigma[0] == pytest.approx(20, rel=0.05)
    assert rms(result.image - truth) < 8


@pytest.mark.parametrize("tile", [None, 64])
def test_the_floor_follows_uneven_noise(tile):
    truth, sigma = np.tile(2 * HEAD, (6, 1, 1)), 20 + X / 8
    result = tvpipe.denoise(magnitude(truth, sigma), noise="rician", tile=tile)
    assert "uneven" in result.noise_kind
    for side in X < -30, X > 30:
        assert result.image[(truth == 0) & side].mean() < 0.4 * sigma[side].mean()
        assert result.image[(truth == 60) & side].mean() == pytest.approx(60, abs=3)


def test_a_job_stores_the_floor_and_rounds_after_removing_it():
    tifffile.imwrite("a.tif", f := np.rint(magnitude(HEAD, 20)).astype(np.uint16))
    [record] = job("a.tif", "out", noise="rician", tile=64).values()
    assert record["noise"] == "rician"
    expected = tvpipe.denoise(f, noise="rician", tile=64).image
    np.testing.assert_array_equal(pixels("out/a.tif.ome.zarr"), expected)
    assert expected[HEAD == 0].mean() < 6


@pytest.mark.parametrize("contrast", [0.6, 1, 10])
def test_the_automatic_mode_suggests_it(contrast):
    result = tvpipe.denoise(magnitude(contrast * HEAD, 20))
    assert result.noise == "gaussian"
    assert any("--noise rician" in text for text in result.warnings)


@pytest.mark.parametrize("kind", ["counts", "offset", "clipped", "texture"])
def test_other_dark_noise_is_no_floor(kind):
    f = {
        "counts": np.random.default_rng(0).poisson(HEAD + 3.6).astype(float),
        "offset": add_noise(HEAD + 100, 20),
        "clipped": add_noise(HEAD + 38, 20).clip(0),
        "texture": data.grass(),
    }[kind]
    assert not any("rician" in text for text in tvpipe.denoise(f).warnings)


def test_a_floor_that_cannot_be_measured_is_not_left_in_silence():
    assert "--sigma" in tvpipe.denoise(magnitude(HEAD[:12, :12], 20), noise="rician").warnings[-1]
