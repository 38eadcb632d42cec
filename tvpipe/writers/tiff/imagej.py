"""The TIFF that plain ImageJ opens: uncompressed planes in a row, with its own description."""

from dataclasses import replace
from functools import partial
from math import prod

import numpy as np
import tifffile

from tvpipe.core import printable
from tvpipe.image import SYMBOLS, Calibration, ImageInfo, Placement, stated
from tvpipe.image.tiff_directory import Directory, Entry, Tag, entries
from tvpipe.writers.losses import Trait, traits_of, traits_where
from tvpipe.writers.pyramid import Pyramid
from tvpipe.writers.tiff import tags as tiff_tags
from tvpipe.writers.tiff.file import Page, Tiff

_TYPES = ("uint8", "uint16", "int16", "int32", "uint32", "float32")
_UNITS = {None: "pixel", "micrometer": "um", "inch": "inch"}
_MOST_BYTES = 2**32 - 2**27
"""Past this, only the first plane has a directory, as ImageJ itself writes large stacks."""
_SCIENTIFIC = {
    *(Trait.POSITION, Trait.CALIBRATION, Trait.NAMES),
    *(Trait.COLOURS, Trait.COLOUR_TABLE, Trait.DISPLAY_RANGE),
}


def _is_interleaved(info: ImageInfo) -> bool:
    """Keep a picture in the layout that other programs need, where ImageJ can open that."""
    is_single = info.shape[0] * info.shape[2] == 1
    if info.dtype == "uint8":
        has_four = is_single and info.bands == 4 and (info.rgb or info.photometry.cmyk)
        return has_four or (info.rgb and info.bands == 3)
    return info.dtype == "uint16" and is_single and info.rgb and info.bands == 3


def objection(info: ImageInfo) -> str | None:
    plane = prod(info.shape[3:]) * np.dtype(info.dtype).itemsize
    if info.dtype not in _TYPES:
        return f"format tiff cannot hold {info.dtype}, as ImageJ cannot: use --dtype float32"
    if plane * (info.bands if _is_interleaved(info) else 1) >= 2**31:
        return "format tiff cannot hold a plane of 2 GiB, which ImageJ cannot open: use ome-tiff"
    return None


def _calibration(info: ImageInfo) -> Calibration | None:
    """Return the one that all channels share. ImageJ applies it only to 8 or 16 bits of grey."""
    own = info.common_calibration
    if own is None or _is_interleaved(info):
        return None
    is_plain = own == Calibration(unit=own.unit)
    if info.dtype == "float32":
        return None if own.curve else own
    return own if is_plain or np.dtype(info.dtype).itemsize < 4 else None


def drops(info: ImageInfo) -> set[Trait]:
    is_interleaved, place = _is_interleaved(info), info.placement
    is_lost = {
        Trait.MASK: True,
        Trait.CALIBRATION: not _calibration(info),
        Trait.PIXEL_SIZE: not _resolution(place),
        Trait.POSITION: len(_origins(place)) != len(place.position),
        Trait.COLOUR_TABLE: any(len(c.colour_table or b"") > 3 * 256 for c in info.channels),
        Trait.DISPLAY_RANGE: is_interleaved,
        Trait.ALPHA: not is_interleaved,
        Trait.BANDS: not is_interleaved,
        Trait.COLOURS: not is_interleaved and info.photometry.cmyk,
    }
    return (tiff_tags.drops(info) - {Trait.CALIBRATION}) | traits_where(is_lost)


def _size(place: Placement, axis: str) -> float:
    """Return a step in the unit of x, since ImageJ shows all lengths in one unit."""
    size = place.step(axis)
    return size.to(place.units.get("x")) or size.value


def _resolution(place: Placement) -> Directory:
    if "x" not in place.spacing:
        return {}
    return tiff_tags.resolution_tags(1 / _size(place, "x"), 1 / _size(place, "y"))


def _origins(place: Placement) -> dict[str, float]:
    """Find the pixel at which each coordinate is zero."""
    if "x" not in place.spacing:
        return {}
    starts = {axis: at.to(place.units.get("x")) for axis, at in place.position.items()}
    return {f"{a}origin": -at / _size(place, a) for a, at in starts.items() if at is not None}


def _sizes(place: Placement) -> dict[str, object]:
    lines: dict[str, object] = {}
    if "x" in place.spacing:
        unit = place.units.get("x")
        lines["unit"] = _UNITS.get(unit) or _ascii(SYMBOLS[str(unit)])
    if "z" in place.spacing:
        lines["spacing"] = _size(place, "z")
        if "z" in place.units and "x" not in place.units:
            lines["zunit"] = _ascii(SYMBOLS[place.units["z"]])
    if "t" in place.spacing and "t" in place.units:
        lines["finterval"] = place.spacing["t"]
        lines["tunit"] = _ascii(SYMBOLS[place.units["t"]])
    return lines | _origins(place)


def _ascii(text: str) -> str:
    return "".join(c if " " <= c <= "~" else f"\\u{min(ord(c), 0xFFFD):04X}" for c in text)


