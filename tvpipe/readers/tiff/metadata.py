"""What a TIFF says of its pixels: in its own tags, or as ImageJ, OME or GDAL write it."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from math import prod
from typing import Any
from xml.etree import ElementTree

import numpy as np

from tvpipe.core import ImageError
from tvpipe.image import DEFAULT_DPI, PLACING_TAGS, Georeference, Length, exif
from tvpipe.image.metadata import Calibration, Metadata, Photo, Storage
from tvpipe.image.tiff_directory import Dialect, Directory, Entry, Tag
from tvpipe.readers.common import ByteRanges, Sizes, gdal
from tvpipe.readers.previews import without_previews
from tvpipe.readers.tiff.colour import with_tables
from tvpipe.readers.tiff.instruments import INSTRUMENTS
from tvpipe.readers.tiff.ome_header import images_in
from tvpipe.storage import blaming_the_file

_GEO_TAGS = (*PLACING_TAGS, Tag.GEO_KEYS, Tag.GEO_DOUBLES, Tag.GEO_TEXT, Tag.RPC)
_MOST_PAGES_READ = 256
_POSITIONS_LOST = (
    "the stage positions of later planes were dropped, since they are no even, rising stack: "
    "take them from the input"
)
_AXES_LOST = "its OME or ImageJ header does not describe its pages, so they are z: see --axes"
_INVERTED_Y = "ImageJ's inverted y coordinates were dropped: set them again in Set Measurements"
_NO_FUNCTION = 20
"""ImageJ gives this number to no calibration at all, and 0 to the straight line."""


def _from_resolution(page: Any, sizes: Sizes, units: dict[str, Any]) -> None:
    for axis, tag in ("x", "XResolution"), ("y", "YResolution"):
        (pixels, length), unit = page.tags.valueof(tag, (0, 1))[:2], units[axis]
        if pixels and length and unit and (unit != "inch" or pixels / length not in DEFAULT_DPI):
            sizes.set(axis, length / pixels, unit)


def _unescaped(text: Any) -> str:
    return re.sub(r"\\u([0-9A-Fa-f]{4})", lambda match: chr(int(match[1], 16)), str(text))


def _imagej_values(found: Metadata, page: Any, notes: dict[str, Any], channels: int) -> Metadata:
    # ImageJ holds signed values as unsigned ones, and calibrates and shows those.
    shift = 32768 if page.dtype == np.int16 else 0
    unit = _unescaped(notes.get("vunit", "")).replace("Gray Value", "")
    function, calibration = notes.get("cf", _NO_FUNCTION), Calibration(unit=unit)
    terms = [float(notes[f"c{i}"]) for i in range(12) if f"c{i}" in notes]
    if function == 0 and len(terms) >= 2 and page.dtype.kind != "f":
        calibration = Calibration(terms[1], terms[0] + shift * terms[1], unit)
    elif function not in (0, _NO_FUNCTION):
        calibration = Calibration(unit=unit, curve=(function, *terms))
    ends = notes.get("Ranges") or [notes[key] for key in ("min", "max") if key in notes] * channels
    return found.with_channel_lists(
        calibrations=[] if calibration == Calibration() else [calibration] * channels,
        display_ranges=list(map(tuple, (np.reshape(ends, (-1, 2)) - float(shift)).tolist())),
    )


def _from_imagej(file: Any, series: Any, sizes: Sizes, found: Metadata) -> Metadata:
    if series.kind == "ome" or not (notes := file.imagej_metadata):
        return found
    page, unit = series.keyframe, notes.get("unit")
    units = {axis: notes.get(f"{axis}unit", unit) for axis in "zyx"}
    _from_resolution(page, sizes, units)
    # ImageJ leaves out a spacing of one unit.
    sizes.set("z", notes.get("spacing", 1 if unit else None), units["z"])
    sizes.set("t", notes.get("finterval"), notes.get("tunit", "s"))
    for axis in (axis for axis in "zyx" if f"{axis}origin" in notes):
        sizes.place(axis, -notes[f"{axis}origin"] * sizes.spacing.get(axis, 1), units[axis])
    tables, labels = notes.get("LUTs", []), notes.get("Labels", ())
    tables = [tables] if isinstance(tables, np.ndarray) and tables.ndim == 2 else tables
    labels = [labels] if isinstance(labels, str) else labels
    channels = notes.get("channels", 1)
    if not 0 < channels <= series.size // page.size * page.samplesperpixel:
        raise ImageError(
            f"it claims {channels} channels, and has {series.size // page.size} planes"
        )
    # Labels are for each plane. Those of channels repeat, or are given only once.
    are_names = all(label in ("", labels[i % channels]) for i, label in enumerate(labels))
    if len(tables):
        found = with_tables(found, tables)
    found = _imagej_values(found, page, notes, channels * page.samplesperpixel)
    if are_names:
        found = found.with_channel_lists(names=tuple(labels[:channels]))
    return found.warned(_INVERTED_Y) if notes.get("inverty") else found


def _is_uneven(planes: list[ElementTree.Element], sizes: Sizes) -> bool:
    """Say whether any plane lies over a voxel from where an even, rising stack would have it."""
    for axis, start in sizes.position.items():
        step = Length(sizes.spacing.get(axis, 0), sizes.units.get(axis)).to(start.unit)
        if not step:
            continue
        for plane in planes:
            slice_number = int(plane.get("TheZ", 0))
            expected = start.value + step * slice_number if axis == "z" else start.value
            if abs(float(plane.get(f"Position{axis.upper()}", expected)) - expected) > step:
                return True
    return False


def _time_planes(planes: list[ElementTree.Element], sizes: Sizes) -> None:
    """Time each frame by the first of its planes that has a stamp."""
    stamped = [plane for plane in planes if plane.get("DeltaT")]
    units = {plane.get("DeltaTUnit", "s") for plane in stamped}
    if len(units) == 1:
        stamps = {int(each.get("TheT", 0)): float(each.get("DeltaT", 0)) for each in stamped[::-1]}
        sizes.time(stamps, units.pop(), keep_stated=True)


def _from_ome(file: Any, series: Any, sizes: Sizes, found: Metadata) -> Metadata:
    if not file.is_ome:
        return found
    images = images_in(file.ome_metadata)
    if series.kind != "ome" or (number := file.series.index(series)) >= len(images):
        return found
    name, image = images[number]
    [pixels] = image.findall("{*}Pixels")
    for axis in "zyx":
        key = f"PhysicalSize{axis.upper()}"
        sizes.set(axis, pixels.get(key), pixels.get(f"{key}Unit", "µm"))
    sizes.set("t", pixels.get("TimeIncrement"), pixels.get("TimeIncrementUnit", "s"))
    planes = pixels.findall("{*}Plane")
    for stage, prefix in (image.find("{*}StageLabel"), ""), (next(iter(planes), None), "Position"):
        for axis, key in ((axis, prefix + axis.upper()) for axis in "zyx"):
            if stage is not None:
                # Writers that leave the unit out mean that of the pixel size.
                sizes.place(axis, stage.get(key), stage.get(f"{key}Unit", sizes.units.get("x")))
    _time_planes(planes, sizes)
    channels = pixels.findall("{*}Channel")
    if _is_uneven(planes, sizes):
        found = found.warned(_POSITIONS_LOST)
    if any(names := [channel.get("Name", "") for channel in channels]):
        found = found.with_channel_lists(names=names)
    if any(channel.get("Color") for channel in channels):
        colours = (int(channel.get("Color", -1)) % 2**32 >> 8 for channel in channels)
        found = found.with_channel_lists(colours=[f"{colour:06X}" for colour in colours])
    return found.named(name)


def _from_gdal(file: Any, series: Any, sizes: Sizes, found: Metadata) -> Metadata:
    """Read GDAL's metadata. Where channels are pages, each page describes its own."""
    key, lengths = series.keyframe, dict(zip(series.axes, series.shape, strict=True))
    if Tag.GDAL_METADATA not in key.tags:
        return found
    count, samples = lengths.get("C", 1), key.samplesperpixel
    stride = prod(series.shape[series.axes.find("C") + 1 :]) // key.size
    pages = [key, *(series[c * stride].aspage() for c in range(1, min(count, _MOST_PAGES_READ)))]
    notes = [
        each if each.channel is None else replace(each, channel=each.channel + c * samples)
        for c, page in enumerate(pages)
        for each in gdal.notes_in(page.tags.valueof(Tag.GDAL_METADATA, "<none/>"))
    ]
    return gdal.with_notes(found, notes, count * samples)


