"""Noise that the user points to is measured there, and believed whole."""

from pathlib import Path

import dask.array
import numpy as np
import pytest
import tifffile
from scipy.ndimage import gaussian_filter
from skimage import data

import tvpipe
from tests.support.helpers import cli, job, manifest, pixels, psnr


def grain(shape, seed, width=1.0):
    values = gaussian_filter(np.random.default_rng(seed).normal(size=shape), width, axes=(-2, -1))
    return (15 * values / values.std()).astype(np.float32)


CLEAN = data.gravel()[:256, :256].astype(np.float32)
CLEAN[:64, :200] = 90
NOISY = CLEAN + grain(CLEAN.shape, 0)
AREA = "y=0:64,x=0:200"


@pytest.mark.parametrize("width", [0, 1, 2.5])
@pytest.mark.parametrize("source", ["array", "range"])
def test_level_and_spectrum_come_from_there(source, width):
    f = CLEAN + grain(CLEAN.shape, 0, width)
    flat = 500 + np.linspace(0, 30, 300) + grain((300, 300), 1, width)
    result = tvpipe.denoise(f, noise_from=AREA if source == "range" else flat)
    assert result.sigma[0] == pytest.approx(15, rel=0.15)
    assert (result.noise_kind, result.warnings) == ("correlated" if width else "white", ())
    lams = np.geomspace(0.03, 2, 10)
    best = max(psnr(tvpipe.denoise(f, lam=lam).image, CLEAN) for lam in lams)
    assert psnr(result.image, CLEAN) > best - 0.15


def test_hot_pixels_in_a_dark_frame_are_left_out():
    dark = 100 + grain((200, 200), 1, 0)
    dark[np.random.default_rng(2).random(dark.shape) < 0.002] = 4000
    result = tvpipe.denoise(CLEAN + grain(CLEAN.shape, 0, 0), noise_from=dark)
    assert result.sigma[0] == pytest.approx(15, rel=0.03)


@pytest.mark.parametrize(("light", "is_unlike"), [(4, True), (120, False), (2000, True)])
def test_a_source_of_another_brightness_is_warned_of(light, is_unlike):
    random = np.random.default_rng(0)
    f, flat = random.poisson(data.moon()), random.poisson(light, (100, 100))
    warnings = tvpipe.denoise(f, noise_from=flat).warnings
    assert any("unlike the image's" in text for text in warnings) == is_unlike


def test_each_channel_has_its_own_and_a_lazy_array_works():
    scales = np.array([0.3, 1.0], np.float32)[:, None, None]
    f = CLEAN + scales * grain((2, 256, 256), 0)
    flat = scales * grain((5, 2, 90, 70), 1)
    result = tvpipe.denoise(dask.array.from_array(f, 100), channel_axis=0, noise_from=flat)
    assert result.sigma == pytest.approx((4.5, 15), rel=0.1)
    assert psnr(result.image.compute(), CLEAN) > psnr(f, CLEAN)


@pytest.mark.parametrize("options", [{}, {"tile": 64}, {"tune_over": "collection"}])
def test_a_file_serves_a_job_and_is_part_of_what_makes_it_current(options):
    tifffile.imwrite("a.tif", NOISY)
    tifffile.imwrite("flat.tif", grain((100, 140), 1))
    [record] = job("a.tif", "out", noise_from="flat.tif", **options).values()
    assert record["sigma"] == pytest.approx([15], rel=0.1)
    tifffile.imwrite("flat.tif", grain((100, 150), 1) / 3)
    [record] = job("a.tif", "out", noise_from="flat.tif", **options).values()
    assert record["sigma"] == pytest.approx([15 if "tune_over" in options else 5], rel=0.1)


def test_a_range_counts_from_the_corner_of_the_file():
    tifffile.imwrite("a.tif", NOISY)
    cli("denoise", "a.tif", "-o", "out", "--noise-from", "Y=8:64, x=40:200", "--region", "x=40:")
    [(name, record)] = manifest("out").items()
    assert record["settings"]["steps"][0]["denoise"]["noise_from"] == "y=8:64,x=40:200"
    expected = tvpipe.denoise(NOISY[:, 40:], noise_from="y=8:64,x=0:160")
    np.testing.assert_array_equal(pixels(f"out/{name}"), expected.image)


def test_in_a_recipe_the_range_is_of_what_the_step_is_given():
    tifffile.imwrite("a.tif", CLEAN)
    steps = [{"degrade": {"sigma": 12}}, {"denoise": {"noise_from": AREA}}]
    [record] = tvpipe.run({"steps": steps}, inputs="a.tif", output="out").records()
    assert record["sigma"] == pytest.approx([12], rel=0.05)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"noise_from": "y=300:400"}, "lies outside"),
        ({"noise_from": "y=0:9,x=0:9"}, "too little noise"),
        ({"noise_from": "y=9:2"}, "must end after"),
        ({"noise_from": np.ones((64, 64))}, "too little noise"),
        ({"noise_from": np.ones((64, 64), np.uint16)}, "in the image's units"),
        ({"noise_from": Path("flat.tif")}, "an array or a range"),
        ({"noise_from": "flat.tif"}, "an array or a range"),
        ({"noise_from": AREA, "sigma": 3}, "one or the other"),
        ({"noise_from": AREA, "lam": 3}, "one or the other"),
    ],
)
def test_what_cannot_be_measured_is_refused(options, message):
    with pytest.raises(tvpipe.TvpipeError, match=message):
        tvpipe.denoise(NOISY.clip(0, 255).astype(np.uint8), **options)


def test_a_file_with_other_channels_fails_by_name():
    tifffile.imwrite("a.tif", NOISY)
    tifffile.imwrite("flat.tif", np.zeros((40, 40, 3), np.uint8))
    output = cli("denoise", "a.tif", "-o", "out", "--noise-from", "flat.tif", code=1)
    assert "flat.tif must have as many channels as the image: it has 3, not 1" in output
