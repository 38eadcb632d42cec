"""JPEG, encoded a band of rows at a time. Restart markers join the bands."""

import io
import struct
from collections.abc import Iterator
from typing import IO

import numpy as np
from PIL import Image, JpegImagePlugin

from tvpipe.core import series_comment
from tvpipe.image import ImageInfo, exif
from tvpipe.storage import Location
from tvpipe.writers import pictures
from tvpipe.writers.losses import Trait
from tvpipe.writers.options import WriteOptions
from tvpipe.writers.pyramid import Pyramid

_QUALITY = 95
_END = b"\xff\xd9"
_LONGEST_SIDE, _MOST_A_SEGMENT, _MOST_BLOCKS, _BLOCK = 65500, 65533, 65535, 8
_XMP, _IPTC, _ICC = b"http://ns.adobe.com/xap/1.0/\0", b"Photoshop 3.0\0", b"ICC_PROFILE\0"
_APP1, _APP2, _APP13, _COMMENT, _FRAME, _RESTARTS, _SCAN = 0xE1, 0xE2, 0xED, 0xFE, 0xC0, 0xDD, 0xDA
_ICC_PART = _MOST_A_SEGMENT - len(_ICC) - 2
_Segments = list[tuple[int, bytes]]


def _colours(info: ImageInfo) -> int:
    return 3 if info.rgb else 4 if info.photometry.cmyk else 1


def objection(info: ImageInfo) -> str | None:
    if info.dtype != "uint8":
        cause = f"{info.dtype} samples"
    elif info.shape[0] * info.shape[2] > 1:
        cause = "a stack of planes"
    elif info.colour_channels != tuple(range(_colours(info))):
        cause = f"{info.shape[1]} channels that are not grey, RGB or CMYK"
    elif max(info.shape) > _LONGEST_SIDE:
        cause = f"more than {_LONGEST_SIDE} pixels a side"
    elif info.labels is not None:
        cause = "labels, since it changes values"
    else:
        return None
    return f"format jpeg cannot hold {cause}: use same, tiff or ome-zarr"


def _notes(info: ImageInfo) -> Iterator[tuple[Trait | None, int, bytes]]:
    photo = info.annotations.photo
    if photo.exif:
        yield Trait.EXIF, _APP1, exif.PREFIX + photo.exif
    if photo.xmp:
        yield Trait.XMP, _APP1, _XMP + photo.xmp
    if photo.iptc:
        yield Trait.IPTC, _APP13, _IPTC + photo.iptc
    starts = range(0, len(photo.icc), _ICC_PART)
    for number, start in enumerate(starts, 1):
        part = photo.icc[start : start + _ICC_PART]
        yield None, _APP2, _ICC + bytes([number, len(starts)]) + part
    if info.series_name:
        yield None, _COMMENT, series_comment(info.series_name[:4096])


def drops(info: ImageInfo) -> set[Trait]:
    lost = pictures.DROPS | {Trait.MASK, Trait.ALPHA, Trait.GAMMA}
    if not pictures.dots_per(info, "inch", 65535):
        lost.add(Trait.PIXEL_SIZE)
    too_long = (trait for trait, _, data in _notes(info) if len(data) > _MOST_A_SEGMENT)
    return lost | set(filter(None, too_long))


def _segment(marker: int, data: bytes) -> bytes:
    return struct.pack(">BBH", 0xFF, marker, len(data) + 2) + data


def _encoded(info: ImageInfo, pixels: np.ndarray, quality: int) -> tuple[_Segments, bytes]:
    """Encode a band as the header's segments, which all bands share, and its coded blocks."""
    mode, size = {1: "L", 3: "RGB", 4: "CMYK"}[_colours(info)], pixels.shape[1::-1]
    picture = Image.frombytes(mode, size, pixels[..., : _colours(info)].tobytes())
    dpi, file = pictures.dots_per(info, "inch", 65535) or (0, 0), io.BytesIO()
    picture.save(file, "JPEG", quality=quality, subsampling=0, dpi=dpi)
    data, at, segments = file.getvalue(), 2, _Segments()
    while not segments or segments[-1][0] != _SCAN:
        _, marker, length = struct.unpack_from(">BBH", data, at)
        segments.append((marker, data[at + 4 : at + 2 + length]))
        at += 2 + length
    return segments, data[at : -len(_END)]


def _header(info: ImageInfo, segments: _Segments, blocks: int) -> bytes:
    notes = [(marker, data) for _, marker, data in _notes(info) if len(data) <= _MOST_A_SEGMENT]
    first, *tables, scan = (
        (marker, data[:1] + info.shape[3].to_bytes(2) + data[3:] if marker == _FRAME else data)
        for marker, data in segments
    )
    ordered = [first, *notes, *tables, (_RESTARTS, blocks.to_bytes(2)), scan]
    return b"\xff\xd8" + b"".join(_segment(*each) for each in ordered)


def export(pyramid: Pyramid, target: Location, options: WriteOptions) -> None:
    info, (height, width) = pyramid.info, pyramid.info.shape[3:]
    across = -(-width // _BLOCK)
    rows = _BLOCK * (_MOST_BLOCKS // across)
    with target.writing() as file:
        for number, top in enumerate(range(0, height, rows)):
            pixels = pictures.rows_of(pyramid, slice(top, min(top + rows, height)))
            segments, coded = _encoded(info, pixels, options.quality or _QUALITY)
            restart = bytes([0xFF, 0xD0 + (number - 1) % 8])
            file.write(restart if number else _header(info, segments, across * rows // _BLOCK))
            file.write(coded)
        file.write(_END)


def check(file: IO[bytes], size: int, decode: bool) -> None:
    pictures.check_end(file, size, _END)
    if decode:
        # Decoding at an eighth of the size reads every block, in a 64th of the memory.
        picture = JpegImagePlugin.JpegImageFile(file)
        picture.draft(picture.mode, (1, 1))
        picture.load()
