"""An MRC file as an image: what its sections are, and where they lie."""

from functools import partial
from math import ceil

from tvpipe.core import ImageError, extras, series_in
from tvpipe.image import (
    Annotations,
    FrameValues,
    Metadata,
    MrcHeader,
    Note,
    Placement,
    Storage,
    mrc_header,
)
from tvpipe.readers.common import MaybeGzipped, Sizes
from tvpipe.readers.contract import Reader, ReadOptions, Stored, check_size
from tvpipe.readers.mrc.extended import tilt_angles, with_extended
from tvpipe.readers.mrc.header import (
    check_priism,
    parsed,
    recognises,
    with_sound_origin,
)
from tvpipe.readers.mrc.samples import counting_pixels, read_four_bits, samples_of
from tvpipe.storage import Location

_PACKED = [kind + how for kind in (".mrc", ".mrcs", ".map", ".ccp4") for how in (".gz", ".bz2")]
_SUFFIXES = (".mrc", ".mrcs", ".ccp4", *_PACKED)
_SHARED = (".map", ".rec", ".st", ".ali")
_PARTICLES = (".mrcs", ".mrcs.gz", ".mrcs.bz2")


def _is_sampled_in_z(header: MrcHeader) -> bool:
    """A stack of images has the space group 0. So have IMOD's tomograms, but they sample z."""
    is_tomogram = header["counts"][2] > 1 and header["sampling"][2] > 1
    return header.order[2] != "z" or header.space_group > 0 or is_tomogram


def _depth(header: MrcHeader, name: str, angles: tuple[float, ...]) -> int:
    """Count the sections of one volume: 1 in a stack of images."""
    sections: int = header["counts"][2]
    if header["space_group"] in mrc_header.VOLUME_STACKS:
        depth: int = header["sampling"][2]
        if depth < 1 or sections % depth:
            raise ImageError(f"its {sections} sections do not divide into volumes of {depth}")
        return depth
    # RELION and SerialEM give their stacks the header of a tomogram.
    is_tilt_series = not header.space_group and len(set(angles)) > 1
    is_stack = header.order[2] == "z" and (is_tilt_series or name.lower().endswith(_PARTICLES))
    return sections if _is_sampled_in_z(header) and not is_stack else 1


def _as_stack(header: MrcHeader) -> MrcHeader:
    """Mark a stack of images as MRC2014 does, so that a result is one under any name."""
    cell = (*header["cell"][:2], header.voxel_size.get("z", 0))
    return header.with_fields(space_group=0, sampling=(*header["sampling"][:2], 1), cell=cell)


def _first_indices(header: MrcHeader) -> dict[str, int]:
    return dict(zip(header.order, header["starts"], strict=True))


def _placement(header: MrcHeader) -> Placement:
    """As in ChimeraX, the origin places the image, and the first indices do if there is none."""
    sizes, voxel, first = Sizes(), header.voxel_size, _first_indices(header)
    origin = dict(zip("xyz", header["origin"], strict=True))
    for axis in "zyx" if _is_sampled_in_z(header) else "yx":
        sizes.set(axis, voxel.get(axis), "angstrom")
        if any(origin.values()):
            sizes.place(axis, header.origin_sign * origin[axis] + 0, "angstrom")
        elif any(first.values()):
            sizes.place(axis, first[axis] * voxel.get(axis, 1), "angstrom")
    return sizes.placement()


def _annotations(header: MrcHeader, depth: int, angles: tuple[float, ...]) -> Annotations:
    first, has_frames = _first_indices(header), depth == 1 < header["counts"][2]
    start = Note("START", " ".join(str(first[axis]) for axis in "xyz"), domain="MRC")
    return Annotations(
        # A crystal's map is placed by its first indices alone, so a region moves even zeros.
        notes=(start,) if any(first.values()) or header.is_crystal else (),
        frame_values=(FrameValues("tilt angle", angles, "degree"),)
        if has_frames and angles
        else (),
        mrc=_as_stack(header) if has_frames else header,
    )


def _open_series(location: Location, options: ReadOptions) -> list[Stored]:
    data = MaybeGzipped(location)
    header = parsed(data.start(mrc_header.SIZE))
    warnings = check_priism(header)
    header = counting_pixels(header)
    samples, (columns, rows, sections) = samples_of(header), header["counts"]
    colours = {"s": 3} if header["mode"] == mrc_header.RGB else {}
    row_size = ceil(
        columns * colours.get("s", 1) * (samples.bits or 8 * samples.dtype.itemsize) / 8
    )
    offset = mrc_header.SIZE + header["extended_size"]
    data.require(offset + sections * rows * row_size)
    check_size((sections, rows, columns))
    if (spare := data.spare()) >= rows * row_size:
        warnings.append(f"its header leaves out the last {spare} bytes, which were not read")

    header, lost = with_extended(with_sound_origin(header), data)
    depth = _depth(header, location.name, angles := tilt_angles(header))
    lengths = zip(f"t{header.order[::-1]}", (sections // depth, depth, rows, columns), strict=True)
    # Packed columns stay an axis even if there is one, since they are read in pairs.
    needed = "yx" + (header.order[0] if samples.bits else "")
    axes = {axis: n for axis, n in lengths if n > 1 or axis in needed} | colours
    shape = tuple(axes.values())
    if samples.bits == 4:
        pairs = (*shape[:-1], row_size)
        read = partial(read_four_bits, partial(data.window, offset, pairs, samples.dtype))
    else:
        read = partial(data.window, offset, shape, samples.dtype)
    metadata = Metadata(
        bits=samples.bits,
        rgb=bool(colours),
        series_name=series_in(header["labels"][0]),
        warnings=(*warnings, *samples.warnings, *lost),
        storage=Storage("mrc", windowed=not data.is_packed, reading=samples.reading),
        placement=_placement(header),
        annotations=_annotations(header, depth, angles),
    )
    return [Stored(shape, "".join(axes), samples.dtype, read, metadata)]


READER = Reader("MRC", _SUFFIXES, recognises, _open_series, extras.MRC, _SHARED)
