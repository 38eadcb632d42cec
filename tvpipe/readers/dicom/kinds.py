"""Part the frames of a series into images: scouts, echoes, magnitude and phase."""

from collections.abc import Callable, Hashable
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from tvpipe.readers.common import grouped
from tvpipe.readers.dicom import diffusion, places
from tvpipe.readers.dicom.frames import Frame

ALWAYS_APART = (
    *("Rows", "Columns", "SamplesPerPixel", "BitsAllocated", "PixelRepresentation"),
    *("EchoNumbers", "EffectiveEchoTime", "ImageType", "ReferencedSegmentNumber"),
)
_GE_COMPONENTS = dict(enumerate(("magnitude", "phase", "real", "imaginary")))
_TURNED = 0.1
"""Motion correction turns the volumes of one scan by less than this, in radians."""
_OTHER_STATION = 0.1
"""Frames that lie this fraction of their width to the side are of another part of the body."""


class Kind(NamedTuple):
    frames: list[Frame]
    labels: tuple[str, ...] = ()
    """They say what sets it apart. None is free text, which might name the patient."""


def _grid(frame: Frame, known: dict[Hashable, tuple[float, ...]]) -> Hashable:
    """Return the first orientation and pixel size met that is the frame's own, but for rounding."""
    own = frame.numbers("ImageOrientationPatient", 6) + frame.numbers("PixelSpacing", 2)
    if own not in known:
        alike = (each for each in dict.fromkeys(known.values()) if len(each) == len(own))
        near = (each for each in alike if np.allclose(each, own, rtol=5e-3, atol=2e-3))
        known[own] = next(near, own)
    return known[own]


def _by_grid(frames: list[Frame]) -> list[list[Frame]]:
    """Part other orientations and pixel sizes, unless whole volumes only turn with the head."""
    grid = partial(_grid, known={})
    groups, volumes = grouped(frames, grid), places.by_volume(frames)
    if len(groups) > 1 and volumes and places.is_placed(frames):
        grids = [each[0].all("ImageOrientationPatient")[:6] for each in groups.values()]
        sizes = {each[0].all("PixelSpacing") for each in groups.values()}
        are_rigid = len(sizes) == 1 and all(len(set(map(grid, each))) == 1 for each in volumes)
        if are_rigid and np.ptp(grids, axis=0).max() < _TURNED:
            return [frames]
    return list(groups.values())


def _component(frame: Frame) -> str:
    stated = frame.get("ComplexImageComponent", "").lower()
    return stated if stated in _GE_COMPONENTS.values() else ""


def _ge_component(frame: Frame) -> str:
    return _GE_COMPONENTS.get(frame.get("GEComponent"), "")


def _value(keyword: str, frame: Frame) -> Hashable:
    return frame.all(keyword)


def _echo(frame: Frame) -> str:
    return f"echo time {frame.get('EchoTime', 0):.3g} ms"


_APART_IF_AT_ONE_PLACE: list[tuple[str, Callable[[Frame], Hashable]]] = [
    *(("", named) for named in (_component, _ge_component, _echo)),
    *(
        (label, partial(_value, keyword))
        for label, keyword in (
            ("type", "FrameType"),
            ("type", "DataType"),
            ("type", "MetaboliteMapDescription"),
            ("part", "SeriesNumber"),
            ("study", "StudyInstanceUID"),
            ("stack", "StackID"),
            ("coil", "SiemensCoil"),
            ("kernel", "ConvolutionKernel"),
            ("energy window", "EnergyWindowVector"),
            ("detector", "DetectorVector"),
        )
    ),
]
"""These may also change from slice to slice within one image. Those with a word are numbered."""


def _parted(kind: Kind, word: str, key: Callable[[Frame], Hashable]) -> list[Kind]:
    if len(groups := grouped(kind.frames, key)) == 1:
        return [kind]
    if all(len(set(map(key, each))) == 1 for each in places.by_slice(kind.frames)):
        return [kind]
    labels = [f"{word} {n}" if word else str(value) for n, value in enumerate(groups, 1)]
    pairs = zip(groups.values(), labels, strict=True)
    return [Kind(frames, (*kind.labels, label)) for frames, label in pairs]


def _without_trace(kind: Kind) -> list[Kind]:
    groups = grouped(kind.frames, diffusion.is_trace)
    if len(groups) == 1 or not any(map(diffusion.is_weighted, groups[False])):
        return [kind]
    return [Kind(groups[False], kind.labels), Kind(groups[True], (*kind.labels, "trace"))]


def _by_station(kind: Kind) -> list[Kind]:
    first, corners = kind.frames[0], places.corners_of(kind.frames)[:, :2]
    far = _OTHER_STATION * first.plane[1] * first.get("PixelSpacing", 1)
    stations, count = np.zeros(len(corners), int), 0
    while len(left := np.flatnonzero(stations == 0)):
        count += 1
        stations[left[np.abs(corners[left] - corners[left[0]]).max(axis=1) <= abs(far)]] = count
    return _parted(kind, "station", dict(zip(kind.frames, stations, strict=True)).__getitem__)


def _by_scan(kind: Kind) -> list[Kind]:
    """Part scans that overlap, each with a range or a grid of its own."""
    scans = grouped(kind.frames, partial(_value, "AcquisitionNumber"))
    if len(scans) == 1:
        return [kind]
    slices = places.by_slice(kind.frames)
    if len(set(map(len, slices))) == 1 and places.is_even(places.first_corners(slices)):
        return [kind]
    own = (places.first_corners(places.by_slice(each)) for each in scans.values())
    corners = sorted(own, key=lambda each: each[0, 2])
    do_overlap = any(a[-1, 2] >= b[0, 2] for a, b in pairwise(corners))
    are_whole = all(len(each) > 1 and places.is_even(each) for each in corners)
    # Where one scan covers the rest, they are a stopped series, or else two phases of a CT.
    is_covered = max(map(len, corners)) == len(slices)
    are_phases = len(scans) == 2 and kind.frames[0].get("Modality") == "CT"
    if not (do_overlap and are_whole) or (is_covered and not are_phases):
        return [kind]
    return [Kind(each, (*kind.labels, f"scan {n}")) for n, each in enumerate(scans.values(), 1)]


def kinds_of(frames: list[Frame]) -> list[Kind]:
    apart = grouped(frames, lambda frame: tuple(map(frame.all, ALWAYS_APART)))
    kinds = [Kind(each) for alike in apart.values() for each in _by_grid(alike)]
    for word, key in _APART_IF_AT_ONE_PLACE:
        kinds = [each for kind in kinds for each in _parted(kind, word, key)]
    for part in (_without_trace, _by_station, _by_scan):
        kinds = [each for kind in kinds for each in part(kind)]
    return kinds
