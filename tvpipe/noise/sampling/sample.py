"""What a step asks of the noise, and the bounded sample of windows that is drawn to answer it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise, product
from math import prod
from typing import Literal, NamedTuple

import numpy as np

from tvpipe.image import Region, Shape, grid_counts
from tvpipe.noise.sampling.blocks import Pool
from tvpipe.noise.sampling.window import Window

_Read = Callable[[Region], Window]
_Change = Callable[[Window], Window]
_Places = Sequence[tuple[_Read, Region]]

_SQUARE, _CUBE = (1, 128, 128), (16, 64, 64)
"""A window is several halos wide, so that its border hardly sways λ."""
_MOST_SQUARES, _MOST_CUBES = 256, 64
"""Either makes four million pixels, which are read in a fraction of a second."""
_CLOSER = 16
"""If all of those are padding, this many times more are read."""
_RUN_PIXELS = 200_000
"""The runs have so many pixels in each plane: enough for 800 blocks, and few enough to read."""


@dataclass(frozen=True)
class Survey:
    """By default, it asks for everything, of each channel by itself."""

    joint: bool = False
    """The channels have one model, which says how their noise is correlated."""
    volume: bool = False
    pixels: int = 600_000
    favours_content: bool = True
    """Half of the sample goes where the picture is, and not to its background."""
    by_place: bool = True
    """The sample is of one image, so the noise's level may follow the position in it."""
    sigmas: tuple[float, ...] = ()
    """If these are given, one a colour channel, the noise is white and is not fitted."""
    counts: bool = False
    """The given sigmas are the means of noise whose variance is proportional to the signal."""
    white: bool = False
    """Only the variance by intensity is fitted."""
    law: Literal["additive", "speckle", "rician", "any"] = "additive"
    """Under "any", speckle is looked for, and so is the floor of Rician noise."""
    flags: bool = True
    """Flags and fills are looked for."""
    drawings: bool = True
    impulses: Literal["absent", "possible", "expected"] = "possible"
    stops_at_random_values: bool = False
    """No model is fitted beside random-valued impulses, since the step would have no use for it."""


@dataclass(frozen=True)
class Sample:
    windows: list[Window]
    pool: Pool
    """It covers more of the image than the windows do."""
    runs: Sequence[Sequence[Window]] = ()
    """Each window has three or more planes that follow each other, along its z axis. They come in
    sets, the likeliest to repeat the picture first: frames, and then slices."""
    noise: "Sample | None" = None
    """This one is of something that is known to hold only noise."""
    redrawn: "Callable[[_Change], Sample] | None" = None
    """It draws the sample again, as if the image itself had been changed."""

    @classmethod
    def of(cls, windows: list[Window]) -> "Sample":
        return cls(windows, Pool.of(windows))

    def changed(self, change: _Change) -> "Sample":
        """Its pool is drawn anew, from the windows alone."""
        sample = Sample.of([*map(change, self.windows)])
        runs = [[*map(change, each)] for each in self.runs]
        return replace(sample, runs=runs, noise=self.noise and self.noise.changed(change))


class SampledImage(NamedTuple):
    read: _Read
    shape: Shape
    noise: "SampledImage | None" = None
    """This holds the same noise, and nothing else."""

    def changed(self, change: _Change) -> "SampledImage":
        noise = self.noise and self.noise.changed(change)
        return SampledImage(lambda region: change(self.read(region)), self.shape, noise)


