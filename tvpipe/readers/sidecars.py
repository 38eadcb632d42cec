"""The small files beside an image that place it on a map or mask it."""

import contextlib
import re
from collections.abc import Sequence
from dataclasses import replace
from math import isfinite
from xml.etree import ElementTree

from tvpipe.core import ImageError
from tvpipe.image import PLACING_TAGS, Georeference, Metadata, Note, Tag
from tvpipe.readers import tiff
from tvpipe.readers.common import Sizes, gdal
from tvpipe.readers.contract import ReadOptions, Stored
from tvpipe.storage import Location, is_http

_WORLD = (
    *(".tfw", ".tifw", ".tiffw", ".jgw", ".jpgw", ".jpegw"),
    *(".pgw", ".pngw", ".bpw", ".bmpw", ".wld"),
)
_SYSTEM, _AUXILIARY, _MASK = ".prj", ".aux.xml", ".msk"
_SENSOR = (".rpb", "_rpc.txt")
_BAND_ELEMENTS = ("Scale", "Offset", "UnitType", "Description")
_MORE_THAN_STATISTICS = re.compile(
    rb"<(SRS|GeoTransform|GCPList|NoDataValue|Scale|Offset|UnitType|Description)\b"
)
"""Programs also keep mere statistics in an .aux.xml, and write it whenever they show the image."""
_CONTROL_POINTS_LOST = (
    "the control points or RPCs beside it were dropped: put them in the file with gdal_translate"
)
_SYSTEM_LOST = (
    "the coordinate system in the {} file beside it cannot be read, and was dropped: "
    "write it there as well-known text, as gdalsrsinfo -o wkt1 prints it"
)


def is_sidecar(path: str) -> bool:
    return path.lower().endswith((*_WORLD, *_SENSOR, _SYSTEM, _AUXILIARY, _MASK))


def list_sidecars(folder: Location) -> dict[str, str]:
    """Map a folder's sidecars from lower case to their names. A web server may list nothing."""
    with contextlib.suppress(Exception):  # Each storage driver has its own kinds.
        names = [] if is_http(folder.path) else folder.names()
        return {n.lower(): n for n in names if is_sidecar(n)}
    return {}


def sidecars_of(image: Location, names: dict[str, str]) -> tuple[str, ...]:
    """Pick the paths of an image's own sidecars from those of its folder."""
    own = image.name.lower()
    stem, _, suffix = own.rpartition(".")
    worlds = (f"{stem}.{suffix[:1]}{suffix[-1:]}w", f"{own}w", f"{stem}.wld")
    wanted = [name for name in worlds if name in names][:1]
    if wanted:
        wanted.append(stem + _SYSTEM)
    wanted += [own + _AUXILIARY, own + _MASK, *(stem + each for each in _SENSOR)]
    found = (image.parent / names[name] for name in wanted if name in names)
    return tuple(each.path for each in found if _says_something(each))


def _says_something(sidecar: Location) -> bool:
    try:
        is_auxiliary = sidecar.name.lower().endswith(_AUXILIARY)
        return not is_auxiliary or bool(_MORE_THAN_STATISTICS.search(sidecar.read_bytes()))
    except OSError:
        # Reading the image will fail too, and say why.
        return True


def _placed(place: Georeference, transform: Sequence[float]) -> Georeference:
    if len(transform) != 6 or not all(map(isfinite, transform)):
        raise ValueError("it needs six numbers")
    tags = tuple(tag for tag in place.tags if tag[0] not in PLACING_TAGS)
    return replace(place, transform=tuple(transform), tags=tags)


def _from_world(text: str, place: Georeference) -> Georeference:
    """Apply a world file, which places the first pixel's centre. As in GDAL, own tags win."""
    a, d, b, e, x, y = (float(word.replace(",", ".")) for word in text.split()[:6])
    if place.transform:
        return place
    is_unnamed = not (place.tags or place.epsg or place.wkt)
    place = _placed(place, (x - (a + b) / 2, a, b, y - (d + e) / 2, d, e))
    # Such numbers are not degrees, and so nearly always metres.
    return replace(place, unit="meter") if is_unnamed and (abs(x) > 360 or abs(y) > 90) else place


