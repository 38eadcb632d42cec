"""A problem laid out for the kernels, with its current primal and dual variables."""

from dataclasses import replace
from importlib import import_module

import numpy as np

from tvpipe.image import Region, strips, whole
from tvpipe.kernels import gap, primal_dual
from tvpipe.kernels.simd import LANES
from tvpipe.kernels.stencil import Variant
from tvpipe.solvers.fields import Fields
from tvpipe.solvers.problem import Gap, Problem


def fills(spread: float, data_range: float) -> bool:
    """Say whether intensities roughly fill [0, 1], as the papers' constants and their λ assume."""
    return 1 / 16 <= spread / data_range <= 4


class State(Fields):
    def __init__(self, problem: Problem, tol: float, *, double: bool = False) -> None:
        self.problem, self.tol, self._double = problem, tol, double
        term, regulariser, f = problem.data_term, problem.regulariser, problem.f
        low, high = (extreme(f, axis=(1, 2, 3)).astype(float) for extreme in (np.min, np.max))
        centre = np.zeros_like(low) if term.is_nonnegative else (low + high) / 2
        spread = float((high if term.is_nonnegative else high - low).max()) or problem.data_range
        self.unit = problem.data_range if fills(spread, problem.data_range) else spread
        self.spread = spread / self.unit
        self.least_energy = 1e-3 * self.spread

        axes, weighted = 2 if problem.z_scale is None else 3, problem.weights is not None
        real, own_sizes = self._precision(problem.lam), regulariser.fields(axes)
        super().__init__(f.shape, problem.z_scale, weighted, own_sizes, real, (centre, self.unit))
        self.lam: np.ndarray = self._in_frame(problem.lam).astype(real)
        kernel = import_module(f"tvpipe.kernels.data_terms.{term.kernel}")
        in_norm = regulariser.axes_in_norm(axes)
        self.variant = Variant(kernel, len(f), axes, weighted, regulariser.kernels, in_norm)

        # Where a minimiser can lie, and how far from u: see `kernels.data_terms`.
        self.extremes = np.full((len(f), 3), 1e30, real)
        self.extremes[:, :2] = (np.stack([low, high], 1) - centre[:, None]) / self.unit
        if regulariser.order > 1:
            # A slope may carry on past the range of the data.
            self.extremes[:, :2] = (0 if term.is_nonnegative else -1e30), 1e30

        self.core = problem.core or whole(f.shape[1:])
        self._rows = np.arange(len(self.u) - 1).reshape(f.shape[1:3])[self.core[:2]].ravel()
        self._columns = self.zeros_like(self.grid.inner)
        self._columns[0, self.core[2]] = 1
        self.load(f)
        if problem.weights is not None:
            self.view(self.w)[...] = problem.weights
        regulariser.prepare(self, problem.known, problem.inverse_level)

    def _in_frame(self, lam: np.ndarray) -> np.ndarray:
        scale = self.unit / self.problem.data_range if self.problem.data_term.is_quadratic else 1
        return np.clip(lam * scale, 1e-9, 1e15)

    def _precision(self, lam: np.ndarray) -> type[np.floating]:
        """Take double where the gap that the tolerance allows would drown in float32's rounding."""
        if self.problem.data_term.fills_holes and self.problem.regulariser.order > 1:
            # A hole is filled by the curvature around it, which may be near float32's rounding.
            drowns = True
        elif not self.problem.data_term.has_bound:
            drowns = self.tol < 5e-5
        else:
            drowns = self.tol**2 / (2 * self._in_frame(lam).min()) < 3e-7 * self.spread
        return np.float64 if drowns or self._double else np.float32

    def anew(self, lam: np.ndarray) -> "State":
        """Return the same data, unsolved, under another λ. It may take over this state's memory."""
        problem = replace(self.problem, lam=lam)
        if self._precision(lam) != self.real:
            return State(problem, self.tol, double=self._double)
        self.problem, self.lam = problem, self._in_frame(lam).astype(self.real)
        self.p[...] = self.own.variables[...] = 0
        return self

    def restored(self, with_halo: bool = False) -> np.ndarray:
        """Return the core of u, or all of it, in the image's own units."""
        core = self.view(self.u)[:, *(() if with_halo else self.core)]
        result = np.empty(core.shape, np.result_type(self.problem.f.dtype, self.real))
        for target, channel, centre in zip(result, core, self.centre, strict=True):
            for strip in strips(channel.shape):
                values = target[strip]
                values[...] = channel[strip]
                values *= self.unit
                values += values.dtype.type(centre)
        if self.problem.data_term.is_nonnegative:
            np.maximum(result, 0, out=result)
        return result

    def full_weights(self) -> np.ndarray:
        weights = self.zeros_like(self.f)
        self.view(weights)[...] = self.view(self.w) if self.variant.weighted else 1
        weights *= self.lam[:, None]
        return weights

    def iterate(self, steps: np.ndarray) -> None:
        """Make one primal-dual iteration for each row (σ, τ, θ, …)."""
        primal_dual.iterate(self.variant)(
            self.u, self.u_bar, self.p, self.own, self.f, self.w, self.lam, self.grid,
            steps.astype(self.u.dtype),
        )  # fmt: skip

    def operators(self, region: Region) -> tuple[np.ndarray, np.ndarray]:
        """Return ∇u as [axis, channel, z, y, x], and div p, in a zyx region."""
        z, y, x = region
        rows = np.arange(len(self.u) - 1).reshape(self.grid.depth, -1)[z, y]
        width, sizes = x.stop - x.start, (self.variant.axes + 1, self.variant.channels)
        out = np.empty((*sizes, rows.size, -(-width // LANES) * LANES), self.real)
        gap.operators(self.u, self.p, self.grid, rows.flatten(), x.start, out)
        both = out[..., :width].reshape(*sizes, *rows.shape, width)
        return both[:-1], both[-1]

    def measure(self, every: int = 1) -> Gap:
        """Measure the gap of the core, or only of `every` so many rows of it."""
        rows = self._rows[::every].copy()
        value, energy = gap.measure(self.variant)(
            self.u, self.p, self.own, self.f, self.w, self.lam, self.grid,
            self.extremes, (rows, self._columns),
        )  # fmt: skip
        count = len(rows) * int(self._columns.sum()) * self.variant.channels
        epsilon = float(np.finfo(self.u.dtype).eps)
        rounding = epsilon * (2 * energy + count * self.spread / 4)
        if self.problem.data_term.has_bound:
            allowed = self.tol**2 * count / (2 * float(self.lam.min()))
            if not self.problem.regulariser.has_gap:
                # Where 1/λ is tiny beside the picture, u settles long before the slopes do.
                allowed = max(allowed, self.tol**2 * energy / 16)
        else:
            # A nearly flat region has next to no energy, and needs no such accuracy.
            allowed = self.tol * max(energy - value, count * self.least_energy)
        return Gap(value * self.unit, allowed * self.unit, rounding * self.unit)
