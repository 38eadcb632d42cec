"""What a file says of an image, grouped by meaning.

Readers fill it in and writers store it, and neither knows the other's format.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import starmap, zip_longest
from typing import Any, NamedTuple, Self, TypeVar

from tvpipe.image.georeference import Georeference
from tvpipe.image.missing_marks import MissingMarks
from tvpipe.image.mrc_header import MrcHeader
from tvpipe.image.units import Length

T = TypeVar("T")


@dataclass(frozen=True)
class Calibration:
    """A stored value means value·scale + offset, in `unit`."""

    scale: float = 1.0
    offset: float = 0.0
    unit: str = ""
    curve: tuple[float, ...] = ()
    """One of ImageJ's functions replaces that line: its number, and then its coefficients."""


class Channel(NamedTuple):
    """In an `ImageInfo`, each of these fields is stated for every channel or for none."""

    name: str | None = None
    colour: str | None = None
    """A colour is six hex digits."""
    calibration: Calibration | None = None
    display_range: tuple[float, float] | None = None
    """Its ends are stored values."""
    colour_table: bytes | None = None
    """It holds 256 or 65,536 reds, greens and blues, where one colour does not say it all."""


def stated(values: Iterable[T | None]) -> tuple[T, ...]:
    """Collect one field of the channels, leaving out those that do not state it."""
    return tuple(each for each in values if each is not None)


@dataclass(frozen=True)
class Storage:
    """A file stores its pixels in a way that decides what is cheap to read."""

    native_format: str = "ome-zarr"
    """This output format is the nearest to the file's own."""
    windowed: bool = True
    """Any window is cheap to read. If not, a large image is first copied from top to bottom."""
    by_plane: bool = False
    """Any whole plane is cheap to read, even if a window is not."""
    block: tuple[int, ...] = (1, 1, 1)
    """The file decodes this much of z, y and x at once: a TIFF tile or strip, a Zarr chunk."""
    reading: int = 1
    """It rises for a file that a release reads into other pixels than the one before did."""
    dicom_step: float | None = None
    """A DICOM file stores its values in steps of at most this size. Other files have None."""


@dataclass(frozen=True)
class Orientation:
    """An orientation maps x, y and z indices to NIfTI's right, anterior and superior.

    A matrix is three rows of four, in the unit of x. Its code says whose space it leads to.
    """

    matrix: tuple[float, ...] = ()
    code: int = 0
    rigid: tuple[float, ...] = ()
    """This second matrix is NIfTI's qform."""
    rigid_code: int = 0


@dataclass(frozen=True)
class Placement:
    """A placement says where the image lies in space and time, and at what scale."""

    spacing: dict[str, float] = field(default_factory=dict)
    """It holds the size of a step along t, z, y and x, where the file states one."""
    units: dict[str, str] = field(default_factory=dict)
    """The units of `spacing` have OME-Zarr's names: "micrometer", "second"."""
    position: dict[str, Length] = field(default_factory=dict)
    """The stage, or the first pixel's centre, lies here along z, y and x."""
    start_time: float = 0.0
    """The first frame has this time, in the unit of t, if it was not the first of its file."""
    georeference: Georeference | None = None
    orientation: Orientation | None = None

    def step(self, axis: str, default: float = 1.0) -> Length:
        return Length(self.spacing.get(axis, default), self.units.get(axis))

    def transposed(self) -> "Placement":
        def swap(by_axis: dict[str, T]) -> dict[str, T]:
            return {{"x": "y", "y": "x"}.get(axis, axis): each for axis, each in by_axis.items()}

        spacing, units, position = swap(self.spacing), swap(self.units), swap(self.position)
        return replace(self, spacing=spacing, units=units, position=position)


@dataclass(frozen=True)
class Photometry:
    """The photometry says how the channels make a colour, beyond `rgb` and `alpha`."""

    cmyk: bool = False
    """The first four channels are cyan, magenta, yellow and black."""
    premultiplied: bool = False
    first_palette_colour: tuple[int, ...] = ()
    """It is empty unless the picture had a palette."""


@dataclass(frozen=True)
class Mask:
    """The zeros of an alpha channel may mark missing pixels."""

    channel: int | None = None
    is_separate: bool = False
    """That channel is the last, and stands for a mask that the file kept apart from its bands."""


@dataclass(frozen=True)
class Photo:
    """Cameras, scanners and photo libraries add this. It describes the image as it is shown."""

    icc: bytes = b""
    exif: bytes = b""
    """EXIF is kept as a TIFF header and its directories."""
    xmp: bytes = b""
    iptc: bytes = b""
    """It holds Photoshop's resource blocks."""
    gamma: float | None = None
    """The encoding has this exponent, such as 0.45455."""
    primaries: tuple[float, ...] = ()
    """They are the x and y of white, red, green and blue."""
    code_points: bytes = b""
    """A picture of high dynamic range names its encoding by these, from ITU-T H.273."""
    nominal_dpi: float | None = None
    """A resolution such as 72 is kept here, since it is no true size."""


@dataclass(frozen=True)
class Note:
    """tvpipe passes on this item of GDAL's metadata without reading it."""

    name: str
    value: str
    channel: int | None = None
    domain: str = ""
    role: str = ""


@dataclass(frozen=True)
class FrameValues:
    """Each frame has one of these values, such as the angle at which it was taken."""

    name: str
    values: tuple[float, ...]
    unit: str = ""


@dataclass(frozen=True)
class Annotations:
    """Annotations are only passed on to the result."""

    photo: Photo = field(default_factory=Photo)
    notes: tuple[Note, ...] = ()
    label_images: tuple[str, ...] = ()
    frame_values: tuple[FrameValues, ...] = ()
    mrc: MrcHeader | None = None


@dataclass(frozen=True, kw_only=True)
class Metadata:
    """Metadata is all that a reader can say of an image before its axes are settled."""

    bits: int | None = None
    """An integer image has this many significant bits, if they are fewer than its type's."""
    rgb: bool = False
    """The first three channels are red, green and blue."""
    alpha: tuple[int, ...] = ()
    """These channels pass through untouched."""
    nodata: float | None = None
    missing_marks: MissingMarks = field(default_factory=MissingMarks)
    labels: dict[str, Any] | None = None
    """If the values name classes or objects, this is OME-Zarr's `image-label` for them."""
    series_name: str | None = None
    warnings: tuple[str, ...] = ()
    channels: tuple[Channel, ...] = ()
    storage: Storage = field(default_factory=Storage)
    placement: Placement = field(default_factory=Placement)
    photometry: Photometry = field(default_factory=Photometry)
    mask: Mask = field(default_factory=Mask)
    annotations: Annotations = field(default_factory=Annotations)

    def warned(self, *texts: str) -> Self:
        return replace(self, warnings=(*self.warnings, *texts))

    def named(self, series_name: str | None) -> Self:
        return replace(self, series_name=series_name) if series_name else self

    def with_channel_lists(
        self,
        names: Sequence[str] = (),
        colours: Sequence[str] = (),
        calibrations: Sequence[Calibration] = (),
        display_ranges: Sequence[tuple[float, float]] = (),
        colour_tables: Sequence[bytes] = (),
    ) -> Self:
        """Set the channels' fields from a file's lists. An empty list changes nothing."""
        given = (names, colours, calibrations, display_ranges, colour_tables)
        known = map(stated, zip(*self.channels, strict=True))
        lists = (new or old for new, old in zip_longest(given, known, fillvalue=()))
        return replace(self, channels=tuple(starmap(Channel, zip_longest(*lists))))
