"""A slide is written as one file, whose frames are all its tiles (TILED_FULL)."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np

from tvpipe.image import ImageInfo, Originals
from tvpipe.writers.dicom.files import header_of
from tvpipe.writers.dicom.identity import item, remove
from tvpipe.writers.dicom.placing import decimals
from tvpipe.writers.pyramid import Pyramid

_OFFSETS = tuple(f"{axis}OffsetInSlideCoordinateSystem" for axis in "XYZ")


def _millimetres(info: ImageInfo, axis: str) -> float:
    return info.placement.step(axis).to("millimeter") or 0.0


def _move_origin(dataset: Any, originals: Originals, info: ImageInfo) -> None:
    z, y, x = (at * _millimetres(info, a) for a, at in zip("zyx", originals.start, strict=True))
    directions = np.reshape(dataset.get("ImageOrientationSlide") or np.zeros(6), (2, 3))
    # The offset in z is in µm, unlike the others.
    shift = (*((x, y) @ directions)[:2], 1000 * z)
    for origin in dataset.get("TotalPixelMatrixOriginSequence") or ():
        for keyword, distance in zip(_OFFSETS, shift, strict=True):
            if distance:
                origin.update({keyword: decimals([(origin.get(keyword) or 0) + distance])})


def _optical_paths(originals: Originals) -> Iterator[Any]:
    for name, original in zip(originals.optical_paths or (), originals.planes[0], strict=True):
        paths = header_of(original).get("OpticalPathSequence") or ()
        own = (each for each in paths if name in ("", each.get("OpticalPathIdentifier")))
        yield next(own, item(OpticalPathIdentifier=name or "1"))


def fit(dataset: Any, originals: Originals, info: ImageInfo) -> None:
    (_, _, depth, height, width), paths = info.shape, list(_optical_paths(originals))
    [shared] = dataset.get("SharedFunctionalGroupsSequence") or [item()]
    [first, *_] = dataset.get("PerFrameFunctionalGroupsSequence") or [item()]
    [measures] = (
        shared.get("PixelMeasuresSequence") or first.get("PixelMeasuresSequence") or [item()]
    )
    if depth > 1 and (distance := _millimetres(info, "z")):
        measures.SpacingBetweenSlices = decimals([distance])
    shared.PixelMeasuresSequence, dataset.SharedFunctionalGroupsSequence = [measures], [shared]
    remove(dataset, "PerFrameFunctionalGroupsSequence DimensionIndexSequence")
    if len(paths) > 1:
        remove(shared, "OpticalPathIdentificationSequence")
    _move_origin(dataset, originals, info)
    if (dataset.TotalPixelMatrixRows, dataset.TotalPixelMatrixColumns) != (height, width):
        dataset.ImagedVolumeHeight = height * _millimetres(info, "y")
        dataset.ImagedVolumeWidth = width * _millimetres(info, "x")
    dataset.TotalPixelMatrixRows, dataset.TotalPixelMatrixColumns = height, width
    dataset.DimensionOrganizationType, dataset.TotalPixelMatrixFocalPlanes = "TILED_FULL", depth
    dataset.OpticalPathSequence, dataset.NumberOfOpticalPaths = paths, len(paths)
    tiles = -(-height // dataset.Rows) * -(-width // dataset.Columns)
    dataset.NumberOfFrames = tiles * depth * len(paths)


def tiles_of(pyramid: Pyramid, rows: int, columns: int, samples: int) -> Iterator[np.ndarray]:
    """Yield each tile as [y, x, sample]. Those at the border repeat their last pixels."""
    info, (_, _, depth, height, width) = pyramid.info, pyramid.info.shape
    # Reading a few tiles at once decodes each piece of the draft only a few times.
    span = columns * max(2**22 // (rows * columns), 1)
    for c, z, top, left in product(
        range(0, info.bands, samples), range(depth), range(0, height, rows), range(0, width, span)
    ):
        y, x = slice(top, min(top + rows, height)), slice(left, min(left + span, width))
        piece = pyramid.read((slice(0, 1), slice(c, c + samples), slice(z, z + 1), y, x))[0, :, 0]
        margins = ((0, rows - piece.shape[1]), (0, -piece.shape[2] % columns), (0, 0))
        piece = np.pad(np.moveaxis(piece, 0, -1), margins, "edge")
        yield from np.split(piece, piece.shape[1] // columns, axis=1)
