"""What an input format declares about itself, and what it returns for each image."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from math import prod
from typing import Any

import numpy as np

from tvpipe.core import ImageError, extras
from tvpipe.image import Length, Metadata, Originals, Photometry, Region, Shape
from tvpipe.storage import Location

LONGEST_SIDE = 2**23
MOST_CHANNELS = 4096
_MOST_SAMPLES = 2**42
CMYK = Metadata(photometry=Photometry(cmyk=True)).with_channel_lists(
    names=("cyan", "magenta", "yellow", "black"), colours=("00FFFF", "FF00FF", "FFFF00", "808080")
)
ReadMask = Callable[[slice, slice], np.ndarray]
"""It reads some rows and columns of a plane that is zero where pixels are missing."""


@dataclass(frozen=True)
class Stored:
    """A reader returns one of these for each image in a file."""

    shape: Shape
    axes: str
    """Each axis has a letter: t, c, z, y, x, s for samples, p for stage positions, ? if unsaid."""
    dtype: Any
    read: Callable[[Region], np.ndarray]
    metadata: Metadata = field(default_factory=Metadata)
    block: Shape = ()
    """The file decodes this much of each axis at once, if it is cut into pieces."""
    exif_orientation: int = 1
    read_mask: ReadMask | None = None
    label_images: dict[str, "Stored"] = field(default_factory=dict)
    originals: Callable[[Region], Originals] | None = None
    """For DICOM, it finds the frames that a tczyx region came from."""
    positions: tuple[dict[str, Length], ...] = ()
    """If each step of the p axes has a stage position of its own, they are here in C order."""

    def named(self, series_name: str | None) -> "Stored":
        return replace(self, metadata=self.metadata.named(series_name))

    def read_anew(self) -> "Stored":
        """Mark an image whose pixels differ from those that earlier releases read."""
        storage = replace(self.metadata.storage, reading=2)
        return replace(self, metadata=replace(self.metadata, storage=storage))


@dataclass(frozen=True)
class ReadOptions:
    members: tuple[str, ...] = ()
    """These are the paths of the input's other files."""
    dataset: str | None = None


@dataclass(frozen=True)
class Reader:
    name: str
    suffixes: tuple[str, ...]
    recognises: Callable[[bytes], bool]
    """It is given the file's first kilobyte or more, after any gzip has been undone."""
    open_series: Callable[[Location, ReadOptions], list[Stored]]
    extra: extras.Extra | None = None
    shared_suffixes: tuple[str, ...] = ()
    """Other kinds of file have these too, so the content decides. "" is no known suffix."""
    linked_files: Callable[[Location], tuple[str, ...]] | None = None
    """It lists the other files that hold a file's pixels, or none if the file cannot be read."""
    series_key: Callable[[Location], str | None] | None = None
    """It returns what the files of one series share: "" for a file alone, None for no image."""

    @property
    def is_installed(self) -> bool:
        return self.extra is None or self.extra.is_installed


def magic(*signatures: bytes, at: int = 0) -> Callable[[bytes], bool]:
    """Recognise a file by its magic bytes: one of these signatures, at an offset."""
    return lambda start: start.startswith(signatures, at)


def check_size(shape: Shape) -> None:
    if not prod(shape):
        raise ImageError(f"it has no pixels: its shape is {shape}")
    if max(shape) > LONGEST_SIDE or prod(shape) > _MOST_SAMPLES:
        limit = f"{LONGEST_SIDE} pixels a side and {_MOST_SAMPLES:.1e} samples"
        raise ImageError(f"its header claims the size {shape}, over the limit of {limit}")
