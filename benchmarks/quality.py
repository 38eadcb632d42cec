"""Mean PSNR of the automatic mode. Arguments name the parts to run."""

import sys
import tempfile

import numpy as np
import rasterio
import tifffile
from harness import DATA, best_time, grey_images, noisy, photos, psnr, to_uint8, verdict
from instruments import blurred, ct, enlarged, halved, rician_phantom, uneven
from noise_set import (
    clean_photos,
    more_camera,
    muscle_grain,
    radar_in_decibels,
    real_pairs,
    zero_filled_mri,
)
from rasterio.enums import Resampling
from scipy.optimize import minimize_scalar
from scipy.special import digamma, polygamma
from skimage import data

import tvpipe


def best_lam(f, clean, **options):
    """Return plain TV's best PSNR."""
    best = minimize_scalar(
        lambda x: -psnr(tvpipe.denoise(f, lam=np.exp(x), data_range=255, **options).image, clean),
        bounds=(0, 8),
        options={"xatol": 0.02},
    )
    return -best.fun


def loss_against_best_lam(f, clean):
    """The automatic PSNR, and plain TV's best. Both results stay floats, and are not rounded."""
    f = f.astype(np.float32)
    return psnr(tvpipe.denoise(f, data_range=255).image, clean), best_lam(f, clean)


def in_colour(f):
    return tvpipe.denoise(f, channel_axis=-1).image


def colour():
    scores = {"unclipped": [], "clipped": [], "clean": []}
    for seed, clean in enumerate(photos().values()):
        f = noisy(clean, 25, seed)
        given = tvpipe.denoise(f, sigma=25, data_range=255, channel_axis=-1)
        scores["unclipped"].append(psnr(given.image, clean))
        for name, image in ("clipped", to_uint8(f)), ("clean", clean):
            scores[name].append(psnr(tvpipe.denoise(image, channel_axis=-1).image, clean))
    verdict(
        "photos, σ = 25, unclipped, σ given",
        np.mean(scores["unclipped"]),
        at_least=30.85,
        unit=" dB",
    )
    verdict("photos, σ = 25, clipped", np.mean(scores["clipped"]), at_least=29.1, unit=" dB")
    verdict("photos, clean, the worst", min(scores["clean"]), at_least=42, unit=" dB")
    verdict("photos, clean, the median", np.median(scores["clean"]), at_least=44, unit=" dB")


def grey():
    for sigma in (5, 15, 25, 50):
        pairs = {
            name: loss_against_best_lam(noisy(clean, sigma, seed), clean)
            for seed, (name, clean) in enumerate(grey_images().items())
        }
        print("   ", {name: round(float(ours - best), 2) for name, (ours, best) in pairs.items()})
        ours, best = np.mean(list(pairs.values()), axis=0)
        least = 0.6 if sigma == 25 else -0.3
        verdict(
            f"grey, σ = {sigma}: {ours:.2f} dB, above by", ours - best, at_least=least, unit=" dB"
        )


def camera():
    pairs = (pair for _, pair in real_pairs("camera"))
    before, after = np.transpose(
        [(psnr(*pair), psnr(in_colour(pair[0]), pair[1])) for pair in pairs]
    )
    verdict(f"camera noise, from {before.mean():.2f} dB", after.mean(), at_least=37.5, unit=" dB")
    verdict("camera noise, the least gain", min(after - before), at_least=0, unit=" dB")


def other_cameras():
    """Plain TV is given its best λ for each image, and the better of two treatments of colour."""
    for half in "fitted", "held out":
        scores = []
        for f, clean in more_camera(held_out=half == "held out"):
            bests = [best_lam(f, clean, channel_axis=-1, color=c) for c in ("coupled", "opponent")]
            scores.append((psnr(f, clean), psnr(in_colour(f), clean), *bests))
        before, after, *bests = np.transpose(scores)
        name = f"more-camera, {half}: {after.mean():.2f} dB from {before.mean():.2f}"
        for color, best in zip(("coupled", "opponent"), bests, strict=True):
            verdict(f"{name}, above {color} TV by", np.mean(after - best), at_least=0, unit=" dB")
        verdict(f"more-camera, {half}, the least gain", min(after - before), at_least=0, unit=" dB")


def gain(f, clean):
    return psnr(tvpipe.denoise(f).image, clean) - psnr(f, clean)


def zero_filled():
    held_out = [each.mean(axis=-1)[:512, :512] for each in clean_photos(held_out=True)]
    for half, images in ("fitted", grey_images().values()), ("held out", held_out):
        pairs = [(noisy(halved(c), 20, seed), halved(c)) for seed, c in enumerate(images)]
        own = np.mean([gain(*pair) for pair in pairs])
        for factor in (2, 3, 4):
            found = np.mean([gain(*(enlarged(each, factor) for each in pair)) for pair in pairs])
            name = f"zero-filled by {factor}, {half}: {found:.2f} dB gained, short of {own:.2f} by"
            verdict(name, own - found, at_most=1, unit=" dB")


def mri():
    f = zero_filled_mri()
    grain = muscle_grain(tvpipe.denoise(f).image)
    verdict(f"the muscle's grain, from {muscle_grain(f):.1f}", grain, at_most=7, unit="")
    f, truth = rician_phantom()
    u = tvpipe.denoise(f, noise="rician").image
    tissue = u[truth == 20].mean()
    verdict(f"Rician tissue of 20: {tissue:.1f}, off by", abs(tissue - 20), at_most=3, unit="")
    verdict("Rician air", u[truth == 0].mean(), at_most=7, unit="")


