"""The impulse set: seeded images with faulty pixels, with what only looks like them, and drawings.

Constants are fitted on one half. The other has its own pictures, scenes and seed.
"""

from collections import defaultdict
from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np
import rasterio
from harness import DATA, to_uint8
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage
from skimage import data

from tvpipe.noise.drawings import recognise
from tvpipe.noise.impulses import find_evidence, repair
from tvpipe.noise.sampling import Window

SEEDS = {"fitted": 0, "held out": 1}
PHOTOS = {
    "fitted": ("camera", "moon", "gravel", "page", "astronaut", "rocket"),
    "held out": ("coins", "clock", "brick", "text", "coffee", "chelsea"),
}
SCENES = {
    "fitted": ("RGB2.byte", "cog_nonearth", "cog_tags"),
    "held out": ("cog_nodata_nan", "cog_rgb_mask", "rgb"),
}
DETECTORS = (
    lambda n, r: r.gamma(4 * n + 1e-12, 0.25) + r.normal(0, 0.05, n.shape),
    lambda n, r: r.gamma(n + 1e-12) + r.normal(0, 0.03, n.shape),
    lambda n, r: n * r.normal(1, 0.1, n.shape),
    lambda n, r: n.astype(float),
    lambda n, r: np.minimum(n, 2).astype(float),
    lambda n, r: np.minimum(r.gamma(4 * n + 1e-12, 0.25), 1.1).round(2),
    lambda n, r: to_uint8(90 * r.gamma(n + 1e-12) + r.normal(0, 2, n.shape)),
)


@dataclass
class Case:
    kind: str
    image: np.ndarray
    """It is a plane, or RGB of which green is judged."""
    before: np.ndarray | None = None
    """This is the judged plane without its faults, if it has any."""
    nodata: float | None = None
    asked: bool = False


def window_of(image, nodata=None):
    pixels = np.ascontiguousarray(np.moveaxis(np.atleast_3d(image), -1, 0)[:, None])
    return Window(pixels, None if nodata is None else pixels == nodata)


@cache
def photo(name):
    return getattr(data, name)()