def _from_geotiff(file: Any, series: Any, sizes: Sizes, found: Metadata) -> Metadata:
    tags = (tag for code in _GEO_TAGS if (tag := series.keyframe.tags.get(code)))
    entries = ((tag.code, int(tag.dtype), np.asarray(tag.value).tolist()) for tag in tags)
    if place := Georeference.from_tags(entries):
        sizes.on_map(place)
    return found


def _bytes_of(directory: Directory, code: int) -> bytes:
    entry = directory.pop(code, None)
    return entry.numbers.tobytes() if isinstance(entry, Entry) else b""


def _from_exif(data: ByteRanges, file: Any, series: Any, sizes: Sizes, found: Metadata) -> Metadata:
    page, wanted = series.keyframe, {*exif.DESCRIPTIVE, Tag.XMP, Tag.PHOTOSHOP} - {Tag.SOFTWARE}
    is_plain = series.kind in ("generic", "uniform")
    if not is_plain or page.description.lstrip().startswith(("<", "{")):
        # The description is a program's, and no caption.
        wanted.remove(Tag.DESCRIPTION)
    tags: Directory = {}
    if page.parent is file and any(code in page.tags for code in wanted):
        dialect = Dialect(file.is_bigtiff, file.byteorder)
        tags = dialect.parse(data.read, page.offset, wanted)
    xmp, iptc = _bytes_of(tags, Tag.XMP), _bytes_of(tags, Tag.PHOTOSHOP)
    photo = Photo(page.iccprofile or b"", exif.packed(tags), exif.upright_xmp(xmp), iptc)
    return replace(found, annotations=replace(found.annotations, photo=without_previews(photo)))


