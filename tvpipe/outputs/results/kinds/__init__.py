"""The kinds of result: one file, a Zarr store, a folder of numbered files, or a copy."""

from tvpipe.inputs import DESCRIBING
from tvpipe.outputs.results.kinds.copy import Copy, adds_nothing_to
from tvpipe.outputs.results.kinds.file import File
from tvpipe.outputs.results.kinds.kind import Kind
from tvpipe.outputs.results.kinds.numbered import NumberedFiles
from tvpipe.outputs.results.kinds.store import Store
from tvpipe.storage import Location
from tvpipe.writers import format_named


def kind_of(result: Location) -> Kind:
    """The end of a name tells the kind, of a draft too."""
    if result.name.lower().endswith(DESCRIBING):
        return Copy()
    format_ = format_named(result.name)
    if format_ is None or not format_.is_folder:
        return File()
    return Store() if format_.is_store else NumberedFiles(format_)
