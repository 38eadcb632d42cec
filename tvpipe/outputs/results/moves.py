"""Put one finished draft in its place. Each step can be repeated after a kill."""

import contextlib
import ctypes
import errno
import json
import os
from concurrent.futures import ThreadPoolExecutor

from tvpipe.outputs.results import removal
from tvpipe.outputs.results.integrity import is_published
from tvpipe.outputs.results.kinds import Store, kind_of
from tvpipe.outputs.results.removal import RETIRED
from tvpipe.outputs.results.tally import files_in
from tvpipe.storage import Location
from tvpipe.writers import LABELS, attributes_of, write_json

_AT_CWD, _RENAME_EXCHANGE = -100, 2


def is_waiting(draft: Location) -> bool:
    """Say whether it is still to be moved. After an exchange, the old result is in its place."""
    return is_published(draft) and not (draft.is_local and (draft / RETIRED).exists())


def _aside(draft: Location) -> Location:
    return draft.parent / f"old-{draft.name}"


def _exchange(draft: Location, target: Location) -> None:
    """Swap them: atomically on Linux's local disks. Elsewhere the name is free for an instant."""
    with contextlib.suppress(AttributeError, OSError, TypeError):
        rename = ctypes.CDLL(None).renameat2
        paths = os.fsencode(draft.path), os.fsencode(target.path)
        if rename(_AT_CWD, paths[0], _AT_CWD, paths[1], _RENAME_EXCHANGE) == 0:
            return
    os.rename(target.path, _aside(draft).path)
    os.rename(draft.path, target.path)


def _rename(draft: Location, target: Location) -> None:
    if kind_of(target).is_folder and target.exists():
        (target / RETIRED).write_bytes(b"")
        _exchange(draft, target)
    else:
        os.replace(draft.path, target.path)


def _copy(draft: Location, target: Location) -> None:
    """Copy it where nothing can be renamed. A folder gets its seal last."""
    kind = kind_of(target)
    if not kind.is_folder:
        draft.copy_to(target)
        removal.withdraw(draft)
        return
    paths = {path for path, _ in files_in(draft)}
    # Files that open without the seal must all go first, or a viewer would mix old and new.
    removal.withdraw(target, but=paths if kind.is_pyramid else ())
    with ThreadPoolExecutor(16) as pool:
        list(pool.map(lambda p: (draft / p).copy_to(target / p), paths - set(kind.seal)))
    for name in (name for name in kind.seal if name in paths):
        (draft / name).copy_to(target / name)
    removal.unseal(draft, kind)


def move(draft: Location, target: Location) -> None:
    if not is_waiting(draft):
        return
    if target.is_local and not (kind_of(target).is_folder and os.path.islink(target.path)):
        os.makedirs(target.parent.path, exist_ok=True)
        try:
            _rename(draft, target)
            return
        except OSError as error:
            if error.errno not in (errno.EXDEV, errno.EBUSY):
                raise
    _copy(draft, target)


def _hand_over_labels(old: Location, new: Location) -> None:
    """Where both stores have label images, the new list gains those that others had added."""
    attributes = attributes_of(old)
    name = "zarr.json" if (new / "zarr.json").exists() else ".zattrs"
    if attributes is None or not (new / name).exists():
        return
    content = json.loads((new / name).read_bytes())
    listed = content.get("attributes", {}).get("ome", content)["labels"]
    for label in (each for each in old.names() if (old / each).is_dir()):
        free = label
        while (new / free).exists():
            free += "-earlier"
        if free not in listed:
            listed.append(free)
        write_json(new / name, content)
        os.rename((old / label).path, (new / free).path)
    removal.unseal(old, Store())


def hand_over(draft: Location, target: Location) -> None:
    """Give the new folder whatever others had added to the one that it replaced."""
    if not (draft.is_local and kind_of(draft).is_folder) or is_waiting(draft):
        return
    for old in (draft, _aside(draft)):
        if old.exists():
            removal.withdraw(old)
            _hand_over_labels(old / LABELS, target / LABELS)
            for path, _ in list(files_in(old)):
                place = target / path
                while place.exists():
                    place = place.parent / f"{place.name}-earlier"
                os.makedirs(place.parent.path, exist_ok=True)
                os.rename((old / path).path, place.path)
