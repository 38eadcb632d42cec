"""The refusal of a header that claims more than its file holds."""

from tvpipe.core import ImageError

BEST_DEFLATE_RATIO = 1032
"""Deflate codes at most 258 bytes in two bits."""


def overclaimed(claim: str, size: int) -> ImageError:
    """Make the error for a `claim` such as "9×9 pixels", in a file of `size` bytes."""
    cause = f"its header claims {claim}, more than its {size} bytes hold"
    return ImageError(f"the file is truncated: {cause}")
