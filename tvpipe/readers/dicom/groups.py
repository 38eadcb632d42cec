"""Read the end of a header: the functional groups of each frame, and where the pixels start.

pydicom builds an object for every element. On the long headers of enhanced files that takes longer
than restoring the pixels, so this walk keeps only the wanted values.
"""

import os
import struct
from collections.abc import Iterator
from functools import cache
from typing import IO, NamedTuple

from tvpipe.core import ImageError
from tvpipe.readers.dicom.tags import Values, parsed, wanted
from tvpipe.storage import progressed

SHARED_GROUPS, _FRAME_GROUPS, _OFFSET_TABLE = 0x52009229, 0x52009230, 0x7FE00001
PIXEL_KEYWORDS = {
    0x7FE00008: "FloatPixelData",
    0x7FE00009: "DoubleFloatPixelData",
    0x7FE00010: "PixelData",
}
ITEM, _END_OF_ITEM, _END_OF_SEQUENCE, UNDEFINED = 0xFFFEE000, 0xFFFEE00D, 0xFFFEE0DD, 0xFFFFFFFF
_OF_OTHER_IMAGES = (0x00880200, 0x00081140, 0x00082112, 0x00089124, 0x04000561)
"""These sequences describe an icon, referenced and source images, and earlier values."""
_PIXEL_DESCRIPTION = range(0x00280002, 0x00280012), range(0x00280100, 0x00280104)
"""It holds for a whole file, so within a group it is that of a thumbnail."""
_LONG = frozenset(b"OB OD OF OL OV OW SQ SV UC UN UR UT UV".split())
"""These value representations have a length of four bytes (PS3.5, 7.1.2)."""


@cache
def _wanted_in_groups() -> dict[int, tuple[str, str]]:
    own = {tag for tags in _PIXEL_DESCRIPTION for tag in tags}
    return {tag: known for tag, known in wanted().items() if tag not in own}


class Element(NamedTuple):
    tag: int
    kind: str | None
    """This is its value representation, if the file states one."""
    length: int
    start: int


class Groups(NamedTuple):
    public: Values
    private: Values
    """Philips repeats tags in a private sequence, and some of those are half a voxel off."""


class Walk:
    """It starts at a top-level element of a file, and goes on to the pixels."""

    def __init__(self, file: IO[bytes], is_implicit: bool, is_little: bool) -> None:
        self._file, self._at = file, file.tell()
        self.size = file.seek(0, os.SEEK_END)
        self._is_implicit, self._is_little = is_implicit, is_little
        order = "<" if is_little else ">"
        self._head, self._long = struct.Struct(f"{order}HH2sH"), struct.Struct(f"{order}I")
        self._item_tag = struct.pack(f"{order}HH", 0xFFFE, 0xE000)
        self._wanted = _wanted_in_groups()
        self.shared = Groups({}, {})
        self.offset_table = b""
        self.pixels: Element | None = None

    def _read(self, start: int, count: int) -> bytes:
        if start + count > self.size:
            raise ImageError("the file is truncated: it ends within its header")
        self._file.seek(start)
        return self._file.read(count)

    def _next(self) -> Element:
        """Read an element's tag and length, and stop at its value."""
        head = self._read(self._at, 8)
        group, number, kind, length = self._head.unpack(head)
        self._at += 8
        tag = group << 16 | number
        # A sequence of unknown kind has implicit elements, even in an explicit file.
        if self._is_implicit or group == 0xFFFE or not (kind.isalpha() and kind.isupper()):
            return Element(tag, None, self._long.unpack_from(head, 4)[0], self._at)
        if kind in _LONG:
            [length] = self._long.unpack(self._read(self._at, 4))
            self._at += 4
        return Element(tag, kind.decode(), length, self._at)

    def _children(self, parent: Element, delimiter: int) -> Iterator[Element]:
        end = float("inf") if parent.length == UNDEFINED else parent.start + parent.length
        while self._at < end and (child := self._next()).tag != delimiter:
            yield child

    def _is_sequence(self, element: Element) -> bool:
        if element.kind == "SQ" or element.length == UNDEFINED:
            return True
        may_be = element.kind in (None, "UN") and element.length >= 8
        return may_be and element.tag not in wanted() and self._starts_with_item(element)

    def _starts_with_item(self, element: Element) -> bool:
        return self._read(element.start, 4) == self._item_tag

    def _take(self, element: Element, into: Values, private: Values) -> None:
        """Pass over an element, and note the first statement of each wanted tag in it."""
        if self._is_sequence(element):
            if element.tag in _OF_OTHER_IMAGES:
                into, private = {}, {}
            into = private if element.tag >> 16 & 1 else into
            for item in self._children(element, _END_OF_SEQUENCE):
                if element.tag in PIXEL_KEYWORDS:
                    self._at += item.length
                    continue
                for child in self._children(item, _END_OF_ITEM):
                    self._take(child, into, private)
            return
        self._at += element.length
        if known := self._wanted.get(element.tag):
            content = self._read(element.start, element.length)
            if value := parsed(element.tag, element.kind, content, self._is_little):
                into.setdefault(known[0], value)

    def frames(self) -> Iterator[Groups]:
        """Yield the groups of each frame. The other findings are whole once this has ended."""
        while self._at < self.size:
            element = self._next()
            if element.tag in PIXEL_KEYWORDS:
                self.pixels = element
                return
            if element.tag == _FRAME_GROUPS:
                for item in self._children(element, _END_OF_SEQUENCE):
                    groups = Groups({}, {})
                    for child in self._children(item, _END_OF_ITEM):
                        self._take(child, *groups)
                    progressed()
                    yield groups
            elif element.tag == _OFFSET_TABLE:
                self.offset_table = self._read(element.start, element.length)
                self._at += element.length
            else:
                self._take(element, *(self.shared if element.tag == SHARED_GROUPS else ({}, {})))
