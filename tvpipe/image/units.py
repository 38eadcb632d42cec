"""Units of length and time, by the names that OME-Zarr gives them."""

from typing import NamedTuple

DEFAULT_DPI = (1, 72, 96)
"""Programs write these when they do not know the resolution."""

_LENGTHS = {
    "angstrom": ("Å", 1e-10),
    "picometer": ("pm", 1e-12),
    "nanometer": ("nm", 1e-9),
    "micrometer": ("µm", 1e-6),
    "millimeter": ("mm", 1e-3),
    "centimeter": ("cm", 1e-2),
    "inch": ("in", 0.0254),
    "foot": ("ft", 0.3048),
    "meter": ("m", 1.0),
    "kilometer": ("km", 1e3),
}
METRES = {name: metres for name, (_, metres) in _LENGTHS.items()}
SYMBOLS = {name: symbol for name, (symbol, _) in _LENGTHS.items()} | {
    "nanosecond": "ns",
    "microsecond": "µs",
    "millisecond": "ms",
    "second": "s",
    "minute": "min",
    "hour": "h",
    "day": "d",
}
"""OME-XML writes units by these symbols."""


_SPELLINGS = {
    **{name: name for name in SYMBOLS},
    **{symbol.lower(): name for name, symbol in SYMBOLS.items()},
    **dict.fromkeys(("um", "μm", "\\u00b5m", "micron"), "micrometer"),
    **dict.fromkeys(("us", "μs", "\\u00b5s", "usec", "µsec", "μsec"), "microsecond"),
    "nsec": "nanosecond",
    "msec": "millisecond",
    "sec": "second",
    "hr": "hour",
}


class Length(NamedTuple):
    value: float
    unit: str | None = None

    def to(self, unit: str | None) -> float | None:
        """Convert the value. Return None if only one of the two units is known."""
        if unit == self.unit:
            return self.value
        if unit in METRES and self.unit in METRES:
            return self.value * METRES[self.unit] / METRES[unit]
        return None


def unit_named(text: str) -> str | None:
    text = text.strip().lower().replace("metre", "meter")
    singular = text.removesuffix("s") if len(text) > 3 else text
    return _SPELLINGS.get(text) or _SPELLINGS.get(singular)
