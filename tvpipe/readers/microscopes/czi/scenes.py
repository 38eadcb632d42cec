"""The series of a CZI: each scene, at each step of its dimensions other than T, C and Z."""

import threading
import weakref
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cached_property
from math import prod
from typing import Any

import numpy as np

from tvpipe.core import ImageError, extras
from tvpipe.image import Mask, Metadata, Shape, Storage
from tvpipe.readers.common import ByteRanges, finished_part, from_planes, grouped, on_disk
from tvpipe.readers.contract import Reader, ReadOptions, Stored, check_size, magic
from tvpipe.readers.microscopes.czi.mosaic import Box, Mosaic, bounds
from tvpipe.readers.microscopes.czi.notes import Notes
from tvpipe.readers.microscopes.czi.segments import Segments, Tile, unsupported
from tvpipe.storage import Location

_OTHER_AXES = {"R": "rotation", "I": "illumination", "H": "phase", "V": "view", "B": "block"}
_MOST_PLANES_A_PRESENT_ONE = 64
_MOST_PIXELS_A_TAKEN_ONE = 1000
_PIXELS_ALWAYS_ALLOWED = 2**26


def _indices(axes: Iterable[str]) -> Callable[[Tile], Shape]:
    return lambda tile: tuple(tile.place.get(axis, 0) for axis in axes)


class _File:
    def __init__(self, location: Location) -> None:
        self.path, self.copy = on_disk(location)
        self.segments, self.lock = Segments(ByteRanges.of(Location(self.path))), threading.Lock()
        self.notes = Notes(self.segments)

    @cached_property
    def reader(self) -> Any:
        from pylibCZIrw import czi

        reader = czi.CziReader(self.path)
        weakref.finalize(self, reader.close)
        return reader


