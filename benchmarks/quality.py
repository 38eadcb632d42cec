"""Mean PSNR of the automatic mode."""

import numpy as np
import tifffile
from harness import DATA, best_time, grey_images, noisy, photos, psnr, to_uint8, verdict
from scipy.optimize import minimize_scalar
from skimage import data

import tvpipe


def loss_against_best_lam(f, clean):
    """Both results stay floats, so that rounding plays no part."""
    f = f.astype(np.float32)
    automatic = tvpipe.denoise(f, data_range=255)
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
        at_least=30.2,
        unit=" dB",
    )
    verdict("photos, σ = 25, clipped", np.mean(scores["clipped"]), at_least=29.1, unit=" dB")
    verdict("photos, clean, the worst", min(scores["clean"]), at_least=40, unit=" dB")


def grey():
    for sigma in (5, 15, 25, 50):
        pairs = {
            name: loss_against_best_lam(noisy(clean, sigma, seed), clean)
            for seed, (name, clean) in enumerate(grey_images().items())
        }
        print("   ", {name: round(float(best - ours), 2) for name, (ours, best) in pairs.items()})
        ours, best = np.mean(list(pairs.values()), axis=0)
        verdict(f"grey, σ = {sigma}: {ours:.2f} dB, short by", best - ours, at_most=0.3, unit=" dB")


def confocal():
    for path in sorted(DATA.glob("confocal/noisy/*.tif")):
        clean = tifffile.imread(DATA / "confocal" / "clean" / path.name)
        ours, best = loss_against_best_lam(tifffile.imread(path), clean)
        verdict(
            f"confocal {path.stem}: {ours:.2f} dB, short by", best - ours, at_most=0.3, unit=" dB"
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
    for part in (colour, grey, confocal, impulses, cost):
        part()
