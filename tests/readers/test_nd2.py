"""The variants of ND2: its components, loops, times and positions."""

import nd2
import numpy as np
import pytest

from tests.support.helpers import job, opened, read
from tests.support.microscopes import period, write_legacy_nd2, write_nd2_frames
from tvpipe import ImageError

FRAMES = np.random.default_rng(0).integers(1, 4000, (6, 10, 14, 6), "u2")
GREY = FRAMES[..., :1]
TIME, POSITIONS, STACK, SPECTRUM, CUSTOM, PHASES = 1, 2, 4, 6, 7, 8
POINTS = {"Points": {f"i{n}": {"dPosX": 10.0 * n, "dPosY": 5.0} for n in range(3)}}


def info(series=0):
    return opened("a.nd2", series=series).info


def test_a_real_time_lapse(shared_data):
    path = shared_data / "time-lapse/cells.nd2"
    found = opened(path).info
    assert found.placement.step("t") == (pytest.approx(0.5, abs=0.001), "second")
    with nd2.ND2File(path) as file:
        np.testing.assert_array_equal(read(path), file.asarray())
        theirs = file.frame_metadata(0).channels[0].position.stagePositionUm
    assert tuple(found.placement.position[axis].value for axis in "xyz") == theirs
    assert (found.warnings, found.storage.reading) == ((), 1)


@pytest.mark.parametrize("options", [{}, {"padding": 1}, {"eCompression": 0, "padding": 1}])
@pytest.mark.parametrize(
    ("counts", "order", "last_name"),
    [
        ([3], [2, 1, 0], None),
        ([3, 3], [2, 1, 0, 5, 4, 3], "dye 1 blue"),
        ([1, 3, 1], [0, 3, 2, 1, 4], "dye 2"),
        ([5], [0, 1, 2, 3, 4], "dye 0 5"),
    ],
)
def test_colour_is_stored_blue_first_and_a_spectrum_in_order(counts, order, last_name, options):
    write_nd2_frames("a.nd2", FRAMES[:1, ..., : len(order)], counts=counts, **options)
    np.testing.assert_array_equal(read("a.nd2"), [FRAMES[0, ..., each] for each in order])
    assert (info().rgb, info().channels[-1].name) == (counts == [3], last_name)
    assert info().storage.reading == 2


def test_a_legacy_file_is_red_first():
    frames = FRAMES[:3, ..., :3].astype("u1")
    write_legacy_nd2("a.nd2", frames, [10, 260, 510])
    np.testing.assert_array_equal(read("a.nd2"), np.moveaxis(frames, -1, 1))
    place = info().placement
    assert (place.spacing["t"], place.position["x"].value, info().storage.reading) == (0.25, 7, 1)


@pytest.mark.parametrize(("asked", "taken", "found"), [(0, 40, 40), (10, 40, 40), (40, 40.1, 40)])
def test_time_stamps_win_over_a_period_that_was_not_reached(asked, taken, found):
    loops = [(TIME, period(3, asked)), (STACK, {"uiCount": 2, "dZStep": 1.0})]
    stamps = np.add.outer(taken * np.arange(3), [7, 8]).ravel()
    write_nd2_frames("a.nd2", GREY, loops, columns={"AcqTimesCache": stamps})
    assert (info().placement.spacing["t"], info().warnings) == (found / 1000, ())


@pytest.mark.parametrize("later", [100, 5000])
def test_the_valid_periods_of_a_series_in_phases(later):
    phases = {"a": period(4, 100), "b": period(9, 1), "c": period(2, later)}
    write_nd2_frames("a.nd2", GREY, [(PHASES, {"pPeriod": phases, "pPeriodValid": b"\1\0\1"})])
    [record] = job("a.nd2", "out", lam=9).values()
    assert opened("out/a.nd2.ome.zarr").info.placement.step("t") == (0.1, "second")
    assert ("not evenly spaced" in str(record["warnings"])) == (later != 100)


def test_positions_come_from_the_loop_the_frames_or_the_picture():
    def places(series=0):
        return {axis: at.value for axis, at in info(series).placement.position.items()}

    down = (STACK, {"uiCount": 2, "dZStep": 1.0, "iType": 6})
    write_nd2_frames("a.nd2", GREY, [(POSITIONS, POINTS), down], columns={"Z": [9, 8, 7, 6, 5, 4]})
    assert places(2) == {"x": 20, "y": 5, "z": 5}
    assert "taken downwards" in info(2).warnings[0]
    np.testing.assert_array_equal(read("a.nd2", series=2), GREY[4:, ..., 0])
    write_nd2_frames("a.nd2", GREY[:1], picture={"dXPos": 1.0, "dYPos": 2.0, "ePictureYAxis": 2})
    assert (places(), info().placement.spacing) == ({"x": 1, "y": 2}, {"x": 0.3})


def test_a_custom_loop_gives_series_and_a_spectral_one_only_channels():
    write_nd2_frames("a.nd2", FRAMES[:2], [(CUSTOM, {"uiCount": 2}), (SPECTRUM, {"uiCount": 6})])
    np.testing.assert_array_equal(read("a.nd2", series=1), np.moveaxis(FRAMES[1], -1, 0))


def test_frames_that_were_never_written_are_no_zeros():
    write_nd2_frames("a.nd2", [*GREY[:4], None, None], [(TIME, period(6, 1))])
    np.testing.assert_array_equal(read("a.nd2"), GREY[:4, ..., 0])
    assert "4 whole frames, of 6" in info().warnings[0]
    write_nd2_frames("a.nd2", GREY[:2], [(POSITIONS, POINTS)])
    assert opened("a.nd2").count_series() == 2
    assert "2 of 3 were found" in info().warnings[0]
    write_nd2_frames("a.nd2", GREY, [(TIME, period(4, 1))])
    assert "last 2 frames are in no loop" in info().warnings[0]


@pytest.mark.parametrize(
    ("frames", "loop", "options", "cause"),
    [
        (GREY, (TIME, period(6, 1)), {"eCompression": 1}, "lossy compression"),
        (GREY, (5, {"uiCount": 6}), {}, "a kind of loop"),
        (GREY, (TIME, period(3, 1)), {}, "6 frames, of which its known loops explain 3"),
        ([GREY[0], None, GREY[1]], (TIME, period(3, 1)), {}, "incomplete"),
        (GREY, (TIME, period(6, 1)), {"uiHeight": 11}, "truncated"),
        (GREY, (TIME, period(6, 1)), {"counts": [2**31]}, "truncated"),
    ],
)
def test_what_is_not_read_is_named(frames, loop, options, cause):
    write_nd2_frames("a.nd2", frames, [loop], **options)
    with pytest.raises(ImageError, match=cause):
        read("a.nd2")
