"""What the values of a series mean, and how they are shown."""

from dataclasses import replace
from typing import Any

import numpy as np

from tvpipe.image import Calibration, Metadata
from tvpipe.readers.dicom.frames import Frame

_INVERTED = bytes(range(255, -1, -1)) * 3
_BURNED_IN = (
    "it says that text is burned into its pixels: if that names the patient, so does the result"
)


def rescaled_type(frames: list[Frame]) -> tuple[np.dtype[Any], int | None]:
    """Choose the least type that holds every rescaled value exactly, and its significant bits."""
    lines, first = np.array(list({frame.rescale for frame in frames})), frames[0]
    sample = first.pixels.sample()
    is_plain = sample.ndim == 2 and not first.pixels.has_table and sample.dtype.kind != "f"
    stored = {frame.get("BitsStored", 0) for frame in frames}
    bits = min(max(int(max(stored)), 0), 8 * sample.itemsize) if is_plain else 0
    if np.all(lines == (1, 0)):
        return sample.dtype, bits if 0 < bits < 8 * sample.itemsize else None
    if np.any(lines % 1) or not bits:
        return np.dtype(np.float32), None
    low = -(2 ** (bits - 1)) if sample.dtype.kind == "i" else 0
    ends = lines[:, :1] * (float(low), float(low + 2**bits - 1)) + lines[:, 1:]
    needed = int(np.abs(ends).max()).bit_length() + 1
    if needed <= 16:
        return np.dtype(np.int16), None
    return (np.dtype(np.int32), needed) if needed < 32 else (np.dtype(np.float64), None)


def _calibration(frames: list[Frame]) -> tuple[Calibration, list[str]]:
    first = frames[0]
    unit = first.get("RescaleType") or first.get("Units") or first.get("DoseUnits")
    unit = unit or ("HU" if first.get("Modality") == "CT" else "")
    plain = Calibration(unit="" if unit == "US" else unit)
    if any(frame.rescale != (1, 0) for frame in frames):
        return plain, []
    # A map of a measured quantity may state its scale only as a real world value mapping.
    lines = {
        (frame.get("RealWorldValueSlope") or 1.0, frame.get("RealWorldValueIntercept", 0.0))
        for frame in frames
    }
    if len(lines) > 1:
        return plain, ["its frames have different real world value mappings, which were dropped"]
    return Calibration(*lines.pop(), plain.unit), []


def _lost_rescale(frames: list[Frame]) -> list[str]:
    lacking = [frame for frame in frames if not frame.all("RescaleSlope")]
    if not lacking or len({frame.rescale for frame in frames}) == 1:
        return []
    which = f"{len(lacking)} of its frames, first in {lacking[0].location.name}"
    return [f"{which}, lack the rescale slope that the others have: their values may be wrong"]


def _padding(frames: list[Frame]) -> float | None:
    first = frames[0]
    padding = first.get("PixelPaddingValue")
    if padding is None or len({frame.rescale for frame in frames}) > 1:
        return None
    # Files often give it the wrong sign, or state no type for it.
    padding = (padding + 2**15) % 2**16 - 2**15 if first.get("PixelRepresentation") else padding
    return float(padding * first.rescale[0] + first.rescale[1])


def with_values(metadata: Metadata, frames: list[Frame]) -> Metadata:
    first, (calibration, warnings) = frames[0], _calibration(frames)
    metadata = replace(metadata, rgb=first.pixels.sample().ndim == 3, nodata=_padding(frames))
    if calibration != Calibration() and not metadata.rgb:
        metadata = metadata.with_channel_lists(calibrations=[calibration])
    # The slices at the ends of a volume hold little, and a window made for them is too narrow.
    middle = frames[len(frames) // 2]
    if (width := middle.get("WindowWidth", 0)) > 0 and middle.all("WindowCenter"):
        centre = middle.get("WindowCenter")
        ends = centre - width / 2, centre + width / 2
        metadata = metadata.with_channel_lists(display_ranges=[ends])
    if first.get("PhotometricInterpretation") == "MONOCHROME1":
        metadata = metadata.with_channel_lists(colour_tables=[_INVERTED])
    if any(frame.get("BurnedInAnnotation") == "YES" for frame in frames):
        warnings.append(_BURNED_IN)
    doubts = dict.fromkeys(text for f in frames for text in (f.doubt, f.pixels.doubt) if text)
    metadata = metadata.warned(*warnings, *_lost_rescale(frames), *doubts)
    return replace(metadata, labels={}) if first.get("SegmentationType") else metadata
