"""The ways in which a file marks missing pixels, beyond one nodata value."""

from dataclasses import dataclass
from math import inf

import numpy as np


@dataclass(frozen=True)
class MissingMarks:
    """Each mark may say why a pixel is missing, so they are not merged. All are stored values."""

    values: tuple[float, ...] = ()
    least_valid: float = -inf
    greatest_valid: float = inf

    def __bool__(self) -> bool:
        return bool(self.values) or self.has_range

    @property
    def has_range(self) -> bool:
        return (self.least_valid, self.greatest_valid) != (-inf, inf)

    def found_in(self, pixels: np.ndarray) -> np.ndarray:
        found = (pixels < self.least_valid) | (pixels > self.greatest_valid)
        for value in self.values:
            found |= pixels == value
        return found
