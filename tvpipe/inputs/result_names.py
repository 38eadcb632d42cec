"""The parts of a result's name."""

import re

from tvpipe.writers import FORMATS

_SERIES_AND_RESIDUAL = re.compile(r"(\.s\d+)?(\.residual)?\Z")


def owner_of(result_name: str) -> str | None:
    """Return the name of the input that would have a result of this name."""
    if not (suffix := suffix_of(result_name)):
        return None
    return _SERIES_AND_RESIDUAL.sub("", result_name.removesuffix(suffix), count=1)


def suffix_of(result_name: str) -> str:
    suffixes = (each.suffix for each in FORMATS.values())
    return max(filter(result_name.endswith, suffixes), key=len, default="")
