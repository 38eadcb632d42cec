"""Turn a TIFF's samples into the values that a viewer shows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from tifffile import COMPRESSION, PHOTOMETRIC

from tvpipe.core import ImageError
from tvpipe.image import Mask, Metadata, Photometry, Tag
from tvpipe.readers.contract import CMYK
from tvpipe.readers.tiff.electron import is_micrograph

_SUPPORTED = {
    *(PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.RGB, PHOTOMETRIC.PALETTE),
    *(PHOTOMETRIC.SEPARATED, PHOTOMETRIC.YCBCR, PHOTOMETRIC.LINEAR_RAW),
}
_DECODED_TO_RGB = {
    *(COMPRESSION.OJPEG, COMPRESSION.JPEG, COMPRESSION.ALT_JPEG, COMPRESSION.JPEG_LOSSY),
    *(COMPRESSION.JPEG2000, COMPRESSION.APERIO_JP2000_RGB, COMPRESSION.WEBP, COMPRESSION.JPEGXL),
}


@dataclass
class Colour:
    samples: int
    dtype: np.dtype[Any]
    convert: Callable[[np.ndarray], np.ndarray] = lambda pixels: pixels
    """It takes and returns arrays with the samples last."""
    metadata: Metadata = field(default_factory=Metadata)


def _ratios(page: Any, tag: str, default: list[float]) -> np.ndarray:
    value = np.array(page.tags.valueof(tag, ()), float)
    return value[::2] / value[1::2] if len(value) == 2 * len(default) else np.array(default)


def _from_ycbcr(page: Any, top: int) -> Callable[[np.ndarray], np.ndarray]:
    red, green, blue = _ratios(page, "YCbCrCoefficients", [0.299, 0.587, 0.114])
    half = (top + 1) // 2
    references = _ratios(page, "ReferenceBlackWhite", [0, top, half, top, half, top])
    black, white = references.reshape(3, 2).T
    gains = (np.array([top, half - 1, half - 1]) / (white - black)).astype(np.float32)

    def convert(pixels: np.ndarray) -> np.ndarray:
        y, cb, cr = np.moveaxis((pixels[..., :3] - black.astype(np.float32)) * gains, -1, 0)
        r, b = y + float(2 - 2 * red) * cr, y + float(2 - 2 * blue) * cb
        g = (y - float(red) * r - float(blue) * b) / float(green)
        pixels[..., :3] = np.clip(np.rint(np.stack([r, g, b], -1)), 0, top)
        return pixels

    return convert


def _from_palette(page: Any, nodata: float | None) -> Colour:
    if page.colormap is None:
        raise ImageError("it is a palette image with no colour map")
    table, samples = _palette(page).T, 2 + page.samplesperpixel
    photometry = Photometry(first_palette_colour=tuple(table[0].tolist()))
    mask = Mask()
    if nodata is not None and nodata in range(len(table)):
        table = np.column_stack([table, (np.arange(len(table)) != nodata) * np.uint8(255)])
        samples, mask = samples + 1, Mask(channel=3)

    def convert(pixels: np.ndarray) -> np.ndarray:
        colours, extras = table.take(pixels[..., 0], axis=0), pixels[..., 1:].astype(np.uint8)
        return np.concatenate([colours, extras], -1) if extras.size else colours

    metadata = Metadata(rgb=True, alpha=tuple(range(3, samples)), photometry=photometry, mask=mask)
    return Colour(samples, np.dtype(np.uint8), convert, metadata)


def _palette(page: Any) -> np.ndarray:
    """Return 8-bit colours. Some writers store those where the standard asks for 16 bits."""
    return np.asarray(page.colormap >> (8 if page.colormap.max() > 255 else 0), np.uint8)


def _is_calibrated(page: Any) -> bool:
    notes = page.parent.imagej_metadata or {}
    has_scale = 'role="scale"' in str(page.tags.valueof(Tag.GDAL_METADATA, ""))
    return has_scale or "cf" in notes or notes.get("images", 1) > 1


def _is_for_display(page: Any) -> bool:
    """Say whether the values under a palette are measurements. It is then nearly a ramp."""
    if page.colormap is None or _is_calibrated(page):
        return page.parent.is_imagej or page.colormap is not None
    if is_micrograph(page):
        return True
    steps = np.abs(np.diff(_palette(page).astype(int)))
    is_short = steps.sum() < 12 * int(_palette(page).max())
    if page.parent.is_imagej:
        return bool(is_short)
    # Its ends may mark saturation, and tools that fill only a part leave one jump.
    is_smooth = np.count_nonzero(steps[:, 1:-1].max(axis=0, initial=0) > 24) <= 1
    is_ramp = is_short and is_smooth and np.count_nonzero(steps.any(axis=0)) >= 64
    return bool(is_ramp or page.bitspersample > 8 or page.parent.is_ome or page.parent.is_lsm)


def _is_annotated_grey(page: Any) -> bool:
    """Say whether some greys gave way to captions' colours, which restored values would hit."""
    table = _palette(page)
    is_grey = np.all(table == np.arange(table.shape[1]), axis=0)
    return is_micrograph(page) and bool(0.5 < is_grey.mean() < 1)


