"""The part of an image's duality gap that lies on the borders between its tiles.

The gap is a sum of local terms. A tile sums those of its core, but on the core's faces it
has only its own halo's guess at its neighbours' u and p. It keeps those faces, and
`excess` later puts the true values in. The corrected sums add up to the exact gap of the
assembled image, which bounds its distance from the whole-image minimiser.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tvpipe.core.geometry import Side
from tvpipe.solvers.state import State

Faces = dict[str, np.ndarray]


class _Reader:
    """Reads thin blocks of a state, given as one array of indices an axis."""

    def __init__(self, state: State) -> None:
        self.state = state
        self.axes = (2, 1, 0)[: state.variant.axes]
        self.scales = (state.grid.z_scale, 1, 1)
        self.shape = state.problem.f.shape[1:]

    def take(
        self, field: np.ndarray, block: list[np.ndarray], axis: int = 0, by: int = 0
    ) -> np.ndarray:
        moved = list(block)
        moved[axis] = np.clip(block[axis] + by, 0, self.shape[axis] - 1)
        z, y, x = np.ix_(*moved)
        return self.state.view(field)[..., z, y, x]

    def intensities(self, block: list[np.ndarray], axis: int = 0, by: int = 0) -> np.ndarray:
        u = self.take(self.state.u, block, axis, by).astype(float)
        return u * self.state.unit + self.state.centre[:, None, None, None]

    def dual_before(self, block: list[np.ndarray], axis: int) -> np.ndarray:
        exists = np.ix_(*block)[axis] > 0
        return self.take(self.state.p, block, axis, -1)[2 - axis] * exists

    def gradient(self, block: list[np.ndarray]) -> np.ndarray:
        here = self.intensities(block)
        return np.stack(
            [(self.intensities(block, a, 1) - here) * self.scales[a] for a in self.axes]
        )

    def residual(self, block: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """λw(u − f) − div p, and the factor of its square in the Gaussian model's gap."""
        state = self.state
        p = self.take(state.p, block)
        d = sum((p[2 - a] - self.dual_before(block, a)) * self.scales[a] for a in self.axes)
        lam = state.lam.astype(float)[:, None, None, None]
        weight = lam * self.take(state.w, block) if state.variant.weighted else lam
        residual = weight * (self.take(state.u, block) - self.take(state.f, block)) - d
        return residual, state.unit / (2 * np.where(weight > 0, weight, lam))


def faces_of(state: State, sides: list[Side]) -> Faces:
    """What `excess` needs, for this tile and for its neighbours on the given sides."""
    reader, faces = _Reader(state), {}
    for axis, direction in sides:
        block = [np.arange(part.start, part.stop) for part in state.core]
        block[axis] = block[axis][-1:] if direction > 0 else block[axis][:1]
        if direction > 0:
            faces[f"next_u{axis}"] = reader.intensities(block, axis, 1)
            faces[f"gradient{axis}"] = reader.gradient(block).astype(state.u.dtype)
            faces[f"p{axis}"] = reader.take(state.p, block)
        else:
            faces[f"u{axis}"] = reader.intensities(block)
            if state.problem.noise == "gaussian":
                faces[f"previous_p{axis}"] = reader.dual_before(block, axis)
                faces[f"residual{axis}"], faces[f"factor{axis}"] = reader.residual(block)
    return faces


def _variation_gap(gradient: np.ndarray, p: np.ndarray, isotropic: bool) -> float:
    norms = np.sqrt(np.sum(gradient**2, axis=(0, 1) if isotropic else 1))
    return float(norms.sum() - np.sum(gradient * p))


def _end(axis: int, direction: int) -> tuple[Any, ...]:
    """Indexes the last or first layer along one of the three trailing axes."""
    layer = slice(-1, None) if direction > 0 else slice(0, 1)
    return (..., layer, *[slice(None)] * (2 - axis))


def excess(
    own: Faces, neighbours: Mapping[Side, Faces], isotropic: bool, z_scale: float | None
) -> dict[Side, float]:
    """What each side adds to a tile's gap, once the neighbour's true values are put in."""
    scales = (z_scale or 0, 1, 1)
    work = {name: values.astype(float) for name, values in own.items()}
    added = {}
    for (axis, direction), theirs in neighbours.items():
        if direction > 0:
            change = (theirs[f"u{axis}"] - own[f"next_u{axis}"]) * scales[axis]
            name, component = "gradient", 2 - axis
        elif f"residual{axis}" in own:
            change = (theirs[f"p{axis}"][2 - axis] - own[f"previous_p{axis}"]) * scales[axis]
            name, component = "residual", None
        else:
            continue

        def terms(axis: int = axis, name: str = name) -> float:
            if name == "gradient":
                return _variation_gap(work[f"gradient{axis}"], work[f"p{axis}"], isotropic)
            return float(np.sum(work[f"factor{axis}"] * work[f"residual{axis}"] ** 2))

        before = terms()
        # A corner pixel is on several faces: all of them must see the change.
        for other in range(3):
            if f"{name}{other}" in work:
                face = work[f"{name}{other}"][component]
                face[_end(axis, direction)] += change[_end(other, direction)]
        added[axis, direction] = terms() - before
    return added


def steps(own: Faces, neighbours: Mapping[Side, Faces]) -> dict[Side, float]:
    """By how much, RMS, each later neighbour differs from what this tile expected of it."""
    return {
        (axis, direction): float(np.sqrt(np.mean((theirs[f"u{axis}"] - own[f"next_u{axis}"]) ** 2)))
        for (axis, direction), theirs in neighbours.items()
        if direction > 0
    }