class Maker:
    """It makes the images of one half."""

    def __init__(self, half, seed):
        self.half, self.random = half, np.random.default_rng(seed)

    def picture(self, side, colour=False):
        """Return a piece of a photograph, which may have been reduced."""
        whole = photo(self.random.choice(PHOTOS[self.half][-2 if colour else 0 :]))
        whole = whole if colour or whole.ndim == 2 else whole[..., 1]
        most = max(min(min(whole.shape[:2]) // side, 4), 1)
        whole = np.array(Image.fromarray(whole).reduce(int(self.random.integers(most)) + 1))
        y, x = (self.random.integers(max(length - side, 1)) for length in whole.shape[:2])
        return whole[y : y + side, x : x + side]

    def noisy(self, clean, sigma):
        return clean + self.random.normal(0, sigma, clean.shape)

    def some(self, image, density):
        return self.random.random(image.shape[:2]) < density

    def field(self, side, slope):
        """Return a fractal of deviation 1, whose amplitude falls as frequency to this power."""
        radius = np.hypot(np.fft.fftfreq(side)[:, None], np.fft.rfftfreq(side))
        spectrum = np.fft.rfft2(self.random.normal(size=(side, side)))
        values = np.fft.irfft2(spectrum / np.maximum(radius, 2 / side) ** slope, (side, side))
        return (values - values.mean()) / values.std()

    def cells(self, side):
        y, x = np.mgrid[:side, :side]
        return np.hypot(y % 48 - 24, x % 48 - 24) < 14

    def sky(self, side, count, width):
        places = self.random.integers(0, 4 * side, (2, count))
        fine = np.zeros((4 * side, 4 * side))
        fine[*places] = 30 / self.random.random(count)
        return 32 * np.pi * width**2 * ndimage.gaussian_filter(fine, 4 * width)[::4, ::4]

    def page(self, size):
        page = Image.new("L", (128, 128), 255)
        for y in range(0, 128, size + 2):
            words = "".join(self.random.choice(list("quick.brown, fij: 0123 "), 40))
            ImageDraw.Draw(page).text((2, y), words, 0, font_size=size)
        return np.array(page)

    def with_data_bar(self, image):
        image = Image.fromarray(image)
        pen, font = ImageDraw.Draw(image), ImageFont.load_default_imagefont()
        pen.rectangle((0, 100, 128, 128), 0)
        pen.text((2, 102), "15.0 kV  4.9 mm\nx2.50k  0.75 nA", 255, font, spacing=1)
        return np.array(image)

    def cloudy(self, side):
        """Return land and sea under fields of cumulus, most of it finer than a pixel."""
        uniform = self.random.uniform
        land = self.field(side, 2) > uniform(-1, 1)
        ground = uniform(15, 50) * np.exp(0.3 * self.field(side, 2))
        ground += land * uniform(10, 60) * np.exp(0.3 * self.field(side, 1))
        vapour = self.field(side, uniform(0, 0.6)) + uniform(0.4, 0.9) * self.field(side, 1.5)
        cover = np.maximum(vapour - np.quantile(vapour, uniform(0.7, 0.93)), 0)
        ground *= 1 - uniform(0, 0.6) * (np.roll(cover, 1, 0) > 0.3)
        lit = ground[..., None] * uniform(0.7, 1.3, 3) + uniform(100, 400) * cover[..., None]
        return to_uint8(self.noisy(lit, 1))

    def pinned(self):
        ends = {"salt and pepper": (0, 255), "salt": (255,), "pepper": (0,)}
        grid = product(ends.items(), (32, 64, 128), (0.002, 0.01, 0.05, 0.2, 0.6), (0, 5, 15))
        for (kind, values), side, density, sigma in grid:
            if density * side**2 > 8 and density / len(values) < 0.4:
                before = to_uint8(self.noisy(self.picture(side), sigma))
                faults = self.random.choice(values, before.shape)
                yield Case(kind, np.where(self.some(before, density), faults, before), before)
        for density, together in product((0.01, 0.1), (1, 3)):
            before = self.picture(64, colour=True)
            chance = self.random.random((64, 64, together))
            image = np.where(chance < density / 2, 0, np.where(chance < density, 255, before))
            yield Case("salt and pepper", image, before[..., 1])
        for density, beyond in product((0.003, 0.02), (1, 5, 30)):
            before = to_uint8(self.noisy(0.7 * self.picture(128), 5)).astype(np.uint16)
            before[*self.random.integers(0, 128, (2, beyond))] = 1000 + np.arange(beyond)
            yield Case("salt", np.where(self.some(before, density), 255, before), before)
        for density in (0.001, 0.002, 0.005, 0.02):
            ground = to_uint8(self.noisy(0.6 * self.picture(128), 4))
            stars = to_uint8(self.noisy(30 + 4 * self.sky(128, 20, 0.8), 2))
            for before in self.with_data_bar(ground), stars, self.page(14) // 2:
                yield Case("salt", np.where(self.some(before, density), 255, before), before)

            flat = np.full((96, 96), 100)
            yield Case("salt", np.where(self.some(flat, density), 255, flat), flat)

    def random_valued(self):
        grid = product((32, 48, 64, 128), (0.01, 0.03, 0.06, 0.1, 0.2, 0.4), (0, 3, 10))
        for side, density, sigma in grid:
            if density * side**2 > 60:
                before = to_uint8(self.noisy(self.picture(side), sigma))
                faults = self.random.integers(0, 256, before.shape)
                image = np.where(self.some(before, density), faults, before)
                yield Case("random values", image, before)
        for density in (0.05, 0.2):
            disc = np.hypot(*np.mgrid[-48:48, -48:48]) < 20
            for before in disc * self.picture(96), self.picture(96) // 3, self.page(18):
                faults = self.random.integers(0, 256, before.shape)
                image = np.where(self.some(before, density), faults, before)
                yield Case("random values", image, before)
            before = self.picture(96)
            for faults in (
                to_uint8(self.noisy(0 * before + 128, 80)),
                to_uint8(self.noisy(before, 80)),
            ):
                image = np.where(self.some(before, density), faults, before)
                yield Case("random values", image, before)

    def hot(self):
        for side, density, sigma in product((48, 96, 160), (0.001, 0.004, 0.01, 0.025), (2, 6)):
            light = 30 + 90 * self.cells(side)
            counted = 100 + self.noisy(2.0 * self.random.poisson(light), sigma)
            for before in counted, self.noisy(self.picture(side), sigma):
                if density * side**2 > 8:
                    jumps = 100 * 20 ** self.random.random(before.shape)
                    yield Case("hot pixels", before + self.some(before, density) * jumps, before)
        for density in (0.002, 0.006, 0.02):
            before = self.noisy(0.3 * self.picture(96, colour=True) + 20, 2)
            jumps = self.some(before, density) * self.random.uniform(60, 150, (96, 96))
            yield Case("hot pixels", before + jumps[..., None] * (0, 1, 0), before[..., 1])
            yield Case("stars", before + jumps[..., None] * self.random.uniform(0.4, 1.2, 3))
            for before in self.noisy(np.full((96, 96), 30), 3), self.noisy(self.sky(96, 20, 1), 3):
                yield Case("hot pixels", before + jumps, before)
            before = self.noisy(0.3 * self.picture(96) + 200, 2)
            yield Case("dead pixels", before - jumps, before)
        for side, density in product((48, 64, 128), (0.004, 0.01)):
            before = to_uint8(self.noisy(0.5 * self.picture(side), 2))
            jumps = self.some(before, density) * self.random.uniform(50, 130, before.shape)
            yield Case("hot pixels", to_uint8(before + jumps), before)
        for count, size in product((1, 3), (600, 1500, 60_000)):
            before = self.noisy(self.picture(64), 3)
            image = before.copy()
            image[*self.random.integers(3, 61, (2, count))] += self.noisy(np.full(count, size), 50)
            yield Case("huge pixels", image, before)
        for density in (0.0005, 0.004, 0.03):
            before = to_uint8(self.noisy(0.5 * self.picture(96), 3))
            patch = self.some(before, 2 * density) & (np.arange(96) < 48)
            for faults in 255, self.random.integers(180, 255, before.shape):
                yield Case("asked for", np.where(patch, faults, before), before, asked=True)

    def whole(self):
        """In a large sample, the picture's own outliers are no longer lost in the error."""
        for name in PHOTOS[self.half][::2]:
            before = np.atleast_3d(photo(name))[:384, :384, -1]
            yield Case("photographs", before)
            faults = self.random.integers(0, 256, before.shape)
            for kind, values, density in ("salt", 255, 0.001), ("random values", faults, 0.02):
                yield Case(kind, np.where(self.some(before, density), values, before), before)
            dotted = to_uint8(self.noisy(0.6 * before, 4))
            dotted[-30:][self.some(dotted[-30:], 0.002)] = 255
            yield Case("print", dotted)
            tails = self.random.laplace(0, self.random.uniform(15, 19), (384, 384))
            yield Case("clipped noise", to_uint8(128 + tails))

    def clouds(self):
        for side in (40, 56, 80, 128) * 6:
            scene = self.cloudy(side)
            yield from (Case("simulated clouds", each) for each in (scene, scene[..., 2]))
        for name in SCENES[self.half] if DATA.is_dir() else ():
            with rasterio.open(DATA / "scenes" / f"{name}.tif") as file:
                # Values for no data are below zero, zero, or NaN.
                scene = np.moveaxis(np.fmax(file.read(), 0), 0, -1)
            for factor, nodata in product((4, 6, 8, 10, 12, 14, 16), (None, 0)):
                y, x = self.random.integers(factor, size=2)
                means = ndimage.uniform_filter(scene, factor // 2, axes=(0, 1))
                for small in scene[y::factor, x::factor], means[y::factor, x::factor]:
                    yield from (Case("scenes", band, None, nodata) for band in small.T)

    def lookalikes(self):
        for count, width, most in product((5, 30, 150), (0.4, 0.6, 1), (255, np.inf)):
            yield Case("stars", np.minimum(self.noisy(self.sky(96, count, width), 3), most))
        for size, sigma in product((8, 10, 18), (0, 3)):
            yield Case("print", to_uint8(self.noisy(self.page(size), sigma)))
            ground = to_uint8(self.noisy(0.6 * self.picture(128), sigma))
            yield Case("print", self.with_data_bar(ground))
            ground[100:] = 40 * bool(sigma)
            ground[100:][self.some(ground[100:], 0.1 / size)] = 255
            yield Case("print", ground)
        for detector, photons in product(DETECTORS, (0.003, 0.02, 0.2, 1, 3, 8)):
            lit = np.where(self.cells(64), 1, 0.05), (self.picture(64) + 20.0) / 150
            for light in *lit, np.where(np.arange(64) < 8, 10, np.full((64, 64), 0.1)):
                yield Case("photons", detector(self.random.poisson(photons * light), self.random))
        for side, sigma in product((48, 128), (5, 15, 30, 60)):
            clean = self.picture(side)
            yield Case("clipped noise", to_uint8(self.noisy(clean, sigma)))
            for away in (2, 3, 3.5):
                flat = np.full((side, side), away * sigma)
                yield Case("clipped noise", to_uint8(self.noisy(flat, sigma)))
            for tails in (
                self.random.laplace(size=clean.shape),
                self.random.standard_t(4, clean.shape),
            ):
                yield Case("heavy tails", clean + sigma / 2 * tails)
                yield Case("heavy tails", to_uint8(clean + sigma / 2 * tails))
            yield Case("heavy tails", clean * self.random.gamma(sigma / 5, size=clean.shape))
        for side in (12, 16, 24, 32, 64, 128) * 2:
            yield Case("photographs", self.picture(side))
            yield Case("photographs", self.picture(400)[:: 400 // side, :: 400 // side])

    def drawings(self):
        """Yield what `recognise` should call an image, and the image."""
        for side in (48, 128, 256):
            grey, colour = self.picture(side), self.picture(side, colour=True)
            yield "two-level", np.array(Image.fromarray(grey).convert("1").convert("L"))
            yield "two-level", 255 * (colour > np.median(colour))
            yield "dithered", np.array(Image.fromarray(colour).convert("P").convert("RGB"))
            palette = Image.fromarray(colour).quantize(64)
            yield (
                "dithered",
                np.array(Image.fromarray(colour).quantize(palette=palette).convert("RGB")),
            )
            order = np.array([[0, 8, 2, 10], [12, 4, 14, 6], [3, 11, 1, 9], [15, 7, 13, 5]]) / 16
            for levels in (4, 8, 16, 28):
                shades = (grey - grey.min()) / np.ptp(grey) * (levels - 1)
                ordered = np.tile(order, (64, 64))[: grey.shape[0], : grey.shape[1]]
                yield "dithered", (shades + ordered).astype(np.uint8)
                yield "dithered", (shades + self.random.random(grey.shape)).astype(np.uint8)
                yield None, np.rint(self.noisy(shades, 0.8).clip(0, levels - 1))
            field = ndimage.gaussian_filter(self.random.normal(size=(side, side)), 4)
            for classes, speckle in product((4, 12, 28), (0, 0.15, 0.3)):
                patches = np.digitize(field, np.linspace(-0.1, 0.1, 6))
                cover = ndimage.label(patches % 2)[0] + 7 * ndimage.label(1 - patches % 2)[0]
                strays = self.random.integers(classes, size=field.shape)
                yield "classes", np.where(self.some(field, speckle), strays, cover % classes)
            yield "classes", 1000 * ndimage.label(np.abs(field) > 0.04)[0]
            for photons in (0.05, 0.3, 1, 5):
                counts = self.random.poisson(photons * (colour + 10.0) / colour.mean())
                yield from ((None, each) for each in (counts, counts[..., 1]))
            for sigma in (0, 1, 10):
                yield None, to_uint8(self.noisy(grey, sigma))
                yield None, to_uint8(self.noisy(colour // 8, sigma + 1))
                yield None, to_uint8(self.noisy(grey, sigma)) * (field > 0.05)[: len(grey)]
                yield None, to_uint8(self.noisy(grey, sigma + 5)) // 8 * 8
                yield None, to_uint8(self.noisy(grey, sigma + 3)).repeat(2, 0).repeat(2, 1)
        rare = self.random.poisson(0.02, (500, 500)).clip(0, 1)
        rare[-1, -1] = 2
        yield None, rare


@cache
def cases(half, seed):
    maker = Maker(half, seed)
    parts = (
        maker.pinned,
        maker.random_valued,
        maker.hot,
        maker.whole,
        maker.clouds,
        maker.lookalikes,
    )
    return [case for part in parts for case in part()]


@cache
def drawings(half, seed):
    return [(kind, window_of(image)) for kind, image in Maker(half, seed).drawings()]


def judge(case):
    """Yield the names of scores, each with this case's part in it."""
    window = window_of(case.image, case.nodata)
    channel, colours = (1, (0, 1, 2)) if case.image.ndim == 3 else (0, ())
    found = find_evidence([window], channel, colours, case.asked)
    is_found = bool(found.density or found.random_valued)
    if case.before is None:
        yield f"{case.kind}, taken for impulses", is_found
        return
    yield f"{case.kind}, found", is_found
    error = np.abs(window.pixels[channel, 0] - case.before.astype(float))
    yield "faults, left to TV-L¹", bool(found.random_valued)
    if found.random_valued:
        yield "TV-L¹, error of log density", abs(np.log(found.random_valued / np.mean(error > 0)))
    elif found.density:
        repaired, [replaced] = repair(window, {channel: found})
        left = np.abs(repaired.pixels[channel, 0] - case.before)
        yield "repairs, error left", left.sum() / error.sum()
        yield "repairs, of sound pixels", np.sum(replaced & (error == 0)) / max(replaced.sum(), 1)


def judge_drawing(kind, window):
    found = recognise([window])
    if kind:
        yield f"{kind}, copied", found is not None
        yield "drawings, rightly named", found == kind
    else:
        yield "measurements, taken for drawings", found is not None


def means(judge_half):
    parts = defaultdict(list)
    for half, seed in SEEDS.items():
        for name, value in judge_half(half, seed):
            parts[f"{half}: {name}"].append(value)
    return {name: float(np.mean(values)) for name, values in sorted(parts.items())}


def impulse_scores() -> dict[str, float]:
    return means(lambda *half: (part for case in cases(*half) for part in judge(case)))


def drawing_scores() -> dict[str, float]:
    return means(lambda *half: (part for each in drawings(*half) for part in judge_drawing(*each)))


def scores() -> dict[str, float]:
    return impulse_scores() | drawing_scores()


if __name__ == "__main__":
    for name, score in scores().items():
        print(f"{name}: {score:.3f}")
