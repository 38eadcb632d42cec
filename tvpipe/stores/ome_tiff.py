"""A tiled, pyramidal OME-TIFF, streamed from a finished pyramid."""

import base64
from collections.abc import Iterator
from typing import Any

import numpy as np
import tifffile

from tvpipe.core.geometry import blocks, overlap
from tvpipe.core.image import ImageInfo
from tvpipe.core.location import Location
from tvpipe.core.units import METRES, SYMBOLS
from tvpipe.stores.level import Level
from tvpipe.stores.pyramid import Pyramid

_TILE = 256
_READ_WIDTH = 8192
_NODATA_TAG, _ASCII = 42113, 2


def objection(info: ImageInfo) -> str | None:
    if info.dtype in ("float16", "int64", "uint64"):
        return f"OME-TIFF has no {info.dtype} type: use --dtype float32, or ome-zarr"
    return None


def _photometric(info: ImageInfo) -> str | None:
    """None where each channel is a page of its own."""
    if info.rgb:
        return "rgb"
    grey_with_alpha = info.alpha == (1,) and info.shape[1] == 2
    return info.tags.get("photometric") or ("minisblack" if grey_with_alpha else None)


def _tiles(level: Level, interleaved: bool) -> Iterator[np.ndarray]:
    shape = level.info.shape
    for _, block in blocks(
        level.info.whole, (1, shape[1] if interleaved else 1, 1, _TILE, _READ_WIDTH)
    ):
        band = level.read(overlap(block, level.info.whole) or block)[0, :, 0]
        band = np.moveaxis(band, 0, -1) if interleaved else band[0]
        for left in range(0, band.shape[1], _TILE):
            yield np.ascontiguousarray(band[:, left : left + _TILE])


def _ome(info: ImageInfo, name: str, interleaved: bool) -> dict[str, Any]:
    metadata: dict[str, Any] = {"axes": "TZYXS" if interleaved else "TCZYX", "Name": name}
    for axis, size in info.spacing.items():
        key = "TimeIncrement" if axis == "t" else f"PhysicalSize{axis.upper()}"
        unit = SYMBOLS.get(info.units.get(axis, "second" if axis == "t" else ""), "reference frame")
        metadata |= {key: size, f"{key}Unit": unit}
    if info.bits:
        metadata["SignificantBits"] = info.bits
    channel: dict[str, list[Any]] = {}
    if info.channel_names:
        channel["Name"] = list(info.channel_names)
    if info.channel_colors:
        rgba = (bytes.fromhex(f"{colour}FF") for colour in info.channel_colors)
        channel["Color"] = [int.from_bytes(each, "big", signed=True) for each in rgba]
    return metadata if interleaved or not channel else {**metadata, "Channel": channel}


def _first_page_options(info: ImageInfo) -> dict[str, Any]:
    tags = [
        (code, kind, *((0, value.encode()) if kind == _ASCII else (np.size(value), value)), False)
        for code, kind, value in info.tags.get("geo", ())
    ]
    if info.nodata is not None:
        tags.append((_NODATA_TAG, _ASCII, 0, f"{info.nodata:.17g}", False))
    options: dict[str, Any] = {"extratags": tags}
    if "icc" in info.tags:
        options["iccprofile"] = base64.b64decode(info.tags["icc"])
    if all(info.units.get(axis) in METRES for axis in "xy"):
        per_centimetre = [0.01 / (info.spacing[axis] * METRES[info.units[axis]]) for axis in "xy"]
        if all(1e-9 < value < 2**32 for value in per_centimetre):
            options |= {"resolution": per_centimetre, "resolutionunit": "CENTIMETER"}
    return options


def export(pyramid: Pyramid, target: Location, name: str) -> None:
    info, photometric = pyramid.info, _photometric(pyramid.info)
    options: dict[str, Any] = {
        "dtype": info.dtype,
        "tile": (_TILE, _TILE),
        "photometric": photometric or "minisblack",
        "compression": "zlib",
        "compressionargs": {"level": 2},
        "predictor": not info.dtype.startswith("float"),
        "maxworkers": 1,
    }
    if photometric:
        inks = {"rgb": 3, "separated": 4, "minisblack": 1}[photometric]
        extras = [
            "unassalpha" if c in info.alpha else "unspecified" for c in range(inks, info.shape[1])
        ]
        options |= {"planarconfig": "contig", "extrasamples": extras}
    # The levels add a third, and noise does not compress.
    big = info.nbytes > 2**31
    with (
        target.writing() as file,
        tifffile.TiffWriter(
            tifffile.FileHandle(file, name=target.name), bigtiff=big, ome=True
        ) as writer,
    ):
        for level in pyramid.levels:
            t, c, z, y, x = level.info.shape
            if level is pyramid.levels[0]:
                own: dict[str, Any] = _first_page_options(info) | {
                    "metadata": _ome(info, name, bool(photometric)),
                    "subifds": len(pyramid.levels) - 1,
                }
            else:
                own = {"subfiletype": 1}
            shape = (t, z, y, x, c) if photometric else (t, c, z, y, x)
            writer.write(_tiles(level, bool(photometric)), shape=shape, **options, **own)


def has_own_layout(location: Location) -> bool:
    """Whether its first page is stored as `export` stores it."""
    with location.open() as file, tifffile.TiffFile(file, name="result.tif") as tiff:
        page = tiff.pages.first
        return (page.tilelength, page.tilewidth, page.compression) == (_TILE, _TILE, 8)
