"""A fully decided denoising model, and the problems that it sets for a window."""

from dataclasses import dataclass, replace

import numpy as np

from tvpipe.core import ImageError
from tvpipe.data_terms import StoredDataTerm
from tvpipe.image import Region
from tvpipe.solvers.fields import Map
from tvpipe.solvers.inpainting import FOR_A_START, exact_problem, extended, fill, rough_fill
from tvpipe.solvers.opponent import OPPONENT_LAM, from_opponent, to_opponent
from tvpipe.solvers.problem import Method, Problem
from tvpipe.solvers.regularisers import PLAIN, Regulariser
from tvpipe.solvers.state import State


def _product(a: Map, b: Map) -> Map:
    """Multiply two maps, of which None stands for ones."""
    return b if a is None else a if b is None else a * b


def _in_some_channel(flags: np.ndarray) -> np.ndarray:
    return np.asarray(flags.any(axis=0, keepdims=True))


@dataclass(frozen=True)
class Model:
    """A model serves one group of channels that share a norm."""

    channels: tuple[int, ...]
    data_term: StoredDataTerm
    lam: tuple[float, ...]
    method: Method
    data_range: float
    regulariser: Regulariser = PLAIN
    opponent: bool = False
    z_scale: float | None = None

    fill_values: tuple[float, ...] = ()
    """If given, missing pixels are not left free, which under a large λ takes thousands of
    iterations to settle. They continue the nearest data, and farther out have these values."""
    refit_sigma: float = 0.0
    """If this is given, the solution is refitted, as for noise of this deviation."""
    keeps_light: bool = False
    """What the solve took from a plane, or gave it, is then put back."""

    def stronger(self, factor: float) -> "Model":
        return replace(self, lam=tuple(each / factor for each in self.lam))

    @property
    def counts_stand_ins(self) -> bool:
        """Under TGV they are no data, since a level stand-in would bend a slope where it ends."""
        return bool(self.fill_values) and self.regulariser.order == 1

    def problem(
        self,
        f: np.ndarray,
        missing: Map = None,
        weights: Map = None,
        core: Region | None = None,
        inverse_level: Map = None,
    ) -> Problem:
        """`f` and `missing` hold this group's channels; `weights` holds those, or one."""
        known = None
        ignored = None if weights is None else np.broadcast_to(weights == 0, f.shape)
        weights = _product(weights, inverse_level)
        if missing is not None:
            f, counted = self._fill_missing(f, missing)
            weights, known = _product(weights, counted), _in_some_channel(~missing)
        if ignored is not None and ignored.any():
            f = self._fill_ignored(f, ignored, missing)
            known = _product(known, _in_some_channel(~ignored))

        f, lam = self.data_term.to_domain(f), np.array(self.lam)
        if self.opponent:
            f, lam = to_opponent(f), lam * OPPONENT_LAM
        return Problem(
            f, lam, self.data_term, weights, self.regulariser, self.z_scale, self.data_range, core,
            known=known, inverse_level=inverse_level,
        )  # fmt: skip

    def _fill_missing(self, f: np.ndarray, missing: np.ndarray) -> tuple[np.ndarray, Map]:
        """Give them stand-ins. Return also where f counts as data, unless that is everywhere."""
        if self.counts_stand_ins:
            return extended(f, missing, np.reshape(self.fill_values, (-1, 1, 1, 1))), None
        if self.method.solver == "chambolle":
            raise ImageError(
                "it has missing pixels, which the chambolle solver cannot handle: "
                "use primal-dual or split-bregman"
            )
        beyond = rough_fill(f, missing)
        f = extended(f, missing, beyond) if self.regulariser.reach else beyond
        if self.data_term.has_bound and min(self.lam) * float(np.ptp(f)) > 1e5 * self.data_range:
            # Under so large a λ, the fill would never settle, and cannot move a known pixel.
            return f, None
        # The rotation mixes channels, so it can leave out only whole pixels.
        return f, _in_some_channel(~missing) if self.opponent else ~missing

    def _fill_ignored(self, f: np.ndarray, ignored: np.ndarray, missing: Map) -> np.ndarray:
        """Replace the values of weight zero, which must neither start nor steer the solve."""
        unknown = ignored if missing is None else ignored | missing
        has_data = ~unknown.all(axis=(1, 2, 3), keepdims=True)
        if (fillable := ignored & has_data).any():
            # The iteration would not carry a rough fill far enough.
            filled = fill(exact_problem(f, unknown, z_scale=self.z_scale), FOR_A_START)
            f = extended(f, fillable, filled.u)
        if has_data.any() and not (has_data.all() or self.opponent):
            # A channel with no data is level in the end. Till then its edges would count.
            f = np.where(has_data, f, f.mean(axis=(1, 2, 3), keepdims=True))
        return f

    def image(self, state: State, with_halo: bool = False) -> np.ndarray:
        """Return the core of a solution, or all of it, in the image's own colours and units."""
        u = state.restored(with_halo)
        return self.data_term.from_domain(from_opponent(u) if self.opponent else u)
