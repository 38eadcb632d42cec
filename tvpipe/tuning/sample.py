"""A bounded sample of windows that stands for a whole image or stack."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise, product
from math import prod

import numpy as np

from tvpipe.core.image import Region, Shape


@dataclass(frozen=True)
class Window:
    pixels: np.ndarray
    """[channel, z, y, x], in the image's own type."""
    missing: np.ndarray | None = None
    weights: np.ndarray | None = None
    """For each channel, or one for all."""
    share: float = 1.0
    """How much each of its pixels counts in the sample."""

    def select(self, channels: Sequence[int]) -> "Window":
        first, count = channels[0], len(channels)
        adjacent = list(channels) == list(range(first, first + count))
        index = slice(first, first + count) if adjacent else list(channels)
        missing = None if self.missing is None else self.missing[index]
        shared = self.weights is None or len(self.weights) == 1
        return Window(
            self.pixels[index],
            missing if missing is not None and missing.any() else None,
            self.weights if shared else self.weights[index],  # type: ignore[index]
            self.share,
        )

    def known(self, values: np.ndarray) -> np.ndarray:
        return values.ravel() if self.missing is None else values[~self.missing]

    def planes(self) -> Iterator[np.ndarray]:
        """The first channel's planes as floats, with NaN where pixels are missing."""
        planes = self.pixels[0].astype(np.result_type(self.pixels.dtype, np.float32))
        if self.missing is not None:
            planes[self.missing[0]] = np.nan
        return iter(planes)


def mean_over(windows: Sequence[Window], values: Sequence[np.ndarray]) -> float:
    """The sample's mean of something given pixel by pixel, over the known pixels."""
    total = count = 0.0
    for window, value in zip(windows, values, strict=True):
        known = window.known(value)
        total += window.share * float(known.sum(dtype=float))
        count += window.share * known.size
    return total / count if count else 0.0


def spread_of(windows: Sequence[Window]) -> float:
    """The largest range of known values in any one window."""
    known = (window.known(window.pixels) for window in windows)
    return max((float(each.max()) - float(each.min()) for each in known if each.size), default=0.0)


def _stretches(length: int, size: int, count: int) -> list[slice]:
    """Up to `count` stretches of about `size` that are evenly spaced and do not overlap."""
    count = max(1, min(count, length // size))
    cell = length / count
    # On JPEG's grid of 8, so that its traces can be recognised.
    edges = [int(i * cell) // 8 * 8 if size > 8 else int(i * cell) for i in range(count)]
    if cell < 1.5 * size:
        return [slice(start, stop) for start, stop in pairwise([*edges, length])]
    inset = int(cell - size) // 16 * 8 if size > 8 else int(cell - size) // 2
    return [slice(edge + inset, edge + inset + size) for edge in edges]


def _candidates(shape: Shape, volume: bool, budget: int, density: int) -> list[Region]:
    frames, channels, depth, height, width = shape
    if prod(shape) // channels <= budget and frames * (1 if volume else depth) <= 64:
        size, wanted = (depth if volume else 1, height, width), 64
    else:
        size, wanted = ((24, 48, 48), 64) if volume else ((1, 128, 128), 256)
    room = [max(1, n // s) for n, s in zip((frames, depth, height, width), (1, *size), strict=True)]
    counts = [1, 1, 1, 1]
    while prod(counts) < wanted * density and counts != room:
        open_axes = [axis for axis in (2, 3, 1, 0) if counts[axis] < room[axis]]
        counts[min(open_axes, key=counts.__getitem__)] += 1
    lengths = zip((frames, depth, height, width), (1, *size), counts, strict=True)
    stretches = [_stretches(*axis) for axis in lengths]
    for axis in (0,) if volume else (0, 1):
        stretches[axis] = [slice(part.start, part.start + 1) for part in stretches[axis]]
    return [(t, slice(0, channels), z, y, x) for t, z, y, x in product(*stretches)]


def _content(window: Window) -> float:
    """How much a window holds beside noise: the contrast between its 4×4 blocks."""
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


def draw(
    read: Callable[[Region], Window],
    shape: Shape,
    volume: bool,
    budget: int,
    favour_content: bool,
    density: int = 1,
) -> list[Window]:
    """About `budget` pixels: the whole image, or else windows spread over it.

    With `favour_content`, half of them go where the content is.
    """
    regions = _candidates(shape, volume, budget, density)
    sizes = [prod(part.stop - part.start for part in region[2:]) for region in regions]
    if sum(sizes) <= budget:
        return [read(region) for region in regions]

    usable, content = np.zeros(len(regions)), np.zeros(len(regions))
    for index, region in enumerate(regions):
        window = read(region)
        known = window.known(window.pixels)
        if known.size:
            # Constant padding says nothing of the noise, but is part of the residual.
            varies = bool(np.any(known != known[0]))
            usable[index] = 1 if varies or not favour_content else 1e-6
            content[index] = _content(window) if favour_content else 0
    if not (content if favour_content else usable).any() and density == 1 and len(regions) >= 64:
        # All padding so far: look closer, once.
        return draw(read, shape, volume, budget, favour_content, density=16)
    if not usable.any():
        return [read(regions[0])]
    chance = usable / usable.sum() + (content / content.sum() if content.any() else 0)
    order = np.argsort(content, kind="stable")
    count = max(budget * len(sizes) // sum(sizes), 4)
    marks = (np.arange(count) + 0.5) / count * chance.sum()
    chosen, times = np.unique(
        order[np.searchsorted(chance[order].cumsum(), marks)], return_counts=True
    )
    return [replace(read(regions[i]), share=float(n)) for i, n in zip(chosen, times, strict=True)]
