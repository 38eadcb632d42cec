"""The input formats, and what can be asked of a file without opening its pixels."""

import contextlib
from functools import partial

from tvpipe.core import READ_FORMATS, ImageError, in_words
from tvpipe.readers import dicom, hdf5, mrc, nifti, npy, photo, tiff
from tvpipe.readers.contract import Reader
from tvpipe.readers.microscopes import czi, lif, nd2
from tvpipe.readers.sidecars import is_sidecar
from tvpipe.readers.signatures import start_of
from tvpipe.readers.unread import Unread, unread_by_signature, unread_by_suffix
from tvpipe.storage import Location, Stuck, blaming_the_file, guarded, sharing

# DICOM comes first, since such a file may also start as a TIFF does.
_MODULES = (dicom, tiff, photo, npy, hdf5, czi, nd2, lif, nifti, mrc)
_READERS: list[Reader] = [module.READER for module in _MODULES]
_BY_SUFFIX = {suffix: each for each in _READERS for suffix in each.suffixes}
_BY_SHARED_SUFFIX = {suffix: each for each in _READERS for suffix in each.shared_suffixes}
SUFFIXES = (*_BY_SUFFIX, *filter(None, _BY_SHARED_SUFFIX))
_NO_IMAGES = frozenset(
    f".{each}"
    for kinds in (
        "txt md rst log csv tsv json jsonl xml yaml yml toml ini cfg html htm css js pdf",
        "doc docx xls xlsx ppt pptx py pyc ipynb m r sh bat exe dll so db sqlite md5 sha256",
        "bval bvec mat mdoc star tlt rawtlt xf roi geojson shp shx dbf ovr xmp mp4 avi mov",
        "zip tar tgz gz bz2 xz zst 7z",
        # A spare or unfinished copy of a slice must not join its series.
        "bak old orig tmp part partial crdownload",
    )
    for each in kinds.split()
)
"""In a folder, a file with one of these suffixes is never opened."""


def suffix_in(name: str) -> str:
    """Return ".tif", ".nii.gz" or the like. A number is no suffix: it often names a DICOM file."""
    stem, dot, last = name.lower().rpartition(".")
    if not dot or last.isdigit():
        return ""
    return (suffix_in(stem) if last in ("gz", "bz2") else "") + dot + last


def has_telling_suffix(name: str) -> bool:
    """Say whether a format that is read has this suffix. DICOM's is often none at all."""
    return suffix_in(name) in (*SUFFIXES, "") or nifti.is_pixel_file(name)


def _unread_by_content(location: Location, start: bytes) -> Unread | None:
    """Bare pixels have no signature, but the header beside them has."""
    if found := unread_by_signature(start):
        return found
    header = nifti.header_beside(location)
    return unread_by_signature(start_of(header)) if header else None


def format_by_name(location: Location, may_open: bool = True) -> Reader | Unread | None:
    """Find the format of a file met in a folder. Open it only if its name leaves that in doubt."""
    suffix = suffix_in(location.name)
    if named := _BY_SUFFIX.get(suffix) or unread_by_suffix(suffix):
        return named
    last = "".join(suffix.rpartition(".")[1:])
    is_other = last in _NO_IMAGES or is_sidecar(location.name)
    if not may_open or (is_other and not has_telling_suffix(location.name)):
        return None
    with contextlib.suppress(OSError):
        start = start_of(location)
        reader = _BY_SHARED_SUFFIX.get(suffix) or (None if is_other else _BY_SHARED_SUFFIX[""])
        if reader and reader.recognises(start):
            return reader
        return _unread_by_content(location, start)
    return None


def _refusal(unread: Unread | None) -> ImageError:
    if unread is None:
        formats = in_words(READ_FORMATS, "or")
        return ImageError(f"it is not an image that tvpipe reads: it is not a {formats} file")
    cause = f"its format is {unread.name}, which tvpipe does not read"
    return ImageError(f"{cause}: convert it {unread.conversion}")


def reader_by_content(location: Location, dataset: str | None = None) -> Reader:
    start, suffix = start_of(location), suffix_in(location.name)
    if not start:
        raise ImageError("the file is empty")
    named = _BY_SUFFIX.get(suffix)
    reader = next((each for each in (named, *_READERS) if each and each.recognises(start)), None)
    unread = unread_by_suffix(suffix) or unread_by_signature(start)
    # Whoever names a dataset knows what the file holds.
    if unread and (reader is None or (unread.is_disguised and dataset is None)):
        raise _refusal(unread)
    # Old files of some fields have no signature, or one far from their start.
    reader = reader or (named if named and named.extra else None)
    if reader is None:
        raise _refusal(_unread_by_content(location, start))
    if reader.extra and not reader.is_installed:
        need = "needs a library that is not installed"
        raise ImageError(f"reading {reader.name} {need}: {reader.extra.command}")
    return reader


def linked_files(location: Location) -> tuple[str, ...]:
    """List the other files that a file names as holding its pixels."""
    suffix = suffix_in(location.name)
    reader = _BY_SUFFIX.get(suffix) or _BY_SHARED_SUFFIX.get(suffix)
    # If the storage is stuck, reading the file will fail too, and say why.
    with contextlib.suppress(Stuck):
        if reader and reader.linked_files:
            return guarded(location, partial(reader.linked_files, location))
    return ()


def may_be_in_series(location: Location) -> bool:
    """Say by a file's name whether to ask for its `series_key`."""
    suffix = suffix_in(location.name)
    return bool(_BY_SUFFIX[suffix].series_key) if suffix in _BY_SUFFIX else suffix not in SUFFIXES


def series_key(location: Location) -> str | None:
    """Return what the files of one series share: "" for a file alone, None for no image."""
    with blaming_the_file(""), sharing():
        reader = reader_by_content(location)
        return reader.series_key(location) if reader.series_key else ""
