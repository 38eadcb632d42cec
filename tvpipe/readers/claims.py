"""What a header claims, and the refusal of one that claims more than its file holds."""

import struct

from tvpipe.core import ImageError

BEST_DEFLATE_RATIO = 1032
"""Deflate codes at most 258 bytes in two bits."""
_FRAME_MARKERS = {*range(0xC0, 0xD0), 0xF7} - {0xC4, 0xC8, 0xCC}
"""These markers of JPEG and JPEG-LS state the picture's size."""


def jpeg_size(stream: bytes) -> tuple[int, int] | None:
    """Read the rows and columns that a JPEG's own header claims, and its decoder would allocate."""
    at = 2 if stream.startswith(b"\xff\xd8") else len(stream)
    while at + 9 <= len(stream) and stream[at] == 0xFF:
        marker, length, _, rows, columns = struct.unpack_from(">BHBHH", stream, at + 1)
        if marker in _FRAME_MARKERS:
            return (rows, columns) if rows else None
        at += 1 if marker == 0xFF else 2 + length
    return None


def overclaimed(claim: str, size: int) -> ImageError:
    """Make the error for a `claim` such as "9×9 pixels", in a file of `size` bytes."""
    cause = f"its header claims {claim}, more than its {size} bytes hold"
    return ImageError(f"the file is truncated: {cause}")
