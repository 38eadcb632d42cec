"""The parts of an image's description that a format may be unable to keep."""

from collections.abc import Mapping
from enum import Enum
from math import isnan

from tvpipe.image import ImageInfo


class Trait(Enum):
    """Each value is its name in a warning."""

    PIXEL_SIZE = "pixel size"
    SLICE_DISTANCE = "slice distance"
    FRAME_INTERVAL = "frame interval"
    POSITION = "stage position"
    START = "time of the first frame"
    FRAME_VALUES = "angle or other value of each frame"
    INTENT = "NIfTI intent"
    CELL = "crystal's cell and symmetry"
    EXTENDED_HEADER = "MRC extended header"
    GEOREFERENCE = "georeferencing"
    ORIENTATION = "orientation in space"
    CALIBRATION = "scale, offset and unit"
    NODATA = "nodata value"
    MISSING_MARKS = "valid range or further marks of missing pixels"
    MASK = "mask"
    ALPHA = "alpha"
    BANDS = "bands that GDAL can see"
    NAMES = "channel names"
    COLOURS = "channel colours"
    COLOUR_TABLE = "colour table"
    DISPLAY_RANGE = "display range"
    LABELS = "label images"
    ICC = "ICC profile"
    EXIF = "EXIF"
    XMP = "XMP"
    IPTC = "IPTC"
    GAMMA = "gamma and primaries"


_SRGB = (0.4545, 0.3127, 0.329, 0.64, 0.33, 0.3, 0.6, 0.15, 0.06)


def traits_of(info: ImageInfo) -> set[Trait]:
    """List what an image has that differs from what any program would assume."""
    photo, place, first = info.annotations.photo, info.placement, info.channels[0]
    is_mapped, is_cmyk = place.georeference is not None, info.photometry.cmyk
    colours = {each.colour for each in info.channels} - {None, "FFFFFF"}
    ranges = {each.display_range for each in info.channels[: info.bands]} - {None, info.limits}
    encoding = zip((photo.gamma or _SRGB[0], *photo.primaries), _SRGB, strict=False)
    notes = {(note.domain, note.name) for note in info.annotations.notes}
    mrc = info.annotations.mrc
    present: dict[Trait, object] = {
        Trait.PIXEL_SIZE: {"x", "y"} & set(place.spacing),
        Trait.SLICE_DISTANCE: "z" in place.spacing and info.shape[2] > 1,
        Trait.FRAME_INTERVAL: "t" in place.spacing and info.shape[0] > 1,
        Trait.POSITION: place.position,
        Trait.START: "t" in place.spacing and place.start_time,
        Trait.FRAME_VALUES: info.annotations.frame_values,
        Trait.INTENT: ("NIfTI", "INTENT") in notes,
        Trait.CELL: mrc and mrc.is_crystal,
        Trait.EXTENDED_HEADER: mrc and mrc.extended.strip(b"\0"),
        Trait.GEOREFERENCE: is_mapped,
        Trait.ORIENTATION: place.orientation,
        Trait.CALIBRATION: first.calibration,
        Trait.NODATA: info.nodata is not None and not isnan(info.nodata),
        Trait.MISSING_MARKS: info.missing_marks,
        Trait.MASK: info.mask.is_separate,
        Trait.ALPHA: len(info.alpha) > (1 if info.mask.is_separate else 0),
        Trait.BANDS: is_mapped and info.bands > 1,
        Trait.NAMES: first.name is not None and not is_cmyk,
        Trait.COLOURS: colours and not (info.rgb or is_cmyk),
        Trait.COLOUR_TABLE: first.colour_table is not None,
        Trait.DISPLAY_RANGE: ranges,
        Trait.LABELS: info.annotations.label_images,
        Trait.ICC: photo.icc,
        Trait.EXIF: photo.exif,
        Trait.XMP: photo.xmp,
        Trait.IPTC: photo.iptc,
        Trait.GAMMA: photo.code_points or any(abs(own - usual) > 0.002 for own, usual in encoding),
    }
    return traits_where(present)


def traits_where(conditions: Mapping[Trait, object]) -> set[Trait]:
    return {trait for trait, holds in conditions.items() if holds}
