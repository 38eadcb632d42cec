"""A tiled, pyramidal OME-TIFF."""

from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np
import tifffile

from tvpipe.core import for_xml
from tvpipe.image import SYMBOLS, Channel, ImageInfo, Tag, entries
from tvpipe.storage import Location
from tvpipe.writers.level import Tiles
from tvpipe.writers.losses import Trait
from tvpipe.writers.pyramid import Pyramid
from tvpipe.writers.tiff import tags as tiff_tags
from tvpipe.writers.tiff.file import DEFLATE, Page, Tiff

_TILE = 256
_SCHEMA = "http://www.openmicroscopy.org/Schemas/OME/2016-06"


def objection(info: ImageInfo) -> str | None:
    if info.dtype in ("float16", "int64", "uint64"):
        return f"OME-TIFF has no {info.dtype} type: use --dtype float32, or ome-zarr"
    return None


def _is_interleaved(info: ImageInfo) -> bool:
    return info.rgb or info.photometry.cmyk or (info.bands == 2 and 1 in info.alpha)


def _is_one_page(info: ImageInfo) -> bool:
    return info.shape[0] * info.shape[2] == 1 and (_is_interleaved(info) or info.bands == 1)


def drops(info: ImageInfo) -> set[Trait]:
    lost = tiff_tags.drops(info) | {Trait.DISPLAY_RANGE, Trait.COLOUR_TABLE}
    lost |= {Trait.COLOURS} if _is_interleaved(info) else {Trait.ALPHA, Trait.BANDS}
    return lost if _is_one_page(info) else lost | {Trait.MASK}


def _add(parent: Element, tag: str, **attributes: object) -> Element:
    return SubElement(parent, tag, {key: for_xml(str(value)) for key, value in attributes.items()})


def _symbol(unit: str | None) -> str:
    return SYMBOLS.get(unit or "", "reference frame")


def _xml(info: ImageInfo, name: str, groups: list[range]) -> str:
    root = Element("OME", xmlns=_SCHEMA, Creator="tvpipe")
    image = _add(root, "Image", ID="Image:0", Name=info.series_name or name)
    sizes: dict[str, object] = {f"Size{a}": n for a, n in zip("TCZYX", info.shape, strict=True)}
    sizes["SizeC"] = info.bands
    if info.bits:
        sizes["SignificantBits"] = info.bits
    for axis, size in info.placement.spacing.items():
        key = "TimeIncrement" if axis == "t" else f"PhysicalSize{axis.upper()}"
        # OME has no unknown unit of time, and would take the number for seconds.
        if (unit := info.placement.units.get(axis)) or axis != "t":
            sizes |= {key: size, f"{key}Unit": _symbol(unit)}
    kind = {"float32": "float", "float64": "double"}.get(info.dtype, info.dtype)
    pixels = _add(image, "Pixels", ID="Pixels:0", DimensionOrder="XYZCT", Type=kind, **sizes)
    if _is_interleaved(info):
        pixels.set("Interleaved", "true")
    for c, group in enumerate(groups):
        channel = _add(pixels, "Channel", ID=f"Channel:0:{c}", SamplesPerPixel=len(group))
        own = info.channels[c] if len(group) == 1 else Channel()
        if own.name is not None:
            channel.set("Name", for_xml(own.name))
        if own.colour is not None:
            rgba = bytes.fromhex(f"{own.colour}FF")
            channel.set("Color", str(int.from_bytes(rgba, signed=True)))
    planes = (info.shape[0], len(groups), info.shape[2])
    _add(pixels, "TiffData", IFD=0, PlaneCount=np.prod(planes))
    if info.placement.position:
        plane = _add(pixels, "Plane", TheT=0, TheC=0, TheZ=0)
        for axis, at in info.placement.position.items():
            key = f"Position{axis.upper()}"
            plane.attrib |= {key: repr(at.value), f"{key}Unit": _symbol(at.unit)}
    return '<?xml version="1.0" encoding="UTF-8"?>' + tostring(root, "unicode")


def tiles_of(info: ImageInfo) -> Tiles:
    return Tiles(_TILE, info.bands if _is_interleaved(info) else 1)


def layout(pyramid: Pyramid, name: str) -> Tiff:
    info, (full, *reduced) = pyramid.info, pyramid.levels
    tiles = tiles_of(info)
    groups = tiff_tags.channels_by_page(info, _is_interleaved(info))
    colours = [tiff_tags.colour_tags(info, each) for each in groups]
    tags = [colours[c] | tiff_tags.gdal_tags(info, each) for c, each in enumerate(groups)]
    first = tags[0] | tiff_tags.first_page_tags(info)
    first |= entries({Tag.DESCRIPTION: _xml(info, name, groups)})
    pages: list[Page] = []
    for t, c, z in np.ndindex(info.shape[0], len(groups), info.shape[2]):
        below = [Page(at, t, z, groups[c], colours[c], tiles, is_reduced=True) for at in reduced]
        pages.append(Page(full, t, z, groups[c], tags[c] if pages else first, tiles, below=below))
    if info.mask.is_separate and _is_one_page(info):
        mask = range(info.bands, info.shape[1])
        pages.append(Page(full, 0, 0, mask, {}, Tiles(_TILE, is_mask=True)))
    # The levels add a third, noise does not compress, and each page has its directories.
    return Tiff(pages, pyramid.location / "pieces", info.nbytes + 2**12 * len(pages) > 2**31)


def has_own_ome_tiff_layout(location: Location) -> bool:
    """Say whether a file's first page is stored as `layout` would store it."""
    with location.open() as file, tifffile.TiffFile(file, name="result.tif") as tiff:
        page = tiff.pages.first
        return (page.tilelength, page.tilewidth, page.compression) == (_TILE, _TILE, DEFLATE)
