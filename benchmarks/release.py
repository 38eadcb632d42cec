"""This tree against the release, both installed afresh. Name some of the parts, or none for all.

They take turns, and the best time of each counts. Both use this environment's libraries.
"""

import json
import os
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import tifffile
from harness import (
    TVPIPE,
    install,
    noisy,
    noisy_camera,
    one_core,
    photos,
    process_time,
    python,
    rms,
    to_uint8,
    verdict,
    write_archive,
    write_scan,
)
from instruments import beads, blurred
from noise_set import real_pairs
from skimage import data

AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma"}
SOLVE = """
import json, sys, timeit, numpy, tvpipe
f, options = numpy.load("f.npy"), json.loads(sys.argv[1])
numpy.save("u.npy", tvpipe.denoise(f, tile=2048, **options).image)
print(min(timeit.repeat(lambda: tvpipe.denoise(f, tile=2048, **options), number=1, repeat=5)))
"""
TUNE = """
import timeit, dask.array, numpy, tvpipe
def seconds(f):
    lazy, axis = dask.array.from_array(f, -1), -1 if f.shape[-1] == 3 else None
    tune = lambda: tvpipe.denoise(lazy, channel_axis=axis)
    return min(timeit.repeat(tune, number=1, repeat=3))
with dask.config.set(scheduler="synchronous"):
    print(sum(map(seconds, numpy.load("f.npz").values())))
"""


def in_turns(work, *runs, repeats):
    """The best seconds of each (environment, input, flags…). The first turn also compiles."""
    times = []
    for _ in range(repeats):
        for environment, *arguments in runs:
            shutil.rmtree(work / "out", ignore_errors=True)
            os.sync()
            command = (*TVPIPE, "denoise", *arguments, "-o", "out")
            times.append(process_time(*command, cwd=work, env=environment))
    return np.reshape(times, (repeats, -1)).min(axis=0)


def faster(name, before, after):
    verdict(f"{name}: {before:.3g} s to {after:.3g} s, faster", before / after, at_least=1)


def compare(name, work, sides, *arguments, repeats=6):
    faster(name, *in_turns(work, *((side, *arguments) for side in sides), repeats=repeats))


def photograph(work, *sides):
    tifffile.imwrite(work / "one.tif", noisy_camera(512))
    compare("One image of 512², automatic", work, sides, "one.tif", repeats=12)


def scan(work, *sides):
    write_scan(work / "scan.tif", 16384)
    compare("16384², λ given", work, sides, "scan.tif", "--lam", 14)
    compare("    to OME-TIFF", work, sides, "scan.tif", "--lam", 14, "--format", "ome-tiff")
    compare("16384², automatic", work, sides, "scan.tif")


def volume(work, *sides):
    tifffile.imwrite(work / "beads.tif", beads(), imagej=True, metadata={"axes": "ZYX"})
    compare("512×512×256, automatic", work, sides, "beads.tif", "--volume")


def archive(work, *sides):
    write_archive(work / "in", 500)
    compare("500 images, automatic", work, sides, "in")


def tuning(work, old, new):
    """A lazy array is tuned at once, and not solved."""
    colour, grey = list(photos().values()), noisy_camera(512)
    kinds = {
        "white noise": [noisy_camera(512, seed) for seed in range(4)],
        "white noise in colour": [to_uint8(noisy(each, 25)) for each in colour[:4]],
        "clean photographs": colour[:4],
        "camera noise": [pair[0] for _, pair in real_pairs("camera")][::3],
        "blurred noise": [blurred(data.camera(), 15, width) for width in (0.6, 1)],
        "a scan, and frames": [
            np.tile(grey, (8, 8)),
            noisy(np.tile(data.camera(), (16, 1, 1)), 20),
        ],
    }
    with one_core():
        for kind, images in kinds.items():
            np.savez(work / "f.npz", *images)
            turns = [[float(python(TUNE, work, side)) for side in (old, new)] for _ in range(5)]
            before, after = np.min(turns, axis=0)
            verdict(f"tuning, {kind}: {before:.3g} s to {after:.3g} s", after / before, at_most=1.2)


def solve(work, environment, **options):
    seconds = float(python(SOLVE, work, environment, json.dumps(options)))
    return seconds, np.load(work / "u.npy")


def at_equal_distance(work, old, new, f, tol, **options):
    """This tree's tolerance is tightened until it is as near the minimiser as the release is."""
    np.save(work / "f.npy", (f / 255).astype(np.float32))
    exact = solve(work, old, **options, tol=tol / 10)[1]
    distance, own = rms(solve(work, old, **options, tol=tol)[1] - exact), tol
    while rms(solve(work, new, **options, tol=own)[1] - exact) > 1.001 * distance:
        own *= 0.9
    # A shared core is slow for seconds on end. With few turns, one side may meet only those.
    turns = [
        [solve(work, side, **options, tol=t)[0] for side, t in ((old, tol), (new, own))]
        for _ in range(10)
    ]
    return np.min(turns, axis=0)


def solver(work, old, new):
    small = [noisy_camera(512, seed) for seed in range(32)]
    others = {
        "RGB": (small[:3], 0.04, {"lam": 14, "channel_axis": 0}),
        "a volume": (np.array(small)[:, :256, :256], 0.04, {"lam": 20, "volume": True}),
        "TV-L¹": (small[0], 1e-3, {"lam": 1.5, "noise": "laplace"}),
    }
    with one_core():
        f = noisy_camera(2048)
        faster("the solver, 2048²", *at_equal_distance(work, old, new, f, 0.04, lam=14))
        narrow = old | AVX2, new | AVX2
        faster("    on AVX2", *at_equal_distance(work, *narrow, f, 0.04, lam=14))
        for name, (f, tol, options) in others.items():
            times = at_equal_distance(work, *narrow, np.array(f), tol, **options)
            faster(f"    on AVX2, {name}", *times)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (solver, tuning, photograph, scan, volume, archive)}
    with tempfile.TemporaryDirectory() as installs:
        sides = install(Path(installs))
        for name in sys.argv[1:] or parts:
            with tempfile.TemporaryDirectory() as folder:
                parts[name](Path(folder), *sides)
