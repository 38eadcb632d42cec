"""Give back the contrast that TV took: add the residual, smoothed within what TV made flat.

The result is u + (I + DᵀWD)⁻¹(f − u), where W = k / (1 + (Du / ε)²) on each difference. A region
that edges enclose gets the mean of its data back, and the sum of all pixels becomes that of f.
"""

from functools import reduce
from math import ceil, log, sqrt
from operator import iadd

import numpy as np

from tvpipe.kernels import refit as kernels
from tvpipe.kernels.simd import aligned_zeros
from tvpipe.solvers.fields import Map
from tvpipe.solvers.state import State

REFIT_STRENGTH = 1.35
"""An edge that noise left would get that noise back, so a tuned solve is this much stronger."""
_LINK = 30
"""This is k in a plane. A flat region's residual is averaged over about √k pixels each way."""
_EDGE = 0.03
"""This is ε, in σ. These three are fitted on discs, spots and thin lines in white noise."""
_LINK_IN_VOLUME = 10
"""This k averages no fewer pixels in three dimensions than the other does in two."""
_LEFT = 0.02
"""The iteration leaves at most this share of any pattern in the residual that it should remove."""
_ITERATIONS_A_PASS = 18
_SPIKE = 3
"""Under heavy tails, a residual of over this many σ is noise, whatever lies around it."""
_SLOPE_SPAN = 7
"""A steady slope is the mean over this many pixels, which is wider than a spot or a line."""


def refit(state: State, sigma: float, outlines: Map = None) -> None:
    """Change u in place, which ends the solve. `sigma` is the noise's, in the units of f.

    The edges of `outlines`, which is in units of its own noise, count too. With a `sigma` of 0,
    only those do.
    """
    problem, sigma, z_scale = state.problem, sigma / state.unit, state.grid.z_scale
    residual = np.subtract(state.f, state.u, out=state.u_bar)
    if problem.data_term.is_for_heavy_tails:
        residual[np.abs(residual) > _SPIKE * sigma] = 0
    if problem.known is not None:
        state.view(residual)[...] *= problem.known
    link = _LINK_IN_VOLUME if z_scale else _LINK
    links = _links(state, link, sigma, outlines)

    # The operator's eigenvalues lie between 1 and this.
    largest = 1 + link * (8 + 4 * min(z_scale, 1) ** 2)
    step = state.real(2 / (1 + largest))
    # The dual variable is done with, and its memory needs no page faults.
    pair = state.p.reshape(state.axes, *residual.shape)[:2]
    # From the residual itself, each iteration keeps the sum.
    pair[...] = residual
    for omegas in _omegas(largest).astype(state.real).reshape(-1, _ITERATIONS_A_PASS):
        kernels.iterate(state.axes)(pair, residual, links, state.grid, step, omegas)
    state.u += pair[0]


def _omegas(largest: float) -> np.ndarray:
    """Give Chebyshev's weights. Their count is fixed, so all tiles apply the same filter."""
    radius, rate = (largest - 1) / (largest + 1), (sqrt(largest) - 1) / (sqrt(largest) + 1)
    count = _ITERATIONS_A_PASS * ceil(log(_LEFT / 2) / log(rate) / _ITERATIONS_A_PASS)
    omegas = [1.0, 1 / (1 - radius**2 / 2)]
    while len(omegas) < count:
        omegas.append(1 / (1 - radius**2 * omegas[-1] / 4))
    return np.array(omegas)


def _links(state: State, link: float, sigma: float, outlines: Map) -> np.ndarray:
    """Return W as [row, axis, x]. All channels share it, and it is zero beside missing pixels."""
    problem, u = state.problem, state.view(state.u)
    links = aligned_zeros((len(state.u), state.axes, state.u.shape[2]), state.real)
    edge = _EDGE * (sigma or 1)
    for number, axis in enumerate((3, 2, 1)[: state.axes]):
        first, second = ((slice(None),) * axis + (part,) for part in (slice(-1), slice(1, None)))
        channels = (
            [] if outlines is None else [*(outlines[second] - outlines[first]) * (sigma or 1)]
        )
        if sigma:
            steps = u[second] - u[first]
            if problem.regulariser.order > 1:
                steps = _beside_slope(steps, axis)
            if problem.inverse_level is not None:
                steps *= problem.inverse_level[first]
            channels += [*steps]
        squares = reduce(iadd, (np.square(each, out=each) for each in channels))
        squares += edge**2
        own = state.view(links[:, number : number + 1])[first]
        nearness = min(state.grid.z_scale, 1) ** 2 if axis == 1 else 1
        np.divide(link * nearness * edge**2, squares, out=own[0])
        if problem.known is not None:
            own *= problem.known[first] & problem.known[second]
    return links


def _beside_slope(steps: np.ndarray, axis: int) -> np.ndarray:
    """TGV takes nothing from a steady slope, so only what departs from it is an edge."""
    from scipy.ndimage import uniform_filter1d

    slopes = uniform_filter1d(steps, _SLOPE_SPAN, axis, mode="nearest") if steps.size else steps
    return np.asarray(np.minimum(np.abs(steps), np.abs(steps - slopes)))
