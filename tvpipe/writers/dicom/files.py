"""Read a header, write it with new frames after it, and check such a file."""

import struct
import warnings
from collections.abc import Iterable
from math import prod
from typing import IO, Any, Literal

import imagecodecs
import numpy as np

from tvpipe.image import Original
from tvpipe.storage import Location, progressed
from tvpipe.writers.checks import Damaged

_UNDEFINED = 0xFFFFFFFF
_MOST_PLAIN = _UNDEFINED - 1
"""No element can be longer, so more bytes of pixels are written as compressed fragments."""
_PIXEL_ELEMENTS = {"f4": (0x08, b"OF"), "f8": (0x09, b"OD"), "u1": (0x10, b"OB")}
_END = struct.pack("<HHI", 0xFFFE, 0xE0DD, 0)


def header_of(original: Original) -> Any:
    import pydicom

    warnings.filterwarnings("ignore", module="pydicom")
    with original.open() as file:
        opened: Any = file
        dataset = pydicom.dcmread(opened, stop_before_pixels=True, force=True)
    # The elements may be encoded otherwise than the transfer syntax says.
    is_implicit, is_little = dataset.original_encoding
    is_implicit = getattr(dataset.get_item("Rows"), "is_implicit_VR", is_implicit)
    dataset.set_original_encoding(is_implicit, is_little, dataset.original_character_set)
    dataset.buffer = None
    return dataset


def _pixel_bytes(dataset: Any) -> int:
    keywords = ("Rows", "Columns", "SamplesPerPixel", "NumberOfFrames", "BitsAllocated")
    return prod(int(dataset.get(keyword) or 1) for keyword in keywords) // 8


def _write_header(file: Any, dataset: Any, syntax: str) -> None:
    from pydicom import FileMetaDataset, dcmwrite, uid

    dataset.SOPClassUID = dataset.get("SOPClassUID") or uid.SecondaryCaptureImageStorage
    # A preamble may hold a TIFF's header, which would point into the old pixels.
    dataset.preamble, dataset.file_meta = None, FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = syntax
    del dataset[:0x00030000]
    dcmwrite(file, dataset, enforce_file_format=True)


def _write_fragments(file: IO[bytes], frames: Iterable[np.ndarray], bits: int) -> None:
    file.write(struct.pack("<HH2sxxI", 0x7FE0, 0x10, b"OB", _UNDEFINED))
    file.write(struct.pack("<HHI", 0xFFFE, 0xE000, 0))
    for frame in frames:
        coded = imagecodecs.jpeg2k_encode(
            frame, codecformat="J2K", reversible=True, mct=False, bitspersample=bits
        )
        coded = bytes(coded) + bytes(len(coded) % 2)
        file.write(struct.pack("<HHI", 0xFFFE, 0xE000, len(coded)) + coded)
        progressed()
    file.write(_END)


def write_file(
    target: Location, dataset: Any, dtype: np.dtype[Any], frames: Iterable[np.ndarray]
) -> None:
    """Write a frame at a time, in the input's own encoding, so that its private tags stay whole."""
    from pydicom import uid

    (is_implicit, is_little), length = dataset.original_encoding, _pixel_bytes(dataset)
    syntax = uid.ExplicitVRLittleEndian if is_little else uid.ExplicitVRBigEndian
    syntax = uid.ImplicitVRLittleEndian if is_implicit else syntax
    order: Literal["<", ">"] = "<" if is_little else ">"
    with target.writing() as file:
        if length > _MOST_PLAIN:
            _write_header(file, dataset, uid.JPEG2000Lossless)
            _write_fragments(file, frames, dataset.BitsStored)
            return
        _write_header(file, dataset, syntax)
        number, kind = _PIXEL_ELEMENTS.get(dtype.str[1:], (0x10, b"OW"))
        stated = b"" if is_implicit else kind + bytes(2)
        file.write(struct.pack(f"{order}HH", 0x7FE0, number) + stated)
        file.write(struct.pack(f"{order}I", length + length % 2))
        for frame in frames:
            file.write(frame.astype(dtype.newbyteorder(order), copy=False).tobytes())
        file.write(bytes(length % 2))


def check(file: IO[bytes], size: int, decode: bool) -> None:
    import pydicom

    opened: Any = file
    dataset = pydicom.dcmread(opened, stop_before_pixels=True)
    syntax, length = dataset.file_meta.TransferSyntaxUID, _pixel_bytes(dataset)
    if syntax.is_encapsulated:
        file.seek(size - len(_END))
        is_whole = file.read() == _END
    else:
        is_whole = size == file.tell() + (8 if syntax.is_implicit_VR else 12) + length + length % 2
    if not is_whole:
        raise Damaged("it is cut short")
