"""Chebyshev's iteration for (I + DᵀWD)x = r, where W links each pixel to its next neighbours."""

from functools import cache
from typing import Any

from tvpipe.kernels.compiler import kernel
from tvpipe.kernels.primal_dual import VOLUME_BAND
from tvpipe.kernels.simd import LANES, load, store
from tvpipe.kernels.stencil import neighbours


@cache
def iterate(axes: int) -> Any:
    """Return the kernel that makes one iteration for each ω, all in one pass like `primal_dual`.

    `pair` holds x and the x before it. They take turns, so the count of iterations must be even.
    `links` is [row, axis, x], and is zero past the borders.
    """
    band = 1 if axes == 2 else VOLUME_BAND

    def chebyshev(pair: Any, r: Any, links: Any, grid: Any, step: Any, omegas: Any) -> None:
        def relax(now: Any, then: Any, row: int, near: Any, c: int, omega: Any) -> None:
            for x in range(0, r.shape[2] - LANES, LANES):
                here = load(now, (row, c, x))
                flow = load(links, (row, 0, x)) * (load(now, (row, c, x + 1)) - here)
                flow += load(links, (row, 0, x - 1)) * (load(now, (row, c, x - 1)) - here)
                for axis in range(1, axes):
                    after, before = near[axis - 1], near[axis + 1]
                    flow += load(links, (row, axis, x)) * (load(now, (after, c, x)) - here)
                    flow += load(links, (before, axis, x)) * (load(now, (before, c, x)) - here)
                relaxed = here + step * (load(r, (row, c, x)) - here + flow)
                old = load(then, (row, c, x))
                store(then, (row, c, x), old + omega * (relaxed - old))

        count = len(omegas)
        for top in range(0, grid.height + count - 1, band):
            for front in range(grid.depth + count - 1):
                for k in range(max(front - grid.depth + 1, 0), min(front + 1, count)):
                    z, now, then = front - k, pair[k % 2], pair[1 - k % 2]
                    for y in range(max(top - k, 0), min(top - k + band, grid.height)):
                        near = neighbours(grid, z, y)
                        for c in range(r.shape[1]):
                            relax(now, then, z * grid.height + y, near, c, omegas[k])

    return kernel(chebyshev)
