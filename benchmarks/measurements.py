"""What a scientist measures on a result: light, contrast, activity and time.

Usage: measurements.py [cases] [modes] [limits] [costs]. The default is all of them.
"""

import os
import runpy
import sys
import tempfile
from contextlib import chdir, contextmanager
from pathlib import Path

import h5py
import nd2
import nibabel
import numpy as np
import pydicom
import tifffile
import zarr
from harness import (
    DATA,
    TVPIPE,
    best_time,
    noisy_camera,
    one_core,
    process_time,
    psnr,
    rms,
    verdict,
)
from scipy.optimize import curve_fit
from skimage import data

import tvpipe

CASES = DATA.parent / "cases"


@contextmanager
def scratch():
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        yield


@contextmanager
def case(name):
    """Write its inputs into a folder of their own, and work there."""
    with scratch():
        runpy.run_path(str(CASES / f"{name}.py"))
        yield


def restored(inputs, **options):
    """Run a real job. Return the images, in tczyx order, and their records."""
    output = Path(tempfile.mkdtemp(dir="."), "out")
    job = {"inputs": str(inputs), "output": str(output), "dtype": "float32"}
    records = list(tvpipe.run({"steps": ["denoise"]}, **job, **options).records())
    return [zarr.open_group(output / each["output"])["0"][...] for each in records], records


def image(inputs, **options):
    return restored(inputs, **options)[0][0]


def within(name, value, target, room):
    met = "met" if abs(value - target) <= room else "MISSED"
    print(f"{name}: {value:.3f} (target {target} ± {room}: {met})", flush=True)


def exact(name, is_so):
    print(f"{name}: {'met' if is_so else 'MISSED'}", flush=True)


def calcium():
    with case("calcium"):
        truth = np.load("truth.npy")
        active = truth == truth.max()
        resting = active.any(axis=0) & ~active
        apart, shared = (np.concatenate(restored("calcium", temporal=t)[0]) for t in (False, True))
    gains = [(u[active].mean() - 200) / (u[resting].mean() - 200) - 1 for u in (apart, shared)]
    within(f"calcium, ΔF/F (plane by plane {gains[0]:.2f})", gains[1], 1, 0.04)
    verdict("  RMS error", rms(shared - truth), at_most=round(rms(apart - truth), 1), unit="")


def flashes():
    with case("flashes"):
        truth, onsets = np.load("truth.npz").values()

        def kept(u):
            """A 3×3 mean in the onset's frame, over that of the three frames before."""
            traces = [
                [each[max(t - 3, 0) : t + 1, y - 1 : y + 2, x - 1 : x + 2] for t, y, x in onsets]
                for each in (u, truth)
            ]
            own, true = ([each[-1].mean() - each[:-1].mean() for each in some] for some in traces)
            return 100 * np.mean(np.divide(own, true))

        u = image("flashes.tif")
        print(f"flashes, plane by plane: RMS error {rms(u - truth):.2f}, onsets {kept(u):.0f}%")
        for refit, least in (False, 80), (True, 92):
            u = image("flashes.tif", temporal=True, refit=refit)
            verdict(
                f"  --temporal{' --refit' * refit}, RMS error", rms(u - truth), at_most=0.8, unit=""
            )
            verdict("    onsets", kept(u), at_least=least, unit="%")


def dwi():
    with case("dwi"):
        truth, f = np.load("truth.npy").T, np.asarray(nibabel.load("dwi.nii").dataobj).T
        u = image("dwi.nii", refit=True)
    tract, brain = (truth[1] > 0) & (truth[1] < 0.15 * truth[0]), truth > 0
    own, noisy = (-np.log(v[1:11:2, tract].mean() / v[0, tract].mean()) for v in (u, f))
    verdict(f"dwi, b·ADC (the input gives {noisy:.2f})", own, at_least=2.2, unit="")
    verdict("  error in the brain", rms((u - truth)[brain]) / rms((f - truth)[brain]), at_most=0.4)


