"""Each file of the input gives a file of the result, and so does each slice of a mosaic."""

from collections.abc import Callable, Hashable, Iterator
from functools import lru_cache
from typing import Any

import numpy as np

from tvpipe.image import ImageInfo, Original, Originals
from tvpipe.storage import Location, naming
from tvpipe.writers.dicom import placing, slides
from tvpipe.writers.dicom.files import header_of, write_file
from tvpipe.writers.dicom.identity import Derivation
from tvpipe.writers.dicom.samples import Samples, restate_rescale, unscaled
from tvpipe.writers.losses import Trait
from tvpipe.writers.options import WriteOptions, numbered_name
from tvpipe.writers.pyramid import Pyramid

SUFFIX = ".dcm"
_Planes = dict[tuple[int, int], Original]
"""Some planes of the image, each by its t and z, have these originals."""
_Read = Callable[[int, int], np.ndarray]
"""It gives the result's plane at t and z, as [y, x, channel]."""
_Target = Callable[[int], Location]
"""It gives the place of the file with a number."""
_MOST_READ = 2**24


def objection(info: ImageInfo) -> str | None:
    if info.storage.dicom_step is None:
        return "format dicom needs a DICOM input, whose study and patient it keeps: use nifti"
    if info.labels is not None:
        return "format dicom cannot hold a segmentation, which is only copied: use its own file"
    return None


def drops(info: ImageInfo) -> set[Trait]:
    """All else that a DICOM input has is in its headers, which are kept."""
    return {Trait.MASK}


def _plane_reader(pyramid: Pyramid) -> _Read:
    """Read a few slices at once, since the draft of a volume is stored in such blocks."""
    info, depth = pyramid.info, pyramid.info.shape[2]
    count = max(min(pyramid.tile[0], _MOST_READ * depth * info.shape[0] // info.pixels), 1)

    @lru_cache(1)
    def block(t: int, first: int) -> np.ndarray:
        slices = slice(first, min(first + count, depth))
        return np.moveaxis(
            pyramid.read((slice(t, t + 1), info.whole[1], slices, *info.whole[3:]))[0], 0, -1
        )

    return lambda t, z: block(t, z - z % count)[z % count]


def _by_file(originals: Originals) -> Iterator[_Planes]:
    files: dict[Hashable, _Planes] = {}
    for t, volume in enumerate(originals.planes):
        for z, original in enumerate(volume):
            key = (t, z) if original.is_from_mosaic else original.path
            files.setdefault(key, {})[t, z] = original
    return (dict(sorted(each.items(), key=lambda pair: pair[1].number)) for each in files.values())


def _header(original: Original) -> Any:
    with naming(Location(original.path), unless=None):
        return header_of(original)


def _coarsened(planes: _Planes, samples: Samples, read: _Read) -> _Planes:
    """Give the frames of one file rescales that hold them. Those that shared one still do."""
    ends: dict[tuple[float, float], list[float]] = {}
    for at, each in planes.items():
        plane = read(*at)
        ends.setdefault(each.rescale, []).extend((plane.min(), plane.max()))
    return {
        at: each._replace(rescale=samples.coarsened(each, np.array(ends[each.rescale])))
        for at, each in planes.items()
    }


def _write_volumes(pyramid: Pyramid, originals: Originals, made: Derivation, to: _Target) -> None:
    info, read, files = pyramid.info, _plane_reader(pyramid), list(_by_file(originals))
    every = (unscaled(read(*at), each) for planes in files for at, each in planes.items())
    samples, are_held = Samples.of(_header(originals.planes[0][0]), info).holding(every)
    for number, planes in enumerate(files, 1):
        dataset = _header(next(iter(planes.values())))
        if not are_held:
            planes = _coarsened(planes, samples, read)
        first, *_ = frames = list(planes.values())
        placing.fit(dataset, frames, originals.start[1:], info)
        made.apply(dataset, number, [each.number for each in frames])
        samples.describe(dataset, info, first)
        restate_rescale(dataset, frames)
        stored = (samples.stored(read(*at), each, info.nodata) for at, each in planes.items())
        write_file(to(number), dataset, samples.dtype, stored)


def _write_slide(pyramid: Pyramid, originals: Originals, made: Derivation, to: _Target) -> None:
    info, first = pyramid.info, originals.planes[0][0]
    samples = Samples.of(dataset := _header(first), info)
    slides.fit(dataset, originals, info)
    made.apply(dataset, 1, None)
    samples.describe(dataset, info, first)
    tiles = slides.tiles_of(pyramid, dataset.Rows, dataset.Columns, dataset.SamplesPerPixel)
    write_file(
        to(1), dataset, samples.dtype, (samples.stored(t, first, info.nodata) for t in tiles)
    )


def export(pyramid: Pyramid, target: Location, options: WriteOptions) -> None:
    assert options.originals is not None
    originals, made = options.originals(), Derivation(options.steps, options.description)
    write = _write_volumes if originals.optical_paths is None else _write_slide
    write(pyramid, originals, made, lambda number: target / numbered_name(number, SUFFIX))
