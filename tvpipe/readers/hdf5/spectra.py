"""Scans whose picture is not their last two axes, such as a map with a spectrum at each point."""

import re

from tvpipe.image import Shape
from tvpipe.readers.common import cf
from tvpipe.readers.contract import MOST_CHANNELS
from tvpipe.readers.hdf5.axes import Axis

_SPECTRAL_NAME = re.compile(r"(?i)energ|wavelength|wavenumber|lambda|spectr|raman|mca|m/z")
_SPECTRAL_UNIT = re.compile(r"(?i)[mk]?ev|1/cm|cm\^?-1|[kmgt]?hz")


def _other_letter(axis: Axis) -> str:
    """Return "c" or "t" for an axis that is plainly not one of the picture's, or else "?"."""
    if _SPECTRAL_NAME.search(axis.name) or _SPECTRAL_UNIT.fullmatch(axis.unit):
        return "c"
    named = cf.axis_letters([axis.name, "y", "x"], 3)[0]
    return named if named in "tc" else "t" if axis.is_time else "?"


def _named(axes: list[Axis], letter: str) -> list[int]:
    """Find the axes that have the letter as a word of their names: "sample_x", "stageX"."""
    word = re.compile(rf"(?i:(?<![a-z]){letter}(?![a-z]))|(?<=[a-z]){letter.upper()}(?![a-z])")
    return [number for number, axis in enumerate(axes) if word.search(axis.name)]


def letters_of_scan(axes: list[Axis], shape: Shape) -> str | None:
    """Name the axes if names or units show that another one comes after one of the picture's."""
    letters = list(map(_other_letter, axes))
    rows, columns = _named(axes, "y"), _named(axes, "x")
    is_named = len(rows) == len(columns) == 1 and rows != columns
    lengths = [n for n, axis in enumerate(axes) if axis.is_length and letters[n] == "?"]
    picture = rows + columns if is_named else lengths
    if len(picture) != 2 or min(picture) == len(axes) - 2:
        return None
    letters[picture[0]], letters[picture[1]] = "yx"
    # Two unknown axes may be a detector's, and by units alone even one may be.
    if letters[min(picture) :].count("?") > (1 if is_named else 0):
        return None
    for number, letter in enumerate(letters):
        # An image may have no more channels, so a longer spectrum is read as slices.
        is_too_long = letter == "c" and shape[number] > MOST_CHANNELS
        if is_too_long or (letter in "tc" and letter in letters[number + 1 :]):
            letters[number] = "?"
    return "".join(letters)
