"""The pixel sizes of electron microscopes, and the time stamps of light microscopes, in TIFF."""

import json
import struct
from pathlib import Path

import numpy as np
import pytest
import tifffile

from tests.readers.test_microscopes import COUNTS, planes_of, write_stack
from tests.support.helpers import job, opened, read

SERIES = np.stack([COUNTS] * 5)
EVEN, UNEVEN = (1, 3, 5, 7, 9), (1, 3, 5, 7, 50)


def test_a_real_zeiss_micrograph_is_grey_and_agrees_with_its_own_scale_bar(shared_data):
    path = shared_data / "sem/zeiss.tif"
    with tifffile.TiffFile(path) as file:
        indices, (red, green, _) = file.asarray(), file.pages.first.colormap
    np.testing.assert_array_equal(read(path), indices)
    # The bar is green, and stands for 200 nm. The header's "Pixel Size" would make it 99.
    bar = np.ptp(np.nonzero((green > red)[indices[360:, :50]])[1])
    size, unit = opened(path).info.placement.step("x")
    assert (size * bar, unit) == (pytest.approx(200, abs=size / 2), "nanometer")


ZEISS = "AP_PIXEL_SIZE\r\nPixel Size = {} nm\r\n"
FIBICS = (
    '<?xml version="1.0" encoding="iso-8859-1"?><Fibics><Image><Width>50</Width><Height>40</Height>'
    '</Image><Scan><FOV_X units="um">0.2</FOV_X><FOV_Y units="um">0.16</FOV_Y></Scan></Fibics>'
)
VELOX = (
    '<Metadata><BinaryResult><PixelSize><X unit="{0}">4E-09</X><Y unit="{0}">4E-09</Y></PixelSize>'
    "</BinaryResult></Metadata>"
)
PHENOM = (
    '<FeiImage><pixelWidth unit="um">0.004</pixelWidth><pixelHeight unit="um">0.004</pixelHeight>'
    "</FeiImage>"
)


@pytest.mark.parametrize(
    ("code", "text"),
    [
        (34118, ZEISS.format(9) + "AP_IMAGE_PIXEL_SIZE\r\nImage Pixel Size = 4 nm\r\n"),
        (34118, "0\r\n0\r\n0\r\n1.953125e-010\r\n" + ZEISS.format(0.195)),
        (34118, ZEISS.format(0.195) + "AP_WIDTH\r\nWidth = 200 nm\r\n"),
        (34118, ZEISS.format(4)),
        (34683, VELOX.format("m")),
        (34683, PHENOM),
        (50431, b"\xff\0\2\0PixelSizeX=4.0000e-9\r\nPixelSizeY=4.0000e-9\r\n\0"),
        (51023, FIBICS),
    ],
    ids=range(8),
)
def test_a_micrograph_has_its_size_and_no_colours_of_captions(code, text):
    table = np.tile(np.arange(256, dtype="u2") * 257, (3, 1))
    table[1:, 9::9] = 0
    tag = (code, 2 if isinstance(text, str) else 7, len(text), text)
    tifffile.imwrite("a.tif", COUNTS, colormap=table, metadata=None, extratags=[tag])
    np.testing.assert_array_equal(read(), COUNTS)
    info = opened().info
    assert [info.placement.step(axis) for axis in "yx"] == [(4, "nanometer")] * 2
    assert (info.channels[0].colour_table, info.warnings) == (None, ())


def test_a_diffraction_pattern_has_no_size():
    tifffile.imwrite("a.tif", COUNTS, extratags=[(34683, 2, 0, VELOX.format("1/m"))])
    assert opened().info.placement.spacing == {}


@pytest.mark.parametrize(("mode", "sizes"), [("MAG", {"x": 4, "y": 4}), ("DIFF", {})])
def test_jeols_resolution_is_that_of_the_camera(mode, sizes):
    text = (
        f"<TemReporter><EosMode>eosTEM</EosMode><ImageFormingSystem><ModeString>{mode}</ModeString>"
        "<SelectorValue>5000</SelectorValue></ImageFormingSystem></TemReporter>"
    )
    options = {"resolution": (500, 500), "resolutionunit": 3, "metadata": None}
    tifffile.imwrite("a.tif", COUNTS, description=text, extratags=[(271, 2, 0, "JEOL")], **options)
    assert opened().info.placement.spacing == sizes


