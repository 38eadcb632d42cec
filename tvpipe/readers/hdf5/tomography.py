"""Raw tomography: NXtomo's kinds of frames, the angles, and the detector's pixel size."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tvpipe.image import FrameValues, Region
from tvpipe.readers.common import Sizes
from tvpipe.readers.contract import Stored
from tvpipe.readers.hdf5.axes import Axis, frame_values_of, scale_at, unit_of, with_frame_values
from tvpipe.readers.hdf5.contents import Array, Contents
from tvpipe.readers.hdf5.nodes import last_name, parent_path

_ALIGNMENT, _NO_KEY = -1, -(2**31)
_KINDS = {
    0: "projections",
    1: "flats",
    2: "darks",
    3: "invalid frames",
    _ALIGNMENT: "alignment projections",
}
"""These are NXtomo's image keys. The last is from the ESRF's `image_key_control`."""
_THETAS = {"data": "theta", "data_dark": "theta_dark", "data_white": "theta_white"}
"""Data Exchange keeps these angles beside each dataset."""
_DETECTOR = "instrument/detector"


def _entries(array: Array) -> Iterator[str]:
    """Yield the groups that may be its NXentry: those above its NXdata or its NXdetector."""
    for path in array.paths:
        yield parent_path(parent_path(path))
        yield parent_path(parent_path(parent_path(path)))


def _detectors(array: Array) -> list[str]:
    """List the groups that may describe its frames."""
    paths = [path for path in array.paths if last_name(path) == "data"]
    plotted = (path.removesuffix("/data/data") for path in paths if path.endswith("/data/data"))
    return [*map(parent_path, paths), *(f"{entry}/{_DETECTOR}" for entry in plotted)]


def _first_list(contents: Contents, paths: list[str]) -> Axis:
    scales = (scale_at(contents, path) for path in paths)
    return next((each for each in scales if each.values is not None), Axis())


def _keys(contents: Contents, array: Array, name: str = "image_key") -> np.ndarray | None:
    groups = _detectors(array)
    signals = (
        p for p in array.paths if contents.attributes(parent_path(p)).get("signal") == last_name(p)
    )
    paths = [f"{group}/{name}" for group in (*groups, *map(parent_path, signals))]
    return _first_list(contents, paths).values if len(array.shape) == 3 else None


def has_keys(contents: Contents, array: Array) -> bool:
    return any(_keys(contents, array, n) is not None for n in ("image_key", "image_key_control"))


def with_rotation(contents: Contents, array: Array, axes: list[Axis]) -> list[Axis]:
    """Make the first axis that of the angles, where a convention says so and the file does not."""
    if len(axes) != 3:
        return axes
    if has_keys(contents, array):
        groups = [*_detectors(array), *map(parent_path, array.paths)]
        groups += [f"{entry}/{name}" for entry in _entries(array) for name in ("sample", "data")]
        angles = _first_list(contents, [f"{group}/rotation_angle" for group in groups])
        return [replace(angles, name="rotation_angle"), *axes[1:]]
    group, theta = parent_path(array.path), _THETAS.get(last_name(array.path))
    if theta and last_name(group).startswith("exchange") and not any(each.name for each in axes):
        angles = scale_at(contents, f"{group}/{theta}")
        if angles.values is not None and len(angles.values) == array.shape[0]:
            return [angles, *axes[1:]]
    return axes


def add_pixel_size(sizes: Sizes, contents: Contents, array: Array) -> None:
    """The size at the sample wins over the detector's own, and a scale along the axis over both."""
    samples = [f"{entry}/sample" for entry in _entries(array)] if _detectors(array) else []
    for axis in (axis for axis in "yx" if axis not in sizes.spacing):
        paths = [f"{group}/{axis}_pixel_size" for group in (*samples, *_detectors(array))]
        if last_name(parent_path(array.path)).startswith("exchange"):
            paths.append(f"/measurement/{_DETECTOR}/actual_pixel_size_{axis}")
        for path in reversed(paths):
            if (size := contents.values(path)) is not None and len(np.unique(size)) == 1:
                sizes.set(axis, str(size.flat[0]), unit_of(contents.attributes(path)))


def _some_frames(stored: Stored, frames: np.ndarray) -> Stored:
    def read(index: Region) -> np.ndarray:
        wanted = frames[index[0]]
        runs = np.split(wanted, np.flatnonzero(np.diff(wanted) != 1) + 1)
        parts = [stored.read((slice(int(r[0]), int(r[-1]) + 1), *index[1:])) for r in runs]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    return replace(stored, shape=(len(frames), *stored.shape[1:]), read=read)


def _key_of_each_frame(contents: Contents, array: Array, count: int) -> tuple[np.ndarray, int]:
    """Return the keys of the first frames, and how many the file has."""
    plain, control = (_keys(contents, array, name) for name in ("image_key", "image_key_control"))
    stated = control if plain is None else plain
    assert stated is not None
    if control is not None and len(control) == len(stated):
        stated = np.where(control == _ALIGNMENT, control, stated)
    keys = np.full(count, _NO_KEY)
    known = np.nan_to_num(stated[:count], nan=_NO_KEY).clip(_NO_KEY, -_NO_KEY)
    keys[: len(known)] = known
    return keys, len(stated)


def by_kind(stored: Stored, contents: Contents, array: Array, angles: Axis) -> list[Stored]:
    """Make a series of each kind of frame, since a dark says nothing of a projection's noise."""
    count, metadata = stored.shape[0], stored.metadata
    keys, stated = _key_of_each_frame(contents, array, count)
    if stated > count == array.shape[0]:
        kept = f"it has only {count} frames for its {stated} image keys"
        metadata = metadata.warned(f"the acquisition was stopped: {kept}")
    elif stated < count:
        metadata = metadata.warned(f"it has only {stated} image keys for its {count} frames")
    if angles.values is not None and len(angles.values) < count:
        cause = f"it has only {len(angles.values)} of them for its {count} frames"
        metadata = metadata.warned(f"some angles were dropped, since {cause}")
    present, series = set(keys.tolist()), []
    for key in (*(key for key in _KINDS if key in present), *sorted(present - {*_KINDS})):
        frames = np.flatnonzero(keys == key)
        values = frame_values_of(angles, frames)
        if key != _NO_KEY:
            values.append(FrameValues("image_key", (float(key),) * len(frames)))
        values.append(FrameValues("frame", tuple(map(float, frames))))
        # A file of one frame may be stacked with others, which its values would not cover.
        own = with_frame_values(metadata, values) if count > 1 else metadata
        kind = _KINDS.get(key, "frames with no key" if key == _NO_KEY else f"frames of key {key}")
        part = replace(_some_frames(stored, frames), metadata=own)
        series.append(part.named(kind) if len(present) > 1 else part)
    return series
