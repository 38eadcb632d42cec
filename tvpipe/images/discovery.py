"""From the files, folders, globs and URLs that a user names to a list of images."""

import contextlib
import errno
import glob
import hashlib
import os
import re
import stat
import time
import zlib
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache, partial
from pathlib import Path
from typing import Any, NamedTuple, TypeVar
from urllib.parse import quote

from tvpipe.core.errors import StorageError, from_storage
from tvpipe.core.location import ZARR_MARKERS, Location
from tvpipe.core.patience import guarded, progressed, side_by_side
from tvpipe.core.remote import is_http
from tvpipe.images.readers import SUFFIXES, by_name, suffix_in

T = TypeVar("T")

STATE_FOLDER = ".tvpipe"
_UNREADABLE = "0-unreadable"
_MOST_KINDS = 12
_NO_EXTENSION = "with no extension"
_STAMPS = (
    "ETag",
    "mtime",
    "LastModified",
    "etag",
    "last_modified",
    "Last-Modified",
    "updated",
    "Content-MD5",
    "Digest",
)
"""As S3, Azure, Google and HTTP name them. Recorded versions depend on the first three."""
_RESULT = re.compile(
    r"(.*?)(\.s\d+)?(\.residual)?(\.ome\.zarr|\.ome\.tif|\.png|\.tif|\.jpg|\.nii\.gz|\.mrc)",
    re.DOTALL,
)


def owner_of(result_name: str) -> str | None:
    """The name of the input that would have a result of this name."""
    match = _RESULT.fullmatch(result_name)
    return match[1] if match else None


def suffix_of(result_name: str) -> str:
    match = _RESULT.fullmatch(result_name)
    assert match is not None
    return match[4]


class Paths(tuple[str, ...]):
    """Thousands of them go with every task, so they travel compressed."""

    @cached_property
    def _packed(self) -> bytes:
        return zlib.compress(os.fsencode("\0".join(self)))

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpacked, (self._packed,)


@lru_cache(4)
def _unpacked(packed: bytes) -> Paths:
    return Paths(os.fsdecode(zlib.decompress(packed)).split("\0"))


class Found(NamedTuple):
    location: Location
    name: str
    """Its path below the folder that was named, or else its file name."""
    version: str
    """Changes when the content does, as far as sizes and times can tell."""
    members: tuple[str, ...] = ()
    """The paths of its other files, if it is a set. The version covers them."""
    is_folder: bool = False
    is_stack: bool = False
    """Its files are numbered slices or frames."""

    @property
    def size(self) -> int:
        return int(self.version.partition("-")[0])

    @property
    def has_stamp(self) -> bool:
        return not self.version.endswith("-")

    @property
    def was_unreadable(self) -> bool:
        return self.version == _UNREADABLE

    def alone(self) -> "Found":
        """Its own file, as it is now."""
        return self._replace(version=version_of(self.location), members=(), is_stack=False)


def _remote_stamp(entry: dict[str, Any]) -> str:
    stamp = next((entry[key] for key in _STAMPS if entry.get(key)), "")
    return f"{entry.get('size') or 0}-{stamp}".replace('"', "")


def _files_below(folder: str) -> Iterator[str]:
    """Through links too, but each folder once. Raises if the folder has gone."""
    os.stat(folder)
    seen = set()
    for top, folders, names in os.walk(folder, followlinks=True):
        status = os.stat(top)
        if (identity := (status.st_dev, status.st_ino)) in seen:
            folders.clear()
            continue
        seen.add(identity)
        yield from (os.path.join(top, name) for name in names)


def _details_below(folder: Location) -> list[dict[str, Any]]:
    if not is_http(folder.path):
        with from_storage():
            return list(folder.fs.find(folder.path, detail=True).values())
    found = []
    for name, entry in _entries(folder):
        assert entry is not None
        found += _details_below(folder / name) if entry["type"] == "directory" else [entry]
    return found


def _version(location: Location, members: Sequence[str], is_folder: bool) -> str:
    if not is_folder:
        if location.is_local:
            status = os.stat(location.path)
            stamps = [f"{status.st_size}-{status.st_mtime_ns}"]
        else:
            stamps = [_remote_stamp(location.details())]
        if not members:
            return stamps[0]
        stamps += [version_of(Location(path, location.options)) for path in members]
        # In the order of their names, so that slices which swap theirs are a change.
        stamps = [stamp for _, stamp in sorted(zip((location.path, *members), stamps, strict=True))]
    elif location.is_local:
        stamps = sorted(version_of(Location(path)) for path in _files_below(location.path))
    else:
        stamps = sorted(map(_remote_stamp, _details_below(location)))
    size = sum(int(stamp.partition("-")[0]) for stamp in stamps)
    return f"{size}-{hashlib.sha256(' '.join(stamps).encode()).hexdigest()[:24]}"


