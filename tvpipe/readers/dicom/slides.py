"""Whole slides, whose frames are the tiles of one large picture (PS3.3, C.7.6.17.3)."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field, replace
from itertools import product
from math import prod

import numpy as np

from tvpipe.core import ImageError
from tvpipe.image import Annotations, Metadata, Originals, Photo, Region, Storage, extent
from tvpipe.readers.common import Sizes
from tvpipe.readers.contract import Stored, check_size
from tvpipe.readers.dicom.decoded import frame_reader
from tvpipe.readers.dicom.frames import Frame
from tvpipe.readers.dicom.header import Header
from tvpipe.readers.dicom.originals import original_of, stored_step
from tvpipe.readers.dicom.pixels import Pixels
from tvpipe.readers.dicom.values import rescaled_type, with_values
from tvpipe.storage import Location, naming

_NOT_THE_SPECIMEN = {"LABEL", "OVERVIEW", "THUMBNAIL", "LOCALIZER"}
_NEXT_LEVEL = 1.2
"""The pixels of a reduced level are at least this much larger."""
_OFFSETS = ("XOffsetInSlideCoordinateSystem", "YOffsetInSlideCoordinateSystem")
_DEPTH = "ZOffsetInSlideCoordinateSystem"
_PLACE = ("RowPositionInTotalImagePixelMatrix", "ColumnPositionInTotalImagePixelMatrix")


def _size(header: Header) -> tuple[int, int]:
    return int(header.get("TotalPixelMatrixRows")), int(header.get("TotalPixelMatrixColumns"))


def _full_resolution(files: list[Pixels]) -> list[Pixels]:
    """Leave out the label, which may name the patient, the overview and the reduced levels."""
    kinds = [set(each.header.values.get("ImageType", ())) for each in files]
    files = [
        f for f, kind in zip(files, kinds, strict=True) if not kind & _NOT_THE_SPECIMEN
    ] or files
    sizes = [each.header.get("PixelSpacing", 0) for each in files]
    if min(sizes) <= 0:
        sizes = [1 / max(_size(each.header)) for each in files]
    return [
        file for file, size in zip(files, sizes, strict=True) if size < _NEXT_LEVEL * min(sizes)
    ]


def _origin(header: Header) -> dict[str, tuple[float, ...]]:
    return dict(*header.items("TotalPixelMatrixOriginSequence")[:1])


@dataclass
class _Slide:
    size: tuple[int, int]
    tile: tuple[int, int]
    tiles: dict[tuple[str, float], dict[tuple[int, int], Frame]] = field(default_factory=dict)
    """Each optical path and depth has its tiles, by their row and column."""

    @property
    def grid(self) -> tuple[int, int]:
        return -(-self.size[0] // self.tile[0]), -(-self.size[1] // self.tile[1])

    def _in_full(self, pixels: Pixels) -> Iterator[tuple[str, float, int, int]]:
        """Tiles run along a row, then down, then through the focal planes and the paths."""
        header = pixels.header
        paths = [each.get("OpticalPathIdentifier", ("",))[0] for each in _paths(header)] or [""]
        depth = int(header.get("TotalPixelMatrixFocalPlanes", 1))
        shape, first = (
            (len(paths), depth, *self.grid),
            header.get("ConcatenationFrameOffsetNumber", 0),
        )
        is_part = bool(header.get("ConcatenationUID"))
        if first + header.count > prod(shape) or (not is_part and header.count < prod(shape)):
            held = f"it has {header.count} tiles, and its picture needs {prod(shape)}"
            raise ImageError(f"the file is truncated or damaged: {held}")
        # The distance is in mm, and depths are in µm.
        step = 1000 * header.get("SpacingBetweenSlices", 0) or 1
        top = _origin(header).get(_DEPTH, (0,))[0]
        numbers = np.unravel_index(np.arange(header.count) + int(first), shape)
        for path, z, row, column in zip(*(each.tolist() for each in numbers), strict=True):
            yield paths[path], top + z * step, row, column

    def _as_stated(self, frames: list[Frame]) -> Iterator[tuple[str, float, int, int]]:
        for frame in frames:
            places = [
                divmod(frame.get(w, 1) - 1, n) for w, n in zip(_PLACE, self.tile, strict=True)
            ]
            if any(rest for _, rest in places):
                raise ImageError("its tiles overlap or lie on no grid, which is not supported")
            depth = frame.get(_DEPTH, 0)
            yield (
                frame.get("OpticalPathIdentifier", ""),
                depth,
                int(places[0][0]),
                int(places[1][0]),
            )

    def add(self, pixels: Pixels) -> None:
        header = pixels.header
        is_stated = bool(header.frames) and _PLACE[0] in header.frames[0]
        if is_stated and len(header.frames) != header.count:
            raise ImageError(f"it has {header.count} frames, and describes {len(header.frames)}")
        if not (
            is_stated
            or header.count == 1
            or header.get("DimensionOrganizationType") == "TILED_FULL"
        ):
            raise ImageError("it does not say where its tiles lie, and is not TILED_FULL")
        frames = [
            Frame(pixels, n, header.frames[n] if is_stated else {}) for n in range(header.count)
        ]
        places = self._as_stated(frames) if is_stated else self._in_full(pixels)
        for frame, (path, depth, row, column) in zip(frames, places, strict=True):
            self.tiles.setdefault((path, round(depth, 3)), {})[row, column] = frame


def _paths(header: Header) -> list[dict[str, tuple[str, ...]]]:
    return header.items("OpticalPathSequence")


def _metadata(first: Frame, depths: list[float]) -> Metadata:
    sizes, header = Sizes(), first.pixels.header
    for axis, size in zip("yx", first.numbers("PixelSpacing", 2), strict=False):
        sizes.set(axis, round(1000 * size, 9), "µm")
    if len(depths) > 1 and (first.all(_DEPTH) or first.get("SpacingBetweenSlices")):
        sizes.set("z", round((depths[-1] - depths[0]) / (len(depths) - 1), 6), "µm")
    paths = header.dataset.get("OpticalPathSequence") or [{}]
    photo = Photo(icc=bytes(paths[0].get("ICCProfile") or b""))
    return Metadata(
        placement=sizes.placement(),
        storage=Storage("ome-tiff", reading=2, dicom_step=stored_step([first])),
        annotations=Annotations(photo),
    )


def _pieces(part: slice, tile: int) -> Iterator[tuple[int, slice, slice]]:
    """Yield each tile that a range meets, with the piece's range in the tile and in the window."""
    for number in range(part.start // tile, -(-part.stop // tile)):
        start, stop = max(part.start, number * tile), min(part.stop, (number + 1) * tile)
        own = slice(start - number * tile, stop - number * tile)
        yield number, own, slice(start - part.start, stop - part.start)


def _stored(slide: _Slide, location: Location) -> Stored:
    paths = list(dict.fromkeys(path for path, _ in slide.tiles))
    depths, planes = sorted({depth for _, depth in slide.tiles}), list(slide.tiles.values())
    frames = [frame for plane in planes for frame in plane.values()]
    if len(planes) < len(paths) * len(depths) or any(p.keys() != planes[0].keys() for p in planes):
        raise ImageError("its optical paths and focal planes do not all have the same tiles")
    is_sparse = len(planes[0]) < prod(slide.grid)
    if is_sparse and not frames[0].own:
        raise ImageError("its series is incomplete: a file with some of its tiles is missing")
    (dtype, bits), decoded = rescaled_type(frames), frame_reader(frames[0], location)
    samples = frames[0].pixels.sample().size
    lengths = {
        "c": len(paths),
        "z": len(depths),
        "y": slide.size[0],
        "x": slide.size[1],
        "s": samples,
    }
    axes = "".join(axis for axis, length in lengths.items() if length > 1 or axis in "yx")

    def read(index: Region) -> np.ndarray:
        parts = dict.fromkeys(lengths, slice(0, 1)) | dict(zip(axes, index, strict=True))
        window = np.zeros(extent(tuple(parts.values())), dtype)
        rows, columns = (list(_pieces(parts[a], n)) for a, n in zip("yx", slide.tile, strict=True))
        for (c, path), (z, depth) in product(
            enumerate(paths[parts["c"]]), enumerate(depths[parts["z"]])
        ):
            for (row, y, down), (column, x, across) in product(rows, columns):
                if frame := slide.tiles[path, depth].get((row, column)):
                    window[c, z, down, across] = np.atleast_3d(decoded(frame))[y, x, parts["s"]]
        return window.reshape(extent(index))

    def read_mask(y: slice, x: slice) -> np.ndarray:
        mask = np.zeros(extent((y, x)), bool)
        for (row, _, down), (column, _, across) in product(*map(_pieces, (y, x), slide.tile)):
            mask[down, across] = (row, column) in planes[0]
        return mask

    def originals(region: Region) -> Originals:
        firsts = (next(iter(slide.tiles[path, depths[0]].values())) for path in paths)
        _, _, z, y, x = (part.start for part in region)
        return Originals([list(map(original_of, firsts))], (z, y, x), tuple(paths))

    metadata = with_values(replace(_metadata(frames[0], depths), bits=bits), frames)
    metadata = metadata.with_channel_lists(names=paths if len(paths) > 1 else ())
    shape = tuple(lengths[axis] for axis in axes)
    block = tuple(dict(zip("yx", slide.tile, strict=True)).get(axis, 1) for axis in axes)
    stored = Stored(shape, axes, dtype, read, metadata, block, originals=originals)
    return replace(stored, read_mask=read_mask) if is_sparse else stored


def slides_in(files: list[Pixels], location: Location) -> list[Stored]:
    """Return an image for each scanned area, at its full resolution."""
    slides: dict[Hashable, _Slide] = {}
    for pixels in _full_resolution(files):
        header = pixels.header
        with naming(header.location, unless=location):
            check_size(size := _size(header))
            kind = map(header.get, ("SamplesPerPixel", "BitsAllocated"))
            key = (size, header.plane, *kind, *map(_origin(header).get, _OFFSETS))
            slides.setdefault(key, _Slide(size, header.plane)).add(pixels)
    return [_stored(slide, location) for slide in slides.values()]