def _packed(table: np.ndarray) -> bytes:
    """Keep 256 entries, unless it is a table of classes, which needs every one."""
    if table.shape[1] != 2**16 or np.all(table == table[:, ::256].repeat(256, axis=1)):
        table = table[:, np.linspace(0, table.shape[1] - 1, 256).round().astype(int)]
    return table.astype(np.uint8).tobytes()


def with_tables(metadata: Metadata, tables: Sequence[np.ndarray]) -> Metadata:
    """Give each channel its table's colour, and the table too if that is no plain ramp."""
    is_ramp = all(
        np.abs(each - each[:, -1:] * np.linspace(0, 1, each.shape[1])).max() <= 2 for each in tables
    )
    colours = (t[:, -1 if t[:, -1].any() else t.sum(axis=0, dtype=int).argmax()] for t in tables)
    return metadata.with_channel_lists(
        colours=[bytes(each.tolist()).hex().upper() for each in colours],
        colour_tables=[] if is_ramp else list(map(_packed, tables)),
    )


def colour_of(page: Any, nodata: float | None) -> Colour:
    photometric, samples = page.photometric, page.samplesperpixel
    name = getattr(photometric, "name", photometric)
    if photometric not in _SUPPORTED:
        raise ImageError(f"its colour space, {name}, is not supported: convert it to RGB or grey")
    if page.dtype is None:
        raise ImageError(f"its samples of {page.bitspersample} bits are not supported")
    if photometric == PHOTOMETRIC.PALETTE and not _is_for_display(page):
        return _from_palette(page, nodata)

    dtype = np.dtype(np.uint8 if page.dtype == np.bool_ else page.dtype)
    bits = page.bitspersample if isinstance(page.bitspersample, int) else 8 * dtype.itemsize
    first_extra = samples - len(page.extrasamples)
    metadata = Metadata(
        bits=bits if dtype.kind != "f" and bits < 8 * dtype.itemsize else None,
        rgb=photometric in (PHOTOMETRIC.RGB, PHOTOMETRIC.YCBCR) and samples >= 3,
        alpha=tuple(first_extra + i for i, kind in enumerate(page.extrasamples) if kind in (1, 2)),
        photometry=Photometry(premultiplied=1 in page.extrasamples),
    )
    if samples == 1 and page.colormap is not None and not _is_annotated_grey(page):
        metadata = with_tables(metadata, [_palette(page)])
    colour = Colour(samples, dtype, metadata=metadata)

    top = 2**bits - 1
    is_inverted = photometric == PHOTOMETRIC.MINISWHITE and "PhotometricInterpretation" in page.tags
    is_ycbcr = photometric == PHOTOMETRIC.YCBCR and samples >= 3
    stays_ycbcr = page.compression not in _DECODED_TO_RGB or page.planarconfig == 2
    if is_inverted and (page.parent.is_imagej or page.is_geotiff or _is_calibrated(page)):
        # To ImageJ and GDAL that is a way to show the values.
        colour.metadata = with_tables(metadata, [np.tile(np.arange(256)[::-1], (3, 1))] * samples)
    elif is_inverted:
        white = {"u": top, "i": -1, "f": 1}[dtype.kind]

        def invert(pixels: np.ndarray) -> np.ndarray:
            pixels[..., :first_extra] = white - pixels[..., :first_extra]
            return pixels

        colour.convert = invert
    elif photometric == PHOTOMETRIC.SEPARATED and first_extra == 4:
        photometry = replace(metadata.photometry, cmyk=True)
        colour.metadata = replace(metadata, channels=CMYK.channels, photometry=photometry)
    elif page.compression == COMPRESSION.APERIO_JP2000_YCBC or (is_ycbcr and stays_ycbcr):
        colour.convert = _from_ycbcr(page, top)
    return colour
