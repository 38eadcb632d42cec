"""The noise set: real and simulated noise, and what only looks like it, each with its truth.

The constants of the noise model are fitted on one half. Real images are split by scene.
"""

import io
from collections import defaultdict
from functools import cache

import numpy as np
import pydicom
import tifffile
from harness import DATA, grey_images, noisy, photos, psnr, to_uint8
from instruments import blurred, ct, enlarged, halved, uneven
from PIL import Image, ImageDraw
from pydantic import TypeAdapter
from scipy import ndimage
from skimage import data

import tvpipe
from tvpipe.image import ImageInfo
from tvpipe.noise import MeasuredNoise, measure_noise
from tvpipe.noise.sampling import SampledImage, Survey, Window, draw

FITTED_SCENES = ("bicycle", "book", "flower", "fruit", "plant", "printer", "toy")
"""All but the last are also in `camera`. Scenes of one name count as one, whatever the camera.
Of the other scenes, "stair" is not independent either: the rule of the knee was fitted on it."""
HARMLESS = 50
"""Above this PSNR, a clean image is as good as unchanged."""


def real_pairs(folder):
    for path in sorted(DATA.glob(f"{folder}/noisy/*")):
        both = (path, DATA / folder / "clean" / path.name)
        yield path.stem, [np.array(Image.open(each)) for each in both]


def more_camera(held_out):
    pairs = real_pairs("more-camera")
    return [pair for name, pair in pairs if any(s in name for s in FITTED_SCENES) != held_out]


def clean_photos(held_out):
    return list(photos().values())[held_out::2]


def zero_filled_mri():
    return pydicom.dcmread(DATA / "scanners/zero-filled-mri/1.dcm").pixel_array.astype(np.float32)


def muscle_grain(image):
    return float((image - ndimage.gaussian_filter(image, 6))[680:760, 600:760].std())


def radar_in_decibels():
    return [tifffile.imread(path) for path in sorted(DATA.glob("radar/*.tif"))]


def _through_jpeg(values):
    Image.fromarray(to_uint8(values)).save(file := io.BytesIO(), "JPEG", quality=75)
    return np.array(Image.open(file))


def _with_holes(values, seed):
    return np.where(np.random.default_rng(seed).random(values.shape) < 0.1, np.nan, values)


def _simulated(clean, seed):
    """Yield each kind of noise on one grey image."""
    half, random = halved(clean), np.random.default_rng(seed)
    for sigma in (5, 25):
        yield f"white, σ = {sigma}", noisy(clean, sigma, seed), clean
    yield "white, small", noisy(half[:48, :48], 10, seed), half[:48, :48]
    yield "white, with holes", _with_holes(noisy(half, 15, seed), seed), half
    yield "photons", 4.0 * random.poisson(half / 4), half
    yield "uneven", uneven(clean, 5, 30, seed), clean
    yield "JPEG", _through_jpeg(noisy(clean, 12, seed)), clean
    for width in (0.6, 1, 2):
        yield f"blurred by {width}", blurred(clean, 15, width, seed), clean
    yield "blurred along x", blurred(half, 15, (0, 1.2), seed), half
    grain = blurred(0 * half, 1, 0.8, seed)
    yield "blurred photons", half + grain * np.sqrt(2 * half + 1), half
    yield "blurred, uneven", half + grain * np.linspace(4, 28, half.shape[1]), half
    small = half[:160, :160]
    f = noisy(small, 20, seed)
    for factor in (2, 3, 4):
        yield f"zero-filled by {factor}", enlarged(f, factor), enlarged(small, factor)
    yield "interpolated", *(ndimage.zoom(each, 2, order=1) for each in (f, small))


