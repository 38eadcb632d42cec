"""The parts of a result's name: its input's, what a series or a residual adds, and a suffix."""

import re

from tvpipe.readers import SUFFIXES
from tvpipe.writers import FORMATS, Format

GRADIENT_TABLES = (".bval", ".bvec")
DESCRIBING = (*GRADIENT_TABLES, ".json")
"""A file with one of these suffixes describes the image that has its stem, as in BIDS."""
RESIDUAL = ".residual"

_SERIES_AND_RESIDUAL = re.compile(r"(\.s\d+)?(\.residual)?\Z")


def owner_of(result_name: str) -> str | None:
    """Return the name of the input that would have this result, unless names are kept."""
    if not (suffix := suffix_of(result_name)):
        return None
    return _SERIES_AND_RESIDUAL.sub("", result_name.removesuffix(suffix), count=1)


def suffix_of(result_name: str) -> str:
    """Return what a format added to the name, unless names are kept."""
    suffixes = (each.suffix for each in FORMATS.values())
    return max(filter(result_name.endswith, suffixes), key=len, default="")


def split_name(name: str) -> tuple[str, str]:
    """Split off a suffix that tvpipe knows, such as .TIF, .nii.gz or .ome.zarr, as it is spelt."""
    written = (suffix for each in FORMATS.values() for suffix in each.suffixes)
    known = filter(name.lower().endswith, (*SUFFIXES, *written, *DESCRIBING))
    end = len(name) - max(map(len, known), default=0)
    return name[:end], name[end:]


def suffixed_name(name: str, addition: str, format_: Format) -> str:
    return name + addition + format_.suffix


def kept_name(name: str, addition: str, format_: Format) -> str:
    """Put the addition before the input's suffix, which stays if it suits the format."""
    stem, suffix = split_name(name)
    suits = suffix.lower().endswith(format_.suffixes)
    return stem + addition + (suffix if suits else format_.suffix)


def family_of(name: str) -> str:
    """Return what an input's name shares with every kept name that can come of it."""
    stem = _SERIES_AND_RESIDUAL.sub("", split_name(name)[0], count=1)
    # A stem that ends in .ome merges with the suffix that is put after it.
    stem = re.sub(r"(?i)\.ome\Z", "", stem)
    return name if stem == name else family_of(stem)
