"""What a step may offer beside its stages: to lazy arrays, collections, the preview and reports."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from tvpipe.core import Outcome
from tvpipe.image import ImageInfo, Region, Shape
from tvpipe.noise.sampling import SampledImage
from tvpipe.tiles.job import Job
from tvpipe.tiles.notes import TileNote

AS_GIVEN = "as given"


class TileWorker(Protocol):
    """A worker computes any one tile, with all that was decided for the image."""

    @property
    def margins(self) -> Shape: ...

    def __call__(self, job: Job[Any], index: int) -> tuple[np.ndarray, TileNote, Any]: ...

    def before_tiles(self, job: Job[Any]) -> Outcome:
        """Report what is known while no tile has been computed."""


class Pooled(Protocol):
    """A pooled value is measured on many images of one kind, and stored in the output folder."""

    @staticmethod
    def kind_of(settings: Any, info: ImageInfo) -> str: ...

    @classmethod
    def measure(
        cls, settings: Any, info: ImageInfo, images: list[SampledImage], rounded: bool
    ) -> Self:
        """`info` describes any one of the images."""


class Variation(NamedTuple):
    tv: str
    strength: float
    flags: dict[str, Any]
    """These flags, added to the user's own, give this variation."""
    mode: str = AS_GIVEN
    """This names the switches among its flags."""


@dataclass
class Trial:
    crops: list[np.ndarray]
    """Each is [colour channel, z, y, x], with NaN where pixels are missing."""
    facts: dict[str, Any]
    """The preview shows its tv, lam, sigma, noise and warnings."""
    tuning_seconds: float
    seconds_a_pixel: float


class Previewer(Protocol):
    variations: list[Variation]

    def trials(
        self, job: Job[Any], tiles: list[int], collection_for: Callable[[Any], Any], pool: Executor
    ) -> list[Trial]:
        """Restore some tiles under each variation. `collection_for` takes a variation's step."""

    def widen(self) -> bool:
        """Add the variations that the trials so far have suggested, and say if there were any."""


class Review(Protocol):
    def assumed_sigmas(self) -> list[float]:
        """Give the noise that the settings assume; none if the image was tuned by itself."""

    def repaired(self, region: Region, residual: np.ndarray) -> np.ndarray | None:
        """Mark the pixels that were replaced; None if the image had none."""
