"""The scripts that people write around scikit-image: `peers.py scan|archive INPUT OUT`."""

import os
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import tifffile
from skimage.restoration import denoise_tv_chambolle


def restore(pixels):
    """At scikit-image's default stop, and in float32, which is its faster type."""
    u = denoise_tv_chambolle(pixels.astype(np.float32) / 255, weight=1 / 14)
    return np.clip(np.rint(u * 255), 0, 255).astype(np.uint8)


def scan(source, output):
    import dask.array
    import zarr

    image = dask.array.from_zarr(
        zarr.open(tifffile.imread(source, aszarr=True), mode="r"), chunks=1024
    )
    image.map_overlap(restore, depth=32, boundary="none", dtype=np.uint8).to_zarr(output)


def _one(source, output):
    tifffile.imwrite(output / source.name, restore(tifffile.imread(source)))


def archive(source, output):
    output.mkdir()
    files = sorted(source.iterdir())
    with ProcessPoolExecutor(len(os.sched_getaffinity(0))) as pool:
        list(pool.map(_one, files, [output] * len(files), chunksize=16))


if __name__ == "__main__":
    {"scan": scan, "archive": archive}[sys.argv[1]](Path(sys.argv[2]), Path(sys.argv[3]))
