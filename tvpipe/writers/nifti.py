"""Gzipped NIfTI."""

import gzip
import json
import struct
from math import prod
from typing import IO, Any

import numpy as np

from tvpipe.core import NIFTI, series_comment
from tvpipe.image import METRES, Calibration, ImageInfo, Orientation, Placement
from tvpipe.storage import Location
from tvpipe.writers.checks import Damaged
from tvpipe.writers.losses import Trait
from tvpipe.writers.options import WriteOptions
from tvpipe.writers.pyramid import Pyramid

_LENGTHS = {"meter": "meter", "millimeter": "mm", "micrometer": "micron"}
_TIMES = {
    "second": ("sec", 1),
    "millisecond": ("msec", 1),
    "microsecond": ("usec", 1),
    "nanosecond": ("usec", 1e-3),
    "minute": ("sec", 60),
    "hour": ("sec", 3600),
    "day": ("sec", 86400),
}
_LONGEST_IN_VERSION_1 = 32767
_FIELDS = {348: ("<40x8h", "<72xh", "<108xf"), 540: ("<16x8q", "<14xh", "<168xq")}
"""nifti1.h and nifti2.h put `dim`, `bitpix` and `vox_offset` here. The key is `sizeof_hdr`."""


def objection(info: ImageInfo) -> str | None:
    if not NIFTI.is_installed:
        return f"format nifti needs a library that is not installed: {NIFTI.command}"
    if info.dtype == "float16":
        return "format nifti cannot hold float16: use --dtype float32"
    return None


def _is_rgb(info: ImageInfo) -> bool:
    return info.rgb and info.dtype == "uint8" and info.bands == 3


def _calibration(info: ImageInfo) -> Calibration | None:
    """Return the straight line that all channels share, since NIfTI holds only one."""
    line = info.common_calibration
    return None if line is None or line.curve or _is_rgb(info) else line


def _display_range(info: ImageInfo) -> tuple[float, float] | None:
    ranges = {each.display_range for each in info.channels[: info.bands]}
    return ranges.pop() if len(ranges) == 1 else None


def drops(info: ImageInfo) -> set[Trait]:
    kept = {Trait.PIXEL_SIZE, Trait.SLICE_DISTANCE, Trait.FRAME_INTERVAL, Trait.ORIENTATION}
    kept |= {Trait.START, Trait.INTENT}
    if info.placement.orientation:
        kept.add(Trait.POSITION)
    # It has no place for a unit. Hounsfield's are what every reader of CT assumes.
    if (line := _calibration(info)) and line.unit in ("", "HU"):
        kept.add(Trait.CALIBRATION)
    if line and _display_range(info):
        kept.add(Trait.DISPLAY_RANGE)
    return set(Trait) - kept


def _affine(matrix: tuple[float, ...]) -> np.ndarray:
    return np.vstack([np.reshape(matrix, (3, 4)), (0, 0, 0, 1)])


def _without_shear(affine: np.ndarray) -> np.ndarray | None:
    """Keep the slices' own plane, and stack them along its normal, as dcm2niix does.

    Return None if the axes span no volume.
    """
    directions, lengths = np.linalg.qr(affine[:3, :3])
    if not np.diag(lengths).all():
        return None
    upright = affine.copy()
    upright[:3, :3] = directions * np.diag(lengths)
    return upright


def _orient(header: Any, place: Orientation) -> None:
    """Write both forms. ITK cannot use a sheared sform, and opens its file only by a qform."""
    if place.matrix:
        header.set_sform(_affine(place.matrix), place.code)
    rigid, code = (place.rigid, place.rigid_code) if place.rigid else (place.matrix, place.code)
    if rigid and (qform := _without_shear(_affine(rigid))) is not None:
        header.set_qform(qform, code)


def _place(header: Any, placement: Placement) -> None:
    unit, place = placement.units.get("x"), placement.orientation
    if unit in METRES and unit not in _LENGTHS:
        unit = "micrometer" if METRES[unit] < 1e-3 else "millimeter"
    header.set_xyzt_units(_LENGTHS.get(unit or "", "unknown"))
    if place:
        _orient(header, place)
    # A qform that was made from the sform has set the distance between the slices' planes.
    has_depth = header["qform_code"] and place and not place.rigid
    for number, axis in enumerate("xy" if has_depth else "xyz", 1):
        if axis in placement.spacing:
            size = placement.step(axis)
            header["pixdim"][number] = size.to(unit) or size.value


