"""A cloud-optimised GeoTIFF: one page with all the bands, its mask, and their overviews."""

import numpy as np

from tvpipe.image import Directory, ImageInfo, Tag, entries
from tvpipe.writers.level import Tiles
from tvpipe.writers.losses import Trait
from tvpipe.writers.pyramid import Pyramid
from tvpipe.writers.tiff import tags as tiff_tags
from tvpipe.writers.tiff.file import Page, Tiff

_TILE = 512
_MOST_INTERLEAVED = 4


def objection(info: ImageInfo) -> str | None:
    if info.shape[0] * info.shape[2] > 1:
        advice = "use ome-tiff, or make them bands with --axes cyx"
        return f"format geotiff cannot hold a stack of planes: {advice}"
    if info.dtype == "float16":
        return "format geotiff cannot hold float16: use --dtype float32, or ome-zarr"
    return None


def _palette(info: ImageInfo) -> Directory:
    """Return the tags of a display table, which only one band of small integers can have."""
    if info.bands > 1 or info.dtype not in ("uint8", "uint16"):
        return {}
    table: np.ndarray
    channel = info.channels[0]
    if channel.colour_table is not None:
        table = np.frombuffer(channel.colour_table, np.uint8).reshape(3, -1) * np.uint16(257)
    elif channel.colour and channel.colour != "FFFFFF":
        table = np.outer(list(bytes.fromhex(channel.colour)), np.linspace(0, 257, 256))
    else:
        return {}
    count = 2 ** (8 * np.dtype(info.dtype).itemsize)
    table = table[:, np.arange(count) * table.shape[1] // count]
    return entries({Tag.PHOTOMETRIC: tiff_tags.PALETTE, Tag.COLOUR_MAP: table})


def drops(info: ImageInfo) -> set[Trait]:
    lost = tiff_tags.drops(info) | {Trait.POSITION, Trait.DISPLAY_RANGE}
    if not _palette(info):
        lost |= {Trait.COLOURS, Trait.COLOUR_TABLE}
    is_sized = info.placement.georeference and info.placement.georeference.transform
    return lost if is_sized or tiff_tags.size_tags(info) else lost | {Trait.PIXEL_SIZE}


def tiles_of(info: ImageInfo) -> Tiles:
    return Tiles(_TILE, info.bands if info.bands <= _MOST_INTERLEAVED else 1)


def layout(pyramid: Pyramid, name: str) -> Tiff:
    info, pages, masks = pyramid.info, [], []
    bands = range(info.bands)
    colours = tiff_tags.colour_tags(info, bands) | _palette(info)
    described = tiff_tags.first_page_tags(info) | tiff_tags.gdal_tags(info, bands)
    for level in pyramid.levels:
        is_reduced = level is not pyramid.levels[0]
        tags = colours if is_reduced else colours | described
        pages.append(Page(level, 0, 0, bands, tags, tiles_of(info), is_reduced))
        # GDAL heeds an alpha band only in small integers.
        is_heeded = info.dtype in ("uint8", "uint16") and info.bands in (2, 4)
        if info.mask.channel is not None and (info.mask.is_separate or not is_heeded):
            valid = range(info.mask.channel, info.mask.channel + 1)
            masks.append(Page(level, 0, 0, valid, {}, Tiles(_TILE, is_mask=True), is_reduced))
    ordered = [pages[0], *masks[:1], *pages[1:], *masks[1:]]
    return Tiff(ordered, pyramid.location / "pieces", info.nbytes > 2**31, coarsest_first=True)
