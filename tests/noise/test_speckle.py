"""Speckle: it is recognised, its looks are measured, and the mean is kept."""

import numpy as np
import pytest
import tifffile
from scipy import ndimage, special
from skimage import data

import tvpipe
from tests.support.helpers import add_noise, cli, job, pixels, psnr, rms
from tests.support.oracles import Objective
from tvpipe.api import arrays

AMPLITUDE = data.camera()[::2, ::2] + 5.0


def speckled(looks, amplitude=AMPLITUDE):
    return amplitude**2 * np.random.default_rng(0).gamma(looks, 1 / looks, amplitude.shape)


def test_it_is_the_minimiser_for_the_lifted_logarithm(monkeypatch):
    ledger = arrays.MemoryLedger()
    monkeypatch.setattr(arrays, "MemoryLedger", lambda: ledger)
    f = speckled(2, AMPLITUDE[40:112, 70:142])
    u = tvpipe.denoise(f, noise="speckle", lam=1.5, tol=1e-3).image
    [lift] = ledger.load("choice", object).models[0].data_term.lifts
    around = ndimage.convolve(np.log(f), np.full((5, 5), 1 / 25))
    above = np.log(f) - around
    lifted = around + np.where(above < 0, (np.exp(lift * above) - 1) / lift, above)
    best = np.exp(Objective(lifted[None], 1.5).minimise()[0][0])
    assert lift > 0.1
    np.testing.assert_allclose(u, best * f.mean() / best.mean(), rtol=0.005)


@pytest.mark.parametrize("looks", [1, 4])
@pytest.mark.parametrize("power", [1, 0.5])
def test_it_is_recognised_and_measured_and_beats_the_plain_logarithm(looks, power):
    intensity = speckled(looks)
    result = tvpipe.denoise(intensity**power)
    assert (result.noise, result.warnings) == ("speckle", ())
    assert ("amplitude" in result.noise_kind) == (power == 0.5)
    assert result.looks[0] == pytest.approx(looks, rel=0.12)
    assert result.image.mean() == pytest.approx(np.mean(intensity**power), rel=0.01)
    sigma = special.polygamma(1, looks) ** 0.5
    logs = tvpipe.denoise(np.log(intensity), sigma=float(sigma)).image
    plain = np.sqrt(looks * np.exp(logs - special.digamma(looks)))
    ours = result.image ** (0.5 / power)
    assert psnr(ours * AMPLITUDE.mean() / ours.mean(), AMPLITUDE) > psnr(plain, AMPLITUDE)


@pytest.mark.parametrize(
    "options",
    [
        {"tile": 64},
        {"volume": True},
        {"volume": True, "tile": 64},
        {"tv": "tgv"},
        {"tv": "directional"},
        {"tv": "anisotropic"},
        {"solver": "split-bregman"},
        {"sigma": 0.53},
        {"lam": 2},
        {"tune": "discrepancy"},
        {"noise_from": "y=0:32"},
    ],
)
def test_it_works_with_the_other_options(options):
    amplitude = np.tile(AMPLITUDE[:128, :160], (3, 1, 1))
    f = speckled(4, amplitude)
    result = tvpipe.denoise(f, noise="speckle", **options)
    assert (result.noise, result.converged, result.error_bound) == ("speckle", True, None)
    assert psnr(result.image**0.5, amplitude) > psnr(f**0.5, amplitude) + 7
    assert result.image.mean() == pytest.approx(f.mean(), rel=0.02)


def test_tiles_agree_and_units_do_not_matter():
    whole, tiled = tvpipe.denoise(f := speckled(1)), tvpipe.denoise(1e-9 * f, tile=64)
    assert tiled.lam == pytest.approx(whole.lam, rel=0.01)
    assert rms(np.log(1e9 * tiled.image / whole.image)) < 0.02


@pytest.mark.parametrize("width", [0.7, 1.5])
def test_the_oversampled_speckle_of_ultrasound(width):
    waves = ndimage.gaussian_filter(
        np.random.default_rng(0).normal(size=(2, 512, 512)), (0, width, width)
    )
    envelope, amplitude = np.hypot(*waves), data.camera() + 5.0
    f = amplitude * envelope / envelope.mean()
    result = tvpipe.denoise(f)
    assert result.noise == "speckle"
    assert psnr(result.image, amplitude) > psnr(f, amplitude) + 7


def test_zeros_are_missing_and_a_clean_channel_is_left_to_itself():
    smooth = ndimage.gaussian_filter(AMPLITUDE, 1) + 50
    f = np.stack([speckled(4), add_noise(smooth, 5)]).astype(np.float32)
    f[0, :60], f[0, 150, 150] = 0, 0
    tifffile.imwrite("a.tif", f, imagej=True, metadata={"axes": "CYX"})
    [record] = job("a.tif", "out", tile=100).values()
    u = pixels("out/a.tif.ome.zarr")
    assert (record["noise"], record["looks"]) == ("speckle", [pytest.approx(4, rel=0.12), None])
    assert np.array_equal(u[0] == 0, f[0] == 0)
    assert u[0, 60:63].mean() == pytest.approx(np.mean(AMPLITUDE[60:63] ** 2), rel=0.08)
    assert rms(u[1] - smooth) < 4


def test_bright_targets_keep_their_light_and_give_none_to_the_rest():
    amplitude = np.ones((256, 256))
    amplitude[16::32, 16:128:32] = 30
    f = speckled(1, amplitude)
    u = tvpipe.denoise(f, noise="speckle").image
    assert u[:, 160:].mean() == pytest.approx(1, abs=0.03)
    assert u[amplitude > 1].sum() == pytest.approx(f[amplitude > 1].sum(), rel=0.02)


def test_dark_speckle_that_was_rounded_to_zero_is_filled():
    f = np.rint(speckled(1, np.sqrt(AMPLITUDE / 4 + 10))).astype(np.uint16)
    f[:20] = 0
    result = tvpipe.denoise(f)
    assert (result.noise, result.warnings) == ("speckle", ())
    assert result.image[21:].all()
    assert not result.image[:20].any()


def test_decibels_are_refused_by_name():
    tifffile.imwrite("a.tif", 10 * np.log10(1e-5 * speckled(4)).astype(np.float32))
    assert "decibels" in cli("denoise", "a.tif", "-o", "out", "--noise", "speckle", code=1)


@pytest.mark.parametrize("kind", ["photons", "white", "linear light", "terrain", "dim MRI"])
def test_other_noise_is_not_speckle(kind):
    random = np.random.default_rng(0)
    f = {
        "photons": random.poisson(AMPLITUDE / 4 + 10).astype(float),
        "white": add_noise(AMPLITUDE + 100, 20),
        "linear light": (data.astronaut()[..., 1] / 255 + 0.01) ** 2.2,
        "dim MRI": np.hypot(
            random.normal(200 * data.shepp_logan_phantom(), 30), random.normal(0, 30, (400, 400))
        ),
        "terrain": np.exp(30 * ndimage.gaussian_filter(random.normal(size=(256, 256)), 6)),
    }[kind]
    assert tvpipe.denoise(f).noise == "gaussian"


def test_two_dates_of_real_radar_agree(shared_data):
    dates = [tifffile.imread(path) for path in sorted(shared_data.glob("radar/*.tif"))]
    for images, noise in (dates, "gaussian"), ([10 ** (each / 10) for each in dates], "speckle"):
        first, second = map(tvpipe.denoise, images)
        assert first.noise == second.noise == noise
        assert 1 / 1.3 < first.sigma[0] / second.sigma[0] < 1.3
        assert min(first.change, second.change) > 0.25
