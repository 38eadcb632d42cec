"""What an OME-TIFF's XML says of other files, and of its own size."""

import os
import re
import struct
from collections.abc import Iterator
from functools import lru_cache
from math import prod
from urllib.parse import quote
from xml.etree import ElementTree

from tvpipe.image import Dialect, Tag
from tvpipe.readers.claims import overclaimed
from tvpipe.storage import Location, is_http

_MOST_XML = 2**28
_PLANES_ALWAYS_ALLOWED = 2**20
"""An acquisition that was stopped names more planes than it has."""
_LEAST_BYTES_A_PLANE = 32


def _description(location: Location) -> bytes:
    """Read the first page's description if it is OME-XML, in far less time than tifffile takes."""
    with location.open() as file:
        dialect, first = Dialect.of(file.read(16))
        most = min(_MOST_XML, file.seek(0, os.SEEK_END))
        file.seek(first)
        [count] = dialect.count.unpack(file.read(dialect.count.size))
        entries = file.read(min(count, 64) * dialect.entry.size)
        for code, _, length, offset in dialect.entry.iter_unpack(entries):
            if code == Tag.DESCRIPTION and 16 < length < most:
                file.seek(*dialect.offset.unpack(offset))
                text = file.read(length).rstrip(b"\0 \t\r\n")
                return text if text.endswith(b"OME>") else b""
    return b""


def _named(root: ElementTree.Element, name: str) -> Iterator[ElementTree.Element]:
    return (element for element in root.iter() if element.tag.rpartition("}")[2] == name)


def _others(root: ElementTree.Element, location: Location) -> dict[str, str]:
    """Map the other files' UUIDs to their paths. A renamed file still knows itself by UUID."""
    scheme, mark, folder = location.parent.path.rpartition("://")
    others = (each for each in _named(root, "UUID") if each.text != root.get("UUID"))
    names = {each.text or "": each.get("FileName") for each in others}
    escaped = quote if is_http(location.path) else str
    files = {key: os.path.join(folder, escaped(name)) for key, name in names.items() if name}
    paths = {key: scheme + mark + os.path.normpath(file) for key, file in files.items()}
    return {key: path for key, path in paths.items() if path != location.path}


def members_by_uuid(location: Location) -> dict[str, str]:
    """Find the other files that hold planes of this one's images, or none if it is unreadable."""
    try:
        text = _description(location)
        return _others(ElementTree.fromstring(text), location) if b"FileName" in text else {}
    except (OSError, KeyError, ValueError, OverflowError, struct.error, ElementTree.ParseError):
        return {}


def other_members(location: Location) -> tuple[str, ...]:
    return tuple(dict.fromkeys(members_by_uuid(location).values()))


def _pages_of(pixels: ElementTree.Element, page_pixels: int) -> int:
    """Count the pages that an image takes. tifffile fills a larger plane with several."""
    *leading, height, width = (abs(int(pixels.get(f"Size{axis}", 1))) for axis in "TCZYX")
    return prod(leading) * max(height * width // max(page_pixels, 1), 1)


def check_claims(xml: str, location: Location, size: int, page_pixels: int) -> None:
    """Refuse a header that claims too many planes: tifffile lists all before it looks for any."""
    try:
        root = ElementTree.fromstring(xml)
    except ElementTree.ParseError:
        return
    images, runs = _named(root, "Pixels"), _named(root, "TiffData")
    planes = sum(_pages_of(each, page_pixels) for each in images)
    listed = sum(abs(int(each.get("PlaneCount", each.get("NumPlanes", 0)))) for each in runs)
    steps = sum(
        abs((float(each.get("End", 0)) - float(start)) / (float(each.get("Step", 1)) or 1e-30))
        for each in root.iter()
        if (start := each.get("Start")) and "ModuloAlong" in each.tag
    )
    if (claimed := max(planes, listed, steps)) > _PLANES_ALWAYS_ALLOWED:
        others = (Location(path, location.options) for path in {*_others(root, location).values()})
        size += sum(each.size() for each in others if each.exists())
        if claimed > size / _LEAST_BYTES_A_PLANE:
            raise overclaimed(f"{claimed:,.0f} planes", size)


@lru_cache(1)
def images_in(xml: str) -> list[tuple[str | None, ElementTree.Element]]:
    """List each image, with the name of its well, position or scene."""
    root, wells = ElementTree.fromstring(xml), {}
    for well in _named(root, "Well"):
        row, column = int(well.get("Row", 0)), int(well.get("Column", 0))
        letters = (chr(64 + row // 26) if row > 25 else "") + chr(65 + row % 26)
        for field, image in enumerate(_named(well, "ImageRef")):
            wells[image.get("ID")] = f"{letters}/{column + 1}/{field}"
    images, named = root.findall("{*}Image"), []
    for image in images:
        name, stage = image.get("Name", ""), next(_named(image, "StageLabel"), None)
        # Writers that have no name to give use the file's, or a count.
        if len(images) == 1 and re.fullmatch(r"(?is)Image ?\d*|.*\.\w{3,4}", name):
            name = ""
        label = None if stage is None else stage.get("Name")
        named.append((wells.get(image.get("ID")) or name or label, image))
    return named