def _stretches(length: int, size: int, count: int) -> list[slice]:
    """Return up to `count` stretches of about `size` that are evenly spaced and do not overlap."""
    count = max(1, min(count, length // size))
    cell = length / count
    # On JPEG's grid of 8, so that its traces can be recognised.
    edges = [int(i * cell) // 8 * 8 if size > 8 else int(i * cell) for i in range(count)]
    if cell < 1.5 * size:
        return [slice(start, stop) for start, stop in pairwise([*edges, length])]
    inset = int(cell - size) // 16 * 8 if size > 8 else int(cell - size) // 2
    # Where there is room, at a multiple of its size, so that it lies in one of the file's tiles.
    grid = size if cell >= 4 * size else 1
    starts = ((edge + inset) // grid * grid for edge in edges)
    return [slice(start, start + size) for start in starts]


def _candidates(shape: Shape, volume: bool, budget: int, density: int) -> list[Region]:
    frames, channels, depth, height, width = shape
    if prod(shape) // channels <= budget and frames * (1 if volume else depth) <= _MOST_CUBES:
        size, wanted = (depth if volume else 1, height, width), _MOST_CUBES
    else:
        size, wanted = (_CUBE, _MOST_CUBES) if volume else (_SQUARE, _MOST_SQUARES)
    counts, _ = grid_counts(shape, size, wanted * density)
    lengths = zip((frames, depth, height, width), (1, *size), counts, strict=True)
    stretches = [_stretches(*axis) for axis in lengths]
    for axis in (0,) if volume else (0, 1):
        stretches[axis] = [slice(part.start, part.start + 1) for part in stretches[axis]]
    return [(t, slice(0, channels), z, y, x) for t, z, y, x in product(*stretches)]


def _content(window: Window) -> float:
    """Measure what a window holds beside noise, as the contrast between its 4×4 blocks."""
    contrast = 0.0
    for channel in range(len(window.pixels)):
        plane = next(window.select([channel]).planes())
        rows, columns = (length // 4 for length in plane.shape)
        blocks = plane[: 4 * rows, : 4 * columns].reshape(rows, 4, columns, 4)
        means = sum(blocks[:, j, :, i] for j in range(4) for i in range(4)) / 16
        fine = (blocks[:, 0, :, 0] - blocks[:, 0, :, 1])[np.isfinite(means)]
        if fine.size:
            contrast += max(np.nanvar(means, dtype=float) - np.var(fine, dtype=float) / 32, 0)
    return float(np.sqrt(contrast))


def draw(image: SampledImage, survey: Survey, density: int = 1) -> Sample:
    """Take the whole image if it is small enough, or else windows spread over it."""
    regions = _candidates(image.shape, survey.volume, survey.pixels, density)
    closer = partial(draw, image, survey, _CLOSER) if density == 1 else None
    sample = _pick([(image.read, each) for each in regions], survey, closer)
    sample = replace(sample, redrawn=lambda change: draw(image.changed(change), survey))
    if image.noise:
        return replace(sample, noise=draw(image.noise, replace(survey, favours_content=False)))
    is_fitted = not (survey.sigmas or survey.white)
    return replace(sample, runs=_runs(image, sample.windows) if is_fitted else ())


def _runs(image: SampledImage, windows: Sequence[Window]) -> list[list[Window]]:
    """A volume's windows are runs of slices as they are. The rest must be read."""
    frames, _, depth, *_ = image.shape
    some = windows[:: sum(each.pixels[0, 0].size for each in windows) // _RUN_PIXELS + 1]
    if stacks := [replace(each, weights=None) for each in some if each.pixels.shape[1] >= 3]:
        return [[*_followed(image, some)], stacks] if frames >= 3 else [stacks]
    return [[*_followed(image, some)]] if max(frames, depth) >= 3 else []


def _followed(image: SampledImage, windows: Sequence[Window]) -> Iterator[Window]:
    """Follow each window's middle plane through three frames, or else through three slices."""
    frames, channels, depth, *_ = image.shape
    for window in windows:
        (t, z, y, x), (slices, height, width) = window.corner, window.pixels.shape[1:]
        t, z = (min(t, frames - 3), z + slices // 2) if frames >= 3 else (t, min(z, depth - 3))
        plane = slice(y, y + min(height, _RUN_PIXELS // width + 1)), slice(x, x + width)
        starts = [(t + i, z) if frames >= 3 else (t, z + i) for i in range(3)]
        regions = [
            (slice(i, i + 1), slice(0, channels), slice(j, j + 1), *plane) for i, j in starts
        ]
        three = [_counted(image.read, each) for each in regions]
        pixels = np.concatenate([each.pixels for each in three], axis=1)
        lacking = [each.missing for each in three if each.missing is not None]
        missing = np.broadcast_to(np.any(lacking, axis=0), pixels.shape) if lacking else None
        yield Window(pixels, missing, corner=window.corner)


def draw_across(images: Sequence[SampledImage], survey: Survey) -> Sample:
    """Draw from several images, each of which offers about as many windows."""
    random, places, most = np.random.default_rng(0), [], max(_MOST_SQUARES // len(images), 8)
    for read, shape, _ in images:
        regions = _candidates(shape, survey.volume, survey.pixels // len(images), 1)
        places += [(read, regions[i]) for i in np.sort(random.permutation(len(regions))[:most])]
    sources, evenly = (
        [each.noise for each in images if each.noise],
        replace(survey, favours_content=False),
    )
    return replace(
        _pick(places, survey),
        noise=draw_across(sources, evenly) if sources else None,
        redrawn=lambda change: draw_across([each.changed(change) for each in images], survey),
    )


def _counted(read: _Read, region: Region) -> Window:
    """Pixels of weight zero say nothing of the noise or the error, so they are missing."""
    window = read(region)
    if window.weights is None or not (ignored := window.weights == 0).any():
        return window
    return replace(window, missing=window.unknown, weights=np.where(ignored, 1, window.weights))


def _pick(places: _Places, survey: Survey, closer: Callable[[], Sample] | None = None) -> Sample:
    budget, favour_content = survey.pixels, survey.favours_content
    readers = [partial(_counted, read, region) for read, region in places]
    sizes = [prod(part.stop - part.start for part in region[2:]) for _, region in places]
    if sum(sizes) <= budget:
        return Sample.of([read() for read in readers])

    usable, content = np.zeros(len(places)), np.zeros(len(places))
    pool = Pool(sum(sizes))
    for index, read in enumerate(readers):
        window = read()
        pool.add(window)
        known = window.known(window.pixels)
        if known.size:
            # Constant padding says nothing of the noise, but is part of the residual.
            varies = bool(np.any(known != known[0]))
            usable[index] = 1 if varies or not favour_content else 1e-6
            content[index] = _content(window) if favour_content else 0
    if not (content if favour_content else usable).any() and closer and len(places) >= _MOST_CUBES:
        # All padding so far: look closer, once.
        return closer()
    if not usable.any():
        return Sample([readers[0]()], pool)
    chance = usable / usable.sum() + (content / content.sum() if content.any() else 0)
    order = np.argsort(content, kind="stable")
    count = max(budget * len(sizes) // sum(sizes), 4)
    marks = (np.arange(count) + 0.5) / count * chance.sum()
    picks = order[np.searchsorted(chance[order].cumsum(), marks)]
    chosen, times = np.unique(picks, return_counts=True)
    shares = zip(chosen, times, strict=True)
    return Sample([replace(readers[i](), share=float(n)) for i, n in shares], pool)
