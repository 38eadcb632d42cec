"""From the files, folders, globs and URLs that a user names to a list of images."""

import glob
import os
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from tvpipe.inputs.found import UNREADABLE, Found, remote_stamp, version_of
from tvpipe.inputs.listing import Details, child_of, entries_of, matches_of
from tvpipe.inputs.result_names import owner_of
from tvpipe.readers import (
    SUFFIXES,
    Unread,
    format_by_name,
    has_telling_suffix,
    is_pixel_file,
    main_file,
    suffix_in,
)
from tvpipe.storage import ZARR_MARKERS, Location, ask_storage, guarded, progressed

STATE_FOLDER = ".tvpipe"
_MOST_KINDS = 12
_NO_EXTENSION = "with no extension"
_MOST_MISSES = 32
"""After this many files of a folder with one unknown suffix, and no image, no more are opened."""


@dataclass
class Discovery:
    output: Location | None = None
    images: list[Found] = field(default_factory=list)
    passed_over: Counter[str] = field(default_factory=Counter)
    """It counts the files that are not inputs, by their suffix or by the reason."""
    remedies: dict[str, str] = field(default_factory=dict)
    """For some of those, it says what to install, or how to convert them."""
    problems: list[str] = field(default_factory=list)
    other_outputs: tuple[str, ...] = ()
    """Other runs have these output folders inside the archive. They may hold originals too."""
    _visited: set[tuple[int, int]] = field(default_factory=set)
    _misses: dict[tuple[str, str], int | None] = field(default_factory=dict)
    """It counts those files by folder and suffix, and holds None once one had a known format."""

    @property
    def skipped(self) -> int:
        return self.passed_over.total()

    def skipped_lines(self) -> list[str]:
        counts = (f"{count} {kind}" for kind, count in self.passed_over.most_common(_MOST_KINDS))
        more = ", …" if len(self.passed_over) > _MOST_KINDS else ""
        lines = [f"Skipped: {', '.join(counts)}{more}"] if self.skipped else []
        lines += (f"To read the {kind} files: {how}" for kind, how in self.remedies.items())
        return lines

    def _is_image(self, location: Location) -> bool:
        suffix = suffix_in(location.name)
        misses = self._misses.get(key := (location.parent.path, suffix), 0)
        may_open = has_telling_suffix(location.name) or (misses or 0) < _MOST_MISSES
        ask = partial(format_by_name, location, may_open)
        format_ = None if _is_special(location) else ask_storage(location, ask)
        self._misses[key] = None if format_ or misses is None else misses + 1
        if format_ is None:
            kind = suffix or _NO_EXTENSION
        elif isinstance(format_, Unread):
            kind = format_.name
            self.remedies[kind] = f"convert them {format_.conversion}"
        elif format_.extra and not format_.is_installed:
            kind = suffix if suffix in SUFFIXES else format_.name
            self.remedies[kind] = format_.extra.command
        else:
            return True
        self.passed_over[kind] += 1
        return False

    def _visit_file(self, file: Location, name: str, named: bool, known: Details | None) -> None:
        if is_pixel_file(file.name):
            # A pair is found twice, and both times as its header.
            main = ask_storage(file, partial(main_file, file))
            if main != file:
                file, name, known = main, name.removesuffix(file.name) + main.name, None
        if named or self._is_image(file):
            version = remote_stamp(known) if known else version_of(file)
            self.images.append(Found(file, name, version))

    def add(self, location: Location) -> None:
        """Add a path or a pattern. One that exists is never a pattern: names may hold brackets."""
        if ask_storage(location, location.exists):
            self._visit(location, "", named=True)
            return
        parts = location.path.split("/")
        fixed = next((i for i, part in enumerate(parts) if glob.has_magic(part)), None)
        # Folders that exist as written stay as written.
        while fixed is not None and fixed + 1 < len(parts):
            folder = Location("/".join(parts[: fixed + 1]), location.options)
            if glob.has_magic(parts[fixed]) and not folder.exists():
                break
            fixed += 1
        root = Location("/".join(parts[:fixed]) or "/", location.options)
        matches = [] if fixed is None else matches_of(root, "/".join(parts[fixed:]))
        if not matches:
            self.problems.append(f"{location}: no such file or folder, and no match as a pattern")
        # A pattern that starts inside the output folder means what it says.
        outside = not self._in_output(root)
        folders: list[str] = []
        for match, name in matches:
            if not name.startswith(tuple(folders)) and not (outside and self._in_output(match)):
                self._visit(match, name)
                if match.is_dir():
                    folders.append(f"{name}/")

    def _is_other_result(self, location: Location) -> bool:
        """Recognise a name such as a.tif.png in the output folder of another run."""
        if not location.path.startswith(self.other_outputs):
            return False
        return (owner_of(location.name) or "").lower().endswith((*SUFFIXES, ".zarr"))

    def _in_output(self, location: Location) -> bool:
        output = self.output
        return output is not None and f"{_real(location)}/".startswith(f"{_real(output)}/")

    def _visit(
        self, location: Location, name: str, named: bool = False, known: Details | None = None
    ) -> None:
        if not named and location.name.startswith("."):
            if location.name != STATE_FOLDER:
                self.passed_over["hidden"] += 1
        elif not named and self._is_other_result(location):
            self.passed_over["earlier results"] += 1
        elif not (
            known["type"] == "directory" if known else ask_storage(location, location.is_dir)
        ):
            self._visit_file(location, name or location.name, named, known)
        elif named or self.output is None or _real(location) != _real(self.output):
            self._visit_folder(location, name)

    def _visit_folder(self, folder: Location, name: str) -> None:
        try:
            entries = dict(entries_of(folder))
        except OSError as error:
            if not (name or isinstance(error, PermissionError)):
                raise
            # As an image it fails by name, which is better than passing over it.
            self.images.append(Found(folder, name or folder.name, UNREADABLE))
            return
        if folder.name.lower().endswith(".zarr") or entries.keys() & ZARR_MARKERS:
            version = version_of(folder)
            self.images.append(Found(folder, name or folder.name, version, is_folder=True))
            return
        if name and STATE_FOLDER in entries:
            self.other_outputs += (f"{folder.path}/",)
        if folder.is_local:
            status = os.stat(folder.path)
            if (status.st_dev, status.st_ino) in self._visited:
                return
            self._visited.add((status.st_dev, status.st_ino))
        before = len(self.images)
        for entry, known in entries.items():
            progressed()
            child = child_of(folder, entry, known)
            self._visit(child, f"{name}/{entry}" if name else entry, known=known)
        if self.passed_over:
            self._add_damaged_slices(folder, name, entries, self.images[before:])

    def _add_damaged_slices(
        self, folder: Location, name: str, entries: Any, found: list[Found]
    ) -> None:
        """Add files that are numbered like the DICOM files beside them, so that they fail."""
        own = {each.location.name for each in found if each.location.parent == folder}
        patterns = {re.sub(r"\d+", "0", each) for each in own if suffix_in(each) not in SUFFIXES}
        if not patterns:
            return
        for entry in entries:
            file = folder / entry
            is_slice = entry not in own and re.sub(r"\d+", "0", entry) in patterns
            if is_slice and not (file.is_dir() or _is_special(file)):
                self.passed_over -= Counter([suffix_in(entry) or _NO_EXTENSION])
                self._visit(file, f"{name}/{entry}" if name else entry, named=True)


def _real(location: Location) -> str:
    return os.path.realpath(location.path) if location.is_local else location.path


def _is_special(location: Location) -> bool:
    """Recognise a pipe or a device, on which a read would wait for ever."""
    return location.is_local and os.path.exists(location.path) and not os.path.isfile(location.path)


def discover(inputs: Sequence[Location], output: Location | None = None) -> Discovery:
    """Find each image once, even if it is named twice."""
    found = Discovery(output)
    for location in inputs:
        try:
            # A store's requests are guarded one by one, so that one file cannot stop the rest.
            work = partial(found.add, location)
            guarded(location, work) if location.is_local else work()
        except Exception as error:  # Each storage driver has its own kinds.
            found.problems.append(f"{location}: {getattr(error, 'strerror', None) or error}")
    first: dict[str, Found] = {}
    for image in found.images:
        first.setdefault(image.location.path, image)
    found.images = list(first.values())
    return found
