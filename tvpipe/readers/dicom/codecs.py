"""Compressed frames. pydicom is given imagecodecs, so that no syntax needs another library."""

import struct
import threading
from functools import cache
from typing import Any

import imagecodecs

from tvpipe.core import ImageError
from tvpipe.readers.claims import jpeg_size

_SYNTAX = "1.2.840.10008.1.2.4."
_DECODERS: dict[str, Any] = {
    **{f"{_SYNTAX}{n}": imagecodecs.jpeg8_decode for n in (51, 57, 70)},
    **{f"{_SYNTAX}{n}": imagecodecs.jpegls_decode for n in (80, 81)},
    **{f"{_SYNTAX}{n}": imagecodecs.jpeg2k_decode for n in (90, 91, 201, 202, 203)},
}
DECODER_DEPENDENCIES = dict.fromkeys(_DECODERS, ("imagecodecs",))
"""pydicom looks for this name and for `is_available` in a plugin."""
_NAME = "tvpipe"
_REGISTERING = threading.Lock()
_RUN_LENGTH, _BEST_RUN_LENGTH_RATIO = "1.2.840.10008.1.2.5", 64
"""Two bytes of that coding stand for at most 128 (PS3.5, G.3)."""
_HUGE_FRAME, _BEST_RATIO = 2**26, 1000
"""No modality's frame is this large. One that claims to be, in so few bytes, is not decoded."""


def is_available(uid: str) -> bool:
    return uid in _DECODERS


def decode_frame(source: bytes, runner: Any) -> bytes:
    decode, options = _DECODERS[runner.transfer_syntax], {}
    if decode is imagecodecs.jpeg8_decode and runner.samples_per_pixel == 3:
        # pydicom converts colours itself, by what the header says.
        options = {"colorspace": "RGB", "outcolorspace": "RGB"}
    pixels = decode(source, **options)
    runner.set_options(planar_configuration=0, bits_allocated=8 * pixels.itemsize)
    return bytes(pixels.tobytes())


@cache
def _register() -> None:
    from pydicom.pixels import get_decoder

    for syntax in _DECODERS:
        get_decoder(syntax).add_plugin(_NAME, (__name__, decode_frame.__name__))


def plugin_for(syntax: str | None) -> str:
    with _REGISTERING:
        _register()
    return _NAME if syntax in _DECODERS else ""


def _coded_size(coded: bytes) -> tuple[int, int] | None:
    """Read the rows and columns that a stream itself states."""
    if coded.startswith(b"\xff\xd8"):
        return jpeg_size(coded)
    if (at := coded.find(b"\xff\x4f\xff\x51", 0, 4096)) < 0 or len(coded) < at + 24:
        return None
    right, bottom, left, top = struct.unpack_from(">4I", coded, at + 8)
    return bottom - top, right - left


def check_frame(coded: bytes, syntax: str, rows: int, columns: int) -> None:
    """Refuse a frame that cannot hold the size that the header claims, before room is taken."""
    pixels, claim = rows * columns, f"its header claims {columns}×{rows} pixels"
    if syntax == _RUN_LENGTH:
        most = _BEST_RUN_LENGTH_RATIO * len(coded)
    else:
        most = max(_HUGE_FRAME, _BEST_RATIO * len(coded))
        if (size := _coded_size(coded)) and size != (rows, columns):
            held = f"a frame holds {size[1]}×{size[0]}"
            raise ImageError(f"the file is truncated or damaged: {claim}, and {held}")
    if pixels > most:
        raise ImageError(f"the file is truncated: {claim}, and a frame has {len(coded)} bytes")