def _shift(info: ImageInfo) -> int:
    """Return what ImageJ adds to signed values: it calibrates and shows them as unsigned."""
    return 32768 if info.dtype == "int16" else 0


def _values(info: ImageInfo) -> dict[str, object]:
    own, lines = _calibration(info), dict[str, object]()
    if own and own != Calibration():
        function, *terms = own.curve or (0, own.offset - _shift(info) * own.scale, own.scale)
        curve = {"cf": int(function), **{f"c{i}": term for i, term in enumerate(terms)}}
        lines |= curve if np.dtype(info.dtype).itemsize < 4 else {"cf": 20}
        lines["vunit"] = _ascii(own.unit or "Gray Value")
    if (ends := info.channels[0].display_range) and not _is_interleaved(info):
        lines["min"], lines["max"] = (end + _shift(info) for end in ends)
    return lines


def _tables(info: ImageInfo) -> list[np.ndarray]:
    if tables := stated(each.colour_table for each in info.channels):
        return [np.frombuffer(each, np.uint8).reshape(3, 256, -1)[..., -1] for each in tables]
    colours = stated(each.colour for each in info.channels)
    if info.rgb and not colours:
        colours = ("FF0000", "00FF00", "0000FF", *["FFFFFF"] * info.bands)
    ramps = (np.outer(list(bytes.fromhex(each)), np.linspace(0, 1, 256)) for each in colours)
    return [ramp.round().astype(np.uint8) for ramp in ramps]


def _own_tags(info: ImageInfo, channels: int) -> Directory:
    frames, _, depth, _, _ = info.shape
    planes = frames * depth * channels
    counts = {"images": planes, "channels": channels, "slices": depth, "frames": frames}
    lines: dict[str, object] = {"ImageJ": "1.11a", **{k: n for k, n in counts.items() if n > 1}}
    if planes > 1:
        lines["hyperstack"] = "true"
    if channels > 1:
        lines["mode"] = "composite" if _tables(info) else "grayscale"
    lines |= _sizes(info.placement) | _values(info)
    text = "".join(f"{key}={value}\n" for key, value in lines.items())
    lists: dict[str, object] = {"Info": printable(info.series_name or "")}
    if not _is_interleaved(info):
        names = stated(each.name for each in info.channels[:channels])
        ranges = stated(each.display_range for each in info.channels[:channels])
        lists["Labels"] = [*map(printable, names)] * (frames * depth)
        lists["Ranges"] = [end + _shift(info) for ends in ranges for end in ends]
        lists["LUTs"] = _tables(info)[:channels]
    tags = entries({Tag.DESCRIPTION: text}) | _resolution(info.placement)
    lists = {key: value for key, value in lists.items() if value}
    for code, kind, _, value, _ in tifffile.imagej_metadata_tag(lists, "<"):
        tags[code] = Entry.of(kind, value)
    return tags


def _in_units(calibration: Calibration, info: ImageInfo | None, pixels: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore"):
        values = pixels.astype(float) * calibration.scale + calibration.offset
        if info is None:
            return values
        is_marked = (pixels == info.nodata) | info.missing_marks.found_in(pixels)
        return np.where(is_marked, np.nan, values)


def layout(pyramid: Pyramid, name: str) -> Tiff:
    info, convert = pyramid.info, None
    own = _calibration(info)
    if info.dtype == "float32" and own and own != Calibration(unit=own.unit):
        # ImageJ would show floats uncalibrated, so they are stored in the unit itself.
        convert = partial(_in_units, own, info)
        ranges = np.array(stated(each.display_range for each in info.channels))
        info = replace(info, nodata=None if info.nodata is None else np.nan).with_channel_lists(
            calibrations=[Calibration(unit=own.unit)] * info.shape[1],
            display_ranges=list(map(tuple, np.sort(_in_units(own, None, ranges)).tolist())),
        )
    groups = tiff_tags.channels_by_page(info, _is_interleaved(info))
    tags = [tiff_tags.colour_tags(info, each) | tiff_tags.gdal_tags(info, each) for each in groups]
    first = tags[0] | tiff_tags.first_page_tags(info)
    is_stack = len(groups) * info.shape[0] * info.shape[2] > 1
    # A scan or a photograph needs no more, and keeps its caption and its print size.
    has_scale = "x" in info.placement.spacing and not info.is_printed
    if is_stack or has_scale or traits_of(info) & _SCIENTIFIC:
        first |= _own_tags(info, len(groups))
    if len(groups) == 1 and not _is_interleaved(info) and (tables := _tables(info)):
        first |= entries({Tag.COLOUR_MAP: tables[0] * np.uint16(257)})
        if info.dtype == "uint8":
            first |= entries({Tag.PHOTOMETRIC: tiff_tags.PALETTE})
    pages = [
        Page(pyramid.levels[0], t, z, groups[c], tags[c] if t or z or c else first, convert=convert)
        for t, z, c in np.ndindex(info.shape[0], info.shape[2], len(groups))
    ]
    is_large = info.nbytes + 2**10 * len(pages) > _MOST_BYTES
    return Tiff(pages, pyramid.location / "pieces", big=False, listed=1 if is_large else None)
