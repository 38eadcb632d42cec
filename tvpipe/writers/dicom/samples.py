"""Store a result's values as its input stored its own, and say so in the header."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tvpipe.image import ImageInfo, Original
from tvpipe.writers.dicom.identity import remove
from tvpipe.writers.dicom.placing import decimals

_OUTDATED = """
    SmallestImagePixelValue LargestImagePixelValue SmallestPixelValueInSeries
    LargestPixelValueInSeries PlanarConfiguration HistogramSequence ModalityLUTSequence
"""
_PALETTE = range(0x00281101, 0x00281225)
_MARGIN = 1e-8
"""It allows for a slope that is written with ten digits."""
_PADDING = ("PixelPaddingValue", "PixelPaddingRangeLimit")


def unscaled(values: np.ndarray, original: Original) -> np.ndarray:
    slope, intercept = original.rescale
    return values if (slope, intercept) == (1, 0) else (values.astype(float) - intercept) / slope


def restate_rescale(dataset: Any, frames: list[Original]) -> None:
    """Write each frame's slope and intercept wherever the header has them."""

    def holders(groups: Iterable[Any]) -> list[Any]:
        return [e for group in groups for e in group.get("PixelValueTransformationSequence") or ()]

    own = dataset.get("PerFrameFunctionalGroupsSequence") or ()
    shared = [dataset, *holders(dataset.get("SharedFunctionalGroupsSequence") or ())]
    by_frame = [(holders([group]), frame) for group, frame in zip(own, frames, strict=False)]
    is_stated = by_frame or any("RescaleSlope" in e or "DoseGridScaling" in e for e in shared)
    if not is_stated and frames[0].rescale != (1, 0):
        dataset.RescaleSlope = 1
    for places, frame in [(shared, frames[0]), *by_frame]:
        for place in places:
            if "RescaleSlope" in place:
                if (place.RescaleSlope, place.get("RescaleIntercept", 0)) != frame.rescale:
                    place.RescaleSlope, place.RescaleIntercept = decimals(frame.rescale)
            elif place.get("DoseGridScaling", frame.rescale[0]) != frame.rescale[0]:
                place.DoseGridScaling = decimals(frame.rescale[:1])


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

    def holding(self, planes: Iterable[np.ndarray]) -> tuple["Samples", bool]:
        """Use more bits, and a sign, if the stored values need them. Say whether all then fit."""
        if self.dtype.kind == "f":
            return self, True
        ends = np.rint([(float(each.min()), float(each.max())) for each in planes])
        wide = replace(self, bits=8 * self.dtype.itemsize)
        kinds = [self, wide]
        if self.dtype.itemsize > 1:
            kinds += [replace(wide, dtype=np.dtype(f"{k}{self.dtype.itemsize}")) for k in "iu"]
        fitting = (k for k in kinds if k.limits[0] <= ends.min() and ends.max() <= k.limits[1])
        found = next(fitting, None)
        return found or wide, found is not None

    def coarsened(self, original: Original, values: np.ndarray) -> tuple[float, float]:
        """Return its rescale, with a larger step if the values do not fit the stored one.

        A slice of PET has a slope that puts its brightest value at the limit.
        """
        (slope, intercept), (low, high) = original.rescale, self.limits
        ends = unscaled(np.array([values.min(), values.max()]), original)
        least, most = float(ends.min()), float(ends.max())
        if self.dtype.kind == "f" or low <= round(least) <= round(most) <= high:
            return original.rescale
        shift = min(least, 0) if low == 0 else 0
        factor = max((most - shift) / high, least / (low or -np.inf), 1) * (1 + _MARGIN)
        return float(f"{slope * factor:.10g}"), float(f"{intercept + slope * shift:.10g}")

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
