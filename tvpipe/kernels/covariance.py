"""Sum, over frames, what gives each pixel's covariance with the pixels around it."""

from typing import Any

import numpy as np

from tvpipe.kernels.compiler import kernel

REACH = 3
"""A pixel is compared with a tent over 7×7 pixels, which is about the size of a small cell."""


@kernel
def accumulate(values: Any, line: Any, sums: Any) -> None:
    """Add v, g, v·g and g² to the four `sums`, where g sums v's neighbours under a tent.

    `values` is [plane, y, x]. `line` holds a row, with `REACH` zeros at each end.
    """
    planes, height, width = values.shape
    inner = line[REACH:]
    for plane in range(planes):
        for y in range(height):
            for x in range(width):
                inner[x] = 0
            for near in range(max(y - REACH, 0), min(y + REACH + 1, height)):
                row, weight = values[plane, near], np.float32(REACH + 1 - abs(near - y))
                for x in range(width):
                    inner[x] += weight * row[x]
            row = values[plane, y]
            own, around = sums[0, plane, y], sums[1, plane, y]
            products, squares = sums[2, plane, y], sums[3, plane, y]
            for x in range(width):
                others = np.float32(-((REACH + 1) ** 2)) * row[x]
                for offset in range(2 * REACH + 1):
                    others += np.float32(REACH + 1 - abs(offset - REACH)) * line[x + offset]
                own[x] += row[x]
                around[x] += others
                products[x] += row[x] * others
                squares[x] += others * others
