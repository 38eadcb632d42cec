"""The voxel size of a series, and its place in the scanner."""

from dataclasses import replace

import numpy as np

from tvpipe.image import Metadata, Orientation
from tvpipe.readers.common import Sizes
from tvpipe.readers.dicom import places
from tvpipe.readers.dicom.frames import Frame

_TO_RAS = np.array([[-1], [-1], [1]])
_SCANNER = 1
_CENTIMETRES = 3
"""An ultrasound region gives lengths this code. Its other units are of time and velocity."""
_PIXEL_SIZES = ("PixelSpacing", "ImagerPixelSpacing", "ImagePlanePixelSpacing")
_MOVED = 0.5
"""Volumes that lie further apart than this fraction of a pixel have a warning."""


def _ultrasound_pixel(first: Frame) -> tuple[tuple[float, ...], list[str]]:
    """Return the pixel size in mm, if all the regions that have a scale agree on it."""
    scales = set()
    for region in first.pixels.header.dataset.get("SequenceOfUltrasoundRegions") or ():
        units = {region.get(f"PhysicalUnits{axis}Direction") for axis in "XY"}
        sizes = tuple(round(10 * abs(region.get(f"PhysicalDelta{a}") or 0), 9) for a in "YX")
        ends = (region.get(f"RegionLocationMax{axis}1") or 0 for axis in "YX")
        if all(end > length for end, length in zip(ends, first.plane, strict=True)):
            return (), ["it is smaller than its ultrasound regions say, so it has no pixel size"]
        # A trace of the heartbeat has no unit along y, and is only drawn over the picture.
        if region.get("PhysicalUnitsYDirection"):
            scales.add(sizes if units == {_CENTIMETRES} else ())
    if len(scales) > 1:
        return (), ["its ultrasound regions have different scales, so it has no one pixel size"]
    return next(iter(scales), ()), []


def _step(slices: places.Slices) -> tuple[np.ndarray, list[str]]:
    """Return the step from slice to slice, along a row, a column and the normal."""
    corners = places.first_corners(slices)
    if len(slices) == 1:
        return np.array([0, 0, abs(slices[0][0].get("SliceThickness") or 1.0)]), []
    if places.is_even(corners):
        return places.mean_step(corners), []
    step, cause = places.mean_step(corners), ""
    if (gap := places.first_gap(corners)) is not None:
        step = np.quantile(np.diff(corners, axis=0), 0.5, axis=0, method="lower")
        a, b = (each[0].location.name for each in slices[gap : gap + 2])
        cause = f": one may be missing between {a} and {b}"
    off = f"and up to {places.astray(corners, step):.3g} mm from their place"
    return step, [f"its slices are unevenly spaced, but the result's are even, {off}{cause}"]


def _movement(slices: places.Slices, pixel: tuple[float, ...]) -> list[str]:
    corners = places.corners_of(slices[0])
    if (far := np.linalg.norm(corners - corners[0], axis=1).max()) <= _MOVED * min(pixel):
        return []
    return [f"its volumes lie up to {far:.3g} mm apart, and were all given the place of the first"]


def geometry_of(slices: places.Slices) -> Metadata:
    first, sizes = slices[0][0], Sizes()
    stated = (first.numbers(keyword, 2) for keyword in _PIXEL_SIZES)
    pixel = next((each for each in stated if each and min(each) > 0), ())
    pixel, warnings = (pixel, []) if pixel else _ultrasound_pixel(first)
    for axis, size in zip("yx", pixel, strict=False):
        sizes.set(axis, size, "mm")
    step, uneven = _step(slices)
    warnings += uneven
    directions = first.directions
    if directions is None or not pixel or not places.is_placed([each[0] for each in slices]):
        if len(slices) > 1 and not first.is_only_ordered:
            sizes.set("z", round(step[2], 6), "mm")
        return Metadata(placement=sizes.placement(), warnings=tuple(warnings))
    sizes.set("z", round(step[2], 6), "mm")

    def matrix(along_z: np.ndarray) -> tuple[float, ...]:
        columns = [directions[0] * pixel[1], directions[1] * pixel[0], along_z, first.corner]
        return tuple((_TO_RAS * np.column_stack(columns)).ravel().tolist())

    # A tilted gantry shears the volume. ITK opens none that lacks a rigid matrix as well.
    sheared, rigid = matrix(np.linalg.solve(directions, step)), matrix(directions[2] * step[2])
    orientation = Orientation(sheared, _SCANNER, rigid, _SCANNER)
    placement = replace(sizes.placement(), orientation=orientation)
    return Metadata(placement=placement, warnings=(*warnings, *_movement(slices, pixel)))
