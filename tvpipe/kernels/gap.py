"""The duality gap: how far, at most, an energy is from its minimum."""

from typing import Any

from tvpipe.kernels import fidelity
from tvpipe.kernels.compiler import kernel
from tvpipe.kernels.simd import LANES, load, sqrt, total, where_greater, zeros
from tvpipe.kernels.stencil import Variant, difference, divergence, neighbours


def measure(variant: Variant) -> Any:
    """The kernel that sums the duality gap, and the energy, over some rows and columns."""
    model, channels, axes, isotropic, weighted = variant

    def duality_gap(
        u: Any, p: Any, f: Any, w: Any, lam: Any, grid: Any, extremes: Any, rows: Any, columns: Any
    ) -> tuple[float, float]:
        gap_sum = energy_sum = 0.0
        for row in rows:
            near = neighbours(grid, row // grid.height, row % grid.height)
            row_gap = row_energy = zeros(u)
            for x in range(0, u.shape[2] - LANES, LANES):
                # |∇u| − ∇u·p
                variation = pairing = norm = zeros(u)
                for axis in range(axes):
                    for c in range(channels):
                        slope = difference(u, grid, near, row, axis, c, x)
                        norm += slope * slope
                        pairing += slope * load(p, (row, axis, c, x))
                    if not isotropic or axis == axes - 1:
                        variation += sqrt(norm)
                        norm = zeros(u)
                gap, energy = variation - pairing, variation

                for c in range(channels):
                    value, data = load(u, (row, c, x)), load(f, (row, c, x))
                    weight = lam[c] * load(w, (row, c, x)) if weighted else zeros(u) + lam[c]
                    d = divergence(p, grid, near, row, axes, c, x)
                    low, high = extremes[c, 0], extremes[c, 1]
                    gap += fidelity.gap(model, value, data, d, lam[c], weight, low, high)
                    energy += weight * fidelity.misfit(model, value, data)

                counted = load(columns, (0, x))
                row_gap += where_greater(counted, 0, gap, 0)
                row_energy += where_greater(counted, 0, energy, 0)
            gap_sum += total(row_gap)
            energy_sum += total(row_energy)
        return gap_sum, energy_sum

    return kernel(duality_gap)
