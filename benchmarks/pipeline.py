"""Whole processes, from start to exit. Name some of the parts below, or none for all."""

import os
import shutil
import sys
import tempfile
import time
from pathlib import Path

import tifffile
from harness import (
    TVPIPE,
    noisy_camera,
    one_core,
    peak_memory,
    process_time,
    verdict,
    write_archive,
    write_scan,
)

PEERS = [sys.executable, Path(__file__).with_name("peers.py")]


def timed(work, *command, repeats=3, **options):
    """The best time of a command that writes to `work`/out."""
    times = []
    for _ in range(repeats):
        shutil.rmtree(work / "out", ignore_errors=True)
        os.sync()
        times.append(process_time(*command, work / "out", **options))
    return min(times)


def denoise(work, source, *flags, **options):
    return timed(work, *TVPIPE, "denoise", source, *flags, "-o", **options)


def scan(work):
    write_scan(source := work / "scan.tif", 16384)
    ours, automatic = denoise(work, source, "--lam", 14), denoise(work, source)
    with one_core():
        alone = denoise(work, source, "--lam", 14, repeats=2)
    theirs = timed(work, *PEERS, "scan", source, repeats=2)
    print(
        f"    tvpipe {ours:.1f} s, automatic {automatic:.1f} s, "
        f"one core {alone:.1f} s; map_overlap {theirs:.1f} s"
    )
    verdict("16384² against map_overlap", theirs / ours, at_least=4)
    verdict("two cores over one", alone / ours, at_least=1.7)
    verdict("automatic over λ given", automatic / ours, at_most=1.25)


def archive(work):
    write_archive(source := work / "archive", 2000)
    ours, theirs = (
        denoise(work, source, "--lam", 14, repeats=2),
        timed(work, *PEERS, "archive", source, repeats=2),
    )
    print(f"    tvpipe {ours:.1f} s; a process pool of scikit-image {theirs:.1f} s")
    verdict("2,000 images against a process pool", theirs / ours, at_least=1.5)


def start(work):
    tifffile.imwrite(source := work / "one.tif", noisy_camera(512))
    ours = denoise(work, source, "--lam", 14, repeats=5)
    imports = min(
        process_time(sys.executable, "-c", "import dask.distributed, zarr, numba") for _ in range(5)
    )
    print(f"    tvpipe {ours:.2f} s; the imports {imports:.2f} s")
    verdict("one image over the imports", ours / imports, at_most=2)
    for name, flags in ("λ given", ("--lam", 14)), ("automatic", ()):
        empty_cache = os.environ | {"NUMBA_CACHE_DIR": tempfile.mkdtemp(dir=work)}
        cold = denoise(work, source, *flags, repeats=1, env=empty_cache)
        verdict(
            f"compile time, {name}", cold - denoise(work, source, *flags), at_most=15, unit=" s"
        )


def memory(work):
    peaks = {}
    for side in (8192, 32768):
        write_scan(source := work / "scan.tif", side)
        peaks[side] = peak_memory(*TVPIPE, "denoise", source, "-o", work / f"out{side}")[0] / 2**30
    verdict("peak memory, 32768² over 8192²", peaks[32768] / peaks[8192], at_most=1.25)
    verdict("peak memory at 32768²", peaks[32768], at_most=1.5, unit=" GiB")


def many(work):
    """The scheduler runs in the client's process, so one figure covers both."""
    image, peaks = noisy_camera(128), {}
    for count in (2000, 20000):
        for number in range(count):
            path = work / f"in{count}" / f"{number // 500}" / f"{number}.tif"
            path.parent.mkdir(parents=True, exist_ok=True)
            tifffile.imwrite(path, image)
        command = (*TVPIPE, "denoise", work / f"in{count}", "-o", work / f"out{count}", "--lam", 14)
        began = time.perf_counter()
        peaks[count] = peak_memory(*command)[1] / 2**20
        first = time.perf_counter() - began
    again = min(process_time(*command) for _ in range(3))
    report = process_time(*TVPIPE, "report", work / "out2000")
    print(f"    a first report takes {report / 2:.0f} ms an image")
    print(
        f"    client and scheduler: {peaks[2000]:.0f} MiB for 2,000 images, "
        f"{peaks[20000]:.0f} MiB for 20,000"
    )
    verdict(f"a rerun, {again:.1f} s of {first:.0f} s", 100 * again / first, at_most=10, unit="%")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (start, scan, archive, memory, many)}
    for name in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as folder:
            parts[name](Path(folder))
