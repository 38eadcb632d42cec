"""An image's description as the tags that every kind of TIFF can have."""

from collections.abc import Iterator
from fractions import Fraction
from xml.etree import ElementTree
from xml.sax.saxutils import escape

from tvpipe.core import __version__, for_xml
from tvpipe.image import Directory, ImageInfo, Note, Tag, entries, exif
from tvpipe.writers.losses import Trait, traits_where

_GREY, _RGB, PALETTE, _SEPARATED = 1, 2, 3, 5
"""These are photometric interpretations."""
_ASSOCIATED_ALPHA, _UNASSOCIATED_ALPHA = 1, 2
_INCH, _CENTIMETRE = 2, 3
_LARGEST = 2**32 - 1


def drops(info: ImageInfo) -> set[Trait]:
    """List what no kind of TIFF holds."""
    lost = {Trait.GAMMA, Trait.LABELS, Trait.ORIENTATION, Trait.START}
    lost |= {
        Trait.FRAME_VALUES,
        Trait.INTENT,
        Trait.CELL,
        Trait.EXTENDED_HEADER,
        Trait.MISSING_MARKS,
    }
    is_curved = any(each.calibration and each.calibration.curve for each in info.channels)
    place = info.placement
    is_lost = {
        Trait.CALIBRATION: is_curved,
        # Programs take a step with no unit for seconds, and a GeoTIFF must say its system's kind.
        Trait.FRAME_INTERVAL: "t" in place.spacing and "t" not in place.units,
        Trait.GEOREFERENCE: place.georeference and not place.georeference.fits_tags,
    }
    return lost | traits_where(is_lost)


def channels_by_page(info: ImageInfo, is_interleaved: bool) -> list[range]:
    return [range(info.bands)] if is_interleaved else [range(c, c + 1) for c in range(info.bands)]


def colour_tags(info: ImageInfo, channels: range) -> Directory:
    """Describe a page that has these channels as its samples."""
    photometric, colours = _GREY, 1
    if channels == range(info.bands) and (info.rgb or info.photometry.cmyk):
        photometric, colours = (_RGB, 3) if info.rgb else (_SEPARATED, 4)
    tags: dict[Tag, object] = {Tag.PHOTOMETRIC: photometric}
    if info.nodata is not None:
        tags[Tag.GDAL_NODATA] = f"{info.nodata:.17g}"
    alpha = _ASSOCIATED_ALPHA if info.photometry.premultiplied else _UNASSOCIATED_ALPHA
    if extras := [alpha if c in info.alpha else 0 for c in channels[colours:]]:
        tags[Tag.EXTRA_SAMPLES] = extras
    return entries(tags)


def _ratio(value: float) -> tuple[int, int]:
    largest_denominator = max(int(_LARGEST / max(value, 1)), 1)
    return Fraction(value).limit_denominator(largest_denominator).as_integer_ratio()


def resolution_tags(across: float, down: float, unit: int = 1) -> Directory:
    """Return the tags of a resolution, or none if a ratio cannot hold it."""
    if not all(1e-7 < each < _LARGEST for each in (across, down)):
        return {}
    x, y = _ratio(across), _ratio(down)
    return entries({Tag.X_RESOLUTION: x, Tag.Y_RESOLUTION: y, Tag.RESOLUTION_UNIT: unit})


def size_tags(info: ImageInfo) -> Directory:
    name, unit = ("inch", _INCH) if info.is_printed else ("centimeter", _CENTIMETRE)
    across, down = (info.placement.step(a, 0).to(name) for a in "xy")
    if across and down:
        return resolution_tags(1 / across, 1 / down, unit)
    dpi = info.annotations.photo.nominal_dpi or 0
    return resolution_tags(dpi, dpi, _INCH)


def _notes(info: ImageInfo, channels: range) -> Iterator[Note]:
    if channels.start == 0:
        yield from (each for each in info.annotations.notes if each.channel is None)
        if info.series_name:
            yield Note("SERIES_NAME", info.series_name)
    for c in channels:
        yield from (each for each in info.annotations.notes if each.channel == c)
        values = {"description": info.channels[c].name}
        if (own := info.channels[c].calibration) and not own.curve:
            values |= {"scale": repr(own.scale), "offset": repr(own.offset), "unittype": own.unit}
        yield from (Note(key.upper(), str(v), c, role=key) for key, v in values.items() if v)


def gdal_tags(info: ImageInfo, channels: range) -> Directory:
    root = ElementTree.Element("GDALMetadata")
    for note in _notes(info, channels):
        sample = "" if note.channel is None else str(note.channel - channels.start)
        named = {"name": note.name, "sample": sample, "role": note.role, "domain": note.domain}
        item = ElementTree.SubElement(root, "Item", {k: for_xml(v) for k, v in named.items() if v})
        # GDAL escapes the text twice.
        item.text = escape(for_xml(note.value))
    text = ElementTree.tostring(root, "unicode")
    return entries({Tag.GDAL_METADATA: text}) if len(root) else {}


def first_page_tags(info: ImageInfo) -> Directory:
    photo, place = info.annotations.photo, info.placement.georeference
    blobs = {Tag.ICC_PROFILE: photo.icc, Tag.XMP: photo.xmp, Tag.PHOTOSHOP: photo.iptc}
    tags = exif.directory_of(photo.exif) | entries({Tag.SOFTWARE: f"tvpipe {__version__}"})
    tags |= entries({tag: data for tag, data in blobs.items() if data}) | size_tags(info)
    return tags | place.to_tags() if place else tags
