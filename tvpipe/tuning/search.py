"""The outcome of a search for λ."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Search:
    lam: float
    trials: tuple[tuple[float, float], ...] = ()
    """Each λ tried, with its score."""
    warning: str | None = None