def spots():
    with case("spots"):
        truth, f = np.load("truth.npy"), tifffile.imread("spots.tif")
        u = image("spots.tif", refit=True)
    distance = np.hypot(*(np.indices(truth.shape) % 16 - 8))
    for name, where in ("light", distance <= 4), ("peaks", distance == 0):
        within(f"spots, {name}", (u - 20)[where].sum() / (truth - 20)[where].sum(), 1, 0.1)
    verdict("  error", rms(u - truth) / rms(f - truth), at_most=0.4)


def motion():
    clean = np.array([data.camera()[100:356, 6 * t : 256 + 6 * t] for t in range(32)])
    f = np.random.default_rng(0).normal(clean, 15)
    apart, shared = (psnr(tvpipe.denoise(f, temporal=t).image, clean) for t in (False, True))
    verdict("6 pixels a frame, over plane by plane", shared - apart, at_least=-0.1, unit=" dB")


def real_cells():
    """Restore the even frames, and compare each with the mean of the odd ones beside it."""
    frames = nd2.imread(DATA / "time-lapse/cells.nd2").astype(np.float32)
    left_out = (frames[1:-2:2] + frames[3::2]) / 2
    results = [frames[::2], *(tvpipe.denoise(frames[::2], temporal=t).image for t in (False, True))]
    noisy, apart, shared = (rms(each[1:-1] - left_out) for each in results)
    name = f"cells.nd2, RMS against frames left out (the input's is {noisy:.1f})"
    verdict(name, shared, at_most=round(apart, 1), unit="")


def light():
    with case("low-counts"):
        u, f = image("low_counts.tif", noise="poisson"), tifffile.imread("low_counts.tif")
    within("low-counts, total", u.sum() / f.sum(), 1, 0.01)
    with case("fading"):
        ratios = image("fading.tif", volume=True).mean((1, 2)) / np.load("truth.npy").mean((1, 2))
    within("fading, the worst slice", ratios[np.abs(ratios - 1).argmax()], 1, 0.1)


def left_alone():
    with case("saturated"):
        u, f = image("saturated.tif"), tifffile.imread("saturated.tif")
        print(f"saturated: {np.sum(u[f == 4095] == 4095)} of {np.sum(f == 4095)} pixels stay")
    with case("stripped"):
        f = np.asarray(nibabel.load("stripped.nii.gz").dataobj).T
        exact("stripped stays 0", np.array_equal(image("stripped.nii.gz") == 0, f == 0))
    with case("ct-padding"):
        f = np.array([pydicom.dcmread(p).pixel_array for p in sorted(Path("ct_padding").iterdir())])
        u = image("ct_padding")
        exact("ct-padding stays", np.array_equal(u == u.min(), f == -2000))
    with case("detector-gaps"):
        truth = np.load("truth.npz")
        marked = truth["gaps"] | truth["bad"]
        for path in sorted(Path("detector_gaps").iterdir()):
            with h5py.File(path) as file:
                f = file["entry/data/data"][...]
            exact(f"{path} stays", np.array_equal(image(path)[:, marked], f[:, marked]))
    with scratch():
        path = DATA / "classes/flow-directions.tif"
        exact("classes are copied", np.array_equal(image(path), tifffile.imread(path)))
    for name, path, word in ("phase", "phase.nii", "phase"), ("bayer", "bayer.tif", "mosaic"):
        with case(name):
            exact(f"{name} is warned of", word in str(restored(path)[1][0]["warnings"]))


def cases():
    for check in calcium, flashes, dwi, spots, motion, real_cells, light, left_alone:
        check()


