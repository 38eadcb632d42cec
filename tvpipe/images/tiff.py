"""TIFF and its scientific dialects, as series of pages."""

import logging
import struct
import threading
import weakref
from functools import lru_cache, partial
from math import prod
from typing import Any

import numpy as np
import tifffile

from tvpipe.core.errors import ImageError
from tvpipe.core.geometry import extent
from tvpipe.core.image import Region
from tvpipe.core.location import Location
from tvpipe.images.ome_header import check_claims
from tvpipe.images.raw import ByteRanges
from tvpipe.images.stored import Stored, check_size
from tvpipe.images.tiff_color import colour_of
from tvpipe.images.tiff_metadata import details_of
from tvpipe.images.tiff_page import Layout, Page

SUFFIXES = (".tif", ".tiff", ".btf", ".tf2", ".tf8", ".svs", ".ndpi", ".scn", ".qptiff", ".lsm")
SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")

_ACCESSORIES = ("thumbnail", "label", "macro", "overview", "map")

# What matters of its complaints is checked here, and reported with the file's name.
logging.getLogger("tifffile").setLevel(logging.CRITICAL)


class _File:
    def __init__(self, location: Location) -> None:
        self.data, self.lock = ByteRanges.of(location), threading.Lock()
        handle = None if location.is_local else location.fs.open(location.path, block_size=2**16)
        self.tiff = tifffile.TiffFile(handle or location.path, name=location.name)
        weakref.finalize(self, self.tiff.close)
        if xml := self.tiff.ome_metadata:
            check_claims(xml, location.path, self.tiff.filehandle.size)

    def check_chain(self) -> None:
        """tifffile stops quietly at a link that leads nowhere, and would hide the lost pages."""
        tiff, form = self.tiff, self.tiff.tiff
        if not len(tiff.pages):
            raise ImageError("the file is truncated or damaged: it has no image directory")
        position = tiff.pages.next_page_offset
        if position and not (tiff.is_ndpi or tiff.is_scanimage):
            [link] = struct.unpack(form.offsetformat, self.data.read(position, form.offsetsize))
            self.data.require(link + 2 if link else 0)
        claimed = (tiff.imagej_metadata or {}).get("images", 1)
        if claimed * tiff.pages.first.size > max(
            sum(s.size for s in tiff.series), 1
        ) > 0 and claimed > len(tiff.pages):
            raise ImageError(f"the file is truncated: it should hold {claimed} planes")


