"""The regularisers. Each owns all that depends on it, with its module of `kernels.regularisers`.

They are stored with an unfinished image, so a new field needs a default.
"""

from dataclasses import dataclass, replace
from types import ModuleType
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from tvpipe.kernels.regularisers import directional, plain, second_order
from tvpipe.solvers import steering
from tvpipe.solvers.fields import Fields, Map

USUAL_DECAY = 3.2
"""A gap falls about as k to the minus this, and seldom faster."""


class BaseRegulariser:
    kernels: ClassVar[ModuleType]
    has_gap: ClassVar[bool] = True
    """What it measures is a true duality gap, which proves a bound."""
    order: ClassVar[int] = 1
    """Its highest differences are of this order."""
    halo_factor: ClassVar[float] = 1
    decay: ClassVar[float] = USUAL_DECAY
    """Its gap falls as k to the minus this, where the data term has a bound."""

    @property
    def reach(self) -> int:
        """The data this far around a pixel decide its term. No tile may see less."""
        return 0

    def fields(self, axes: int) -> tuple[int, int]:
        """Say how many variables it keeps for each channel, and how many entries steer it."""
        return 0, 0

    def axes_in_norm(self, axes: int) -> int:
        return axes

    def prepare(self, state: Fields, known: Map, inverse_level: Map) -> None:
        """Fill `state.own`, once f is in place. The two maps are those of the `Problem`."""

    def variation(self, gradient: np.ndarray, steering: Map) -> float:
        """Return its seam term: its sum on a tile's face, whose ∇u is [axis, channel, z, y, x]."""
        raise NotImplementedError

    def halved(self) -> "Regulariser":
        """Return the regulariser to use on the image at half its size."""
        return PLAIN


@dataclass(frozen=True)
class Plain(BaseRegulariser):
    name: Literal["isotropic", "anisotropic"] = "isotropic"

    kernels: ClassVar[ModuleType] = plain
    decay: ClassVar[float] = 2.8

    def axes_in_norm(self, axes: int) -> int:
        return axes if self.name == "isotropic" else 1

    def variation(self, gradient: np.ndarray, steering: Map) -> float:
        in_norm = (0, 1) if self.name == "isotropic" else 1
        return float(np.sqrt(np.sum(gradient**2, axis=in_norm)).sum())

    def halved(self) -> "Plain":
        return self


@dataclass(frozen=True)
class Directional(BaseRegulariser):
    guide: steering.Guide
    huber: float
    """This is ε, in the units of f."""
    name: Literal["directional"] = "directional"

    kernels: ClassVar[ModuleType] = directional
    decay: ClassVar[float] = 5

    @property
    def reach(self) -> int:
        return steering.reach(self.guide.width)

    def fields(self, axes: int) -> tuple[int, int]:
        return 2, 3

    def prepare(self, state: Fields, known: Map, inverse_level: Map) -> None:
        self.guide.steer(state, known, inverse_level)
        state.own.constants[0] = max(self.huber / state.unit, 1e-9)

    def variation(self, gradient: np.ndarray, steering: Map) -> float:
        assert steering is not None
        m, slope = steering[:2, None], steering[2]
        length = np.sqrt(np.sum((gradient - m * np.sum(m * gradient, axis=0)) ** 2, axis=(0, 1)))
        best = np.minimum(length / self.huber, slope)
        return float(np.sum(best * (length - best * self.huber / 2)))


@dataclass(frozen=True)
class SecondOrder(BaseRegulariser):
    stiffness: float = 1.0
    """This is α: the cost of a change of slope, against that of a step."""
    name: Literal["tgv"] = "tgv"

    kernels: ClassVar[ModuleType] = second_order
    has_gap: ClassVar[bool] = False
    order: ClassVar[int] = 2
    halo_factor: ClassVar[float] = 1.5

    @property
    def reach(self) -> int:
        return 4

    def fields(self, axes: int) -> tuple[int, int]:
        return 5 * axes - 3, 1

    def prepare(self, state: Fields, known: Map, inverse_level: Map) -> None:
        from scipy import ndimage

        counted = state.view(state.own.steering)
        # Terms far inside missing data are left out: they would take long and change nothing.
        box = (1, 1 if state.axes == 2 else 3, 3, 3)
        counted[...] = 1 if known is None else ndimage.maximum_filter(known, box)
        state.own.constants[0] = self.stiffness

    def halved(self) -> "SecondOrder":
        # Below a half, a step is never the cheaper way, and the iteration only slows.
        return replace(self, stiffness=max(self.stiffness / 2, 0.5))


Regulariser = Annotated[Plain | Directional | SecondOrder, Field(discriminator="name")]
PLAIN = Plain()
