"""A volume as a folder of slices, against the same data as one TIFF. Needs 12 GB of disk."""

import os
import shutil
import tempfile
import time
from pathlib import Path

import numpy as np
import tifffile
import zarr
from harness import TVPIPE, peak_memory, verdict
from skimage import data

OPTIONS = ("--volume", "--lam", 100, "--noise", "gaussian")


def planes(count, side):
    """scikit-image's camera, sliding sideways, with σ = 600 of 65535."""
    clean = np.tile(data.camera(), (2, 2))[:side, :side] * np.float32(100) + 5000
    for z in range(count):
        noise = np.random.default_rng(z).standard_normal(clean.shape, np.float32)
        yield (np.roll(clean, z // 4, axis=1) + 600 * noise).astype(np.uint16)


def write_slices(folder, count, side, **options):
    folder.mkdir()
    for z, plane in enumerate(planes(count, side)):
        tifffile.imwrite(folder / f"{z}.tif", plane, **options)
    return folder


def run(source, *options):
    """Seconds, peak memory, and the result. The input is removed."""
    os.sync()
    output, start = source.with_name(f"{source.stem}-out"), time.perf_counter()
    memory, _ = peak_memory(*TVPIPE, "denoise", source, "-o", output, *OPTIONS, *options)
    seconds = time.perf_counter() - start
    shutil.rmtree(source) if source.is_dir() else source.unlink()
    return seconds, memory / 2**30, zarr.open_array(next(output.glob("*.zarr")) / "0")


def against_one_file(folder):
    tifffile.imwrite(folder / "one.tif", planes(1000, 1024), shape=(1000, 1024, 1024), dtype="u2")
    base, _, expected = run(folder / "one.tif")
    deflate = {"compression": "zlib", "compressionargs": {"level": 1}, "rowsperstrip": 1024}
    for name, options in ("plain", {}), ("deflated", deflate):
        seconds, memory, result = run(
            write_slices(folder / name, 1000, 1024, **options), "--stack", "z"
        )
        verdict(
            f"1,000 {name} slices: {seconds:.0f} s over {base:.0f} s", seconds / base, at_most=1.3
        )
        verdict("    memory", memory, at_most=1.5, unit=" GiB")
        unequal = sum(
            np.count_nonzero(result[z : z + 64] != expected[z : z + 64]) for z in range(0, 1000, 64)
        )
        verdict("    voxels that differ", unequal, at_most=0, unit="")


def many_slices(folder):
    few, many = (
        run(write_slices(folder / str(n), n, 128), "--stack", "z")[0] for n in (1000, 10000)
    )
    verdict(f"10,000 slices of 128² over 1,000: {many:.0f} s", many / few, at_most=10)


if __name__ == "__main__":
    for part in (many_slices, against_one_file):
        with tempfile.TemporaryDirectory() as scratch:
            part(Path(scratch))