def _is_known(system: str) -> bool:
    return Georeference().with_system(system).system is not None


def _from_projection(text: str, place: Georeference, metadata: Metadata) -> Metadata:
    """Apply a .prj file. The image's own system wins."""
    if any(tag[0] == Tag.GEO_KEYS for tag in place.tags):
        return _on_map(metadata, place)
    if _is_known(text):
        return _on_map(metadata, place.with_system(text))
    return metadata.warned(_SYSTEM_LOST.format(_SYSTEM))


def _from_auxiliary(root: ElementTree.Element, place: Georeference, stored: Stored) -> Metadata:
    """Apply an .aux.xml. As in GDAL, it wins over the image's own tags."""
    if numbers := root.findtext("GeoTransform"):
        place = _placed(place, [float(each) for each in numbers.split(",")])
    system = root.findtext("SRS") or ""
    if _is_known(system):
        own = tuple(tag for tag in place.tags if tag[0] in (*PLACING_TAGS, Tag.RPC))
        place = replace(place, tags=own).with_system(system)
    notes = [
        Note(name, text, int(band.get("band", 1)) - 1, role=name.lower())
        for band in root.iter("PAMRasterBand")
        for name in _BAND_ELEMENTS
        if (text := band.findtext(name))
    ]
    samples = dict(zip(stored.axes, stored.shape, strict=True)).get("s", 1)
    metadata = gdal.with_notes(stored.metadata, notes, samples)
    nodata = root.findtext("PAMRasterBand/NoDataValue")
    if nodata and not metadata.photometry.first_palette_colour:
        metadata = replace(metadata, nodata=gdal.nodata_of(nodata, stored.dtype))
    if system.strip() and not _is_known(system):
        metadata = metadata.warned(_SYSTEM_LOST.format(_AUXILIARY))
    if root.find("GCPList") is not None:
        metadata = metadata.warned(_CONTROL_POINTS_LOST)
    return _on_map(metadata, place)


def _on_map(metadata: Metadata, place: Georeference) -> Metadata:
    if place == Georeference():
        return metadata
    placement = replace(metadata.placement, georeference=place)
    if place.transform:
        sizes = Sizes()
        sizes.on_map(place)
        placement = replace(placement, spacing=sizes.spacing, units=sizes.units, position={})
    # No result has sidecars, so only a GeoTIFF keeps the place.
    storage = replace(metadata.storage, native_format="geotiff")
    return replace(metadata, placement=placement, storage=storage)


def _with_mask(stored: Stored, sidecar: Location) -> Stored:
    mask = tiff.READER.open_series(sidecar, ReadOptions())[0]
    lengths = dict(zip(stored.axes, stored.shape, strict=True))
    if mask.shape != (lengths.get("y"), lengths.get("x")):
        raise ValueError(f"its shape is {mask.shape}")
    return replace(stored, read_mask=lambda y, x: mask.read((y, x)))


def _with_sidecar(stored: Stored, sidecar: Location) -> Stored:
    name, metadata = sidecar.name.lower(), stored.metadata
    if name.endswith(_MASK):
        return _with_mask(stored, sidecar)
    if name.endswith(_SENSOR):
        return replace(stored, metadata=metadata.warned(_CONTROL_POINTS_LOST))
    text = sidecar.read_bytes().decode("utf-8-sig", errors="replace")
    place = metadata.placement.georeference or Georeference()
    if name.endswith(_AUXILIARY):
        metadata = _from_auxiliary(ElementTree.fromstring(text), place, stored)
    elif name.endswith(_SYSTEM):
        metadata = _from_projection(text, place, metadata)
    else:
        metadata = _on_map(metadata, _from_world(text, place))
    return replace(stored, metadata=metadata)


def with_sidecars(stored: Stored, image: Location, members: Sequence[str]) -> Stored:
    for sidecar in (Location(path, image.options) for path in members if is_sidecar(path)):
        try:
            stored = _with_sidecar(stored, sidecar)
        except (ValueError, ElementTree.ParseError) as error:
            raise ImageError(f"{sidecar.name}, beside it, cannot be read: {error}") from None
    return stored
