"""Which of a file's datasets are its images."""

import re
from collections.abc import Iterable

from tvpipe.core import ImageError, printable
from tvpipe.readers.hdf5 import applications, tomography
from tvpipe.readers.hdf5.contents import Array, Contents
from tvpipe.readers.hdf5.nodes import parent_path

_MOST_LISTED, _MOST_NAMED_IN_A_WARNING = 20, 5
_MOST_DEFAULTS = 32
_MOST_AXES = 5
_DATA_EXCHANGE = "/exchange/data"
_COMPLEX_FIELDS = re.compile("r(e|eal.*)? i(m|mag.*)?", re.IGNORECASE)


def type_objection(array: Array) -> str | None:
    """Say why its values are no intensities, if they are not."""
    fields = array.dtype.names or ()
    if array.dtype.kind == "c" or _COMPLEX_FIELDS.fullmatch(" ".join(fields)):
        return "its samples are complex: save their magnitude, or each part, as a dataset"
    if fields:
        return f"its samples are of a compound type ({', '.join(fields)}): save one as a dataset"
    if array.dtype.kind not in "uifb" or array.dtype.itemsize > 8:
        kind = "texts or lists" if array.dtype.kind in "OS" else f"of the type {array.dtype}"
        return f"its samples are {kind}, not integers or floats of up to 64 bits"
    if len(array.shape) > _MOST_AXES:
        return f"its shape {array.shape} has more axes than t, c, z, y and x"
    return None


def _listed(arrays: list[Array], most: int) -> str:
    listed = ", ".join(f"{printable(each.path)} {each.shape}" for each in arrays[:most])
    return listed + (f" and {len(arrays) - most} more" if len(arrays) > most else "")


def _lost(contents: Contents, paths: Iterable[str]) -> str | None:
    lost = contents.listing.lost
    path = next((each for each in paths if each in lost), None)
    return path and f"{printable(path)} leads to {printable(lost[path])}, which cannot be opened"


def _signal_of(contents: Contents, group: str) -> list[str]:
    name = contents.attributes(group).get("signal")
    return [f"{group}/{name}"] if isinstance(name, str) else []


def _default_signal(contents: Contents) -> list[str]:
    path = ""
    for _ in range(_MOST_DEFAULTS):
        if not isinstance(name := contents.attributes(path).get("default"), str):
            break
        path = f"{path}/{name}"
    return _signal_of(contents, path)


def _stated_data(contents: Contents, images: list[Array]) -> Iterable[list[str]]:
    """Yield the paths that each convention calls the file's data, the most definite first."""
    yield _default_signal(contents)
    yield [_DATA_EXCHANGE]
    groups = contents.listing.groups
    signals = [path for group in groups for path in _signal_of(contents, group)]
    is_signal = (each.is_old_signal or tomography.has_keys(contents, each) for each in images)
    yield signals + [each.path for each, holds in zip(images, is_signal, strict=True) if holds]
    plotted = {each for each in groups if contents.attributes(each).get("NX_class") == "NXdata"}
    paths = [*(path for each in images for path in each.paths), *contents.listing.lost]
    yield [path for path in paths if parent_path(path) in plotted]
    yield applications.image_paths(contents, images)


def _obvious(contents: Contents, images: list[Array]) -> list[Array]:
    for paths in _stated_data(contents, images):
        found = (contents.array_at(path) for path in paths)
        if stated := list(dict.fromkeys(each for each in found if each and each.is_image)):
            return stated
        if _lost(contents, paths):
            break
    # What is lost may be the data, and what is left only its masks and flat fields.
    return [] if contents.listing.lost else images


def _refusal(contents: Contents, cause: str, images: list[Array]) -> ImageError:
    if lost := _lost(contents, contents.listing.lost):
        cause += f", and {lost}"
    for path in contents.listing.damaged[:1]:
        cause += f", and {printable(path)} is truncated, damaged or of a type that is not known"
    choices = f": choose with --dataset from {_listed(images, _MOST_LISTED)}" if images else ""
    return ImageError(cause + choices)


def chosen(contents: Contents, dataset: str | None) -> tuple[list[Array], list[str]]:
    """Return the datasets to restore, and warnings of those that are not."""
    planar = [each for each in contents.listing.arrays.values() if each.has_planes]
    images = [each for each in planar if each.is_image]
    if dataset:
        if array := contents.array_at("/" + dataset.lstrip("/")):
            return [array], []
        raise _refusal(contents, f"it has no dataset {dataset}", images)
    applications.refuse_imaris(contents)
    obvious = _obvious(contents, images)
    if not (arrays := [each for each in obvious if not type_objection(each)]):
        for each in obvious or ([] if contents.listing.lost else planar):
            raise ImageError(f"{printable(each.path)} is no image, since {type_objection(each)}")
        count = "1 image" if len(images) == 1 else f"{len(images)} images"
        raise _refusal(contents, f"it holds {count}", images)
    taken, warnings = set(arrays), []
    if others := [each for each in planar if each not in taken]:
        listed = _listed(others, _MOST_NAMED_IN_A_WARNING)
        warnings.append(f"other datasets were passed over: {listed}; see --dataset")
    if lost := _lost(contents, contents.listing.lost):
        warnings.append(f"a link was passed over: {lost}")
    for path in contents.listing.damaged[:1]:
        warnings.append(
            f"{printable(path)} was passed over: it is damaged, or its type is not known"
        )
    return arrays, warnings
