"""The default solver: Chambolle and Pock (2011), with a primal step that shrinks."""

from math import sqrt

import numpy as np

from tvpipe.solvers import slopes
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

    def _next_step(self) -> tuple[float, ...]:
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
        steps = np.array([self._next_step() for _ in range(count)])
        for part in np.array_split(steps, -(-count // _ITERATIONS_A_PASS)):
            self.state.iterate(part)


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
        self.sums = [
            (field, np.zeros_like(field)) for field in (state.u, state.p, state.own.variables)
        ]

    def _next_step(self) -> tuple[float, ...]:
        return 1 / (self.squared_norm * self.tau), self.tau, 1.0

    def advance(self, count: int) -> None:
        state = self.state
        for done in range(0, count, _ITERATIONS_A_PASS):
            if self.passes == self.passes_a_swing:
                for field, total in self.sums:
                    field[...], total[...] = total / self.passes, 0
                state.u_bar[...], self.passes = state.u, 0
            super().advance(min(_ITERATIONS_A_PASS, count - done))
            for field, total in self.sums:
                total += field
            self.passes += 1


class SecondOrderPrimalDual(PrimalDual):
    """For TGV. Its slopes v have far to go where the image bends by much more than its noise.

    So their step follows the image's curvature. Both steps fall as 1/k at first. The constants
    are from a search on terrain, shading and photographs.
    """

    first_check = 60

    def __init__(self, state: State, warm: bool) -> None:
        super().__init__(state, warm)
        if not warm:
            slopes.start(state)
        # What is wider than this was settled at a coarser size.
        curvature, self.width = slopes.curvature(state), min(state.problem.hole_width, 32)
        length = 1 / self.lam if self.accelerated else curvature
        bend = max(curvature / length, 0.4) * float(np.clip(curvature / length, 0.4, 100)) ** 0.25
        self.tau, self.tau_v = 19 * length, 6 * length * bend / float(state.own.constants[0])
        self.done, self.delay = 60 if warm else 0, 35 / bend
        if self.width:
            self.tau *= 0.5 * self.width**1.4
            self.tau_v *= 2.3 * sqrt(self.width)
        # With these, the default tolerance leaves about the error that it does for plain TV.
        state.own.constants[1], state.extremes[:, 2] = 0.2 * length, length * max(self.width, 1)
        state.least_energy = min(state.least_energy, curvature)

    def _next_step(self) -> tuple[float, ...]:
        k = min(self.done, 100 if self.width else sqrt(400 * self.done))
        self.done += 1
        tau, tau_v, norm = self.tau / (k + 22), self.tau_v / (k + self.delay), self.squared_norm
        # Their condition on the steps holds, with nine tenths of v's share given to q.
        return 1 / (norm * tau + 10 * tau_v), tau, 1.0, 0.9 / (norm * tau_v), tau_v


def primal_dual_for(state: State, warm: bool) -> PrimalDual:
    if state.problem.regulariser.order == 2:
        return SecondOrderPrimalDual(state, warm)
    wide = state.problem.hole_width >= 16
    return (RestartedPrimalDual if wide else PrimalDual)(state, warm)
