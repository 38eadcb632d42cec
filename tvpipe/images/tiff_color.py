"""Turn a TIFF's samples into the values that a viewer shows."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from tifffile import COMPRESSION, PHOTOMETRIC

from tvpipe.core.errors import ImageError

INKS = {
    "channel_names": ("cyan", "magenta", "yellow", "black"),
    "channel_colors": ("00FFFF", "FF00FF", "FFFF00", "808080"),
}
_DECODED_TO_RGB = {
    COMPRESSION.OJPEG,
    COMPRESSION.JPEG,
    COMPRESSION.ALT_JPEG,
    COMPRESSION.JPEG_LOSSY,
    COMPRESSION.JPEG2000,
    COMPRESSION.APERIO_JP2000_RGB,
    COMPRESSION.WEBP,
    COMPRESSION.JPEGXL,
}


@dataclass
class Colour:
    samples: int
    dtype: np.dtype[Any]
    convert: Callable[[np.ndarray], np.ndarray] = lambda pixels: pixels
    """Takes and returns arrays with the samples last."""
    details: dict[str, Any] = field(default_factory=dict)


def _ratios(page: Any, tag: str, default: list[float]) -> np.ndarray:
    value = np.array(page.tags.valueof(tag, ()), float)
    return value[::2] / value[1::2] if len(value) == 2 * len(default) else np.array(default)


def _from_ycbcr(page: Any, top: int) -> Callable[[np.ndarray], np.ndarray]:
    red, green, blue = _ratios(page, "YCbCrCoefficients", [0.299, 0.587, 0.114])
    half = (top + 1) // 2
    black, white = (
        _ratios(page, "ReferenceBlackWhite", [0, top, half, top, half, top]).reshape(3, 2).T
    )
    gains = (np.array([top, half - 1, half - 1]) / (white - black)).astype(np.float32)

    def convert(pixels: np.ndarray) -> np.ndarray:
        y, cb, cr = np.moveaxis((pixels[..., :3] - black.astype(np.float32)) * gains, -1, 0)
        r, b = y + float(2 - 2 * red) * cr, y + float(2 - 2 * blue) * cb
        g = (y - float(red) * r - float(blue) * b) / float(green)
        pixels[..., :3] = np.clip(np.rint(np.stack([r, g, b], -1)), 0, top)
        return pixels

    return convert


def _from_palette(page: Any) -> Colour:
    if page.colormap is None:
        raise ImageError("it is a palette image with no colour map")
    # Some writers store 8-bit colours where the standard asks for 16.
    table = (page.colormap >> (8 if page.colormap.max() > 255 else 0)).astype(np.uint8).T
    extras = page.samplesperpixel - 1

    def convert(pixels: np.ndarray) -> np.ndarray:
        colours = table.take(pixels[..., 0], axis=0)
        return (
            np.concatenate([colours, pixels[..., 1:].astype(np.uint8)], -1) if extras else colours
        )

    details = {"rgb": True, "alpha": tuple(range(3, 3 + extras))}
    return Colour(3 + extras, np.dtype(np.uint8), convert, details)


def _is_ramp(table: np.ndarray | None) -> bool:
    """Whether neighbouring entries are near in colour, as in a display table."""
    return table is None or np.abs(np.diff(table.astype(int))).sum() < 12 * int(table.max())


def colour_of(page: Any, is_imagej: bool) -> Colour:
    """In ImageJ, a smooth palette is a display table. The values under it stay."""
    photometric, samples = page.photometric, page.samplesperpixel
    name = getattr(photometric, "name", photometric)
    if photometric not in (
        *range(4),
        PHOTOMETRIC.SEPARATED,
        PHOTOMETRIC.YCBCR,
        PHOTOMETRIC.LINEAR_RAW,
    ):
        raise ImageError(f"its colour space, {name}, is not supported: convert it to RGB or grey")
    if page.dtype is None:
        raise ImageError(f"its samples of {page.bitspersample} bits are not supported")
    if photometric == PHOTOMETRIC.PALETTE and not (is_imagej and _is_ramp(page.colormap)):
        return _from_palette(page)

    dtype = np.dtype(np.uint8 if page.dtype == np.bool_ else page.dtype)
    bits = page.bitspersample if isinstance(page.bitspersample, int) else 8 * dtype.itemsize
    first_extra = samples - len(page.extrasamples)
    alpha = tuple(first_extra + i for i, kind in enumerate(page.extrasamples) if kind in (1, 2))
    colour = Colour(samples, dtype, details={"alpha": alpha})
    colour.details["rgb"] = photometric in (PHOTOMETRIC.RGB, PHOTOMETRIC.YCBCR) and samples >= 3
    if dtype.kind != "f" and bits < 8 * dtype.itemsize:
        colour.details["bits"] = bits

    top = 2**bits - 1
    if photometric == PHOTOMETRIC.MINISWHITE and "PhotometricInterpretation" in page.tags:
        white = {"u": top, "i": -1, "f": 1}[dtype.kind]

        def invert(pixels: np.ndarray) -> np.ndarray:
            pixels[..., :first_extra] = white - pixels[..., :first_extra]
            return pixels

        colour.convert = invert
    elif photometric == PHOTOMETRIC.SEPARATED and first_extra == 4:
        colour.details["tags"] = {"photometric": "separated"}
        colour.details.update(INKS)
    elif page.compression == COMPRESSION.APERIO_JP2000_YCBC or (
        photometric == PHOTOMETRIC.YCBCR
        and samples >= 3
        and (page.compression not in _DECODED_TO_RGB or page.planarconfig == 2)
    ):
        colour.convert = _from_ycbcr(page, top)
    return colour