def version_of(location: Location, members: Sequence[str] = ()) -> str:
    """The size in bytes, a hyphen, and a stamp."""
    try:
        if location.is_local:
            return _version(location, members, location.is_dir())
        return _asked(location, lambda: _version(location, members, location.is_dir()))
    except OSError:
        # Reading it will fail too, and say why.
        return _UNREADABLE


def version_now(found: Found) -> str:
    """Raises if the file cannot be reached."""
    return guarded(found.location, lambda: _version(found.location, found.members, found.is_folder))


@dataclass
class Discovery:
    output: Location | None = None
    images: list[Found] = field(default_factory=list)
    passed_over: Counter[str] = field(default_factory=Counter)
    """The files that are not inputs, by their suffix or why."""
    installs: dict[str, str] = field(default_factory=dict)
    """For some of those, the command that would make them readable."""
    problems: list[str] = field(default_factory=list)
    _other_outputs: tuple[str, ...] = ()
    """Output folders of other runs, inside the archive. They may hold originals too."""
    _visited: set[tuple[int, int]] = field(default_factory=set)

    @property
    def skipped(self) -> int:
        return self.passed_over.total()

    def skipped_lines(self) -> list[str]:
        counts = (f"{count} {kind}" for kind, count in self.passed_over.most_common(_MOST_KINDS))
        more = ", …" * (len(self.passed_over) > _MOST_KINDS)
        lines = [f"Skipped: {', '.join(counts)}{more}"] * bool(self.skipped)
        return lines + [
            f"To read the {kind} files: {command}" for kind, command in self.installs.items()
        ]

    def _is_image(self, location: Location) -> bool:
        reader = None if _is_special(location) else _asked(location, partial(by_name, location))
        if reader and reader.is_installed:
            return True
        kind = suffix_in(location.name) or (reader.name if reader else _NO_EXTENSION)
        self.passed_over[kind] += 1
        self.installs |= {kind: reader.extra.command} if reader and reader.extra else {}
        return False

    def add(self, location: Location) -> None:
        """A path that exists is never a pattern: names may hold brackets."""
        if _asked(location, location.exists):
            self._visit(location, "", named=True)
            return
        parts = location.path.split("/")
        fixed = next((i for i, part in enumerate(parts) if glob.has_magic(part)), None)
        # Folders that exist as written stay as written.
        while (
            fixed is not None
            and fixed + 1 < len(parts)
            and (
                not glob.has_magic(parts[fixed])
                or Location("/".join(parts[: fixed + 1]), location.options).exists()
            )
        ):
            fixed += 1
        matches = (
            []
            if fixed is None
            else _matches(
                Location("/".join(parts[:fixed]) or "/", location.options), "/".join(parts[fixed:])
            )
        )
        if not matches:
            self.problems.append(f"{location}: no such file or folder, and no match as a pattern")
        # A pattern that starts inside the output folder means what it says.
        outside = not self._in_output(Location("/".join(parts[:fixed]) or "/"))
        folders: list[str] = []
        for match, name in matches:
            if not name.startswith(tuple(folders)) and not (outside and self._in_output(match)):
                self._visit(match, name)
                folders += [f"{name}/"] if match.is_dir() else []

    def _is_other_result(self, location: Location) -> bool:
        """Such as a.tif.png, in the output folder of another run."""
        if not location.path.startswith(self._other_outputs):
            return False
        return (owner_of(location.name) or "").lower().endswith((*SUFFIXES, ".zarr"))

    def _in_output(self, location: Location) -> bool:
        return self.output is not None and f"{_real(location)}/".startswith(
            f"{_real(self.output)}/"
        )

    def _visit(
        self,
        location: Location,
        name: str,
        named: bool = False,
        known: dict[str, Any] | None = None,
    ) -> None:
        own_name = name or location.name
        if not named and location.name.startswith("."):
            self.passed_over.update(["hidden"] * (location.name != STATE_FOLDER))
        elif not named and self._is_other_result(location):
            self.passed_over["earlier results"] += 1
        elif not (known["type"] == "directory" if known else _asked(location, location.is_dir)):
            if named or self._is_image(location):
                self.images.append(
                    Found(
                        location, own_name, _remote_stamp(known) if known else version_of(location)
                    )
                )
        elif named or self.output is None or _real(location) != _real(self.output):
            self._visit_folder(location, name)

    def _visit_folder(self, folder: Location, name: str) -> None:
        try:
            entries = dict(_entries(folder))
        except OSError as error:
            if not (name or isinstance(error, PermissionError)):
                raise
            # As an image it fails by name, which is better than passing over it.
            self.images.append(Found(folder, name or folder.name, _UNREADABLE))
            return
        if folder.name.lower().endswith(".zarr") or any(
            marker in entries for marker in ZARR_MARKERS
        ):
            self.images.append(
                Found(folder, name or folder.name, version_of(folder), is_folder=True)
            )
            return
        if name and STATE_FOLDER in entries:
            self._other_outputs += (f"{folder.path}/",)
        if folder.is_local:
            status = os.stat(folder.path)
            if (status.st_dev, status.st_ino) in self._visited:
                return
            self._visited.add((status.st_dev, status.st_ino))
        before = len(self.images)
        for entry, known in entries.items():
            progressed()
            self._visit(
                _child(folder, entry, known), f"{name}/{entry}" if name else entry, known=known
            )
        if self.passed_over[_NO_EXTENSION]:
            self._add_strays(folder, name, entries, self.images[before:])

    def _add_strays(self, folder: Location, name: str, entries: Any, found: list[Found]) -> None:
        """A file that is numbered like DICOM files beside it is a damaged slice, and must fail."""
        own = {each.location.name for each in found if each.location.parent == folder}
        patterns = {re.sub(r"\d+", "0", each) for each in own if not suffix_in(each)}
        for entry in entries if patterns else ():
            file = folder / entry
            is_stray = entry not in own and re.sub(r"\d+", "0", entry) in patterns
            if is_stray and not (file.is_dir() or _is_special(file)):
                self.passed_over -= Counter([_NO_EXTENSION])
                self._visit(file, f"{name}/{entry}" if name else entry, named=True)


