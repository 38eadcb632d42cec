"""Sum rows under tents, and interpolate between their tops. Arrays are [plane, y, x].

A tent stands at every `CELL` rows. The first row of the array lies `offset` rows past the first.
"""

from typing import Any

import numpy as np

from tvpipe.kernels.compiler import kernel

CELL = 16
"""This is the least halo. A mean under a tent so wide keeps 3% of the noise's deviation."""


@kernel
def gather(values: Any, factors: Any, offset: int, sums: Any) -> None:
    """Add values·factors to the `sums` of each tent. `factors` may be None."""
    for plane in range(len(values)):
        for y in range(values.shape[1]):
            node, share = (y + offset) // CELL, (y + offset) % CELL / CELL
            row, before, after = values[plane, y], sums[plane, node], sums[plane, node + 1]
            for x in range(len(row)):
                value = np.float64(row[x])
                if factors is not None:
                    value *= factors[plane, y, x]
                before[x] += (1 - share) * value
                after[x] += share * value


@kernel
def spread(levels: Any, gains: Any, guide: Any, offset: int, out: Any) -> None:
    """Add level + gain·guide to `out`. `gains` and `guide` may both be None."""
    for plane in range(len(out)):
        for y in range(out.shape[1]):
            node, share = (y + offset) // CELL, (y + offset) % CELL / CELL
            row = out[plane, y]
            for x in range(len(row)):
                value = (1 - share) * levels[plane, node, x] + share * levels[plane, node + 1, x]
                if gains is not None:
                    gain = (1 - share) * gains[plane, node, x] + share * gains[plane, node + 1, x]
                    value += gain * guide[plane, y, x]
                row[x] += value
