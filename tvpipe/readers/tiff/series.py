"""TIFF and its scientific dialects, as series of pages."""

import contextlib
import logging
import struct
import threading
import weakref
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, lru_cache, partial
from math import prod
from typing import Any

import numpy as np
import tifffile

from tvpipe.core import ImageError
from tvpipe.image import Metadata, Region, Tag, extent
from tvpipe.readers.common import ByteRanges, finished_part, gdal
from tvpipe.readers.contract import Reader, ReadMask, ReadOptions, Stored, magic
from tvpipe.readers.tiff import micro_manager
from tvpipe.readers.tiff.colour import colour_of
from tvpipe.readers.tiff.metadata import with_dialects
from tvpipe.readers.tiff.ome_header import check_claims, members_by_uuid, other_members
from tvpipe.readers.tiff.page import Layout, Page, check_size_of
from tvpipe.storage import Location

_SUFFIXES = (
    *(".tif", ".tiff", ".btf", ".tf2", ".tf8"),
    *(".svs", ".ndpi", ".scn", ".qptiff", ".lsm", ".stk"),
)
_SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")

_ACCESSORIES = ("thumbnail", "label", "macro", "overview", "map")
_MOST_PAGES_WITH_MASK = 64
_INDICES_LOST = (
    "the palette's colours took the place of its indices: "
    "if those are classes, keep the input, since there is nothing in it to restore"
)

# What matters of tifffile's complaints is checked here, and reported with the file's name.
logging.getLogger("tifffile").setLevel(logging.CRITICAL)


class _RemoteTiff(tifffile.TiffFile):  # type: ignore[misc]
    """tifffile looks for the rest of an OME set only on disk, unless it has those files open."""

    others: dict[str, Any] | None = None

    def __setattr__(self, name: str, value: Any) -> None:
        super().__setattr__(name, {**(self.others or {}), **value} if name == "_files" else value)


def _opened(location: Location) -> Any:
    if location.is_local:
        return tifffile.TiffFile(location.path, name=location.name)
    return _RemoteTiff(location.open(), name=location.name)


class _File:
    def __init__(self, location: Location) -> None:
        self.data, self.lock = ByteRanges.of(location), threading.Lock()
        self.location, self.tiff = location, _opened(location)
        weakref.finalize(self, self.tiff.close)
        self.remote: dict[Any, Location] = {}
        if xml := self.tiff.ome_metadata:
            page_pixels = prod(self.tiff.pages.first.shaped[2:4])
            check_claims(xml, location, self.tiff.filehandle.size, page_pixels)
            if not location.is_local:
                self._open_other_members()

    def _open_other_members(self) -> None:
        self.tiff.others = {}
        for uuid, path in members_by_uuid(self.location).items():
            with contextlib.suppress(FileNotFoundError):
                member = Location(path, self.location.options)
                other = self.tiff.others[uuid] = _opened(member)
                other.pages.cache = True
                self.remote[other] = member

    def data_of(self, tiff: Any) -> ByteRanges:
        if tiff is self.tiff:
            return self.data
        return ByteRanges.of(self.remote.get(tiff) or Location(tiff.filehandle.path))

    @cached_property
    def is_whole_set(self) -> bool:
        """Say whether every file that it names is there."""
        paths = other_members(self.location)
        return all(Location(path, self.location.options).exists() for path in paths)

    def check_chain(self) -> None:
        """Refuse a broken chain of pages. tifffile would stop there quietly, and hide the loss."""
        tiff, form = self.tiff, self.tiff.tiff
        if not len(tiff.pages):
            raise ImageError("the file is truncated or damaged: it has no image directory")
        position = tiff.pages.next_page_offset
        if position and not (tiff.is_ndpi or tiff.is_scanimage):
            [link] = struct.unpack(form.offsetformat, self.data.read(position, form.offsetsize))
            self.data.require(link + 2 if link else 0)
        claimed = (tiff.imagej_metadata or {}).get("images", 1)
        present = max(sum(each.size for each in tiff.series), 1)
        if claimed * tiff.pages.first.size > present and claimed > len(tiff.pages):
            raise ImageError(f"the file is truncated: it should hold {claimed} planes")


