"""Simulated noise of real instruments."""

import subprocess
import sys
import tempfile

import nibabel
import numpy as np
from harness import DATA
from scipy.ndimage import gaussian_filter
from scipy.signal import resample
from skimage import data, transform


def blurred(clean, sigma, width, seed=0):
    """Noise of deviation `sigma` after a blur, as resampling or demosaicing leaves it."""
    noise = gaussian_filter(np.random.default_rng(seed).normal(size=clean.shape), width)
    return clean + sigma * noise / noise.std()


def uneven(clean, centre, corners, seed=0):
    """White noise that grows with the square of the distance from the centre."""
    y, x = np.meshgrid(*(np.linspace(-1, 1, n) for n in clean.shape), indexing="ij")
    sigma = centre + (corners - centre) * (x**2 + y**2) / 2
    return clean + sigma * np.random.default_rng(seed).normal(size=clean.shape)


def halved(image):
    even = image[: image.shape[0] // 2 * 2, : image.shape[1] // 2 * 2]
    return transform.downscale_local_mean(even, 2)


def enlarged(image, factor):
    """Zero-fill its spectrum, as an MRI scanner does."""
    return resample(resample(image, factor * len(image)), factor * image.shape[1], axis=1)


def rician_phantom():
    """Tissue of 20 and 27 in air, in eight slices, under complex noise of σ = 20; and its truth."""
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([sys.executable, DATA.parent / "cases/rician.py"], cwd=folder, check=True)
        return nibabel.load(f"{folder}/rician.nii").get_fdata().T, np.load(f"{folder}/truth.npy").T


def ct(filter_name, photons=2e4, side=256, seed=0, phantom=None):
    """Filtered back-projection of counted photons, and of their expected numbers."""
    phantom = data.shepp_logan_phantom() if phantom is None else phantom
    body = transform.resize(phantom, (side, side), anti_aliasing=True)
    angles = np.linspace(0, 180, 3 * side // 2, endpoint=False)
    paths = transform.radon(body, angles)
    scale = 3 / paths.max()
    counts = np.random.default_rng(seed).poisson(photons * np.exp(-scale * paths))
    measured = -np.log(np.maximum(counts, 1) / photons) / scale
    return [255 * transform.iradon(p, angles, filter_name=filter_name) for p in (measured, paths)]


def beads(shape=(256, 512, 512), sigma=2000):
    """A micro-CT volume in uint16: balls of many sizes and densities, in a level matrix."""
    random, volume = np.random.default_rng(0), np.full(shape, 8000, np.float32)
    for _ in range(150):
        centre, radius = random.uniform(0, shape), random.uniform(6, 45)
        box = tuple(
            slice(max(int(at - radius), 0), min(int(at + radius) + 1, length))
            for at, length in zip(centre, shape, strict=True)
        )
        squares = sum((axis - at) ** 2 for axis, at in zip(np.ogrid[box], centre, strict=True))
        volume[box][squares < radius**2] = random.uniform(12000, 30000)
    volume += sigma * random.standard_normal(shape, np.float32)
    return np.clip(volume, 0, 65535).astype(np.uint16)
