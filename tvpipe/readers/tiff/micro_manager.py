"""Micro-Manager's image stacks, read by their own index. Each stage position is a series."""

import contextlib
import json
import struct
from dataclasses import replace
from functools import lru_cache
from math import prod
from typing import Any, NamedTuple

import numpy as np

from tvpipe.core import ImageError
from tvpipe.image import Dialect, Metadata, Shape, Storage, Tag
from tvpipe.readers.claims import overclaimed
from tvpipe.readers.common import ByteRanges, Sizes, finished_part, from_planes
from tvpipe.readers.contract import Stored
from tvpipe.storage import Location

_MARK = "_MMStack"
_INDEX_HEADER, _SUMMARY_HEADER = 54773648, 2355492
_LAYOUT_TAGS = (Tag.WIDTH, Tag.HEIGHT, Tag.SAMPLES_PER_PIXEL, Tag.BITS_PER_SAMPLE, Tag.COMPRESSION)
_TYPES = {8: "u1", 16: "<u2", 32: "<f4"}
_PLANNED = ("Positions", "Frames", "Channels", "Slices")
_MOST_PLANES = 2**26
_NO_INTERVAL_MS = 1
"""An interval of up to this asks for frames as fast as they come."""


class _Stack(NamedTuple):
    location: Location
    summary: dict[str, Any]
    planes: np.ndarray
    """Each row has a plane's position, frame, channel and slice, and its directory's offset."""


def _stack(location: Location) -> _Stack | None:
    data = ByteRanges.of(location)
    if data.size < 40 or (start := data.read(0, 40))[:4] != b"II*\0":
        return None
    mark, index_at, *_, summary_mark, length = struct.unpack_from("<8I", start, 8)
    if (mark, summary_mark) != (_INDEX_HEADER, _SUMMARY_HEADER) or not index_at:
        return None
    summary = json.loads(data.read(40, length).decode(errors="replace").rstrip("\0"))
    [count] = struct.unpack("<I", data.read(index_at + 4, 4))
    index = np.frombuffer(data.read(index_at + 8, 20 * count), "<u4").reshape(-1, 5)
    index = index[index[:, 4] > 0][:, (3, 2, 0, 1, 4)].astype(np.int64)
    return _Stack(location, summary, index) if len(index) and "Frames" in summary else None


def _others(stack: _Stack, names: list[str]) -> list[_Stack]:
    """Find the files beside it that hold other planes of the same acquisition."""
    prefix, mark, _ = stack.location.name.partition(_MARK)
    if not mark or prod(int(stack.summary.get(key, 1)) for key in _PLANNED) <= len(stack.planes):
        return []
    found, seen = [], {*map(tuple, stack.planes[:, :4].tolist())}
    for name in sorted(names, key=len):
        is_alike = name.startswith(prefix + _MARK) and name.endswith(".tif")
        if is_alike and name != stack.location.name:
            other = _stack(stack.location.parent / name)
            planes = {*map(tuple, other.planes[:, :4].tolist())} if other else set()
            # A copy of one of the files is an input of its own.
            if other and other.summary == stack.summary and not planes & seen:
                found.append(other)
                seen |= planes
    return found


def may_gain_files(name: str) -> bool:
    """Say by its name whether files may join this one without any change to it."""
    return _MARK in name


def other_members(location: Location) -> tuple[str, ...]:
    """List the other files of its acquisition, or none if it cannot be read."""
    with contextlib.suppress(OSError, ValueError, TypeError, OverflowError, struct.error):
        if _MARK in location.name and (stack := _stack(location)):
            return tuple(each.location.path for each in _others(stack, location.parent.names()))
    return ()