def write_ome(times, **stated):
    planes = {"DeltaT": list(times)}
    tifffile.imwrite("a.tif", SERIES, ome=True, metadata={"axes": "TYX", "Plane": planes, **stated})


def write_stk(times):
    """The series runs over midnight."""
    days, milliseconds = np.divmod(86_396_000 + 1000 * np.array(times), 86_400_000)
    planes = [(0, 1, 2459000 + d, ms, 2459000, 0) for d, ms in zip(days, milliseconds, strict=True)]
    tags = [(33628, 4, 2, (0, 0)), (33629, 5, 15, np.ravel(planes).tolist())]
    tifffile.imwrite("a.tif", COUNTS, metadata=None, extratags=tags)
    content = Path("a.tif").read_bytes()
    # MetaMorph counts planes in these tags, and not numbers.
    for (code, kind, count, _), planes in zip(tags, (1, 5), strict=True):
        old, new = (struct.pack("<HHI", code, kind, n) for n in (count, planes))
        content = content.replace(old, new)
    Path("a.tif").write_bytes(content + SERIES[1:].tobytes())


def write_metaseries(times):
    with tifffile.TiffWriter("a.tif") as file:
        for time in times:
            stamp = f'id="acquisition-time-local" type="time" value="20200102 03:04:{time:02}.250"'
            text = f"<MetaData><PlaneInfo><prop {stamp}/></PlaneInfo></MetaData>"
            file.write(COUNTS, description=text, software="MetaSeries", metadata=None)


def write_lsm(times):
    """Each plane is followed by its thumbnail."""
    notes = np.zeros((), tifffile.TIFF.CZ_LSMINFO)
    given = {"MagicNumber": 67127628, "StructureSize": notes.nbytes, "ScanType": 3}
    given |= {"DimensionX": 50, "DimensionY": 40, "DimensionZ": 1, "DimensionChannels": 1}
    for key, value in (given | {"DimensionTime": 5}).items():
        notes[key] = value
    for _ in range(2):
        with tifffile.TiffWriter("a.tif") as file:
            for plane in SERIES:
                tag = (34412, 1, notes.nbytes, notes.tobytes())
                file.write(plane, metadata=None, extratags=[tag])
                file.write(plane[:8, :8], metadata=None, subfiletype=1)
        notes["OffsetTimeStamps"] = Path("a.tif").stat().st_size
    with open("a.tif", "ab") as file:
        file.write(struct.pack("<ii5d", 48, 5, *times))


def write_micro_manager(times):
    write_stack("a.tif", planes_of(0, 5), Frames=5, Interval_ms=0)
    content = Path("a.tif").read_bytes()
    old = json.dumps({"PixelSizeUm": 0.5, "XPositionUm": 0}).encode()
    for time in np.repeat(times, 6).tolist():
        new = json.dumps({"ElapsedTime-ms": 1000 * time}).encode()
        content = content.replace(old, new.ljust(len(old)), 1)
    Path("a.tif").write_bytes(content)


@pytest.mark.parametrize("times", [EVEN, UNEVEN])
@pytest.mark.parametrize(
    "write", [write_ome, write_stk, write_metaseries, write_lsm, write_micro_manager]
)
def test_time_stamps_give_the_interval(write, times):
    write(times)
    info = opened().info
    assert info.placement.step("t") == (2, "second")
    assert ["2 to 43 s apart" in each for each in info.warnings] == [True] * (times == UNEVEN)


def test_a_stated_interval_stays_and_uneven_times_reach_the_result():
    write_ome(EVEN, TimeIncrement=0.5)
    assert opened().info.placement.spacing["t"] == 0.5
    assert "time stamps are 2 s apart" in opened().info.warnings[0]
    write_ome(UNEVEN)
    job("a.tif", "out", lam=9)
    [kept] = opened("out/a.tif.ome.zarr").info.annotations.frame_values
    assert (kept.name, kept.values, kept.unit) == ("time", (0, 2, 4, 6, 49), "s")