class _Series:
    def __init__(self, file: _File, series: Any) -> None:
        self.file, self.series = file, series
        key = series.keyframe
        check_size(key.shaped)
        self.colour = colour_of(key, file.tiff.is_imagej)
        self.details = details_of(file.tiff, series)
        # Only these writers leave tiles out on purpose.
        may_be_sparse = key.is_geotiff or key.is_gdal or key.is_svs or key.is_philips
        fill = self.details["nodata"] or (255 if key.is_svs or key.is_philips else 0)
        self.layout = Layout(
            key, fill if may_be_sparse or self.details["nodata"] is not None else None
        )
        self.page = lru_cache(8)(partial(_open_page, file, series, self.layout))

        self.leading: list[int] = []
        while prod(self.leading) < series.size // key.size:
            self.leading.append(series.shape[len(self.leading)])
        if prod(self.leading) * key.size != series.size:
            raise ImageError(f"its shape {series.shape} does not divide into its pages {key.shape}")
        self.page(0)
        self.page(prod(self.leading) - 1)

    def stored(self) -> Stored:
        key, layout, colour = self.series.keyframe, self.layout, self.colour
        named = self.series.axes[: len(self.leading)].lower()
        axes = "".join(
            a if a in "tcz" else "c" if a in "se" and "c" not in named else "?" for a in named
        )
        lengths = zip(
            (*self.leading, colour.samples, *layout.shape[1:4]),
            axes + "szyx",
            (
                *[1] * len(axes),
                colour.samples,
                *((1, 1, 1) if layout.direct and not key.is_tiled else layout.segment[1:4]),
            ),
            strict=True,
        )
        # The order of tifffile's own shape, so that --axes means what a user sees there.
        entries = list(enumerate(lengths))
        if key.planarconfig != 2:
            entries.append(entries.pop(len(axes)))
        kept = [(i, entry) for i, entry in entries if entry[0] > 1 or entry[1] in "yx"]
        self.order = [i for i, _ in kept]
        shape, letters, block = zip(*(entry for _, entry in kept), strict=True)
        tags = {**self.details["tags"], **colour.details.get("tags", {})}
        details = {**self.details, **colour.details, "tags": tags, "windowed": layout.windowed}
        orientation = int(key.tags.valueof("Orientation", 1))
        return Stored(shape, "".join(letters), colour.dtype, self.read, block, orientation, details)

    def read(self, index: Region) -> np.ndarray:
        parts = [slice(0, 1)] * (len(self.leading) + 4)
        for axis, part in zip(self.order, index, strict=True):
            parts[axis] = part
        *leading, samples, z, y, x = parts
        planes, _, _, _, interleaved = self.layout.shape
        pages = []
        for place in np.ndindex(*extent(tuple(leading))):
            corner = [part.start + i for part, i in zip(leading, place, strict=True)]
            number = int(np.ravel_multi_index(corner, self.leading)) if corner else 0
            raw = self.page(number).read((slice(0, planes), z, y, x, slice(0, interleaved)))
            pixels = self.colour.convert(np.moveaxis(raw[..., 0], 0, -1) if planes > 1 else raw[0])
            pages.append(np.moveaxis(pixels, -1, 0)[samples])
        window = (np.stack(pages) if len(pages) > 1 else pages[0]).reshape(extent(tuple(parts)))
        dropped = [axis for axis in range(len(parts)) if axis not in self.order]
        return window.transpose([*dropped, *self.order]).reshape(extent(index))


def _open_page(file: _File, series: Any, layout: Layout, number: int) -> Page:
    key = series.keyframe
    with file.lock:
        page = key if series.is_truncated else series[number]
    if page is None:
        raise ImageError(f"the file is incomplete: plane {number} of its series is missing")
    offsets, data = page.dataoffsets, file.data
    if series.is_truncated:
        # ImageJ describes only the first plane; the others follow it.
        offsets = tuple(offset + number * key.nbytes for offset in offsets)
    if page.parent is not file.tiff:
        data = ByteRanges.of(Location(page.parent.filehandle.path))
    return Page(layout, data, offsets, page.databytecounts, page.jpegtables)


def _is_accessory(series: Any) -> bool:
    key = series.keyframe
    is_slide_part = series.name.lower() in _ACCESSORIES and series.kind not in ("shaped", "ome")
    return bool(
        is_slide_part
        or series.name.lower() in ("label image", "macro image")
        or key.is_reduced
        or key.is_mask
    )


def _false_levels(series: Any) -> list[Any]:
    """Plain pages that tifffile takes for a pyramid's levels, only because of their size."""
    if series.kind not in ("generic", "shaped", "uniform"):
        return []
    keys = ((level, level.keyframe) for level in series.levels[1:])
    return [level for level, key in keys if not (key.is_tiled or key.is_subifd)]


def open_series(location: Location) -> list[Stored]:
    file = _File(location)
    file.check_chain()
    everything = [each for series in file.tiff.series for each in (series, *_false_levels(series))]
    images = [series for series in everything if not _is_accessory(series)] or everything[:1]
    # Pages that were saved one at a time, each with its own description, are one stack.
    if len(images) > 1 and all(
        s.kind == "shaped"
        and s.shape == images[0].keyframe.shape
        and s.keyframe.hash == images[0].keyframe.hash
        for s in images
    ):
        pages = [series.keyframe for series in images]
        images = [
            tifffile.TiffPageSeries(
                pages,
                (len(pages), *pages[0].shape),
                pages[0].dtype,
                "I" + pages[0].axes,
                kind="generic",
            )
        ]
    return [_Series(file, series).stored() for series in images]
