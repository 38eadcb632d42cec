"""The one place that deletes in an output folder: tvpipe's state, and files that it wrote."""

import contextlib
import os
from collections.abc import Collection
from concurrent.futures import ThreadPoolExecutor

from tvpipe.inputs import STATE_FOLDER
from tvpipe.outputs.folder import OutputFolder
from tvpipe.outputs.results.kinds import Kind, kind_of
from tvpipe.outputs.results.tally import files_in
from tvpipe.storage import PARTIAL_SUFFIX, Location

RETIRED = ".tvpipe-retired"
"""It marks a folder that is being swapped out, so that it is never taken for its replacement."""


def discard(state: Location) -> None:
    if STATE_FOLDER not in state.path.split("/"):
        raise ValueError(f"{state} is not job state")
    state.remove()


def unseal(folder: Location, kind: Kind) -> None:
    """After this, it is not taken for a whole result."""
    for name in reversed(kind.seal):
        (folder / name).remove_file()


def withdraw(result: Location, but: Collection[str] = ()) -> None:
    """Delete a result, `but` for some of its files. What others added to it stays."""
    kind = kind_of(result)
    if not kind.is_folder:
        if not result.is_dir():
            result.remove_file()
        return
    paths = [path for path, _ in files_in(result)]
    if set(paths) & set(kind.seal):
        unseal(result, kind)
    written = (p for p in paths if kind.is_own(p) or p.endswith((PARTIAL_SUFFIX, RETIRED)))
    own = [result / path for path in written if path not in but]
    for path in kind.own_extras(result, paths):
        if path not in but:
            (result / path).remove_file()
    if not result.is_local:
        with ThreadPoolExecutor(16) as pool:
            list(pool.map(Location.remove_file, own))
        return
    for file in own:
        file.remove_file()
    for folder, _, _ in os.walk(result.path, topdown=False):
        with contextlib.suppress(OSError):
            os.rmdir(folder)


def sweep(folder: OutputFolder, names: Collection[str] = ()) -> None:
    """Clear what killed processes left half written, in the state and beside some results."""
    discard(folder.scratch)
    folder.state.remove_partials()
    for parent in {folder.root, *((folder.root / name).parent for name in names)}:
        parent.remove_partials(recursive=False)


def sweep_draft(draft: Location) -> None:
    """Clear what a killed worker left half written in a folder that is about to be published."""
    draft.remove_partials()
