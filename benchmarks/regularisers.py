"""Directional TV and TGV against plain TV, and all of them against patch-based denoisers."""

import time

import numpy as np
from harness import best_time, grey_images, noisy, noisy_camera, one_core, photos, psnr, verdict
from matplotlib import cbook
from quality import loss_against_best_lam
from skimage import draw
from skimage.restoration import denoise_nl_means

import tvpipe


def cost():
    """With λ given. Directional TV also measures the noise and steers."""
    f = noisy_camera(2048)
    options = {"isotropic": {}, "directional": {}, "tgv": {"stiffness": 2}}
    seconds = dict.fromkeys(options, np.inf)
    for _ in range(5):
        for tv, more in options.items():
            taken = best_time(lambda tv=tv, more=more: tvpipe.denoise(f, lam=14, tv=tv, **more), 1)
            seconds[tv] = min(seconds[tv], taken)
    for tv, most in ("directional", 2.5), ("tgv", 15):
        verdict(
            f"2048², {tv}: {seconds[tv]:.2f} s", seconds[tv] / seconds["isotropic"], at_most=most
        )


def terrain():
    clean = cbook.get_sample_data("jacksboro_fault_dem.npz")["elevation"]
    ours, best = loss_against_best_lam(noisy(clean, 15), clean, tv="tgv")
    verdict("terrain, σ = 15 m, TGV above plain TV's best λ", ours - best, at_least=2, unit=" dB")


def holes():
    y, x = np.mgrid[:340, :340] - 169.5
    hole, widths = np.maximum(abs(y), abs(x)) < 150, {"isotropic": [], "directional": []}
    for angle in np.radians(np.arange(0, 180, 15)):
        edge = np.clip(y * np.cos(angle) - x * np.sin(angle) + 0.5, 0, 1).astype(np.float32)
        middle = hole & (abs(y * np.sin(angle) + x * np.cos(angle)) < 20)
        for tv, found in widths.items():
            u = tvpipe.inpaint(edge, hole, tv=tv).image
            found.append(np.count_nonzero((u > 0.1) & (u < 0.9) & middle) / 40)
    name = f"widest edge (10 to 90%) in a 300-pixel hole, from {max(widths['isotropic']):.0f}"
    verdict(name, max(widths["directional"]), at_most=8, unit=" pixels")

    gains, random = [], np.random.default_rng(0)
    for clean in grey_images().values():
        scratches = np.zeros(clean.shape, bool)
        for ends in random.integers(0, np.subtract(clean.shape * 2, 4), (60, 4)):
            rows, columns = draw.line(*ends)
            for j, i in np.ndindex((random.integers(1, 5),) * 2):
                scratches[rows + j, columns + i] = True
        plain, steered = (tvpipe.inpaint(clean, scratches, tv=tv).image for tv in widths)
        gains.append(psnr(steered, clean) - psnr(plain, clean))
    verdict(
        f"scratches gain {np.mean(gains):.2f} dB; the least", min(gains), at_least=0, unit=" dB"
    )


def peers():
    """All are told σ = 25."""

    def ours(tv):
        return lambda f, axis: tvpipe.denoise(f, sigma=25, tv=tv, channel_axis=axis).image

    def non_local_means(f, axis):
        return denoise_nl_means(f, 5, 6, h=0.6 * 25, sigma=25, channel_axis=axis)

    methods = {tv: ours(tv) for tv in ("isotropic", "auto", "tgv")}
    methods["non-local means"] = non_local_means
    try:
        import bm3d

        methods["bm3d"] = lambda f, axis: (bm3d.bm3d_rgb if axis else bm3d.bm3d)(f, 25)
    except ImportError:
        print("bm3d is left out: it is for non-commercial use, so install it yourself")
    for kind, images, axis in ("grey", grey_images(), None), ("photos", photos(), -1):
        pairs = [
            (noisy(c, 25, seed).astype(np.float32), c) for seed, c in enumerate(images.values())
        ]
        for name, method in methods.items():
            method(pairs[0][0][:64, :64], axis)
            start = time.perf_counter()
            results = [method(f, axis) for f, _ in pairs]
            seconds = (time.perf_counter() - start) / len(pairs)
            score = np.mean([psnr(u, clean) for u, (_, clean) in zip(results, pairs, strict=True)])
            print(f"{kind}, {name}: {score:.2f} dB, {seconds:.2f} s an image", flush=True)


if __name__ == "__main__":
    with one_core():
        for part in (cost, terrain, holes, peers):
            part()