def _real(location: Location) -> str:
    return os.path.realpath(location.path) if location.is_local else location.path


def _is_special(location: Location) -> bool:
    """A pipe or device, on which a read would wait for ever."""
    return (
        location.is_local
        and os.path.exists(location.path)
        and not stat.S_ISREG(os.stat(location.path).st_mode)
    )


def _asked(location: Location, question: Callable[[], T]) -> T:
    """Of a store. Its passing faults are waited out, for 0.5, 1 and 2 s."""
    for pause in (0.5, 1, 2) * (not location.is_local):
        try:
            return guarded(location, question)
        except StorageError as error:
            if error.errno == errno.EACCES:
                raise
        time.sleep(pause)
    return guarded(location, question)


def _entries(folder: Location) -> Iterator[tuple[str, dict[str, Any] | None]]:
    if folder.is_local:
        # Links last, so that a folder is met under its own name first.
        found = sorted(os.scandir(folder.path), key=lambda entry: (entry.is_symlink(), entry.name))
        return ((entry.name, None) for entry in found)
    if not is_http(folder.path):
        return iter(_asked(folder, folder.listing).items())
    try:
        listing = _asked(folder, folder.listing)
    except OSError as error:
        if error.errno not in (errno.ENOENT, errno.EACCES):
            raise
        # With no index pages, a Zarr store shows only its metadata.
        names = _asked(folder, lambda: list(filter(folder.has, (*ZARR_MARKERS, ".zattrs"))))
        if not names:
            raise
        listing = {name: {"type": "file", "name": (folder / name).path} for name in names}

    def described(name: str) -> dict[str, Any]:
        """An index page gives no size and no date."""
        entry = listing[name]
        if entry["type"] != "directory":
            with contextlib.suppress(OSError):
                return _asked(file := _child(folder, name, entry), file.details)
        return entry

    return zip(listing, side_by_side(described, listing), strict=True)


def _child(folder: Location, name: str, entry: dict[str, Any] | None) -> Location:
    """Servers differ in what they escape, and a record names an input as its server did."""
    if entry and is_http(folder.path):
        return Location(entry["name"].rstrip("/"), folder.options)
    return folder / name


def _matches(root: Location, pattern: str) -> list[tuple[Location, str]]:
    if root.is_local:
        # Not the glob module, whose ** goes round and round a loop of links.
        paths = (path.relative_to(root.path) for path in Path(root.path).glob(pattern))
        names = [
            path.as_posix()
            for path in paths
            if not any(p.startswith(".") for p in path.parent.parts)
        ]
    else:
        prefix = root.fs._strip_protocol(root.path)
        is_web = is_http(root.path)
        wanted = f"{root.path}/{quote(pattern, '/*?[]!%') if is_web else pattern}"
        paths_found = _asked(root, partial(root.fs.glob, wanted))
        names = [path[len(prefix) :].strip("/") for path in paths_found]
        if is_web:
            found = (Location(f"{root.path}/{name}", root.options) for name in sorted(names))
            plain = (
                "/".join(Location(f"{root.path}/{p}").name for p in name.split("/"))
                for name in sorted(names)
            )
            return [(file, name) for file, name in zip(found, plain, strict=True) if name]
    return [(root / name, name) for name in sorted(names) if name not in ("", ".")]


def discover(inputs: Sequence[Location], output: Location | None = None) -> Discovery:
    """Each image once, even if it is named twice."""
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