def radar():
    dates = radar_in_decibels()
    for units, images in ("dB", dates), ("linear units", [10 ** (each / 10) for each in dates]):
        results = [tvpipe.denoise(each) for each in images]
        sigmas = sorted(round(each.sigma[0], 2) for each in results)
        verdict(f"radar in {units}: σ of {sigmas}", sigmas[1] / sigmas[0], at_most=1.3)
        logs = [r.image if units == "dB" else 10 * np.log10(r.image) for r in results]
        left = max(np.diff(u).std() / np.diff(f).std() for u, f in zip(logs, dates, strict=True))
        verdict(f"radar in {units}: steps between pixels, of the input's", left, at_most=0.6)


def speckle():
    """PSNR is of the amplitude. The peer is the automatic mode on the logarithm, given σ."""
    for looks in (1, 4):
        scores = []
        for seed, clean in enumerate(grey_images().values()):
            amplitude = clean + 1.0
            f = amplitude**2 * np.random.default_rng(seed).gamma(looks, 1 / looks, clean.shape)
            logs = tvpipe.denoise(np.log(f), sigma=float(polygamma(1, looks) ** 0.5)).image
            both = tvpipe.denoise(f).image, np.exp(logs - digamma(looks)) * looks
            off = 100 * abs(both[0].mean() / np.mean(amplitude**2) - 1)
            scores.append([*(psnr(np.sqrt(each), amplitude) for each in both), off])
        ours, peer, off = np.transpose(scores)
        name = f"speckle of {looks} looks"
        verdict(
            f"{name}: {ours.mean():.2f} dB, above by", np.mean(ours - peer), at_least=0, unit=" dB"
        )
        verdict(f"{name}: the mean is off by at most", off.max(), at_most=2, unit="%")


def instruments():
    greys = list(enumerate(grey_images().values()))
    rows = {
        "noise blurred by 0.6": (0.6, [(blurred(c, 15, 0.6, seed), c) for seed, c in greys]),
        "noise blurred by 1": (0.6, [(blurred(c, 15, 1, seed), c) for seed, c in greys]),
        "noise from 5 to 30 by position": (0, [(uneven(c, 5, 30, seed), c) for seed, c in greys]),
        "CT, ramp filter": (1.5, [ct("ramp", photons) for photons in (2e3, 2e4)]),
        "CT, Hann filter": (1.5, [ct("hann", photons) for photons in (2e3, 2e4)]),
    }
    for name, (most, pairs) in rows.items():
        ours, best = np.mean([loss_against_best_lam(*pair) for pair in pairs], axis=0)
        verdict(f"{name}: {ours:.2f} dB, above by", ours - best, at_least=-most, unit=" dB")


def scenes():
    with tempfile.TemporaryDirectory() as output:
        summary = tvpipe.run({"steps": ["denoise"]}, inputs=DATA / "scenes", output=output)
        records = list(summary.records())
    print("   ", {each["name"]: (round(each["change"], 3), each["iterations"]) for each in records})
    repaired = sum(each["noise"] == "impulse" for each in records)
    verdict(f"scenes taken for impulses, of {len(records)}", repaired, at_most=0, unit="")
    small = []
    for path in sorted(DATA.glob("scenes/*.tif")):
        with rasterio.open(path) as file:
            shape = (file.count, file.height // 10, file.width // 10)
            for how in Resampling.nearest, Resampling.average:
                values = file.read(out_shape=shape, resampling=how)
                small.append(tvpipe.denoise(values, channel_axis=0, nodata=file.nodata).noise)
    name = f"scenes reduced tenfold and taken for impulses, of {len(small)}"
    verdict(name, small.count("impulse"), at_most=0, unit="")


def confocal():
    for path in sorted(DATA.glob("confocal/noisy/*.tif")):
        clean = tifffile.imread(DATA / "confocal" / "clean" / path.name)
        ours, best = loss_against_best_lam(tifffile.imread(path), clean)
        verdict(
            f"confocal {path.stem}: {ours:.2f} dB, above by", ours - best, at_least=0.2, unit=" dB"
        )


def impulses():
    clean = data.camera()
    chance = np.random.default_rng(0).random(clean.shape)
    f = np.where(chance < 0.1, 0, np.where(chance > 0.9, 255, clean)).astype(np.uint8)
    verdict(
        "camera, 20% salt and pepper", psnr(tvpipe.denoise(f).image, clean), at_least=35, unit=" dB"
    )


def cost():
    f = to_uint8(noisy(photos()["traffic"], 25))
    lam = tvpipe.denoise(f, channel_axis=-1).lam
    automatic = best_time(lambda: tvpipe.denoise(f, channel_axis=-1))
    given = best_time(lambda: tvpipe.denoise(f, channel_axis=-1, lam=lam, color="opponent"))
    verdict(
        f"one photograph, array API: {automatic:.3f} s over {given:.3f} s",
        automatic / given,
        at_most=8,
    )


if __name__ == "__main__":
    photographs = colour, grey, camera, other_cameras
    others = instruments, zero_filled, mri, radar, speckle, scenes, confocal, impulses, cost
    for part in (*photographs, *others):
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            part()
