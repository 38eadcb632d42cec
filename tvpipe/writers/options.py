"""What a format is told of a result, beside its pixels and their description."""

from collections.abc import Callable
from dataclasses import dataclass

from tvpipe.image import Originals


@dataclass(frozen=True)
class WriteOptions:
    name: str
    """The result will have this file name, once it is published."""
    quality: int | None = None
    """It is for a lossy format."""
    steps: str = ""
    """It names the recipe's steps."""
    description: str = ""
    """It says what each of them did, in ASCII and with no path."""
    originals: Callable[[], Originals] | None = None
    """It finds the frames of a DICOM input."""


def numbered_name(number: int, suffix: str) -> str:
    """Name a file of a result that is a folder of them."""
    return f"{number:05}{suffix}"
