"""What electron microscopes note in a TIFF: the size of a pixel, and where the stage was."""

import contextlib
import re
from typing import Any
from xml.etree import ElementTree

from tvpipe.image import Length, Metadata, Tag, unit_named
from tvpipe.readers.common import Sizes

_ZEISS, _FEI, _THERMO_XML, _TESCAN, _FIBICS = 34118, (34680, 34682), 34683, 50431, 51023
_ZEISS_SCREEN = 1024
"""Zeiss's "Pixel Size" is that of a picture this wide, however wide the one that was stored is."""


def is_micrograph(page: Any) -> bool:
    return any(code in page.tags for code in (_ZEISS, *_FEI, _THERMO_XML, _TESCAN, _FIBICS))


def _text(page: Any, code: int) -> str:
    value = page.tags.valueof(code, "")
    return value if isinstance(value, str) else bytes(value).decode("latin-1")


def _xml(page: Any, code: int) -> ElementTree.Element:
    text = _text(page, code).strip("\0 \r\n")
    return ElementTree.fromstring(text[text.index("<") :] if "<" in text else "<none/>")


def _set_nanometres(sizes: Sizes, axes: str, size: Any, unit: Any = "m") -> None:
    with contextlib.suppress(TypeError, ValueError):
        nanometres = Length(float(size), unit_named(str(unit))).to("nanometer")
        sizes.set(axes, f"{nanometres or 0:.12g}", "nm")


def _fei(file: Any, series: Any, sizes: Sizes, found: Metadata) -> Metadata:
    notes = file.fei_metadata or {}
    for axis, key in ("x", "PixelWidth"), ("y", "PixelHeight"):
        _set_nanometres(sizes, axis, notes.get("Scan", {}).get(key))
        sizes.place(axis, notes.get("Stage", {}).get(f"Stage{axis.upper()}"), "m")
    return found


def _thermo(file: Any, series: Any, sizes: Sizes, found: Metadata) -> Metadata:
    """Velox and AutoScript write the first path, and a Phenom the second."""
    if "PixelWidth" in (file.fei_metadata or {}).get("Scan", {}):
        return found
    root = _xml(series.keyframe, _THERMO_XML)
    for axis, word in ("x", "Width"), ("y", "Height"):
        paths = ("{*}BinaryResult/{*}PixelSize/{*}" + axis.upper(), "{*}pixel" + word)
        # The pixels of a diffraction pattern have the reciprocal unit, which is no length.
        for size in (each for path in paths for each in root.findall(path)):
            if size.get("unitPrefixPower", "1") == "1":
                _set_nanometres(sizes, axis, size.text, size.get("unit", "m"))
    return found


def _zeiss(file: Any, series: Any, sizes: Sizes, found: Metadata) -> Metadata:
    notes, width = file.sem_metadata or {}, series.keyframe.imagewidth
    if len(stated := notes.get("ap_image_pixel_size", ())) == 3:
        sizes.set("yx", *stated[1:])
    elif len(unnamed := notes.get("", ())) > 3 and isinstance(unnamed[3], float):
        # The numbers before the named entries have "Pixel Size" in metres, with more digits.
        _set_nanometres(sizes, "yx", unnamed[3] * _ZEISS_SCREEN / width)
    elif len(field := notes.get("ap_width", ())) == 3:
        _set_nanometres(sizes, "yx", field[1] / width, field[2])
    elif len(on_screen := notes.get("ap_pixel_size", ())) == 3:
        sizes.set("yx", *on_screen[1:])
    for axis in "xy":
        if len(stage := notes.get(f"ap_stage_at_{axis}", ())) == 3:
            sizes.place(axis, *stage[1:])
    return found


def _tescan(file: Any, series: Any, sizes: Sizes, found: Metadata) -> Metadata:
    """The tag has lines of text among binary blocks."""
    text = _text(series.keyframe, _TESCAN)
    notes = dict(re.findall(r"(PixelSize[XY]|(?<!\w)Stage[XY])=([-+.\deE]+)", text))
    for axis in "xy":
        _set_nanometres(sizes, axis, notes.get(f"PixelSize{axis.upper()}"))
        sizes.place(axis, notes.get(f"Stage{axis.upper()}"), "m")
    return found


def _fibics(file: Any, series: Any, sizes: Sizes, found: Metadata) -> Metadata:
    root = _xml(series.keyframe, _FIBICS)
    for axis, side in ("x", "Width"), ("y", "Height"):
        pixels = float(root.findtext(f"Image/{side}") or 0)
        for field in root.findall(f"Scan/FOV_{axis.upper()}") if pixels else ():
            _set_nanometres(sizes, axis, float(field.text or 0) / pixels, field.get("units"))
        for stage in root.findall(f"Stage/{axis.upper()}"):
            sizes.place(axis, stage.text, stage.get("units"))
    return found


def _jeol(file: Any, series: Any, sizes: Sizes, found: Metadata) -> Metadata:
    """SightX gives the camera's pixel as the resolution, and the magnification in its XML."""
    page = series.keyframe
    if "JEOL" not in _text(page, Tag.MAKE) or "<TemReporter" not in page.description:
        return found
    imaging = page.description.partition("ImageFormingSystem")[2]
    notes = dict(re.findall(r"(ModeString|SelectorValue)>([^<]+)</", imaging)[::-1])
    is_magnified = notes.get("ModeString") == "MAG" and "eosTEM" in page.description
    for axis in [axis for axis in "yx" if axis in sizes.spacing]:
        size, unit = sizes.spacing.pop(axis), sizes.units.pop(axis, None)
        if is_magnified:
            _set_nanometres(sizes, axis, size / float(notes["SelectorValue"]), unit)
    return found


def _olympus(file: Any, series: Any, sizes: Sizes, found: Metadata) -> Metadata:
    for axis in "yx":
        # A picture that was not calibrated has pixels of one metre.
        if (metres := (file.sis_metadata or {}).get(f"pixelsize{axis}", 1)) < 1:
            _set_nanometres(sizes, axis, metres)
    return found


ELECTRON_MICROSCOPES = {
    "FEI": _fei,
    "Thermo Fisher": _thermo,
    "Zeiss SEM": _zeiss,
    "Tescan": _tescan,
    "Fibics": _fibics,
    "JEOL": _jeol,
    "Olympus SIS": _olympus,
}