class _Series:
    def __init__(self, file: _File, scene: int | None, box: Box, tiles: list[Tile]) -> None:
        self.file, self.scene, self.box = file, scene, box
        self.channels = sorted({tile.place.get("C", 0) for tile in tiles})
        self.planes, self.shape, self.warnings = self._planes(tiles)
        kinds = {(tile.place.get("C", 0), tile.pixel_type) for tile in tiles}
        if len(kinds) > len(self.channels):
            raise unsupported("the tiles of one channel differ in their pixel type")
        self.samples = max(kind.samples for _, kind in kinds)
        self.dtype = np.result_type(*(kind.dtype for _, kind in kinds))
        layouts = {tuple(tile.box for tile in each.tiles): each for each in self.planes.values()}
        self.has_gaps = any(each.has_gaps() for each in layouts.values())
        taken = max(sum(width * height for *_, width, height in each) for each in layouts)
        if box[2] * box[3] > max(_PIXELS_ALWAYS_ALLOWED, _MOST_PIXELS_A_TAKEN_ONE * taken):
            raise unsupported(f"its {taken:,} pixels are strewn over a mosaic of {box[2]}×{box[3]}")

    def _planes(self, tiles: list[Tile]) -> tuple[dict[Shape, Mosaic], Shape, tuple[str, ...]]:
        """Key the planes by t, c and z from 0, and leave out a frame that was not finished."""
        groups = grouped(tiles, _indices("TCZ"))
        places = np.array(list(groups), np.int64)
        places[:, 1] = np.searchsorted(self.channels, places[:, 1])
        places -= places.min(axis=0)
        shape, warnings = tuple((places.max(axis=0) + 1).tolist()), []
        if prod(shape) > _MOST_PLANES_A_PRESENT_ONE * len(groups):
            claim = f"it claims {prod(shape):,} planes, and has {len(groups)}"
            raise ImageError(f"the file is truncated: {claim}")
        if prod(shape) > len(groups):
            present = np.zeros(shape, bool)
            present[*places.T] = True
            shape, stopped = finished_part(present, "tcz")
            warnings.append(stopped)
        planes = {
            tuple(place.tolist()): Mosaic(own, self.box)
            for place, own in zip(places, groups.values(), strict=True)
            if np.all(place < shape)
        }
        return planes, shape, tuple(warnings)

    def _read(self, place: Shape, y: slice, x: slice) -> np.ndarray:
        mosaic = self.planes[place]
        for tile in mosaic.tiles_in(y, x):
            self.file.segments.check(tile)
        first, size = mosaic.tiles[0], (x.stop - x.start, y.stop - y.start)
        window = tuple(map(int, (self.box[0] + x.start, self.box[1] + y.start, *size)))
        with self.file.lock:
            reader, kind = self.file.reader, first.pixel_type.name
            pixels = reader.read(window, first.place, self.scene, pixel_type=kind)
        return np.broadcast_to(pixels[..., ::-1], (*pixels.shape[:2], self.samples))

    def _read_with_mask(self, place: Shape, y: slice, x: slice) -> np.ndarray:
        """Each sample is a channel here. The last marks where all the others were taken."""
        t, (c, sample), z = place[0], divmod(place[1], self.samples), place[2]
        if c < self.shape[1]:
            # The library fills gaps from the reduced levels, if there are any.
            taken = self.planes[t, c, z].covered(y, x)
            return np.where(taken, self._read((t, c, z), y, x)[..., sample], 0)
        each = [self.planes[t, c, z].covered(y, x) for c in range(self.shape[1])]
        opaque = 1 if self.dtype.kind == "f" else np.iinfo(self.dtype).max
        return np.where(np.all(each, axis=0), opaque, 0)

    def _metadata(self) -> Metadata:
        frames = [self.planes[t, 0, 0].tiles[0] for t in range(self.shape[0])]
        slices = [self.planes[0, 0, z].tiles[0] for z in range(self.shape[2])]
        tiles = len(self.planes[0, 0, 0].tiles)
        found = self.file.notes.metadata(self.scene, frames, slices, tiles)
        storage = Storage("ome-tiff", windowed=self.file.copy is None)
        is_rgb = self.samples == 3 and self.shape[1] == 1
        return replace(found, rgb=is_rgb, storage=storage).warned(*self.warnings)

    def stored(self) -> Stored:
        metadata, size = self._metadata(), (self.box[3], self.box[2])
        check_size(size)
        leading = dict(zip("tcz", self.shape, strict=True))
        names, colours = self.file.notes.channels(self.channels)
        if not self.has_gaps:
            metadata = metadata.with_channel_lists(names, colours)
            return from_planes(leading, (*size, self.samples), self.dtype, self._read, metadata)
        count = self.shape[1] * self.samples
        metadata = replace(metadata, alpha=(count,), mask=Mask(count, is_separate=True))
        if self.samples == 1:
            names, colours = names and [*names, "mask"], colours and [*colours, "FFFFFF"]
            metadata = metadata.with_channel_lists(names, colours)
        leading["c"] = count + 1
        return from_planes(leading, (*size, 1), self.dtype, self._read_with_mask, metadata)


def _full_size(tiles: list[Tile]) -> list[Tile]:
    """Leave out the reduced levels. The library would resample a channel that has no other."""
    kept = [tile for tile in tiles if tile.is_full_size]
    if grouped(kept, _indices("C")).keys() != grouped(tiles, _indices("C")).keys():
        raise unsupported("a channel is stored only at another scale, as a PALM image is")
    if len({"S" in tile.place for tile in kept}) > 1:
        raise unsupported("some of its tiles belong to no scene")
    return kept


def _open_series(location: Location, options: ReadOptions) -> list[Stored]:
    file, series = _File(location), []
    tiles = _full_size(file.segments.tiles)
    others = [axis for axis in _OTHER_AXES if len(grouped(tiles, _indices(axis))) > 1]
    scenes = grouped(tiles, lambda tile: tile.place.get("S"))
    for scene in sorted(scenes, key=lambda number: number or 0):
        name = file.notes.name_of(scene) or (f"scene {scene}" if len(scenes) > 1 else None)
        box, parts = bounds(scenes[scene]), grouped(scenes[scene], _indices(others))
        for numbers in sorted(parts):
            words = (f"{_OTHER_AXES[axis]} {n}" for axis, n in zip(others, numbers, strict=True))
            stored = _Series(file, scene, box, parts[numbers]).stored()
            series.append(stored.named(", ".join(filter(None, (name, *words)))))
    return series


READER = Reader("CZI", (".czi",), magic(b"ZISRAWFILE"), _open_series, extras.CZI)
