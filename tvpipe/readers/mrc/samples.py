"""What the mode says of the samples, and how to read those that share a byte."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from tvpipe.core import ImageError
from tvpipe.image import ImodFlag, MrcHeader, Region, mrc_header
from tvpipe.readers.mrc.header import is_old

_COMPLEX_MODES = (3, 4)
_MRCZ_MODES = range(1000, 7000)
"""MRCZ adds a thousand times the number of its compressor to the mode."""
_SUPER_RESOLUTION = ((7676, 7420), (7680, 7424), (11520, 8184))
"""Gatan's K2 and K3 give these frames. IMOD knows them, to within two pixels, for 4-bit data."""
_SIGN_UNKNOWN = (
    "its header does not say whether its bytes are signed, and they were read as signed: "
    "if bright areas are dark, set the header's range with IMOD's alterheader -mmm"
)


class Samples(NamedTuple):
    dtype: np.dtype[Any]
    bits: int | None = None
    reading: int = 1
    """It is 2 for bytes that earlier releases took for signed."""
    warnings: tuple[str, ...] = ()


def _has_two_pixels_a_byte(header: MrcHeader) -> bool:
    if header["mode"] != mrc_header.BYTES:
        return False
    if header.has_flag(ImodFlag.TWO_PIXELS_A_BYTE):
        return True
    # Before there was a flag, SerialEM said so in its one label.
    if len(header.labels) != 1 or b"4 bits packed" not in header.labels[0]:
        return False
    columns, rows, _ = header["counts"]
    frames = (frame for each in _SUPER_RESOLUTION for frame in (each, each[::-1]))
    return any(abs(columns - x // 2) <= 2 and abs(rows - y) <= 2 for x, y in frames)


def counting_pixels(header: MrcHeader) -> MrcHeader:
    """Restate as mode 101 a header that counts bytes of two pixels each."""
    if not _has_two_pixels_a_byte(header):
        return header
    if header.has_flag(ImodFlag.SIGNED_BYTES):
        raise ImageError(
            "its header says that its bytes are signed, and also pairs of 4-bit pixels"
        )
    fields = header.fields()
    if fields["sampling"][0] == fields["counts"][0]:
        fields["sampling"][0] *= 2
        fields["cell"][0] = 2 * float(fields["cell"][0])
    fields["counts"][0] *= 2
    fields["mode"] = mrc_header.FOUR_BITS
    return MrcHeader(fields.tobytes()).with_flag(ImodFlag.TWO_PIXELS_A_BYTE, False)


def _bytes(header: MrcHeader) -> Samples:
    """MRC2014 made bytes signed, but many programs wrote them unsigned, and some still do."""
    signed, unsigned = Samples(np.dtype("i1")), Samples(np.dtype("u1"), reading=2)
    if header.is_stamped:
        return signed if header.has_flag(ImodFlag.SIGNED_BYTES) else Samples(unsigned.dtype)
    least, greatest = header["least"], header["greatest"]
    if least < greatest or least == greatest != 0:
        # As in IMOD, the type is the one that the header's range oversteps less.
        return unsigned if greatest >= 128 and -least <= greatest - 128 else signed
    if header.has_version:
        return signed
    return unsigned if is_old(header) else signed._replace(warnings=(_SIGN_UNKNOWN,))


def samples_of(header: MrcHeader) -> Samples:
    from mrcfile.utils import dtype_from_mode

    mode = header["mode"]
    if mode == mrc_header.BYTES:
        return _bytes(header)
    if mode in (mrc_header.RGB, mrc_header.FOUR_BITS):
        return Samples(np.dtype("u1"), 4 if mode == mrc_header.FOUR_BITS else None)
    if mode in _COMPLEX_MODES:
        kind = f"complex numbers (MRC mode {mode}), such as a Fourier transform"
        raise ImageError(f"it holds {kind}: transform it back to an image first")
    if mode in _MRCZ_MODES:
        raise ImageError(f"it is a compressed MRCZ file (mode {mode}): unpack it with mrcz")
    try:
        return Samples(np.dtype(dtype_from_mode(mode)).newbyteorder(header.byte_order))
    except ValueError:
        raise ImageError(f"its MRC mode is {mode}, which is neither MRC2014's nor IMOD's") from None


def read_four_bits(read_bytes: Callable[[Region], np.ndarray], region: Region) -> np.ndarray:
    """Read pixels that lie two to a byte, the first in the low bits. Each row starts a new byte."""
    start, stop = region[-1].start, region[-1].stop
    pairs = read_bytes((*region[:-1], slice(start // 2, (stop + 1) // 2)))
    pixels = np.stack([pairs & 15, pairs >> 4], axis=-1).reshape(*pairs.shape[:-1], -1)
    return pixels[..., start % 2 : start % 2 + stop - start]
