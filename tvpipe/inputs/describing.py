"""Find the files that describe an image: its .bval, .bvec and .json."""

import errno
from functools import lru_cache

from tvpipe.core import ImageError, without_secrets
from tvpipe.inputs.found import Found, remote_stamp, version_of
from tvpipe.inputs.listing import Details, entries_of
from tvpipe.inputs.result_names import DESCRIBING, split_name
from tvpipe.storage import Location, ask_storage, is_http

_Entries = dict[str, Details | None]
_NOT_TO_BE_HAD = (errno.ENOENT, errno.EACCES)
"""A store that lists nothing also says "forbidden" of a file that it lacks."""


def _by_stem(folder: Location) -> dict[str, _Entries] | None:
    """Return None for a folder that cannot be listed, or on a web server, where that is slow."""
    if is_http(folder.path):
        return None
    found: dict[str, _Entries] = {}
    try:
        for name, details in entries_of(folder):
            if name.lower().endswith(DESCRIBING):
                found.setdefault(split_name(name)[0], {})[name] = details
    except OSError as error:
        if error.errno not in _NOT_TO_BE_HAD:
            raise
        return None
    return found


def _asked_for(folder: Location, stem: str) -> _Entries:
    found: _Entries = {}
    for file in (folder / (stem + suffix) for suffix in DESCRIBING):
        try:
            details = ask_storage(file, file.details)
        except OSError as error:
            if error.errno not in _NOT_TO_BE_HAD:
                raise
            continue
        # Some web servers answer every request with a page.
        if details.get("mimetype") != "text/html":
            found[file.name] = None
    return found


def _as_found(file: Location, known: Details | None) -> Found | None:
    if known["type"] == "directory" if known else file.is_dir():
        return None
    return Found(file, file.name, remote_stamp(known) if known else version_of(file))


class DescribingFiles:
    """It lists a folder once for all the images in it."""

    def __init__(self) -> None:
        self._listed = lru_cache(8)(_by_stem)

    def of(self, image: Found) -> tuple[Found, ...]:
        folder, (stem, _) = image.location.parent, split_name(image.location.name)
        try:
            listed = self._listed(folder)
            entries = _asked_for(folder, stem) if listed is None else listed.get(stem, {})
            files = (_as_found(folder / name, entries[name]) for name in sorted(entries))
            return tuple(filter(None, files))
        except OSError as error:
            cause = without_secrets(error.strerror or str(error))
            raise ImageError(f"the files beside it cannot be listed: {cause}") from None
