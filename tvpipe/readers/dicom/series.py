"""The files of a series are one input. Its frames make volumes, in rescaled units."""

from collections.abc import Hashable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from tvpipe.core import extras
from tvpipe.image import Shape, Storage
from tvpipe.readers.common import from_planes
from tvpipe.readers.contract import Reader, ReadOptions, Stored, magic
from tvpipe.readers.dicom import diffusion, mosaics, places
from tvpipe.readers.dicom.decoded import frame_reader
from tvpipe.readers.dicom.frames import Frame, frames_of
from tvpipe.readers.dicom.geometry import geometry_of
from tvpipe.readers.dicom.header import CSA_TAGS, Header
from tvpipe.readers.dicom.kinds import ALWAYS_APART, Kind, kinds_of
from tvpipe.readers.dicom.order import numbering, volumes_of
from tvpipe.readers.dicom.originals import originals_in, stored_step
from tvpipe.readers.dicom.pixels import Pixels
from tvpipe.readers.dicom.slides import slides_in
from tvpipe.readers.dicom.timing import with_timing
from tvpipe.readers.dicom.values import rescaled_type, with_values
from tvpipe.storage import Location, naming

MULTI_FRAME = "multi-frame "
"""The key of a series starts with this if each of its files is a whole image by itself."""
_IDENTITY = (
    *("SOPInstanceUID", "ImagePositionPatient", "ImageOrientationPatient", "EchoTime"),
    *("AcquisitionTime", "FrameAcquisitionDateTime", "FrameReferenceTime", "SeriesNumber"),
)
_IN_VOLUMES = ("MR", "CT", "PT")


def _series_key(location: Location) -> str | None:
    header = Header(location, most_frames=1)
    if not header.is_image:
        # A header that is cut short must fail by name.
        kind = getattr(header.dataset.file_meta.get("MediaStorageSOPClassUID"), "name", "Image")
        return "" if "Image" in kind else None
    series = header.get("SeriesInstanceUID", "")
    values = dict(*header.items("DetectorInformationSequence")[:1]) | header.values
    is_placed = len((values | dict(*header.frames)).get("ImagePositionPatient", ())) >= 3
    if is_placed and header.count == 1:
        return str(series)
    is_volume = is_placed and header.frames and header.get("Modality") in _IN_VOLUMES
    is_slide = header.is_tiled and header.get("Modality") == "SM"
    is_part = is_volume or is_slide or header.get("ConcatenationUID")
    return MULTI_FRAME + series if is_part and series else ""


def _volume(slices: places.Slices, warnings: list[str], location: Location) -> Stored:
    frames = [frame for each in slices for frame in each]
    (dtype, bits), decoded = rescaled_type(frames), frame_reader(frames[0], location)

    def read_plane(place: Shape, y: slice, x: slice) -> np.ndarray:
        return decoded(slices[place[1]][place[0]])[y, x]

    metadata = with_timing(geometry_of(slices).warned(*warnings), slices[0])
    native = "nifti" if metadata.placement.orientation else "tiff"
    # Until job state 4, frames were ordered by their numbers alone.
    reading = 1 if all(each == sorted(each, key=numbering) for each in slices) else 2
    storage = Storage(native, windowed=False, by_plane=True, reading=reading)
    storage = replace(storage, dicom_step=stored_step(frames))
    metadata = with_values(replace(metadata, bits=bits, storage=storage), frames)
    plane = (*frames[0].plane, frames[0].pixels.sample().size)
    stored = from_planes(
        {"t": len(slices[0]), "z": len(slices)}, plane, dtype, read_plane, metadata
    )
    return replace(stored, originals=partial(originals_in, slices))


def _volumes(kind: Kind, location: Location) -> Iterator[Stored]:
    slices, warnings = volumes_of(places.by_slice(kind.frames))
    if len(slabs := places.slabs(slices)) > 1:
        warnings.append(
            f"the distance of its slices changes, so it was cut into {len(slabs)} slabs"
        )
    for count, slab in enumerate(slabs, 1):
        # A description is free text, and may name the patient.
        number = [f"series {each:.0f}" for each in kind.frames[0].numbers("SeriesNumber", 1)]
        labels = (*number, *kind.labels, f"slab {count}" if len(slabs) > 1 else "")
        yield _volume(slab, warnings, location).named(", ".join(filter(None, labels)))


def _distinct_frames(pixels: Pixels, seen: set[Hashable]) -> list[Frame]:
    """An archive may hold a file twice, and an anonymiser may give all files one UID."""
    header = pixels.header
    frames = frames_of(pixels)
    first, keywords = frames[0], (*ALWAYS_APART, *_IDENTITY)
    identity = (len(frames), numbering(first), diffusion.b_value(first), *map(first.all, keywords))
    if identity in seen and "SOPInstanceUID" in header.values:
        return []
    seen.add(identity)
    frames = [each for frame in frames for each in mosaics.unpacked(frame)]
    # A long series would otherwise keep thousands of these large headers.
    for tag in CSA_TAGS:
        header.dataset.pop(tag, None)
    return frames


def _open_series(location: Location, options: ReadOptions) -> list[Stored]:
    frames, tiled, seen = list[Frame](), list[Pixels](), set[Hashable]()
    for path in sorted((location.path, *options.members)):
        file = Location(path, location.options)
        with naming(file, unless=location):
            pixels = Pixels(Header(file))
            if pixels.header.is_tiled:
                tiled.append(pixels)
            else:
                frames += _distinct_frames(pixels, seen)
    if tiled:
        return slides_in(tiled, location)
    kinds = sorted(kinds_of(frames), key=lambda kind: min(map(numbering, kind.frames)))
    return [volume for kind in kinds for volume in _volumes(kind, location)]


READER = Reader(
    "DICOM",
    (".dcm", ".dicom", ".ima"),
    magic(b"DICM", at=128),
    _open_series,
    extras.DICOM,
    shared_suffixes=("",),
    series_key=_series_key,
)
