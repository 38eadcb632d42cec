"""A mosaic is one frame that holds all the slices of a volume, row by row."""

import warnings
from math import ceil, sqrt
from typing import Any

import numpy as np

from tvpipe.core import ImageError
from tvpipe.readers.dicom.frames import Frame
from tvpipe.readers.dicom.header import UIH_SLICES
from tvpipe.readers.dicom.tags import values_in

_COUNT = "NumberOfImagesInMosaic"
_MOST_ENLARGED = 2
"""Siemens interpolates a slice by this factor."""
_WAY_OUT = "export the series again, with its private tags"


def _siemens_header(dataset: Any) -> dict[str, Any]:
    with warnings.catch_warnings(action="ignore"):
        from nibabel.nicom import csareader

    try:
        tags = (csareader.get_csa_header(dataset) or {}).get("tags", {})
    except Exception:  # nibabel fails in many ways on what an anonymiser has left.
        return {}
    return {name: each["items"] for name, each in tags.items() if each["items"]}


def _tile(frame: Frame, count: int, is_square: bool) -> tuple[int, int, int]:
    """Return the rows and the columns of a slice, and the number of slices in a row."""
    rows, columns = frame.plane
    across = ceil(sqrt(max(count, 1)))
    down = across if is_square else -(-count // across)
    if count < 1 or rows % down or columns % across:
        raise ImageError(f"its mosaic of {columns}×{rows} does not divide into {count} slices")
    return rows // down, columns // across, across


def _slices(sheet: Frame, corners: list[Any], tile: tuple[int, int, int]) -> list[Frame]:
    (rows, columns, across), frames = tile, []
    for number, corner in enumerate(corners):
        top, left = number // across * rows, number % across * columns
        own = {"Rows": (rows,), "Columns": (columns,), "ImagePositionPatient": tuple(corner)}
        window = slice(top, top + rows), slice(left, left + columns)
        frames.append(Frame(sheet.pixels, sheet.number, sheet.own | own, window=window))
    return frames


def _of_siemens(sheet: Frame) -> list[Frame]:
    """The stated position is that of a slice as large as the whole sheet, with the same centre."""
    private = _siemens_header(sheet.pixels.header.dataset)
    [count, *_] = private.get(_COUNT) or [sheet.get("SiemensSlicesInMosaic")]
    if not count:
        raise ImageError(f"it is a mosaic that does not say how many slices it holds: {_WAY_OUT}")
    directions, pixel = sheet.directions, sheet.numbers("PixelSpacing", 2)
    distance = sheet.get("SpacingBetweenSlices") or sheet.get("SliceThickness")
    if directions is None or not (sheet.corner and pixel and distance):
        raise ImageError(f"it is a mosaic that does not say where its slices lie: {_WAY_OUT}")
    tile = _tile(sheet, int(count), is_square=True)
    margins = np.subtract(sheet.plane, tile[:2]) / 2 * pixel
    first = sheet.corner + margins[::-1] @ directions[:2]
    normal = private.get("SliceNormalVector", ())
    if len(normal) != 3:
        # Siemens counts to the left, the back or the head, whichever is nearest to the normal.
        normal = np.eye(3)[np.abs(directions[2]).argmax()]
    step = directions[2] * np.copysign(distance, directions[2] @ normal)
    frames = _slices(sheet, (first + np.arange(count)[:, None] * step).tolist(), tile)
    if "SliceNormalVector" not in private:
        frames[0].doubt = (
            "its mosaic has lost Siemens's private header, so the slices were taken to run in "
            "the usual direction: check that the result is not mirrored"
        )
    return frames


def _of_uih(sheet: Frame) -> list[Frame]:
    from pydicom.values import convert_SQ

    element = sheet.pixels.header.dataset.get(UIH_SLICES)
    items = element.value if element else ()
    items = convert_SQ(items, True, True) if isinstance(items, bytes) else items or ()
    corners = [values_in(each).get("ImagePositionPatient", ()) for each in items]
    count = int(sheet.get("UIHSlicesInGrid", len(corners)))
    if len(corners) != count or {len(each) for each in corners} != {3}:
        raise ImageError(f"it is a mosaic that does not say where its slices lie: {_WAY_OUT}")
    return _slices(sheet, corners, _tile(sheet, count, is_square=False))


def _has_lost_its_type(frame: Frame) -> bool:
    """Slices that another program unpacked may keep the count too, but are as small as acquired."""
    is_siemens = frame.get("Manufacturer", "").upper().startswith("SIEMENS")
    if not is_siemens or frame.pixels.header.frames:
        return False
    acquired = min(filter(None, frame.all("AcquisitionMatrix")), default=0)
    count = frame.get("SiemensSlicesInMosaic", 0)
    # To parse the private header of every plain slice would be slow.
    if not count and min(frame.plane) > _MOST_ENLARGED * acquired > 0:
        [count, *_] = _siemens_header(frame.pixels.header.dataset).get(_COUNT) or [0]
    return bool(count > 1 and min(frame.plane) >= ceil(sqrt(count)) * acquired)


def unpacked(frame: Frame) -> list[Frame]:
    """Return the slices of a mosaic, or else the frame itself."""
    header, kind = frame.pixels.header, frame.all("ImageType")
    if not header.frames:
        is_uih = header.get("UIHSlicesInGrid", 0) > 1 and UIH_SLICES in header.dataset
        if is_uih or "VFRAME" in kind or "GRID" in kind:
            return _of_uih(frame)
    return _of_siemens(frame) if "MOSAIC" in kind or _has_lost_its_type(frame) else [frame]
