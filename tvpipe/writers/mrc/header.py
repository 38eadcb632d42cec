"""A result's header: the input's, changed only where the image is no longer the same."""

from math import isclose

import numpy as np

from tvpipe.core import series_comment, series_in
from tvpipe.image import AXES, ImageInfo, ImodFlag, MrcHeader, mrc_header

_IMAGES, _VOLUME = 0, 1
"""These are space groups."""
_MACHINES = {"<": b"\x44\x44", ">": b"\x11\x11"}
_BLANK = MrcHeader(bytes(mrc_header.SIZE)).with_fields(axes=(1, 2, 3), angles=90)
_FLOAT32_PRECISION = 1e-6


def is_rgb(info: ImageInfo) -> bool:
    """Only IMOD reads colour, so only what came in its mode goes back in it."""
    header = info.annotations.mrc or _BLANK
    return header["mode"] == mrc_header.RGB and (info.dtype, info.bands) == ("uint8", 3)


def stored_type(info: ImageInfo) -> str:
    """Programs disagree on bytes above 127, so those that may be are widened."""
    if info.dtype != "uint8" or is_rgb(info):
        return info.dtype
    return "int8" if info.bits == 4 else "uint16"


def angstroms(info: ImageInfo) -> tuple[dict[str, float | None], dict[str, float | None]]:
    """Return the voxel's size and the origin, each None where no unit is known."""
    place = info.placement
    sizes = {axis: place.step(axis).to("angstrom") for axis in place.spacing if axis != "t"}
    return sizes, {axis: at.to("angstrom") for axis, at in place.position.items()}


def _with_version(header: MrcHeader) -> MrcHeader:
    """Declare MRC2014, unless IMOD would then read the origin or the rows in another way."""
    if header.has_version or any(header["origin"]):
        return header
    header = header.with_flag(ImodFlag.STANDARD_ORIGIN, True)
    return header if header.is_fei else header.with_fields(version=mrc_header.VERSION)


def _space_group(header: MrcHeader, frames: int, depth: int) -> int:
    if frames > 1:
        stacked = 400 + header.space_group
        of_volumes = stacked if stacked in mrc_header.VOLUME_STACKS else 400 + _VOLUME
        return _IMAGES if depth == 1 else of_volumes
    # IMOD's tomograms have the space group of images, and are told apart by their sampling.
    is_marked = header.space_group or header["sampling"][2] > 1
    return max(int(header["space_group"]), _IMAGES) if is_marked or depth == 1 else _VOLUME


def _sampling(header: MrcHeader, info: ImageInfo, space_group: int) -> list[int]:
    """Keep a cell that is more than the box around the input. Any other becomes the result's."""
    sampling, box = header["sampling"], [info.shape[AXES.index(axis)] for axis in "xyz"]
    if min(sampling) < 1 or not header.has_own_cell:
        return box
    counts_sections = space_group in mrc_header.VOLUME_STACKS or not space_group
    return [*sampling[:2], box[2] if counts_sections else sampling[2]]


def _cell(header: MrcHeader, info: ImageInfo, sampling: list[int]) -> list[float]:
    sizes, cell = angstroms(info)[0], []
    for axis, count, length in zip("xyz", sampling, header["cell"], strict=True):
        assumed = sizes.get("x") if info.shape[2] == 1 else None
        wanted = count * (sizes.get(axis) or header.voxel_size.get(axis) or assumed or 0)
        cell.append(length if isclose(length, wanted, rel_tol=_FLOAT32_PRECISION) else wanted)
    return cell


def _first_indices(info: ImageInfo) -> dict[str, int]:
    starts = (n.value for n in info.annotations.notes if (n.domain, n.name) == ("MRC", "START"))
    indices = np.array(next(starts, "0 0 0").split(), np.int64).astype(np.int32)
    return dict(zip("xyz", indices.tolist(), strict=True))


def _origin(header: MrcHeader, info: ImageInfo) -> list[float]:
    (sizes, position), first = angstroms(info), _first_indices(info)
    is_implied = all(
        isclose(at or 0, first[axis] * (sizes.get(axis) or 1), rel_tol=_FLOAT32_PRECISION)
        for axis, at in position.items()
    )
    if not any(header["origin"]) and (is_implied or header.is_crystal):
        # An origin that the first indices already give is not given twice.
        return [0, 0, 0]
    own = zip("xyz", header["origin"], strict=True)
    return [
        at if (new := position.get(a)) is None else header.origin_sign * new + 0 for a, at in own
    ]


def _labels(header: MrcHeader, info: ImageInfo) -> list[bytes]:
    """Keep the input's: ChimeraX reads a rotation from them, and IMOD the tilt axis."""
    labels = [series_comment(info.series_name), *(e for e in header.labels if not series_in(e))]
    return [each[:80] for each in labels if each][:10]


def header_of(info: ImageInfo) -> MrcHeader:
    """Fill in all but the statistics."""
    from mrcfile.utils import mode_from_dtype

    header = _with_version(info.annotations.mrc or _BLANK)
    if not header.extended_fits(info.shape):
        header = header.with_extended(b"")
    order, frames = header.order_for(info.shape), info.shape[0]
    columns, rows, depth = (info.shape[AXES.index(axis)] for axis in order)
    mode = mrc_header.RGB if is_rgb(info) else mode_from_dtype(np.dtype(stored_type(info)))
    if mode == mrc_header.BYTES:
        header = header.with_flag(ImodFlag.SIGNED_BYTES, info.dtype == "int8")
        header = header.with_flag(ImodFlag.TWO_PIXELS_A_BYTE, False)
    axes = ["xyz".index(axis) + 1 for axis in order]
    if header["axes"][1] == -axes[1]:
        axes[1] *= -1
    space_group = _space_group(header, frames, depth)
    sampling, labels = _sampling(header, info, space_group), _labels(header, info)
    return header.with_fields(
        counts=(columns, rows, frames * depth),
        mode=mode,
        starts=[_first_indices(info)[axis] for axis in order],
        sampling=sampling,
        cell=_cell(header, info, sampling),
        angles=header["angles"] if header.is_skewed else 90,
        axes=axes,
        space_group=space_group,
        origin=_origin(header, info),
        signature=b"MAP ",
        machine=_MACHINES[header.byte_order],
        label_count=len(labels),
        labels=labels + [b""] * (10 - len(labels)),
    )
