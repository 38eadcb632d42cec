"""What microscopes and slide scanners note in a TIFF. It wins over a print resolution."""

import re
from datetime import UTC, datetime
from typing import Any
from xml.etree import ElementTree

from tvpipe.image import Metadata
from tvpipe.readers.common import Sizes
from tvpipe.readers.tiff.electron import ELECTRON_MICROSCOPES

_MILLISECONDS_A_DAY = 86_400_000
_METASERIES_TIME = re.compile(r'"acquisition-time-local"[^>]*value="(\d{8} [\d:]+)(?:\.(\d+))?"')


def _aperio(file: Any, series: Any, sizes: Sizes, found: Metadata) -> Metadata:
    if match := re.search(r"\|\s*MPP\s*=\s*([\d.]+)", series.keyframe.description):
        sizes.set("yx", match[1], "µm")
    return found


def _lsm(file: Any, series: Any, sizes: Sizes, found: Metadata) -> Metadata:
    notes = file.lsm_metadata or {}
    for axis in "zyx":
        sizes.set(axis, notes.get(f"VoxelSize{axis.upper()}", 0) * 1e6, "µm")
    sizes.set("t", notes.get("TimeIntervall"), "s")
    if len(stamps := notes.get("TimeStamps", ())) == notes.get("DimensionTime"):
        sizes.time(dict(enumerate(stamps)), "s", keep_stated=True)
    channels = notes.get("ChannelColors", {})
    colours = tuple(bytes(each[:3]).hex().upper() for each in channels.get("Colors", ()))
    return found.with_channel_lists(tuple(channels.get("ColorNames", ())), colours)


def _metamorph_stack(file: Any, series: Any, sizes: Sizes, found: Metadata) -> Metadata:
    if not (notes := file.stk_metadata):
        return found
    unit = notes.get("CalibrationUnits")
    if notes.get("SpatialCalibration", 1):
        for axis in "yx":
            sizes.set(axis, notes.get(f"{axis.upper()}Calibration"), unit)
    sizes.set("z", abs(notes["ZDistance"][0]), "µm")
    if series.axes.startswith("T"):
        planes = series.keyframe.tags.valueof("UIC2tag")
        days = planes["DateCreated"].astype(float) - planes["DateCreated"][0]
        seconds = (days * _MILLISECONDS_A_DAY + planes["TimeCreated"]) / 1000
        sizes.time(dict(enumerate(seconds)), "s")
    for axis, value in zip("xy", notes.get("StagePosition", [()])[0], strict=False):
        sizes.place(axis, value, "µm")
    return found.named(next(iter(notes.get("StageLabel", ())), None))


def _metaseries_seconds(description: str) -> float:
    if not (found := _METASERIES_TIME.search(description)):
        return float("nan")
    whole = datetime.strptime(found[1], "%Y%m%d %H:%M:%S").replace(tzinfo=UTC)
    # The digits after the point count milliseconds, and may lack their leading zeros.
    return whole.timestamp() + int(found[2] or 0) / 1000


def _metamorph_series(file: Any, series: Any, sizes: Sizes, found: Metadata) -> Metadata:
    notes = (file.metaseries_metadata or {}).get("PlaneInfo", {})
    for axis in "yx":
        if notes.get("spatial-calibration-state", True):
            unit = notes.get("spatial-calibration-units")
            sizes.set(axis, notes.get(f"spatial-calibration-{axis}"), unit)
        sizes.place(axis, notes.get(f"stage-position-{axis}"), "µm")
    if "acquisition-time-local" in notes:
        texts = {t: series[t].aspage().description for t in sizes.frames_to_time(len(series))}
        heights = {tuple(re.findall(r'"z-position"[^>]*', text)) for text in texts.values()}
        if len(heights) == 1:
            sizes.time({t: _metaseries_seconds(text) for t, text in texts.items()}, "s")
    name = notes.get("_IllumSetting_")
    return found.named(notes.get("stage-label")).with_channel_lists(names=[name] if name else [])


def _qptiff(file: Any, series: Any, sizes: Sizes, found: Metadata) -> Metadata:
    if not file.is_qpi or series.keyframe.samplesperpixel > 1:
        return found
    pages = [ElementTree.fromstring(page.aspage().description) for page in series]
    given = [(page.findtext("Biomarker") or "").strip() or page.findtext("Name") for page in pages]
    names = [each or "" for each in given]
    triples = ((page.findtext("Color") or "255,255,255").split(",") for page in pages)
    colours = [bytes(map(int, each)).hex().upper() for each in triples]
    return found.with_channel_lists(names if any(names) else (), colours)


INSTRUMENTS = {
    "Aperio": _aperio,
    **ELECTRON_MICROSCOPES,
    "LSM": _lsm,
    "MetaMorph": _metamorph_stack,
    "MetaSeries": _metamorph_series,
    "QPTIFF": _qptiff,
}