def _like_noise():
    tissue, (y, x) = data.immunohistochemistry(), np.mgrid[:256, :256]
    grey = tissue.mean(axis=-1)
    for clean in data.grass(), data.gravel(), tissue, grey[:128, 128:256], grey[150:400, :250]:
        yield "texture", clean, clean
    for top, left in np.random.default_rng(0).integers(0, 256, (6, 2)):
        yield "tissue", *[tissue[top : top + 256, left : left + 256, top % 3]] * 2
    yield "texture and noise", noisy(grey, 4), grey
    for period in (3, 5.3, 9):
        waves = (np.sin(2 * np.pi * (a * x + b * y) / period) for a, b in ((0.9, 0.4), (-0.4, 0.9)))
        yield "lattices", noisy(clean := 100 + 30 * sum(waves), 3), clean
    grains = tifffile.imread(DATA / "sem/zeiss.tif")
    yield "stars and grains", grains, grains
    for stars in (5000, 20000):
        random, sky = np.random.default_rng(0), np.zeros(x.shape)
        sky[tuple(random.integers(0, 256, (2, stars)))] = 300 * (1 + random.pareto(1.2, stars))
        light = np.minimum(ndimage.gaussian_filter(sky, 1.1) + 100, 6e4)
        yield "stars and grains", random.poisson(light).astype(float), light
    for size in (10, 18):
        page = Image.new("L", (300, 300), 255)
        for top in range(0, 300, size + 2):
            ImageDraw.Draw(page).text((4, top), "Quick brown foxes 0123 " * 4, 0, font_size=size)
        yield from (("print", to_uint8(noisy(np.array(page), s)), np.array(page)) for s in (0, 3))
    scene = tifffile.imread(DATA / "scenes/RGB2.byte.tif")
    for clean in scene[200:456, 200:456], scene[::10, ::10], data.checkerboard():
        yield "clouds and drawings", clean, clean


@cache
def fitted_half():
    """Return the kind, the noisy image and the truth of each case."""
    cases = [("camera", *pair) for _, pair in real_pairs("camera")]
    cases += [("more-camera", *pair) for pair in more_camera(held_out=False)]
    cases += [("confocal", *pair) for _, pair in real_pairs("confocal")]
    cases += [("clean", each, each) for each in clean_photos(held_out=False)]
    cases += [("clean", each, each) for each in (data.coffee(), data.astronaut(), data.text())]
    cases += [("CT", *ct(name, photons)) for name in ("ramp", "hann") for photons in (2e3, 2e4)]
    greys = grey_images()
    for seed, name in enumerate(("camera", "moon", "grass", "coffee")):
        cases += _simulated(greys[name].astype(float), seed)
    return [*cases, *_like_noise(), ("MRI grain", zero_filled_mri(), None)]


def _measured(f):
    """Return what tuning would be told, as text."""
    pixels = np.moveaxis(f, -1, 0)[:, None] if f.ndim == 3 else f[None, None]
    info = ImageInfo((1, *pixels.shape), "cyx", f.dtype.name, rgb=f.ndim == 3)

    def read(region):
        part = pixels[region[1:]]
        return Window(part, info.missing(part), corner=(0, 0, region[3].start, region[4].start))

    survey = Survey(joint=True, pixels=150_000 if info.rgb else Survey.pixels, law="any")
    found = measure_noise(draw(SampledImage(read, info.shape), survey), info, survey)
    return TypeAdapter(MeasuredNoise).dump_json(found.noise)


_known_scores = {}


def scores(only_noise_varies=True):
    """Give each kind's mean PSNR. An image is solved again only if its measured noise moved."""
    by_kind = defaultdict(list)
    for number, (kind, f, clean) in enumerate(fitted_half()):
        key = (number, _measured(f) if only_noise_varies else object())
        if key not in _known_scores:
            u = tvpipe.denoise(f, channel_axis=-1 if f.ndim == 3 else None).image
            if clean is None:
                _known_scores[key] = muscle_grain(u)
            else:
                _known_scores[key] = min(psnr(u[~np.isnan(u)], clean[~np.isnan(u)]), HARMLESS)
        by_kind[kind].append(_known_scores[key])
    return {kind: round(float(np.mean(values)), 2) for kind, values in by_kind.items()}


if __name__ == "__main__":
    for kind, score in scores().items():
        print(f"{kind}: {score:.2f}")
