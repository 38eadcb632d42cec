"""Whatever a format is given, it reads back equal or a warning names the loss."""

from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

from tests.support.helpers import opened
from tvpipe.core.text import for_xml, printable
from tvpipe.image import exif
from tvpipe.image.georeference import Georeference
from tvpipe.image.info import ImageInfo
from tvpipe.image.metadata import Annotations, Calibration, Mask, Photo, Placement, stated
from tvpipe.image.units import Length
from tvpipe.storage.location import Location
from tvpipe.writers.formats import FORMATS, WriteOptions

WORDS = ("DAPI", "a <b> & 'c'", "näh 近", "two\nlines\x07", "&amp;")
LOCAL = 'LOCAL_CS["site",UNIT["metre",1]]'


def an_exif():
    tags = Image.Exif()
    tags[306], tags[315] = "1987:06:05 12:00:00", "someone"
    tags.get_ifd(34665)[33434] = 0.004
    return tags.tobytes().removeprefix(exif.PREFIX)


def a_description(random):
    def one(*options):
        return options[random.integers(len(options))]

    def maybe(value, otherwise=()):
        return value if random.random() < 0.4 else otherwise

    def each(make):
        return maybe(one(tuple(make() for _ in range(bands)), (make(),) * bands))

    dtype = one("uint8", "uint8", "uint8", "uint16", "int16", "float32")
    bands, rgb, alpha = one(
        (1, 0, ()), (1, 0, ()), (2, 0, (1,)), (3, 1, ()), (4, 1, (3,)), (5, 0, ())
    )
    shape = (one(1, 1, 1, 2), bands, one(1, 1, 1, 3), 20, 33)
    axes = "".join(axis for axis, length in zip("tczyx", shape, strict=True) if length > 1)
    size, unit = one((0.25, "micrometer"), (5.0, "nanometer"), (1 / 600, "inch"), (3.0, None))
    spacing = maybe({"x": size, "y": 2 * size}, {})
    spacing |= maybe({"z": 3 * size}, {}) if spacing and "z" in axes else {}
    units = dict.fromkeys(spacing, unit) if unit else {}
    if "t" in axes and maybe(True):
        spacing["t"], units["t"] = 1.5, one("second", "minute")
    position = maybe({"x": Length(12.5, one(unit, "meter")), "y": Length(-3.0, unit)}, {})
    system = one({"epsg": 32632}, {"wkt": LOCAL}, {})
    place = maybe(Georeference((4e5, 10, one(0, 2), 5e6, 0, -10), unit="meter", **system), None)
    if place:
        spacing = {"x": 10.0, "y": float(np.hypot(place.transform[2], 10))}
        units, position = dict.fromkeys("xy", "meter") if system else {}, {}
    table = np.outer((1, 0.5, 0.2), np.sin(np.linspace(0, 1.5, 256)) * 255).astype("u1")
    colours = () if rgb else each(lambda: one("00FF00", "FF8000"))
    has_table = not rgb and maybe(True)
    blobs = (b"profile" * 10_000, an_exif(), b"<x:xmpmeta/>", b"8BIM")
    info = ImageInfo(
        shape, axes, dtype, rgb=bool(rgb), alpha=alpha, nodata=maybe(7.0, None),
        placement=Placement(spacing, units, position, georeference=place),
    ).with_channel_lists(
        names=each(lambda: one(*WORDS)),
        colours=(table[:, -1].tobytes().hex().upper(),) * bands if has_table else colours,
        colour_tables=(table.tobytes(),) * bands if has_table else (),
        calibrations=each(lambda: Calibration(one(0.01, 2.0), one(0.0, -1024.0), one("K", "µg"))),
        display_ranges=each(lambda: (one(3.0, 10.0), 200.0)),
    )  # fmt: skip
    info = replace(
        info,
        series_name=maybe(one(*WORDS), None),
        annotations=Annotations(Photo(*(maybe(each, b"") for each in blobs), maybe(1.0, None))),
    )
    if not alpha and maybe(True):
        info = replace(
            info,
            shape=(shape[0], bands + 1, *shape[2:]),
            axes="".join(a for a in "tczyx" if a in f"c{axes}"),
            alpha=(bands,),
            mask=Mask(bands, is_separate=True),
            channels=info.channels + info.channels[:1],
        )
    return info


def listed(info, field, count=None):
    return stated(getattr(each, field) for each in info.channels[:count])


def same_text(before, after):
    return after in (before, for_xml(before or ""), printable(before or ""))


def same_lengths(before, after):
    return all(
        a in after and after[a].to(at.unit) == pytest.approx(at.value, rel=1e-3)
        for a, at in before.items()
    )


def sizes(info, axes):
    return {a: info.placement.step(a) for a in axes if a in info.placement.spacing}


