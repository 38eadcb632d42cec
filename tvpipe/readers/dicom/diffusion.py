"""How a frame was weighted for diffusion, by the standard's tags or by its maker's."""

from tvpipe.readers.dicom.frames import Frame

_B_VALUES = ("DiffusionBValue", "SiemensBValue", "PhilipsBValue", "UIHBValue", "GEBValue")
_GRADIENTS = ("DiffusionGradientOrientation", "SiemensGradient", "UIHGradient")
_GE_MASK = 10**9
"""Some of GE's software adds this to the b-value."""
_UNWEIGHTED = 50
"""A b-value up to this, in s/mm², stands for none, as in DIPY."""


def b_value(frame: Frame) -> float:
    return float(next((each[0] % _GE_MASK for each in map(frame.all, _B_VALUES) if each), 0))


def gradient(frame: Frame) -> tuple[float, ...]:
    for keyword in _GRADIENTS:
        if stated := frame.numbers(keyword, 3):
            return stated
    maker = "GE" if frame.all("GEGradientX") else "Philips"
    return tuple(frame.get(f"{maker}Gradient{axis}", 0.0) for axis in "XYZ")


def is_weighted(frame: Frame) -> bool:
    return b_value(frame) > _UNWEIGHTED


def is_trace(frame: Frame) -> bool:
    """Recognise the mean over all directions, which Philips adds to the measured volumes."""
    if frame.get("DiffusionDirectionality") == "ISOTROPIC":
        return is_weighted(frame)
    return bool(frame.all("PhilipsGradientX")) and is_weighted(frame) and not any(gradient(frame))
