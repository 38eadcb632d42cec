"""The parts of a result's name."""

import re

from tvpipe.writers import FORMATS

_RESULT_SUFFIXES = "|".join(re.escape(each.suffix) for each in FORMATS.values())
_RESULT = re.compile(rf"(.*?)(\.s\d+)?(\.residual)?({_RESULT_SUFFIXES})", re.DOTALL)


def owner_of(result_name: str) -> str | None:
    """Return the name of the input that would have a result of this name."""
    match = _RESULT.fullmatch(result_name)
    return match[1] if match else None


def suffix_of(result_name: str) -> str:
    match = _RESULT.fullmatch(result_name)
    assert match is not None
    return match[4]
