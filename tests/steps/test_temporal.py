"""Frames help each other: what stands still is averaged, and what changes or moves is kept."""

import tracemalloc
from pathlib import Path

import dask.array
import numpy as np
import pytest
import tifffile
from scipy import ndimage
from skimage import data

import tvpipe
from tests.support.helpers import add_noise, job, manifest, pixels, psnr, rms
from tests.support.mortal import run_until
from tvpipe.solvers import Activity, Likeness, Tents
from tvpipe.tuning import Runs

SCENE = data.astronaut()[40:232:2, 140:332:2, 1].astype(np.float32)
Y, X = np.mgrid[:96, :96]


def still(frames=24, sigma=15):
    return add_noise(np.repeat(SCENE[None], frames, 0), sigma).astype(np.float32)


def both(f, **options):
    return tvpipe.denoise(f, **options), tvpipe.denoise(f, temporal=True, **options)


def write_series(path, frames):
    Path(path).parent.mkdir(exist_ok=True)
    tifffile.imwrite(path, frames, imagej=True, metadata={"axes": "TYX"})


@pytest.mark.parametrize(("total", "frames"), [(2, 4), (7, 4), (50, 16), (95, 64), (1001, 64)])
def test_runs_hold_each_frame_once_and_its_own_run_counts_most(total, frames):
    runs = Runs(total, frames)
    assert [t for run in range(len(runs)) for t in runs.frames_of(run)] == list(range(total))
    for frame in range(total):
        weights = runs.around(frame)
        assert sum(weights.values()) == pytest.approx(1)
        assert any(frame in runs.frames_of(run) and w > 0.3 for run, w in weights.items())


def test_a_still_scene_is_averaged():
    apart, shared = both(still())
    assert (apart.shared_frames, shared.shared_frames, shared.warnings) == (None, (24,), ())
    assert psnr(shared.image, SCENE) > psnr(apart.image, SCENE) + 6


def test_cells_that_fire_at_their_own_times_keep_their_activity():
    random, cells = np.random.default_rng(0), np.hypot(Y % 32 - 16, X % 32 - 16) < 4.5
    active = (random.random((40, 3, 3)) < 0.25).repeat(32, 1).repeat(32, 2) & cells
    truth = 2 + 2.0 * cells + 4 * active
    f = random.poisson(truth).astype(np.float32)

    def gain(image):
        return image[active].mean() / image[cells & ~active].mean() - 1

    apart, shared = (each.image for each in both(f))
    assert gain(apart) > gain(f) + 0.1
    assert gain(shared) == pytest.approx(gain(f), abs=0.04)
    assert rms(shared - truth) < 0.7 * rms(apart - truth)