def modes():
    """The manual's table, on a movie of spots and cells. All is over the truth."""
    y, x = np.mgrid[:192, :192]
    radius = np.hypot(y % 24 - 12, x % 24 - 12)
    spot, cell = (y < 96) & (radius < 6), (y >= 96) & (radius < 4.5)
    active = np.random.default_rng(7).random((32, 8, 8)).repeat(24, 1).repeat(24, 2) < 0.25
    truth = 10 + 16 * (y < 96) * np.exp(-(radius**2) / 2 / 1.5**2) + cell * (6 + 6 * active)
    f = np.random.default_rng(8).poisson(truth).astype(np.float32)

    def figures(u):
        mean = u.mean(axis=0)
        shape = (lambda r, peak, width: 10 + peak * np.exp(-(r**2) / 2 / width**2), radius[spot])
        width = curve_fit(*shape, mean[spot], (16, 1.5))[0][1]
        rest, fired = (u[cell & (active == state)].mean() for state in (False, True))
        peak, in_spots = mean[spot & (radius == 0)].mean() - 10, (mean[spot] - 10).sum()
        return np.array([u.mean(), rest - 10, in_spots, peak, width, fired / rest - 1])

    print("| Mode | Mean | Contrast of cells | Light of spots | Peak | Width | ΔF/F | Error |")
    switches = ({}, {"refit": True}, {"temporal": True}, {"temporal": True, "refit": True})
    for options in (*switches, {"noise": "poisson"}):
        u = tvpipe.denoise(f, **options).image
        row = [*(figures(u) / figures(truth)), rms(u - truth) / rms(f - truth)]
        print("|", options, "|", " | ".join(f"{each:.2f}" for each in row), "|", flush=True)


def limits():
    """Responses near the limit of --temporal, each over what the input shows."""
    random, (y, x) = np.random.default_rng(0), np.mgrid[:192, :192]

    def response(u, on, where):
        return u[on][:, where].mean() - u[~on][:, where].mean()

    on = np.arange(48) // 6 % 2 == 1
    for radius, height in (3, 1), (5, 0.5):
        patches = np.hypot(y % 32 - 16, x % 32 - 16) <= radius
        f = random.normal(
            data.camera()[:192, 150:342] + 10 * height * on[:, None, None] * patches, 10
        )
        u = tvpipe.denoise(f, temporal=True).image
        kept = response(u, on, patches) / response(f, on, patches)
        print(f"a patch of radius {radius} and {height} σ keeps {kept:.2f}")
    cells, on = np.hypot(y % 12 - 6, x % 12 - 6) < 4, np.arange(64) % 8 < 2
    silent = cells & (y // 12 % 2 == 1) & (x // 12 % 2 == 1)
    for photons in 20, 5, 2:
        f = random.poisson(photons * (1 + cells + on[:, None, None] * (cells & ~silent) / 2)) * 1.0
        leak = response(tvpipe.denoise(f, temporal=True).image - f, on, silent) / (photons / 2)
        print(f"silent cells of {photons} photons show {leak:.2f} of their neighbours' response")


def costs():
    f = noisy_camera(2048)
    for name, options in ("automatic", {}), ("λ given", {"lam": 14}):
        with one_core():
            plain, refitted = (
                best_time(lambda o=options, r=r: tvpipe.denoise(f, refit=r, workers=1, **o))
                for r in (False, True)
            )
        name = f"--refit on 2048², {name}: {refitted:.2f} s over {plain:.2f} s"
        verdict(name, refitted / plain, at_most=2)
    with scratch():
        frames = np.random.default_rng(0).poisson(data.camera() / 4 + 5, (256, 512, 512))
        tifffile.imwrite("a.tif", frames.astype("u2"), imagej=True, metadata={"axes": "TYX"})
        times = {(): [], ("--temporal",): []}
        for turn in range(3):
            for flags, own in times.items():
                output = f"out{turn}{len(flags)}"
                own.append(process_time(*TVPIPE, "denoise", "a.tif", "-o", output, *flags))
                os.sync()
    apart, shared = map(min, times.values())
    name = f"--temporal on 256 frames of 512²: {shared:.1f} s over {apart:.1f} s"
    verdict(name, shared / apart, at_most=2)


if __name__ == "__main__":
    for part in sys.argv[1:] or ("cases", "modes", "limits", "costs"):
        {"cases": cases, "modes": modes, "limits": limits, "costs": costs}[part]()
