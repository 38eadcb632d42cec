"""Mean PSNR of the automatic mode."""

import tempfile

import numpy as np
import tifffile
from harness import DATA, best_time, grey_images, noisy, photos, psnr, to_uint8, verdict
from instruments import blurred, ct, uneven
from PIL import Image
from scipy.optimize import minimize_scalar
from skimage import data

import tvpipe


def loss_against_best_lam(f, clean, **options):
    """The automatic PSNR, and plain TV's best. Both results stay floats, and are not rounded."""
    f = f.astype(np.float32)
    automatic = tvpipe.denoise(f, data_range=255, **options)
    best = minimize_scalar(
        lambda x: -psnr(tvpipe.denoise(f, lam=np.exp(x), data_range=255).image, clean),
        bounds=(0, 8),
        options={"xatol": 0.02},
    )
    return psnr(automatic.image, clean), -best.fun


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
    verdict("photos, clean, the worst", min(scores["clean"]), at_least=38, unit=" dB")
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
    scores = []
    for path in sorted(DATA.glob("camera/noisy/*")):
        f, clean = (np.array(Image.open(p)) for p in (path, DATA / "camera/clean" / path.name))
        scores.append((psnr(f, clean), psnr(tvpipe.denoise(f, channel_axis=-1).image, clean)))
    before, after = np.transpose(scores)
    verdict(f"camera noise, from {before.mean():.2f} dB", after.mean(), at_least=37.4, unit=" dB")
    verdict("camera noise, the least gain", min(after - before), at_least=0, unit=" dB")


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
    for part in (colour, grey, camera, instruments, scenes, confocal, impulses, cost):
        part()
