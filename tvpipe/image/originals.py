"""The DICOM frames that an image was read from. A derived series is written from their headers."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import IO, NamedTuple


class Original(NamedTuple):
    """One plane came from this frame."""

    path: str
    open: Callable[[], IO[bytes]]
    number: int
    """This is the frame's index in its file."""
    rescale: tuple[float, float]
    """A stored value times the slope, plus the intercept, is the image's value."""
    corner: tuple[float, ...] = ()
    """The plane's first pixel lies here in the patient, if that is known."""
    is_from_mosaic: bool = False


@dataclass(frozen=True)
class Originals:
    planes: list[list[Original]]
    """They are by t, and then by z. A slide has one list, with a tile of each optical path."""
    start: tuple[int, int, int] = (0, 0, 0)
    """The image starts at this slice, row and column of the series."""
    optical_paths: tuple[str, ...] | None = None
    """A slide has these identifiers, in the order of its channels."""
