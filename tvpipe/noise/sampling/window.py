"""A piece of an image, and sums and sorts over its pixels."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from tvpipe.image import Shape


@dataclass(frozen=True)
class Window:
    pixels: np.ndarray
    """They are [channel, z, y, x], in the image's own type."""
    missing: np.ndarray | None = None
    weights: np.ndarray | None = None
    """Each channel has a map, or all share one."""
    share: float | np.ndarray = 1.0
    """Its pixels count this much in the sample. One figure serves all slices, or each has one."""
    corner: Shape = (0, 0, 0, 0)
    """It starts here in the image, in t, z, y and x."""
    inverse_level: np.ndarray | None = None
    """This is the inverse of the noise's level, where λ follows that."""
    light: np.ndarray | None = None
    """If the pixels hold the noise by itself, this is the picture that it came with."""

    def select(self, channels: Sequence[int]) -> "Window":
        first, count = channels[0], len(channels)
        adjacent = list(channels) == list(range(first, first + count))
        index = slice(first, first + count) if adjacent else list(channels)
        missing = None if self.missing is None else self.missing[index]

        weights = self.weights
        weights = weights if weights is None or len(weights) == 1 else weights[index]
        missing = missing if missing is not None and missing.any() else None
        light = None if self.light is None else self.light[index]
        return replace(
            self, pixels=self.pixels[index], missing=missing, weights=weights, light=light
        )

    @property
    def unknown(self) -> np.ndarray | None:
        """Mark the pixels that are missing or have no weight, if there are any."""
        if self.weights is None or self.weights.all():
            return self.missing
        ignored = np.broadcast_to(self.weights == 0, self.pixels.shape)
        return ignored if self.missing is None else ignored | self.missing

    def known(self, values: np.ndarray) -> np.ndarray:
        return values.ravel() if self.missing is None else values[~self.missing]

    def planes(self) -> Iterator[np.ndarray]:
        """Yield the first channel's planes as floats, with NaN where pixels are missing."""
        planes = self.pixels[0].astype(np.result_type(self.pixels.dtype, np.float32))
        if self.missing is not None:
            planes[self.missing[0]] = np.nan
        return iter(planes)

    def halved(self) -> "Window":
        """Bin it by 2×2, which leaves white noise white. One missing pixel spoils its bin."""
        height, width = (length // 2 * 2 for length in self.pixels.shape[2:])
        corners = [np.s_[..., y:height:2, x:width:2] for y, x in np.ndindex(2, 2)]
        quarter = np.result_type(self.pixels.dtype, np.float32).type(1 / 4)
        with np.errstate(invalid="ignore"):
            pixels, light, missing = (
                None if values is None else reduce(np.add, (values[c] * quarter for c in corners))
                for values in (self.pixels, self.light, self.missing)
            )
        assert pixels is not None
        missing = None if missing is None else missing > 0
        return Window(pixels, missing, corner=self.corner, light=light)

    def local_means(self) -> np.ndarray:
        """Average over 3×3 pixels. A missing pixel counts as the window's mean."""
        f = self.pixels.astype(np.result_type(self.pixels.dtype, np.float32))
        if self.missing is not None:
            known = self.known(self.pixels)
            f[self.missing] = known.mean() if known.size else 0
        f = np.pad(f, ((0, 0), (0, 0), (1, 1), (1, 1)), mode="edge")
        f = f[:, :, :-2] + f[:, :, 1:-1] + f[:, :, 2:]
        return (f[..., :-2] + f[..., 1:-1] + f[..., 2:]) / 9


Windows = Sequence[Window]
Arrays = Sequence[np.ndarray]


def _known_only(window: Window, values: np.ndarray) -> np.ndarray:
    return values if window.missing is None else np.where(window.missing, 0, values)


def _mean_of_sums(windows: Windows, sums: Iterable[np.ndarray]) -> float:
    """Take the mean from each window's sums over the known pixels of its planes."""
    total = count = 0.0
    for window, own in zip(windows, sums, strict=True):
        known = np.full(window.pixels.shape[1], window.pixels[:, 0].size)
        if window.missing is not None:
            known -= np.count_nonzero(window.missing, axis=(0, 2, 3))
        total += float(np.sum(window.share * own))
        count += float(np.sum(window.share * known))
    return total / count if count else 0.0


def mean_over(windows: Windows, values: Arrays) -> float:
    """Return the sample's mean of something given pixel by pixel, over the known pixels."""
    known = (_known_only(*pair) for pair in zip(windows, values, strict=True))
    return _mean_of_sums(windows, (each.sum(axis=(0, 2, 3), dtype=float) for each in known))


def mean_product(windows: Windows, first: Arrays, second: Arrays) -> float:
    """This is `mean_over` of products, which along a row are summed in their own precision."""
    triples = zip(windows, first, second, strict=True)
    rows = (
        np.einsum("czyx,czyx->czy", _known_only(w, a), _known_only(w, b)) for w, a, b in triples
    )
    return _mean_of_sums(windows, (each.sum(axis=(0, 2), dtype=float) for each in rows))


def spread_of(windows: Windows) -> float:
    """Return the largest range of known values in any one window."""
    known = (window.known(window.pixels) for window in windows)
    return max((float(each.max()) - float(each.min()) for each in known if each.size), default=0.0)


def patches(planes: np.ndarray, side: int = 8) -> np.ndarray:
    """Cut planes into squares that do not overlap, as [square, y, x]."""
    rows, columns = (length // side for length in planes.shape[-2:])
    whole = planes[..., : rows * side, : columns * side]
    grid = whole.reshape(*planes.shape[:-2], rows, side, columns, side)
    return grid.swapaxes(-3, -2).reshape(-1, side, side)


def constant(planes: np.ndarray) -> np.ndarray:
    """Mark the pixels in a 3×3 patch of one value, as padding and saturation have and noise not."""
    found = np.zeros(planes.shape, bool)
    if min(planes.shape[-2:]) < 3 or not planes.size:
        return found
    # As one long row, which is several times faster. `corners` are the patches' first pixels.
    values, width, corners = planes.ravel(), planes.shape[-1], found.ravel()
    level = _thrice_equal(values, 1)
    level = level[: -2 * width] & level[width:-width] & level[2 * width :]
    if level.any():
        corners[: len(level)] = level & _thrice_equal(values, width)[:-2]
        found[..., -2:] = found[..., -2:, :] = False
        for step in (1, 1, width, width):
            corners[step:] |= corners[:-step].copy()
    return found


def _thrice_equal(values: np.ndarray, step: int) -> np.ndarray:
    same = values[:-step] == values[step:]
    return np.asarray(same[:-step] & same[step:])


def ascending(values: np.ndarray) -> np.ndarray:
    """NumPy has a radix sort for 16-bit integers, which is several times faster."""
    is_small = values.dtype.kind in "iu" and values.dtype.itemsize <= 2
    return np.sort(values, axis=None, kind="stable" if is_small else None)


def order_of(values: np.ndarray) -> np.ndarray:
    """Return an `argsort` to float32's precision, by the two halves of the bits."""
    bits = values.astype(np.float32).view(np.int32)
    bits ^= (bits >> 31) | np.int32(-(2**31))
    order = np.argsort(bits.astype(np.uint16), kind="stable")
    return order[np.argsort((bits >> 16).astype(np.uint16)[order], kind="stable")]