def _noted(info: ImageInfo, name: str) -> dict[str, Any]:
    """Return fields of a NIfTI input's header, as `readers/nifti/notes.py` noted them."""
    notes = (each for each in info.annotations.notes if (each.domain, each.name) == ("NIfTI", name))
    return next((json.loads(each.value) for each in notes), {})


def _time(header: Any, info: ImageInfo) -> None:
    place, own = info.placement, _noted(info, "FOURTH_AXIS")
    unit, factor = _TIMES.get(place.units.get("t", ""), ("unknown", 1))
    step = place.step("t").value
    # What a single volume says of time does not tell how far apart a stack's volumes are.
    if own and "t" not in place.units and ("t" in place.spacing or info.shape[0] == 1):
        unit, step = own["unit"], place.step("t", own["step"]).value
    header.set_xyzt_units(header.get_xyzt_units()[0], unit)
    header["pixdim"][4], header["toffset"] = step * factor, place.start_time * factor


def _acquisition(header: Any, info: ImageInfo) -> None:
    if axes := _noted(info, "ENCODING_AXES"):
        header.set_dim_info(axes["frequency"], axes["phase"], axes["slices"])
    timing = _noted(info, "SLICE_TIMING")
    # The order in which the slices were taken holds only while they are all there.
    if timing and timing["count"] == info.shape[-1 - timing["axis"]]:
        header["slice_code"] = timing["order"]
        header["slice_start"], header["slice_end"] = timing["first"], timing["last"]
        if timing["unit"] == header.get_xyzt_units()[1]:
            header["slice_duration"] = timing["duration"]


def _intent(header: Any, info: ImageInfo) -> None:
    if intent := _noted(info, "INTENT"):
        header["intent_code"] = intent["code"]
        header["intent_name"] = intent["name"].encode("latin-1")
        header["intent_p1"], header["intent_p2"], header["intent_p3"] = intent["parameters"]
    elif info.labels is not None:
        header.set_intent("label")


def _header(info: ImageInfo) -> bytes:
    import nibabel

    frames, _, depth, height, width = info.shape
    shape = [width, height, depth, frames, 1 if _is_rgb(info) else info.bands]
    is_in_space = info.placement.orientation or "z" in info.placement.spacing
    while len(shape) > (3 if is_in_space else 2) and shape[-1] == 1:
        shape.pop()
    is_small = max(shape) <= _LONGEST_IN_VERSION_1
    kind: Any = nibabel.Nifti1Header if is_small else nibabel.Nifti2Header
    header = kind(endianness="<")
    header.set_data_dtype("RGB" if _is_rgb(info) else info.dtype)
    header.set_data_shape(shape)
    header.set_data_offset(kind.single_vox_offset)
    _place(header, info.placement)
    _time(header, info)
    _acquisition(header, info)
    _intent(header, info)
    if line := _calibration(info):
        header.set_slope_inter(line.scale, line.offset)
        if ends := _display_range(info):
            low, high = sorted(end * line.scale + line.offset for end in ends)
            header["cal_min"], header["cal_max"] = low, high
    header["descrip"] = series_comment(info.series_name)[:79]
    return bytes(header.binaryblock).ljust(kind.single_vox_offset, b"\0")


def export(pyramid: Pyramid, target: Location, options: WriteOptions) -> None:
    info, dtype = pyramid.info, np.dtype(pyramid.info.dtype).newbyteorder("<")
    groups = [slice(0, 3)] if _is_rgb(info) else [slice(c, c + 1) for c in range(info.bands)]
    with target.writing() as file, gzip.GzipFile("", "wb", 1, file, mtime=0) as packed:
        packed.write(_header(info))
        for c, t, z in np.ndindex(len(groups), info.shape[0], info.shape[2]):
            for band in pyramid.bands(t, groups[c], z):
                packed.write(band.astype(dtype, copy=False).tobytes())


def check(file: IO[bytes], size: int, decode: bool) -> None:
    """Check its length against its header, which tvpipe wrote and so is little-endian."""
    header = file.read(max(_FIELDS))
    fields = _FIELDS[int.from_bytes(header[:4], "little")]
    (axes, *lengths), (bits,), (offset,) = (struct.unpack_from(each, header) for each in fields)
    if size != int(offset) + prod(lengths[:axes]) * bits // 8:
        raise Damaged("it is cut short")