def _native_format(file: Any, series: Any, is_mapped: bool) -> str:
    page = series.keyframe
    if series.kind != "ome" and not file.is_imagej and (is_mapped or page.is_gdal):
        return "geotiff"
    is_plain = series.kind in ("generic", "uniform", "shaped", "imagej", "stk")
    return "tiff" if is_plain and not page.is_tiled else "ome-tiff"


def with_dialects(found: Metadata, file: Any, series: Any, data: ByteRanges) -> Metadata:
    """Add what each dialect says. One that cannot be read gives a warning: the pixels are good."""
    page, sizes = series.keyframe, Sizes()
    unit = {2: "inch", 3: "cm", 4: "mm", 5: "µm"}.get(page.resolutionunit)
    _from_resolution(page, sizes, dict.fromkeys("yx", unit))
    dialects: dict[str, Callable[[Any, Any, Sizes, Metadata], Metadata]] = {
        "EXIF": partial(_from_exif, data),
        "GeoTIFF": _from_geotiff,
        **INSTRUMENTS,
        "ImageJ": _from_imagej,
        "OME": _from_ome,
        "GDAL": _from_gdal,
    }
    for kind, read in dialects.items():
        try:
            with blaming_the_file(""):
                found = read(file, series, sizes, found)
        except ImageError as error:
            found = found.warned(f"its {kind} metadata could not be read, and was dropped: {error}")
    is_stack = series.kind in ("generic", "uniform") and series.size > page.size
    if is_stack and (file.is_ome or file.is_imagej):
        found = found.warned(_AXES_LOST)
    storage = Storage(_native_format(file, series, sizes.georeference is not None))
    return replace(sizes.applied_to(found), storage=storage)
