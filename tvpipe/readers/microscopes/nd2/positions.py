"""The series of an ND2: its loops of time, position and z, and its channels."""

import weakref
from dataclasses import replace
from math import prod
from typing import Any

import numpy as np

from tvpipe.core import ImageError, extras
from tvpipe.image import Shape, Storage
from tvpipe.readers.claims import overclaimed
from tvpipe.readers.common import ByteRanges, finished_part, from_planes, on_disk
from tvpipe.readers.contract import Reader, ReadOptions, Stored, magic
from tvpipe.readers.microscopes.nd2.frames import (
    MAGIC,
    MOST_COMPONENTS,
    Chunks,
    Frames,
    LegacyFrames,
    ModernFrames,
    unsupported,
)
from tvpipe.readers.microscopes.nd2.notes import metadata_of
from tvpipe.storage import Location

_MOST_FRAMES = 2**26
_PRIMARIES = {"red": "FF0000", "green": "00FF00", "blue": "0000FF"}


class _Channels:
    """A channel has one component, three of colour, or one for each band of a spectrum."""

    def __init__(self, reader: Any, colour_order: slice) -> None:
        channels, total = reader.metadata.channels or (), reader.attributes.componentCount
        looks = [(c.channel.name, bytes(c.channel.color[:3]).hex().upper()) for c in channels]
        listed = looks or [("", "FFFFFF")]
        if total > MOST_COMPONENTS:
            raise unsupported(f"it has {total} components a pixel")
        counts = [each.volume.componentCount for each in channels]
        counts = counts if sum(counts) == total else [total // len(listed)] * len(listed)
        if sum(counts) != total or min(counts) < 1:
            raise unsupported(f"its {total} components do not divide into {len(listed)} channels")
        self.names: list[str] = []
        self.colours: list[str] = []
        order: list[int] = []
        for (name, colour), count in zip(listed, counts, strict=True):
            own = range(len(order), len(order) + count)
            order += own[colour_order] if count == 3 else own
            parts = _PRIMARIES if count == 3 else {str(n + 1): colour for n in range(count)}
            self.names += [f"{name} {part}" for part in parts] if count > 1 else [name]
            self.colours += parts.values()
        self.samples = 3 if set(counts) == {3} else 1
        self.components = np.reshape(order, (-1, self.samples))
        """Each row has the components of one channel of the image."""
        self.are_plain = set(counts) == {1}


class _File:
    def __init__(self, location: Location) -> None:
        import nd2

        path, self.copy = on_disk(location)
        data = ByteRanges.of(Location(path))
        chunks = Chunks(data) if data.read(0, 4) == MAGIC else None
        reader = nd2.ND2File(path)
        self.reader: Any = reader
        weakref.finalize(self, reader.close)
        try:
            self.loops = {axis: n for axis, n in reader.sizes.items() if axis not in "CYXS"}
        except NotImplementedError:
            raise unsupported("it has a kind of loop other than time, position and z") from None
        self.frames: Frames = (
            ModernFrames(chunks, reader) if chunks else LegacyFrames(reader, data.size)
        )
        self.channels = _Channels(reader, self.frames.colour_order)
        planned, count = prod(self.loops.values()), len(self.frames.numbers)
        if not 0 < planned <= _MOST_FRAMES:
            raise overclaimed(f"{planned:,} frames", data.size)
        if count >= 2 * planned:
            raise unsupported(f"it has {count} frames, of which its known loops explain {planned}")
        self.present = np.zeros(list(self.loops.values()), bool)
        self.present.put([number for number in self.frames.numbers if number < planned], True)
        self.warnings = []
        if count > planned:
            self.warnings.append(
                f"its last {count - planned} frames are in no loop, and were left out"
            )

    def storage(self) -> Storage:
        # Earlier releases put the components of a modern file's channel in another order.
        is_read_as_before = self.channels.are_plain or self.reader.is_legacy
        return Storage(
            "ome-tiff", windowed=self.copy is None, reading=1 if is_read_as_before else 2
        )

    def frames_at(self, position: int) -> np.ndarray:
        """Mark the frames that a position has, along the other loops."""
        if "P" not in self.loops:
            return self.present
        return np.asarray(self.present.take(position, list(self.loops).index("P")))

    def number(self, indices: dict[str, int]) -> int:
        place = tuple(indices.get(axis, 0) for axis in self.loops)
        return int(np.ravel_multi_index(place, self.present.shape)) if place else 0


def _stored(file: _File, position: int, warnings: list[str]) -> Stored:
    loops, channels = [axis for axis in file.loops if axis != "P"], file.channels
    axes = [axis.lower() if axis in ("T", "Z") else f"p{axis}" for axis in loops]
    present = file.frames_at(position)
    shape = present.shape
    if not present.all():
        shape, stopped = finished_part(present, "".join(axis[0] for axis in axes))
        warnings = [*warnings, stopped]
    leading = dict(zip(axes, shape, strict=True)) | {"c": len(channels.components)}
    firsts = [file.number({"P": position, "T": t}) for t in range(leading.get("t", 1))]
    metadata = metadata_of(file.reader, file.frames, position, firsts).warned(*warnings)
    metadata = replace(metadata, rgb=channels.samples == 3, storage=file.storage())
    if file.reader.metadata.channels and channels.components.shape != (1, 3):
        metadata = metadata.with_channel_lists(channels.names, channels.colours)

    def read_plane(place: Shape, y: slice, x: slice) -> np.ndarray:
        number = file.number(dict(zip(loops, place, strict=False)) | {"P": position})
        return file.frames.read(number, y, x)[..., channels.components[place[-1]]]

    plane = (file.reader.attributes.heightPx, file.reader.attributes.widthPx, channels.samples)
    return from_planes(leading, plane, file.reader.dtype, read_plane, metadata)


def _open_series(location: Location, options: ReadOptions) -> list[Stored]:
    file = _File(location)
    planned, warnings = file.loops.get("P", 1), file.warnings
    reached = [position for position in range(planned) if file.frames_at(position).any()]
    if not reached:
        raise ImageError("the file is truncated: it has none of its frames")
    if len(reached) < planned:
        found = f"{len(reached)} of {planned} were found"
        warnings = [*warnings, f"some positions of the acquisition are missing: {found}"]
    return [_stored(file, position, warnings) for position in reached]


READER = Reader("ND2", (".nd2",), magic(MAGIC), _open_series, extras.ND2)