class _Position:
    def __init__(self, stacks: list[_Stack], number: int, files: Any) -> None:
        self.stacks, self.number, self.files = stacks, number, files
        self.summary = stacks[0].summary
        own = [stack.planes[stack.planes[:, 0] == number] for stack in stacks]
        seen = np.concatenate(own)[:, 1:4].max(axis=0) + 1
        claimed = (int(self.summary.get(key, 1)) for key in _PLANNED[1:])
        planned = list(map(max, seen.tolist(), claimed))
        if prod(planned) > _MOST_PLANES:
            raise overclaimed(f"{prod(planned):,} planes", stacks[0].location.size())
        self.present = np.zeros(planned, bool)
        self.places: dict[Shape, tuple[int, int]] = {}
        """Each plane has the number of its file, and its directory's offset."""
        for file, index in enumerate(own):
            self.present[*index[:, 1:4].T] = True
            self.places |= {tuple(row[1:4]): (file, row[4]) for row in index.tolist()}

    def _tags(self, place: tuple[int, ...], *codes: int) -> tuple[ByteRanges, dict[int, Any]]:
        file, at = self.places[place]
        data = self.files(self.stacks[file].location)
        found: dict[int, Any] = Dialect().parse(data.read, at, codes)
        return data, {code: entry.numbers for code, entry in found.items()}

    def _note(self, frame: int) -> dict[str, Any]:
        """Read what was noted of a frame's first plane."""
        with contextlib.suppress(KeyError, ValueError, TypeError):
            text = self._tags((frame, 0, 0), Tag.MICRO_MANAGER)[1][Tag.MICRO_MANAGER].tobytes()
            return dict(json.loads(text.rstrip(b"\0").decode(errors="replace")))
        return {}

    def _metadata(self, frames: int) -> Metadata:
        summary, sizes, note = self.summary, Sizes(), self._note(0)
        sizes.set("yx", note.get("PixelSizeUm") or summary.get("PixelSize_um"), "µm")
        sizes.set("z", abs(summary.get("z-step_um") or 0), "µm")
        sizes.set("t", (summary.get("Interval_ms") or 0) / 1000, "s")
        with contextlib.suppress(KeyError, ValueError, TypeError):
            chosen = sizes.frames_to_time(frames)
            stamps = {t: float(self._note(t)["ElapsedTime-ms"]) / 1000 for t in chosen}
            sizes.time(stamps, "s", keep_stated=summary.get("Interval_ms", 0) > _NO_INTERVAL_MS)
        for axis in "zyx":
            sizes.place(axis, note.get(f"{axis.upper()}PositionUm"), "µm")
        name = note.get("PositionName")
        if int(summary.get("Positions", 1)) > 1 and name in (None, "", "Default"):
            name = f"Pos{self.number}"
        names = [str(each) for each in summary.get("ChNames") or ()]
        colours = [f"{int(each) % 2**24:06X}" for each in summary.get("ChColors") or ()]
        found = sizes.applied_to(Metadata(storage=Storage("ome-tiff")))
        return found.named(None if name == "Default" else name).with_channel_lists(names, colours)

    def stored(self, warnings: list[str]) -> Stored:
        planes = self.present.shape
        if not self.present.all():
            planes, stopped = finished_part(self.present, "tcz")
            warnings = [*warnings, stopped]
        data, tags = self._tags((0, 0, 0), *_LAYOUT_TAGS)
        if lacking := [code.name for code in _LAYOUT_TAGS if not len(tags.get(code, ()))]:
            raise ImageError(f"the file is damaged: its first plane lacks the tag {lacking[0]}")
        if tags[Tag.COMPRESSION][0] != 1:
            raise ImageError("it is a compressed Micro-Manager stack, which is not supported")
        plane = tuple(int(tags[code][0]) for code in (Tag.HEIGHT, Tag.WIDTH, Tag.SAMPLES_PER_PIXEL))
        if not (dtype := _TYPES.get(bits := int(tags[Tag.BITS_PER_SAMPLE][0]))):
            raise ImageError(f"its samples of {bits} bits are not supported")
        if prod(plane) * bits // 8 > data.size:
            raise overclaimed(f"{plane[1]}×{plane[0]} pixels", data.size)

        def read_plane(place: Shape, y: slice, x: slice) -> np.ndarray:
            data, own = self._tags(place, Tag.STRIP_OFFSETS)
            offset = int(own[Tag.STRIP_OFFSETS][0])
            return data.window(offset, plane, dtype, (y, x, slice(0, plane[2])))

        metadata = replace(self._metadata(planes[0]), rgb=plane[2] == 3).warned(*warnings)
        leading = dict(zip("tcz", planes, strict=True))
        return from_planes(leading, plane, dtype, read_plane, metadata)


def open_series(location: Location) -> list[Stored]:
    """Return each position, or nothing for any other kind of TIFF."""
    if not (first := _stack(location)):
        return []
    stacks = [first, *_others(first, location.parent.names() if _MARK in location.name else [])]
    numbers = sorted({number for stack in stacks for number in stack.planes[:, 0].tolist()})
    files = lru_cache(8)(ByteRanges.of)
    positions = [_Position(stacks, number, files) for number in numbers]
    # Where it was stopped during the first frame, the last position may have no whole plane set.
    if len(positions) > 1 and not positions[-1].present[0, :, 0].all():
        positions.pop()
    planned, warnings = int(first.summary.get("Positions", 1)), []
    if len(positions) < planned:
        found = f"{len(positions)} of {planned} were found"
        warnings.append(f"some positions of the acquisition are missing: {found}")
    return [position.stored(warnings) for position in positions]
