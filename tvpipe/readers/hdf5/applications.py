"""Programs that keep their images in HDF5, each in an order and a place of its own."""

import contextlib
import json
import re
from dataclasses import dataclass, field

import numpy as np

from tvpipe.core import ImageError
from tvpipe.readers.common import Sizes
from tvpipe.readers.contract import LONGEST_SIDE
from tvpipe.readers.hdf5.axes import Axis, scale_at
from tvpipe.readers.hdf5.contents import Array, Contents
from tvpipe.readers.hdf5.nodes import Attributes, parent_path

_BIG_DATA_VIEWER = re.compile(r"/t\d{5,}/s\d{2,}/(\d+)/cells")
_VELOX = re.compile(r"/Data/Image/[^/]+/Data")
_HYPERSPY = re.compile(r"/Experiments/[^/]+/data")
_IMARIS = re.compile(r"/DataSet/ResolutionLevel \d+/TimePoint \d+/Channel \d+/Data")
_VELOX_HEADER = 2**20
_NO_GEOMETRY = "BigDataViewer's XML file was not read: give the voxel size with --spacing"
_PADDED = "Imaris pads a dataset with zeros, and its true size and voxel size were not read"


@dataclass
class Layout:
    """This is what a program's own convention says of a dataset."""

    letters: str | None = None
    axes: list[Axis] | None = None
    sizes: Sizes | None = None
    attributes: Attributes = field(default_factory=dict)
    """They say in CF's terms what the convention implies."""
    is_rgb: bool = False
    warnings: tuple[str, ...] = ()


def refuse_imaris(contents: Contents) -> None:
    is_marked = "ImarisDataSet" in contents.attributes("")
    if is_marked or any(_IMARIS.fullmatch(a.path) for a in contents.listing.arrays.values()):
        raise ImageError(
            "it is an Imaris file, which tvpipe does not read: convert it to OME-Zarr with "
            "bioformats2raw, or to OME-TIFF with Bio-Formats' bfconvert"
        )


def _is_emd(contents: Contents, array: Array) -> bool:
    kind = contents.attributes(parent_path(array.path)).get("emd_group_type")
    return kind in (1, "1", "array")


def image_paths(contents: Contents, images: list[Array]) -> list[str]:
    """Pick out the images at full size, from among reduced levels, headers and texts."""

    def is_image(array: Array) -> bool:
        if level := _BIG_DATA_VIEWER.fullmatch(array.path):
            return level[1] == "0"
        if kind := contents.attributes(array.path).get("MATLAB_class"):
            return kind != "char" and not array.path.startswith("/#subsystem#")
        is_known = _VELOX.fullmatch(array.path) or _HYPERSPY.fullmatch(array.path)
        return bool(is_known) or _is_emd(contents, array)

    return [each.path for each in images if is_image(each)]


def _matlab(array: Array) -> Layout:
    """MATLAB stores its arrays by column, so HDF5 shows their axes in reverse."""
    leading = len(array.shape) - 2
    is_rgb = leading == 1 and array.shape[0] == 3 and array.dtype == np.uint8
    return Layout("sxy" if is_rgb else "?" * leading + "xy", is_rgb=is_rgb)


def _velox(contents: Contents, array: Array) -> Layout:
    """Frames come last. Each has a column of bytes that is a header in JSON."""
    sizes, path = Sizes(), f"{parent_path(array.path)}/Metadata"
    with contextlib.suppress(AttributeError, KeyError, TypeError, ValueError, OSError, ImageError):
        column = contents.reader(path)((slice(0, _VELOX_HEADER), slice(0, 1)))
        header = json.loads(column.tobytes().partition(b"\0")[0])
        result = header["BinaryResult"]
        for axis, side in ("x", "width"), ("y", "height"):
            sizes.set(axis, result["PixelSize"][side], result.get(f"PixelUnit{axis.upper()}"))
        if array.shape[2] > 1:
            sizes.set("t", header["Scan"]["FrameTime"], "s")
    return Layout("yxt" if array.shape[2] > 1 else "yxc", sizes=sizes)


def _line(name: str, offset: object, scale: object, unit: str, length: int) -> Axis:
    if not (isinstance(offset, int | float) and isinstance(scale, int | float)):
        return Axis(name)
    # A stopped acquisition may have set aside more frames than could be listed.
    if length > LONGEST_SIDE:
        return Axis(name)
    with np.errstate(all="ignore"):
        return Axis(name, offset + scale * np.arange(float(length)), unit)


def _hyperspy(contents: Contents, array: Array) -> Layout | None:
    """Axes to navigate come first, and then those of the signal: an image or a spectrum."""
    group, axes = parent_path(array.path), []
    stated = [contents.attributes(f"{group}/axis-{n}") for n in range(len(array.shape))]
    if not all("navigate" in each for each in stated):
        return None
    for each, length in zip(stated, array.shape, strict=True):
        line = each.get("offset"), each.get("scale"), str(each.get("units", ""))
        axes.append(_line(str(each.get("name", "")), *line, length))
    is_map_of_spectra = len(axes) > 2 and sum(not each["navigate"] for each in stated) == 1
    if is_map_of_spectra:
        return Layout("?" * (len(axes) - 3) + "yxc", axes)
    return Layout(axes=[*axes[:-2], *_as_rows_and_columns(axes[-2:])])


def _as_rows_and_columns(axes: list[Axis]) -> list[Axis]:
    return [Axis(name, each.values, each.unit) for name, each in zip("yx", axes, strict=True)]


def _emd(contents: Contents, array: Array) -> Layout:
    """Each axis has a list, which may stop after two values. Its unit is written as "[n_m]"."""
    group, axes = parent_path(array.path), []
    first = 0 if contents.node(f"{group}/dim0") is not None else 1
    for number, length in enumerate(array.shape, first):
        found = scale_at(contents, path := f"{group}/dim{number}")
        name = str(contents.attributes(path).get("name", ""))
        values, unit = found.values, re.sub(r"[\[\]_]", "", found.unit)
        if values is not None and len(values) == 2 != length:
            axes.append(_line(name, values[0], values[1] - values[0], unit, length))
        else:
            axes.append(Axis(name, values, unit))
    return Layout(axes=axes)


def layout_of(contents: Contents, array: Array) -> Layout:
    path, count = array.path, len(array.shape)
    if "MATLAB_class" in contents.attributes(path):
        return _matlab(array)
    if _BIG_DATA_VIEWER.fullmatch(path) and count == 3:
        # Java has no unsigned type, so 16-bit values are stored as signed unless it says otherwise.
        stated = contents.attributes("/" + path.split("/")[2]).get("dataType", "uint16")
        is_unsigned = (
            array.dtype.itemsize == 2 if stated == "uint16" else stated in ("uint8", "uint32")
        )
        attributes = {"_Unsigned": "true"} if is_unsigned and array.dtype.kind == "i" else {}
        is_placed = "element_size_um" in contents.attributes(path)
        return Layout("zyx", attributes=attributes, warnings=() if is_placed else (_NO_GEOMETRY,))
    if _VELOX.fullmatch(path) and count == 3:
        return _velox(contents, array)
    if _HYPERSPY.fullmatch(path) and (found := _hyperspy(contents, array)):
        return found
    if _is_emd(contents, array):
        return _emd(contents, array)
    return Layout(warnings=(_PADDED,) if _IMARIS.fullmatch(path) else ())
