"""The output formats. A new one is a module with `drops`, `objection`, `check` and `export`."""

import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from types import ModuleType
from typing import IO

from tvpipe.core import printable
from tvpipe.image import ImageInfo, Shape
from tvpipe.storage import Location
from tvpipe.writers import dicom, jpeg, mrc, nifti, ome_zarr, png
from tvpipe.writers.checks import reading
from tvpipe.writers.gzipped import is_gzipped, plain_content, repack
from tvpipe.writers.level import Tiles
from tvpipe.writers.losses import Trait, traits_of
from tvpipe.writers.options import WriteOptions, numbered_name
from tvpipe.writers.pyramid import Pyramid
from tvpipe.writers.tiff import Tiff, check_tiff, geotiff, imagej, ome


@dataclass(frozen=True)
class Format:
    name: str
    suffix: str
    drops: Callable[[ImageInfo], set[Trait]]
    """It returns what the format would not keep, if an image like this had it."""
    objection: Callable[[ImageInfo], str | None] = lambda info: None
    """It says why the format cannot hold an image, if it cannot."""
    tiff: Callable[[Pyramid, str], Tiff] | None = None
    """It lays out a TIFF, which needs no `export` or `check` of its own."""
    tiles: Callable[[ImageInfo], Tiles | None] | None = None
    export: Callable[[Pyramid, Location, WriteOptions], None] | None = None
    """It writes a file, or a folder of them, from the full-size level."""
    check: Callable[[IO[bytes], int, bool], None] = check_tiff
    """Given a file's plain content, its size and whether to decode it, it raises unless whole."""
    zarr_format: int = 3
    part_suffix: str = ""
    """With this, `export` fills a folder with files that `part_name` names, from 1 on."""
    other_suffixes: tuple[str, ...] = ()
    """A result that keeps its input's name may end in one of these, in either case."""

    @property
    def suffixes(self) -> tuple[str, ...]:
        return (self.suffix, *self.other_suffixes)

    @property
    def is_store(self) -> bool:
        """A store is a pyramid. Other results are made from one, once all the tiles are there."""
        return not (self.tiff or self.export)

    @property
    def is_folder(self) -> bool:
        return self.is_store or bool(self.part_suffix)

    @property
    def reduced(self) -> bool:
        """Say whether it holds reduced levels, as stores and tiled TIFFs do."""
        return self.is_store or self.tiles is not None

    def part_name(self, number: int) -> str:
        return numbered_name(number, self.part_suffix)

    def pyramid(self, target: Location, scratch: Location, info: ImageInfo, tile: Shape) -> Pyramid:
        location, is_scratch = (target, False) if self.is_store else (scratch, True)
        tiles = self.tiles(info) if self.tiles else None
        return Pyramid(location, info, tile, self.zarr_format, self.reduced, is_scratch, tiles)

    def preparations(self, pyramid: Pyramid) -> list[Callable[[], None]]:
        """List the work that can be done side by side before `finish`."""
        return self.tiff(pyramid, "").work() if self.tiff else []

    def finish(self, pyramid: Pyramid, target: Location, options: WriteOptions) -> None:
        """Complete the result."""
        if self.tiff:
            self.tiff(pyramid, printable(options.name)).write(target)
        elif self.export and is_gzipped(target.name) == is_gzipped(self.suffix):
            self.export(pyramid, target, options)
        elif self.export:
            self.export(pyramid, usual := pyramid.location / f"export{self.suffix}", options)
            repack(usual, target)
        else:
            ome_zarr.publish_ome_zarr(pyramid, printable(options.name.removesuffix(self.suffix)))

    def check_file(self, written: Location, decode: bool) -> None:
        """Raise Damaged unless one file of this format is whole."""
        with reading("it"), plain_content(written) as file:
            size = file.seek(0, os.SEEK_END)
            file.seek(0)
            self.check(file, size, decode)

    def losses(self, info: ImageInfo) -> Iterator[str]:
        """Yield a warning for each thing that it drops of this image."""
        lost = traits_of(info) & self.drops(info)
        for trait in (trait for trait in Trait if trait in lost):
            # One version of OME-Zarr is enough, and the nearest to the input's own comes first.
            fit = (each for each in _FORMATS if each.zarr_format == 3 and not each.objection(info))
            able = [each.name for each in fit if trait not in each.drops(info)]
            able.sort(key=lambda name: name != info.storage.native_format)
            advice = "no format keeps that for this image"
            if able:
                advice = f"--format {' or '.join(able[:2])} would keep that"
            yield f"format {self.name} dropped the {trait.value}: {advice}"
        if (header := info.annotations.mrc) and header.is_skewed and self.name != "mrc":
            cause = f"format {self.name} has only right angles, unlike its cell"
            yield f"{cause}, so it is shown sheared: --format mrc avoids that"


def _of_module(name: str, module: ModuleType, suffix: str, *others: str) -> Format:
    format_ = Format(name, suffix, module.drops, module.objection, other_suffixes=others)
    return replace(format_, export=module.export, check=module.check)


_TIFF = (".tif", ".tiff", ".btf", ".tf2", ".tf8")
_MRC = (".mrc", ".mrcs", ".ccp4", ".map", ".rec", ".st", ".ali")
_zarr = partial(Format, suffix=".ome.zarr", drops=ome_zarr.drops, other_suffixes=(".zarr",))
_tiff = partial(Format, other_suffixes=(*_TIFF, *(f".ome{each}" for each in _TIFF)))
_FORMATS = (
    _zarr("ome-zarr"),
    _zarr("ome-zarr-0.4", zarr_format=2),
    _tiff("ome-tiff", ".ome.tif", ome.drops, ome.objection, ome.layout, ome.tiles_of),
    _tiff("geotiff", ".tif", geotiff.drops, geotiff.objection, geotiff.layout, geotiff.tiles_of),
    _tiff("tiff", ".tif", imagej.drops, imagej.objection, imagej.layout),
    _of_module("nifti", nifti, ".nii.gz", ".nii"),
    _of_module("mrc", mrc, *_MRC, *(f"{each}.gz" for each in _MRC)),
    _of_module("png", png, ".png"),
    _of_module("jpeg", jpeg, ".jpg", ".jpeg", ".jpe"),
    replace(_of_module("dicom", dicom, ".dicom"), part_suffix=dicom.SUFFIX),
)
FORMATS = {each.name: each for each in _FORMATS}


def format_named(result_name: str) -> Format | None:
    """Find a format whose results end so. Formats that share a suffix are checked alike."""
    name = result_name.lower()
    return next((each for each in FORMATS.values() if name.endswith(each.suffixes)), None)


def check_file(result: Location, decode: bool) -> None:
    """Raise Damaged unless a result that is one file is whole."""
    format_ = format_named(result.name)
    assert format_ is not None
    format_.check_file(result, decode)


def possible(name: str) -> list[Format]:
    """List the formats that a recipe's `format` may stand for. `same` gives no numbered files."""
    if name != "same":
        return [FORMATS[name]]
    return [each for each in FORMATS.values() if not each.part_suffix]


def format_for(name: str, info: ImageInfo) -> Format:
    """Look up a format. `same` is the input's own, or else the next that can hold the result."""
    if name != "same":
        return FORMATS[name]
    native = info.storage.native_format
    nearest = (native, "tiff" if native in ("png", "jpeg") else "ome-tiff", "ome-tiff", "ome-zarr")
    return next(FORMATS[each] for each in nearest if not FORMATS[each].objection(info))


def for_floats(format_: Format) -> Format:
    return FORMATS["ome-zarr"] if format_.name in ("png", "jpeg", "dicom") else format_
