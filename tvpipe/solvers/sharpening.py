"""Fill a hole again by directional TV, steered by its first fill.

Plain TV costs the same for a ramp as for a step. Steering makes the middle of the ramp the
cheapest place, so the edge gathers there.
"""

from dataclasses import replace

import numpy as np

from tvpipe.solvers import steering
from tvpipe.solvers.inpainting import Filled, align_dual, exact_tolerance
from tvpipe.solvers.problem import Method, Problem
from tvpipe.solvers.regularisers import Directional
from tvpipe.solvers.solving import iterate, prepare

_EDGE = 0.03
"""A slope of this share of the contrast near it marks an edge."""
_ROUNDS = 2
_CONTRAST_REACH = 24
REACH = _CONTRAST_REACH + steering.reach()


def sharpen(filled: Filled, method: Method) -> Filled:
    """`filled` is the plain solution of an exact problem on a plane."""
    from scipy.ndimage import maximum_filter, minimum_filter

    grey, count = filled.u.mean(axis=0, keepdims=True), len(filled.u)
    spread, side = float(np.ptp(grey)), 2 * max(_CONTRAST_REACH, filled.hole_width) + 1
    if not spread or filled.state is None:
        return filled
    # An edge is judged by the contrast near it, and not by what else the tile holds.
    contrast = maximum_filter(grey, (1, 1, side, side)) - minimum_filter(grey, (1, 1, side, side))
    steered = Directional(steering.Guide((1 / count,) * count, _EDGE * spread), huber=0.0)
    inverse_level = 1 / np.maximum(contrast / spread, 1e-3)
    problem = replace(filled.state.problem, regulariser=steered, inverse_level=inverse_level)
    # The steering is itself a guess, so a rougher solve will do.
    method = replace(method, tol=exact_tolerance(problem, method) * (1 if method.tol else 8))
    for _ in range(_ROUNDS):
        filled = _round(replace(problem, f=filled.u), method, filled)
    return filled


def _round(problem: Problem, method: Method, last: Filled) -> Filled:
    state, unknown = prepare(problem, method), np.asarray(problem.weights == 0)
    state.u[...] = state.f
    align_dual(state)
    np.copyto(state.view(state.own.variables), 0, where=unknown.any(axis=0))
    solution = iterate(state, method, warm=True)
    # Steered differences may overshoot, which would invent a rim.
    limits = (extreme(last.u, axis=(1, 2, 3), keepdims=True) for extreme in (np.min, np.max))
    u = np.where(unknown, np.clip(state.restored(), *limits), last.u)
    converged = last.converged and solution.converged
    return replace(last, u=u, iterations=last.iterations + solution.iterations, converged=converged)
