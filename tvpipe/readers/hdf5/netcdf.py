"""netCDF-4, whose coordinates and grid mappings are read as those of a Zarr store are."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tvpipe.image import Metadata, Shape
from tvpipe.readers.common import cf
from tvpipe.readers.hdf5.axes import Axis
from tvpipe.readers.hdf5.contents import Array, Contents
from tvpipe.readers.hdf5.nodes import last_name, parent_path

_REFERENCES = ("coordinates", "bounds")
_PLACES = ("lat", "lon", "latitude", "longitude")


class _Attributes(dict[str, Any]):
    def asdict(self) -> dict[str, Any]:
        return dict(self)


@dataclass
class _Variable:
    """It offers what `cf` asks of a Zarr array."""

    attrs: _Attributes
    shape: Shape
    values: np.ndarray | None = None

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __getitem__(self, index: slice) -> np.ndarray:
        if self.values is None:
            raise KeyError(index)
        return self.values[index]


def follows_cf(contents: Contents, array: Array) -> bool:
    root = contents.attributes("")
    is_declared = "_NCProperties" in root or str(root.get("Conventions")).startswith("CF")
    return is_declared or bool(
        {"grid_mapping", "_Netcdf4Coordinates"} & {*contents.attributes(array.path)}
    )


def default_fill(contents: Contents, array: Array, fill: float) -> dict[str, float]:
    """netCDF has a fill value for each type, which marks what was never written as missing."""
    is_implied = follows_cf(contents, array) and "_FillValue" not in contents.attributes(array.path)
    return {"_FillValue": fill} if is_implied and fill else {}


def with_coordinates(
    metadata: Metadata,
    contents: Contents,
    array: Array,
    axes: list[Axis],
    letters: str,
    shape: Shape,
) -> Metadata:
    attributes, group = _Attributes(contents.attributes(array.path)), {}
    dimensions = [each.name for each in axes]
    names = f"{cf.mapping_name(attributes, dimensions)} {attributes.get('coordinates', '')}".split()
    for name in (*names, "spatial_ref", "crs"):
        path = f"{parent_path(array.path)}/{name}"
        if found := contents.array_of(contents.node(path)):
            group[name] = _Variable(_Attributes(contents.attributes(path)), found.shape)
    for axis, length in zip(axes, shape, strict=True):
        if axis.path and axis.values is not None:
            values = axis.values[:length]
            its_own = _Attributes(contents.attributes(axis.path))
            group[axis.name] = _Variable(its_own, values.shape, values)
    attributes["grid_mapping"] = str(attributes.get("grid_mapping", ""))
    return cf.with_coordinates(metadata, _Variable(attributes, shape), group, dimensions, letters)


def coordinate_paths(contents: Contents, arrays: list[Array]) -> set[str]:
    """List the datasets that say where the others are. They must stay as they are."""
    paths = {each.path for each in arrays if last_name(each.path).lower() in _PLACES}
    for array in arrays:
        texts = (str(contents.attributes(array.path).get(key, "")) for key in _REFERENCES)
        for name in " ".join(texts).split():
            paths.add(name if name.startswith("/") else f"{parent_path(array.path)}/{name}")
    return paths


def as_coordinates(metadata: Metadata) -> Metadata:
    return replace(metadata, labels=metadata.labels or {})
