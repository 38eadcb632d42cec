"""What PNG and JPEG have in common: one plane of colours, with white at the type's top."""

from typing import IO

import numpy as np

from tvpipe.image import ImageInfo, Length
from tvpipe.writers.checks import Damaged
from tvpipe.writers.losses import Trait
from tvpipe.writers.pyramid import Pyramid

DROPS = {
    *(Trait.POSITION, Trait.GEOREFERENCE, Trait.CALIBRATION, Trait.NODATA, Trait.LABELS),
    *(Trait.NAMES, Trait.COLOURS, Trait.COLOUR_TABLE, Trait.DISPLAY_RANGE, Trait.ORIENTATION),
    *(Trait.FRAME_VALUES, Trait.INTENT, Trait.CELL, Trait.EXTENDED_HEADER, Trait.MISSING_MARKS),
}


def dots_per(info: ImageInfo, unit: str, most: int) -> tuple[int, ...] | None:
    """Count the dots across and down. Return None unless whole numbers are right to 0.1%."""
    if "x" not in info.placement.spacing and (dpi := info.annotations.photo.nominal_dpi):
        return (round(dpi * (Length(1, unit).to("inch") or 0)),) * 2
    sizes = [info.placement.step(axis, 0).to(unit) for axis in "xy"]
    counts = [1 / size for size in sizes if size]
    fits = len(counts) == 2 and all(abs(round(n) - n) < n / 1000 and n <= most for n in counts)
    return tuple(map(round, counts)) if fits else None


def rows_of(pyramid: Pyramid, rows: slice) -> np.ndarray:
    """Read rows as [y, x, channel], with the colours no longer multiplied by an alpha."""
    info = pyramid.info
    pixels = np.moveaxis(pyramid.read((*info.whole[:3], rows, info.whole[4]))[0, :, 0], 0, -1)
    top = np.iinfo(info.dtype).max
    is_premultiplied = info.photometry.premultiplied and info.alpha
    if info.bits or is_premultiplied:
        values = pixels * np.float32(top / info.data_range)
        if is_premultiplied:
            values[..., : info.alpha[0]] *= top / np.maximum(values[..., [info.alpha[0]]], 1)
        pixels = np.rint(np.minimum(values, top)).astype(info.dtype)
    return np.ascontiguousarray(pixels)


def check_end(file: IO[bytes], size: int, end: bytes) -> None:
    file.seek(max(size - len(end), 0))
    if file.read() != end:
        raise Damaged("it is cut short")
    file.seek(0)
