"""Store a result's values as its input stored its own, and say so in the header."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tvpipe.image import ImageInfo, Original
from tvpipe.writers.dicom.identity import remove

_OUTDATED = """
    SmallestImagePixelValue LargestImagePixelValue SmallestPixelValueInSeries
    LargestPixelValueInSeries PlanarConfiguration HistogramSequence ModalityLUTSequence
"""
_PALETTE = range(0x00281101, 0x00281225)
_PADDING = ("PixelPaddingValue", "PixelPaddingRangeLimit")


def unscaled(values: np.ndarray, original: Original) -> np.ndarray:
    slope, intercept = original.rescale
    return values if (slope, intercept) == (1, 0) else (values.astype(float) - intercept) / slope


@dataclass(frozen=True)
class Samples:
    dtype: np.dtype[Any]
    bits: int

    @classmethod
    def of(cls, dataset: Any, info: ImageInfo) -> "Samples":
        """Take the input's type, or that of its table's values if it held only indices."""
        is_palette = dataset.get("PhotometricInterpretation") == "PALETTE COLOR"
        if is_palette or "ModalityLUTSequence" in dataset:
            dtype = np.dtype("u1" if info.dtype == "uint8" else "u2")
            return cls(dtype, 8 * dtype.itemsize)
        allocated, sign = max(int(dataset.BitsAllocated), 8), dataset.get("PixelRepresentation")
        # A file of floats states no sign.
        kind = "f" if sign is None and allocated >= 32 else "i" if sign else "u"
        bits = min(dataset.get("BitsStored") or allocated, allocated)
        return cls(np.dtype(f"{kind}{allocated // 8}"), bits)

    @property
    def limits(self) -> tuple[int, int]:
        low = -(2 ** (self.bits - 1)) if self.dtype.kind == "i" else 0
        return low, low + 2**self.bits - 1

    def holding(self, planes: Iterable[np.ndarray]) -> "Samples":
        """Use more bits, and a sign, if some stored values would otherwise be clipped."""
        if self.dtype.kind == "f":
            return self
        ends = np.rint([(float(each.min()), float(each.max())) for each in planes])
        wide = replace(self, bits=8 * self.dtype.itemsize)
        kinds = [self, wide]
        if self.dtype.itemsize > 1:
            kinds += [replace(wide, dtype=np.dtype(f"{k}{self.dtype.itemsize}")) for k in "iu"]
        fitting = (k for k in kinds if k.limits[0] <= ends.min() and ends.max() <= k.limits[1])
        return next(fitting, wide)

    def stored(self, values: np.ndarray, original: Original, nodata: float | None) -> np.ndarray:
        exact = unscaled(values, original)
        always_fits = exact.dtype == self.dtype and self.bits == 8 * exact.itemsize
        if always_fits or self.dtype.kind == "f":
            return exact.astype(self.dtype, copy=False)
        rounded = np.clip(np.rint(exact, dtype=float), *self.limits)
        if nodata is not None:
            # A measured value must not become the padding, which viewers leave out.
            padding = np.rint(unscaled(np.array(nodata), original))
            is_below = padding > self.limits[0] and (exact < padding) | (padding == self.limits[1])
            is_lost = (rounded == padding) & (values != nodata)
            rounded += is_lost * np.where(is_below, -1, 1)
        return np.asarray(rounded.astype(self.dtype))

    def describe(self, dataset: Any, info: ImageInfo, original: Original) -> None:
        if "ModalityLUTSequence" in dataset and "RescaleSlope" not in dataset:
            dataset.update({"RescaleSlope": 1, "RescaleIntercept": 0, "RescaleType": "US"})
        remove(dataset, _OUTDATED)
        dataset.BitsAllocated = 8 * self.dtype.itemsize
        if info.rgb:
            if dataset.PhotometricInterpretation == "PALETTE COLOR":
                del dataset[_PALETTE.start : _PALETTE.stop]
            dataset.PhotometricInterpretation = "RGB"
            dataset.SamplesPerPixel, dataset.PlanarConfiguration = 3, 0
        if self.dtype.kind == "f":
            return
        is_signed = self.dtype.kind == "i"
        dataset.BitsStored, dataset.HighBit = self.bits, self.bits - 1
        dataset.PixelRepresentation = int(is_signed)
        padding = {word: dataset.get(word) for word in _PADDING}
        if info.nodata is not None and not info.rgb:
            padding[_PADDING[0]] = round(float(unscaled(np.array(info.nodata), original)))
        remove(dataset, " ".join(_PADDING))
        for keyword, value in padding.items():
            if isinstance(value, int) and 0 <= value + 2**15 * is_signed < 2**16:
                dataset.add_new(keyword, "SS" if is_signed else "US", value)