class _Series:
    def __init__(self, file: _File, series: Any) -> None:
        self.file, self.series = file, series
        key = series.keyframe
        check_size_of(key, file.data.size)
        # tifffile's own `nodata` is 0 where the tag is absent.
        nodata = gdal.nodata_of(key.tags.valueof(Tag.GDAL_NODATA), key.dtype)
        self.colour = colour_of(key, nodata)
        metadata = replace(self.colour.metadata, nodata=nodata)
        self.metadata = with_dialects(metadata, file.tiff, series, file.data)
        # Only these writers leave tiles out on purpose.
        may_be_sparse = key.is_geotiff or key.is_gdal or key.is_svs or key.is_philips
        fill = nodata or (255 if key.is_svs or key.is_philips else 0)
        self.layout = Layout(key, fill if may_be_sparse or nodata is not None else None)
        # A volume's tiles visit the same pages again and again. But a page holds its offsets, and
        # may hold a file of its own.
        is_light = self.layout.windowed and not series.is_multifile
        kept = max(min(2**18 // prod(self.layout.counts), 1024), 8) if is_light else 8
        self.page = lru_cache(kept)(partial(_open_page, file, series, self.layout))

        self.leading: list[int] = []
        while prod(self.leading) < series.size // key.size:
            self.leading.append(series.shape[len(self.leading)])
        if prod(self.leading) * key.size != series.size:
            raise ImageError(f"its shape {series.shape} does not divide into its pages {key.shape}")
        self.shown = list(self.leading)
        if series.kind == "ome" and file.is_whole_set:
            self._leave_out_unfinished()
        self.page(0)
        self.page(self._number([length - 1 for length in self.shown]))

    def _number(self, place: Sequence[int]) -> int:
        return int(np.ravel_multi_index(tuple(place), self.leading)) if place else 0

    def _leave_out_unfinished(self) -> None:
        """Leave out the planes that a stopped acquisition names but does not have."""
        if not self.series.is_truncated and self.series[len(self.series) - 1] is None:
            present = np.reshape([page is not None for page in self.series._pages], self.leading)
            shown, warning = finished_part(present, self.series.axes[: present.ndim].lower())
            self.shown = list(shown)
            self.metadata = self.metadata.warned(warning)

    def _mask(self) -> ReadMask | None:
        """Find GDAL's mask of a file that is one image: a page of its own, or a value a band."""
        pages, size = self.file.tiff.pages, self.layout.shape[2:4]
        if prod(self.leading) > 1 or len(pages) > _MOST_PAGES_WITH_MASK:
            return None
        for page in (pages.get(number).aspage() for number in range(1, len(pages))):
            if page.is_mask and not page.is_reduced and page.shaped[2:4] == size:
                offsets, sizes = page.dataoffsets, page.databytecounts
                mask = Page(Layout(page, 0), self.file.data, offsets, sizes, None)
                one = slice(0, 1)
                return lambda y, x: mask.read((one, one, y, x, one))[0, 0, :, :, 0]
        notes = self.metadata.annotations.notes
        marks = (each.value.split() for each in notes if each.name == "NODATA_VALUES")
        values = np.array(next(marks, ()), float)
        if len(values) != self.layout.page.samplesperpixel:
            return None
        return partial(_differs_from, self.page(0), values)

    def stored(self) -> Stored:
        key, layout, colour = self.series.keyframe, self.layout, self.colour
        named = self.series.axes[: len(self.leading)].lower()
        letters = dict.fromkeys("se", "?" if "c" in named else "c") | {a: a for a in "tcz"}
        letters |= dict.fromkeys("rpm" if self.series.kind == "lsm" else "r", "p")
        axes = "".join(letters.get(axis, "?") for axis in named)
        is_one_array = layout.direct and not key.is_tiled
        segment = (1, 1, 1) if is_one_array else layout.segment[1:4]
        lengths = (*self.shown, colour.samples, *layout.shape[1:4])
        pieces = (*[1] * len(axes), colour.samples, *segment)
        # The axes keep the order of tifffile's own shape, so that --axes means what it shows.
        entries = list(enumerate(zip(lengths, axes + "szyx", pieces, strict=True)))
        if key.planarconfig != 2:
            entries.append(entries.pop(len(axes)))
        kept = [(i, entry) for i, entry in entries if entry[0] > 1 or entry[1] in "yx"]
        self.order = [i for i, _ in kept]
        shape, kept_axes, block = zip(*(entry for _, entry in kept), strict=True)
        metadata, mask = self._final_metadata(), self._mask()
        orientation = int(key.tags.valueof(Tag.ORIENTATION, 1))
        axes = "".join(kept_axes)
        return Stored(shape, axes, colour.dtype, self.read, metadata, block, orientation, mask)

    def _final_metadata(self) -> Metadata:
        storage = replace(self.metadata.storage, windowed=self.layout.windowed)
        notes = tuple(n for n in self.metadata.annotations.notes if n.name != "NODATA_VALUES")
        # A stopped acquisition may have the times of more frames than are whole.
        frames = dict(zip(self.series.axes, self.shown, strict=False)).get("T")
        times = self.metadata.annotations.frame_values if frames else ()
        times = tuple(replace(each, values=each.values[:frames]) for each in times)
        annotations = replace(self.metadata.annotations, notes=notes, frame_values=times)
        metadata = replace(self.metadata, storage=storage, annotations=annotations)
        if not metadata.photometry.first_palette_colour:
            return metadata
        # What was said of a palette's indices is not true of its colours.
        metadata = replace(metadata, channels=(), nodata=None)
        return metadata.warned(_INDICES_LOST) if metadata.placement.georeference else metadata

    def read(self, index: Region) -> np.ndarray:
        parts = [slice(0, 1)] * (len(self.leading) + 4)
        for axis, part in zip(self.order, index, strict=True):
            parts[axis] = part
        *leading, samples, z, y, x = parts
        planes, _, _, _, interleaved = self.layout.shape
        pages = []
        for place in np.ndindex(*extent(tuple(leading))):
            corner = [part.start + i for part, i in zip(leading, place, strict=True)]
            region = (slice(0, planes), z, y, x, slice(0, interleaved))
            raw = self.page(self._number(corner)).read(region)
            pixels = self.colour.convert(np.moveaxis(raw[..., 0], 0, -1) if planes > 1 else raw[0])
            pages.append(np.moveaxis(pixels, -1, 0)[samples])
        window = (np.stack(pages) if len(pages) > 1 else pages[0]).reshape(extent(tuple(parts)))
        dropped = [axis for axis in range(len(parts)) if axis not in self.order]
        return window.transpose([*dropped, *self.order]).reshape(extent(index))


def _differs_from(page: Page, values: np.ndarray, y: slice, x: slice) -> np.ndarray:
    """Mark the pixels at which some band differs from its own one of the values."""
    planes, *_, samples = page.layout.shape
    pixels = page.read((slice(0, planes), slice(0, 1), y, x, slice(0, samples)))[:, 0]
    return np.asarray(np.any(pixels != values.reshape(planes, 1, 1, samples), axis=(0, 3)))


def _open_page(file: _File, series: Any, layout: Layout, number: int) -> Page:
    key = series.keyframe
    with file.lock:
        page = key if series.is_truncated else series[number]
    if page is None:
        raise ImageError(f"the file is incomplete: plane {number} of its series is missing")
    offsets, data = page.dataoffsets, file.data_of(page.parent)
    if series.is_truncated:
        # ImageJ describes only the first plane; the others follow it.
        offsets = tuple(offset + number * key.nbytes for offset in offsets)
    return Page(layout, data, offsets, page.databytecounts, page.jpegtables)


def _is_accessory(series: Any) -> bool:
    key, name = series.keyframe, series.name.lower()
    is_slide_part = name in _ACCESSORIES and series.kind not in ("shaped", "ome")
    return is_slide_part or name in ("label image", "macro image") or key.is_reduced or key.is_mask


def _false_levels(series: Any) -> list[Any]:
    """Find plain pages that tifffile takes for a pyramid's levels, only for their size."""
    if series.kind not in ("generic", "shaped", "uniform"):
        return []
    keys = ((level, level.keyframe) for level in series.levels[1:])
    return [level for level, key in keys if not (key.is_tiled or key.is_subifd)]


def _open_series(location: Location, options: ReadOptions) -> list[Stored]:
    if stacks := micro_manager.open_series(location):
        return stacks
    file = _File(location)
    file.check_chain()
    everything = [each for series in file.tiff.series for each in (series, *_false_levels(series))]
    images = [series for series in everything if not _is_accessory(series)] or everything[:1]
    # Pages that were saved one at a time, each with its own description, are one stack.
    pages = [series.keyframe for series in images]
    are_planes = (each.kind == "shaped" and each.shape == pages[0].shape for each in images)
    if len(images) > 1 and all(are_planes) and all(page.hash == pages[0].hash for page in pages):
        shape, axes = (len(pages), *pages[0].shape), "I" + pages[0].axes
        images = [tifffile.TiffPageSeries(pages, shape, pages[0].dtype, axes, kind="generic")]
    return [_Series(file, series).stored() for series in images]


def _linked_files(location: Location) -> tuple[str, ...]:
    # In a store, looking costs a request, so the name must say that it is worth one.
    if not (location.is_local or ".ome." in location.name.lower()):
        return ()
    return other_members(location) + micro_manager.other_members(location)


READER = Reader("TIFF", _SUFFIXES, magic(*_SIGNATURES), _open_series, linked_files=_linked_files)
