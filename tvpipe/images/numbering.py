"""File names that count."""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise

from tvpipe.core.errors import ImageError

_NUMBER = re.compile(r"(\d+)", re.ASCII)
_WORDS = {"z": "z|slice|plane|sec|section", "t": "t|tp|time|frame"}
_OTHER_WORDS = "c|ch|channel|w|p|pos|position|xy|well|field|scene|series"


def _split(name: str) -> list[str]:
    """Text and numbers in turn."""
    return _NUMBER.split(name)


def _counter(names: list[list[str]], axis: str) -> int | None:
    """Which number counts along an axis: one named for it, else the last that has no name."""

    def is_named(place: int, words: str) -> bool:
        return bool(re.search(rf"(?i)(^|[^a-z])({words})[-_= ]?$", names[0][place - 1]))

    varying = [i for i in range(1, len(names[0]), 2) if len({name[i] for name in names}) > 1]
    others = "|".join([_OTHER_WORDS, *_WORDS.values()])
    named = [place for place in varying if is_named(place, _WORDS[axis])]
    unnamed = [place for place in varying if not is_named(place, others)]
    return max(named or unnamed or (varying if len(varying) == 1 else []), default=None)


def sequences(names: Sequence[str], axis: str) -> Iterator[list[str]]:
    """Those of two or more names that differ in one number."""
    alike: dict[tuple[str, ...], list[list[str]]] = {}
    for parts in map(_split, names):
        alike.setdefault(tuple(parts[::2]), []).append(parts)
    for group in alike.values():
        if (place := _counter(group, axis)) is not None:
            found: dict[tuple[str, ...], list[str]] = {}
            for parts in sorted(group, key=lambda parts: int(parts[place])):
                found.setdefault((*parts[:place], *parts[place + 1 :]), []).append("".join(parts))
            yield from (each for each in found.values() if len(each) > 1)


def in_order(names: Sequence[str]) -> list[str]:
    """One sequence, by its number. Raises unless that rises by even steps."""
    parts = list(map(_split, names))
    place = next(i for i, each in enumerate(zip(*parts, strict=True)) if len(set(each)) > 1)
    ordered = sorted((int(each[place]), "".join(each)) for each in parts)
    step = min(b - a for (a, _), (b, _) in pairwise(ordered))
    for (a, first), (b, second) in pairwise(ordered):
        if a == b:
            raise ImageError(f"{first} and {second} have the same number")
        if b - a > step > 0:
            lost = f"{a + step}" if b - a == 2 * step else f"{a + step} to {b - step}"
            raise ImageError(
                f"its sequence has a gap at {lost}: between {first} and {second}, "
                "files are missing, or have another shape or type"
            )
    return [name for _, name in ordered]
