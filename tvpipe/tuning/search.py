"""The outcome of a search for λ."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Search:
    lam: float
    trials: tuple[tuple[float, float], ...] = ()
    """Each λ tried, with its score."""
    warning: str | None = None
    flattest: bool = False
    """It is the least λ that is ever tried."""
    futile: bool = False
    """No smoothing at all would do as well."""
    score: float = 0.0
    """At `lam`."""
    rise: float = 0.0
    """By how much the score rises one step of the search away."""
