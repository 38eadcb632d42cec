"""Speckle: the Gaussian term, on the logarithm of the intensity or amplitude."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from tvpipe.data_terms.gaussian import Gaussian

if TYPE_CHECKING:
    import numpy as np


_AROUND = 5
"""A dark pixel is compared with the mean of a square of this side. At one look, 3 loses 0.5 dB."""


@dataclass(frozen=True)
class Speckle(Gaussian):
    lifts: tuple[float, ...] = ()
    """A channel's p turns the depth d of a logarithm below its surroundings into (1 − e^−pd)/p."""
    gains: tuple[float, ...] = ()
    """Each channel's result is multiplied by one of these, so that it keeps its mean."""

    name = "speckle"
    changes_variable = True

    def to_domain(self, f: np.ndarray) -> np.ndarray:
        """The logarithm of few looks has a long dark tail, which TV would keep as black dots."""
        import numpy as np
        from scipy.ndimage import uniform_filter

        # Only a channel with no data at all has anything but positive values.
        logs = np.log(np.where(f > 0, f, 1), dtype=np.result_type(f.dtype, np.float32))
        for channel, lift in zip(logs, self.lifts, strict=False):
            if lift:
                depth = np.maximum(uniform_filter(channel, (1, _AROUND, _AROUND)) - channel, 0)
                channel += depth + np.expm1(-lift * depth) / lift
        return np.asarray(logs)

    def from_domain(self, u: np.ndarray) -> np.ndarray:
        import numpy as np

        return np.asarray(np.exp(u) * np.array(self.gains or 1, u.dtype).reshape(-1, 1, 1, 1))
