"""What a step reports of one image."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from operator import itemgetter
from typing import Any


@dataclass
class Outcome:
    """The fields mean what they mean in the manifest. A step's subclass may add some to it."""

    noise: str | None = None
    color: str | None = None
    lam: list[float | None] | None = None
    sigma: list[float | None] | None = None
    tuning: list[dict[str, Any]] = field(default_factory=list)
    noise_curve: list[dict[str, list[float]] | None] | None = None
    iterations: int = 0
    converged: bool = True
    error_bound: float | None = None
    residual_rms: float | None = None
    tiles: int = 0
    halo: int = 0
    warnings: list[str] = field(default_factory=list)
    noise_kind: str | None = None
    repaired: int | None = None
    change: float | None = None
    largest_change: float | None = None
    largest_change_at: list[int] | None = None
    noise_level: list[list[list[list[float]]] | None] | None = None
    tv: str | None = None
    stiffness: list[float | None] | None = None
    looks: list[float | None] | None = None
    unmeasured: list[dict[str, Any]] | None = None
    refit: bool | None = None
    shared_frames: list[int | None] | None = None

    @property
    def holds_classes(self) -> bool:
        return "classes" in (self.noise_kind or "")

    def described(self, step: str) -> str:
        """Say in ASCII what was done, for the header of a result."""
        weights = ", ".join(f"{each:.3g}" for each in self.lam or () if each)
        facts = [
            f"{self.tv} total variation" if self.tv else "",
            f"{self.noise} noise" if self.noise else "",
            f"lambda {weights}" if weights else "",
            "refitted" if self.refit else "",
            "frames shared" if any((each or 0) > 1 for each in self.shared_frames or ()) else "",
        ]
        return f"{step} ({', '.join(filter(None, facts))})" if any(facts) else step


def _unmeasured(steps: Sequence[Outcome]) -> list[dict[str, Any]] | None:
    """Steps keep the same pixels, so a value has the greatest of its counts, and not their sum."""
    entries = sorted((e for step in steps for e in step.unmeasured or ()), key=itemgetter("pixels"))
    greatest = {(each["channel"], each["value"]): each for each in entries}
    return sorted(greatest.values(), key=lambda each: (each["channel"], -each["pixels"])) or None


def overall(steps: Sequence[Outcome]) -> dict[str, Any]:
    """Give the record's fields for several steps, in which a gentle last one hides nothing."""
    modelled = [step for step in steps if step.lam] or steps
    kinds = [kind for step in steps if step.noise_kind for kind in step.noise_kind.split(", ")]
    found = [kind for kind in dict.fromkeys(kinds) if kind != "none"] or kinds[:1]
    repaired = [step.repaired for step in steps if step.repaired is not None]
    largest = max(steps, key=lambda step: step.largest_change or 0)
    return {key: value for step in (*steps, modelled[-1]) for key, value in vars(step).items()} | {
        "noise_kind": ", ".join(found) or None,
        "repaired": sum(repaired) if repaired else None,
        "unmeasured": _unmeasured(steps),
        "change": max(steps, key=lambda step: step.change or 0).change,
        "largest_change": largest.largest_change,
        "largest_change_at": largest.largest_change_at,
        "iterations": max(step.iterations for step in steps),
        "converged": all(step.converged for step in steps),
        "error_bound": steps[-1].error_bound,
        "warnings": [text for step in steps for text in step.warnings],
    }
