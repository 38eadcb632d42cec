"""The default solver: Chambolle and Pock (2011), with a primal step that shrinks."""

from math import sqrt

import numpy as np

from tvpipe.kernels import primal_dual
from tvpipe.solvers.state import State

_ITERATIONS_A_PASS = 20


class PrimalDual:
    first_check = 20

    def __init__(self, state: State, warm: bool) -> None:
        self.state = state
        if not warm:
            state.u[...] = state.f
        state.u_bar[...] = state.u
        self.lam = float(state.lam.min())
        self.accelerated = state.problem.noise == "gaussian"
        # Constants from a search on photographs, for λ from 4 to 80 and every model.
        self.tau = (0.5 / self.lam if self.accelerated else 0.1 * state.spread) / (3 if warm else 1)
        self.squared_norm = 8 + 4 * state.grid.z_scale**2

    def _next_step(self) -> tuple[float, float, float]:
        tau = self.tau
        if self.accelerated:
            # Their Algorithm 2, with a convexity constant of 0.35λ.
            theta = 1 / sqrt(1 + 0.7 * self.lam * tau)
        else:
            # τ falls as 1/√k to a floor, where this is their Algorithm 1.
            relative = tau / self.state.spread
            theta = 1 / sqrt(1 + 50 * relative**2) if relative > 0.002 else 1.0
        self.tau *= theta
        return 1 / (self.squared_norm * tau), tau, theta

    def advance(self, count: int) -> None:
        state = self.state
        steps = np.array([self._next_step() for _ in range(count)], state.u.dtype)
        for part in np.array_split(steps, -(-count // _ITERATIONS_A_PASS)):
            primal_dual.iterate(state.variant)(
                state.u, state.u_bar, state.p, state.f, state.w, state.lam, state.grid, part
            )


class RestartedPrimalDual(PrimalDual):
    """For wide holes, where u and p swing like a membrane that is hardly damped.

    The mean over a swing is near the solution, so the iteration restarts from it.
    """

    def __init__(self, state: State, warm: bool) -> None:
        super().__init__(state, warm)
        width = state.problem.hole_width
        self.tau = 0.012 * sqrt(width) * state.spread
        self.passes_a_swing = max(4, 2 * width // _ITERATIONS_A_PASS)
        self.passes = 0
        self.u_sum, self.p_sum = np.zeros_like(state.u), np.zeros_like(state.p)

    def _next_step(self) -> tuple[float, float, float]:
        return 1 / (self.squared_norm * self.tau), self.tau, 1.0

    def advance(self, count: int) -> None:
        state = self.state
        for done in range(0, count, _ITERATIONS_A_PASS):
            if self.passes == self.passes_a_swing:
                state.u[...] = state.u_bar[...] = self.u_sum / self.passes
                state.p[...] = self.p_sum / self.passes
                self.u_sum[...] = self.p_sum[...] = self.passes = 0
            super().advance(min(_ITERATIONS_A_PASS, count - done))
            self.u_sum += state.u
            self.p_sum += state.p
            self.passes += 1


def primal_dual_for(state: State, warm: bool) -> PrimalDual:
    wide = state.problem.hole_width >= 16
    return (RestartedPrimalDual if wide else PrimalDual)(state, warm)