def seconds(info):
    interval, unit = info.placement.step("t", 0)
    return interval * (60 if unit == "minute" else 1)


def tags_of(data):
    tags = Image.Exif()
    tags.load(data) if data else None
    return tags.get(306), tags.get(315), tags.get_ifd(34665)


def in_units(info, values):
    return [
        v * each.scale + each.offset
        for v, each in zip(values, listed(info, "calibration") or [Calibration()] * 9, strict=False)
    ]


def agreements(a, b, before, after):
    """By the name that a warning would use."""
    n, known = a.bands, before[: a.bands] != a.nodata
    lists = {name: [listed(each, name, n) for each in (a, b)] for name in ("name", "calibration")}
    place, placed = (each.placement.georeference or Georeference() for each in (a, b))
    ranges = [np.array(listed(each, "display_range", n)) for each in (a, b)]
    is_alpha = b.shape[1] > n and n in b.alpha
    return {
        "pixel size": same_lengths(sizes(a, "yx"), sizes(b, "yx")),
        "slice distance": same_lengths(sizes(a, "z"), sizes(b, "z")),
        "frame interval": seconds(a) == seconds(b),
        "stage position": same_lengths(a.placement.position, b.placement.position),
        "georeferencing": replace(place, unit=None) == replace(placed, unit=None, tags=()),
        "scale, offset and unit": [each.unit for each in lists["calibration"][0]]
        == [each.unit for each in lists["calibration"][1]]
        and np.allclose(
            np.array(in_units(a, before[:n]))[known], np.array(in_units(b, after[:n]))[known]
        ),
        "nodata value": a.nodata == b.nodata or np.array_equal(np.isnan(after[:n]), ~known),
        "mask": not a.mask.is_separate
        or (is_alpha and np.array_equal(before[n] > 0, after[n] > 0)),
        "alpha": [c for c in a.alpha if c < n] == [c for c in b.alpha if c < n],
        "channel names": len(lists["name"][0]) == len(lists["name"][1])
        and all(map(same_text, *lists["name"])),
        "channel colours": a.rgb or listed(a, "colour", n) == listed(b, "colour", n),
        "colour table": listed(a, "colour_table", n) == listed(b, "colour_table", n),
        "display range": ranges[0].shape == ranges[1].shape
        and (np.allclose(*ranges) or np.allclose(in_units(a, ranges[0]), in_units(b, ranges[1]))),
        "ICC profile": a.annotations.photo.icc == b.annotations.photo.icc,
        "EXIF": tags_of(a.annotations.photo.exif) == tags_of(b.annotations.photo.exif),
        "XMP": a.annotations.photo.xmp == b.annotations.photo.xmp,
        "IPTC": a.annotations.photo.iptc == b.annotations.photo.iptc,
        "gamma and primaries": a.annotations.photo.gamma == b.annotations.photo.gamma,
        "series name": same_text(a.series_name, b.series_name),
        "stack": (a.shape[0], *a.shape[2:]) == (b.shape[0], *b.shape[2:]),
    }


@pytest.mark.parametrize("name", [name for name in FORMATS if name != "dicom"])
def test_a_random_description_reads_back_equal_or_with_a_warning(name):
    format_, random, written = FORMATS[name], np.random.default_rng(0), 0
    while written < 60:
        if format_.objection(info := a_description(random)):
            continue
        pixels = random.integers(1, 12, (*info.shape[:3], 1, 1)) + np.zeros(info.shape, int)
        pixels = pixels.astype(info.dtype)
        if info.mask.is_separate:
            pixels[:, -1] = (random.random(info.shape[3:]) < 0.8) * info.opaque
        target = Location.parse(f"{(written := written + 1)}{format_.suffix}")
        pyramid = format_.pyramid(target, Location.parse(f"{written}"), info, info.shape[2:])
        for t in range(info.shape[0]):
            pyramid.write((slice(t, t + 1), *info.whole[1:]), pixels[t : t + 1])
        format_.finish(pyramid, target, WriteOptions(target.name, 100))

        result, warnings = opened(target.path), " ".join(format_.losses(info))
        before, after = (each.swapaxes(0, 1) for each in (pixels, result.read(result.info.whole)))
        assert result.info.warnings == ()
        if name == "jpeg":
            colours = list(info.colour_channels)
            assert np.abs(after - before[colours].astype(int)).max() <= 2
            after = before
        elif not (name == "tiff" and listed(info, "calibration")):
            np.testing.assert_array_equal(after[: info.bands], before[: info.bands])
        for trait, agrees in agreements(info, result.info, before, after).items():
            assert agrees or f"dropped the {trait}:" in warnings, (
                trait,
                replace(info, annotations=None),
                replace(result.info, annotations=None),
            )