@pytest.mark.parametrize("rise", [20, 8])
def test_silent_cells_stay_silent_among_crowded_ones_that_fire_together(rise):
    cells = np.hypot(Y % 12 - 6, X % 12 - 6) < 4
    silent, on = cells & (Y // 12 % 2 == 1) & (X // 12 % 2 == 1), np.arange(64) % 20 < 2
    firing = cells & ~silent
    truth = 20 + 20 * cells + rise * on[:, None, None] * firing
    f = np.random.default_rng(0).poisson(truth).astype(np.float32)
    result = tvpipe.denoise(f, temporal=True)
    response = (result.image[on].mean(axis=0) - result.image[~on].mean(axis=0)) / rise
    assert result.noise == "gaussian"
    assert (response[silent].mean(), response[firing].mean()) == pytest.approx((0, 1), abs=0.05)
    assert rms(result.image - truth) < 0.33 * rms(f - truth)


def test_a_weak_activation_that_the_anatomy_does_not_outline_is_kept():
    patches, on = np.hypot(Y % 32 - 16, X % 32 - 16) < 3.1, np.arange(48) // 6 % 2 == 1
    f = still(48) + 15 * on[:, None, None] * patches
    shared = tvpipe.denoise(f, temporal=True).image
    own, noisy = ((u[on].mean(axis=0) - u[~on].mean(axis=0))[patches].mean() for u in (shared, f))
    assert own > 0.8 * noisy


def test_activity_is_a_regions_amplitude_over_the_noise_of_a_run():
    random, region = np.random.default_rng(0), np.hypot(Y - 40, X - 50) < 20
    scene = SCENE[None, None]
    likeness, activity = Likeness(Tents(scene.shape, (0, 0)), scene, (1.0,)), Activity(scene.shape)
    for sign in (-1, 1) * 32:
        change = 0.7 * sign * region + random.normal(size=scene.shape)
        activity.add(change, likeness.fit(scene)[1])
    [[found]], swung = activity.outlines(likeness, 1, None)
    assert found[region].mean() == pytest.approx(0.7 * 64**0.5, rel=0.1)
    assert rms(found[~region]) < 0.4
    assert not swung.any()


@pytest.mark.parametrize(("refit", "lost"), [(False, 0.2), (True, 0.05)])
def test_an_onset_stays_in_its_frame(refit, lost):
    spot, f = np.hypot(Y - 50, X - 30) < 5, still()
    f[13:, spot] += 45
    trace = (tvpipe.denoise(f, temporal=True, refit=refit).image - SCENE)[:, spot].mean(axis=1)
    assert trace[13] - trace[12] > (1 - lost) * 45
    assert max(abs(trace[:13].mean()), abs(trace[13:].mean() - 45)) < lost / 2 * 45


def test_what_passes_by_leaves_no_trail():
    balls = np.array([np.hypot(Y - 70, X - 4 * t) < 4 for t in range(24)])
    truth = SCENE + 300 * balls
    apart, result = both(add_noise(truth, 15))
    error, trail = result.image - truth, balls.any(axis=0) & ~balls
    assert result.shared_frames[0] > 1
    assert abs(error[trail].mean()) < 0.5
    assert rms(error[trail]) < 0.8 * rms((apart.image - truth)[trail])


def test_frames_of_a_moving_scene_stay_apart_with_a_warning():
    clean = np.array([data.camera()[90:186, 100 + 7 * t : 196 + 7 * t] for t in range(16)])
    apart, shared = both(add_noise(clean, 10))
    np.testing.assert_array_equal(shared.image, apart.image)
    assert shared.shared_frames == (1,)
    assert "kept apart" in shared.warnings[0]


def test_each_channel_decides_for_itself():
    moving = np.array([np.roll(SCENE, 9 * t, 1) for t in range(24)])
    f = np.stack([still(), add_noise(moving, 10, seed=1)], 1)
    result = tvpipe.denoise(f, channel_axis=1, temporal=True)
    assert result.shared_frames == (24, 1)
    assert "in channel 1;" in result.warnings[0]


def test_bleaching_and_flicker_keep_each_frames_light():
    light = np.geomspace(0.4, 0.02, 24) * np.tile([1, 1.3], 12)
    truth = light[:, None, None] * SCENE
    f = np.random.default_rng(0).poisson(truth).astype(np.float32)
    apart, shared = both(f, noise="poisson")
    assert (shared.noise, shared.image.min() >= 0) == ("poisson", True)
    np.testing.assert_allclose(shared.image.sum((1, 2)), f.sum((1, 2)), rtol=1e-4)
    assert rms(shared.image - truth) < 0.7 * rms(apart.image - truth)


def test_a_photomultipliers_few_photons_are_averaged():
    random, truth = np.random.default_rng(0), np.repeat(SCENE[None] / 200, 24, 0)
    f = random.gamma(2 * random.poisson(truth) + 1e-9, 1 / 2) + random.normal(0, 0.05, truth.shape)
    assert rms(tvpipe.denoise(f, temporal=True).image - truth) < 0.2 * rms(f - truth)


def test_noise_that_all_frames_share_is_still_removed():
    pattern = np.random.default_rng(5).gamma(4, 1 / 4, SCENE.shape)
    f = (SCENE + 20) * pattern * add_noise(np.ones((12, 1, 1)) + 0 * SCENE, 0.02)
    apart, shared = both(f, noise="speckle")
    assert psnr(shared.image, SCENE + 20) > psnr(apart.image, SCENE + 20) - 0.3


@pytest.mark.parametrize(
    "options",
    [{"tv": "tgv"}, {"noise": "rician"}, {"lam": 0.08}, {"solver": "chambolle"}, {"sigma": 21}],
    ids=str,
)
def test_other_models_share_frames(options):
    apart, shared = both(np.abs(still(12) + 60), **options)
    assert psnr(shared.image, SCENE + 60) > psnr(apart.image, SCENE + 60) + 3


def test_colour_and_volumes_share_frames():
    colour = data.astronaut()[60:140, 180:260].astype(np.float32)
    apart, shared = both(add_noise(np.repeat(colour[None], 12, 0)), channel_axis=-1)
    assert psnr(shared.image, colour) > psnr(apart.image, colour) + 3
    stack = np.array([np.roll(SCENE, 2 * z, 0)[:48, :64] for z in range(10)])
    f = add_noise(np.repeat(stack[None], 12, 0))
    for volume in (False, True):
        apart, shared = both(f, volume=volume)
        assert shared.shared_frames == (12,)
        assert psnr(shared.image, stack) > psnr(apart.image, stack) + 3


def test_a_volumes_still_texture_is_not_taken_for_noise():
    field = ndimage.gaussian_filter(np.random.default_rng(1).normal(size=(6, 96, 96)), (0, 1, 1))
    truth = 1000 + 120 * field / field.std()
    result = tvpipe.denoise(add_noise(np.repeat(truth[None], 8, 0), 40), volume=True, temporal=True)
    assert result.sigma[0] == pytest.approx(40, rel=0.1)
    assert rms(result.image - truth) < 0.6 * 40


def test_holes_that_come_and_go_stay_and_leave_no_mark():
    f = still(140)[:, :48, :64]
    f[:75, 10:30, 10:30] = f[100] = f[:, 40:, 50:] = np.nan
    result = tvpipe.denoise(f, temporal=True).image
    np.testing.assert_array_equal(np.isnan(result), np.isnan(f))
    assert rms((result - SCENE[:48, :64])[75:80, 10:30, 10:30]) < 4


def test_tiles_and_lazy_arrays_agree_with_the_whole():
    f = still(12)
    whole = tvpipe.denoise(f, temporal=True).image
    tiled = tvpipe.denoise(f, temporal=True, tile=40)
    lazy = tvpipe.denoise(dask.array.from_array(f, (5, 50, 50)), temporal=True, tile=48)
    assert tiled.converged
    # Each tile levels its own activity, so they agree to half the solver's tolerance.
    assert max(rms(tiled.image - whole), rms(lazy.image.compute() - whole)) < 0.02 * 15


def test_one_frame_has_nothing_to_share():
    apart, shared = both(still(1)[0])
    np.testing.assert_array_equal(shared.image, apart.image)
    assert "no t axis" in shared.warnings[0]


@pytest.mark.parametrize("options", [{"noise": "laplace"}, {"noise": "poisson", "lam": 3}])
def test_models_that_cannot_share_are_refused(options):
    with pytest.raises(tvpipe.SettingsError, match="temporal cannot use"):
        tvpipe.denoise(still(4), temporal=True, **options)


def test_numbered_files_share_frames():
    Path("in").mkdir()
    for number, frame in enumerate(f := still(8)):
        tifffile.imwrite(f"in/t{number}.tif", frame)
    [record] = job("in", "out", stack="t", temporal=True).values()
    assert record["shared_frames"] == [8]
    expected = tvpipe.denoise(f, temporal=True).image
    np.testing.assert_allclose(pixels(f"out/{record['output']}"), expected, atol=1e-3)


def test_a_killed_run_resumes_with_its_stills():
    write_series("in/a.tif", still(130))
    options = {"lam": 0.08, "temporal": True}
    assert run_until("round0/70", **options) != 0
    assert len(list(Path("out").rglob("stills*/*"))) == 2
    # This run would be killed if it made a still again.
    assert run_until("os.rename.*stills", **options) == 0
    [name] = job("in", "calm", tile=512, **options)
    np.testing.assert_array_equal(pixels(f"out/{name}"), pixels(f"calm/{name}"))
    assert manifest("out")[name]["shared_frames"] == [65]


def test_memory_does_not_grow_with_the_frames():
    def peak(frames):
        write_series(f"{frames}.tif", still(frames))
        tracemalloc.start()
        job(f"{frames}.tif", f"out{frames}", temporal=True, workers=1, lam=0.08)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    peak(8)
    assert peak(256) < peak(128) + 128 * SCENE.nbytes / 4
