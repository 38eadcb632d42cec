"""A result that is a plain folder of files."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile

import tvpipe
from tests.support import archive
from tests.support.folders import SLICES, InAnotherProcess, slices_in
from tests.support.helpers import manifest, noisy_camera
from tests.support.mortal import killed_at
from tvpipe.writers import FORMATS

RESULT = Path("out/a.tif.slices")


@pytest.fixture(autouse=True)
def _format(monkeypatch):
    monkeypatch.setitem(FORMATS, "png", SLICES)


def write(depth=3, side=40):
    """Write the input, and return what its result must be."""
    planes = np.stack([noisy_camera(side, side, seed) for seed in range(depth)])
    Path("in").mkdir(exist_ok=True)
    tifffile.imwrite("in/a.tif", planes, imagej=True, metadata={"axes": "ZYX"})
    return np.stack([tvpipe.denoise(plane, lam=14, tile=512).image for plane in planes])


def run(**options):
    return archive.run(**{"format": "png", "workers": 1} | options)


@pytest.mark.parametrize("side", [40, 600])
def test_it_is_replaced_whole_and_what_others_added_stays(side):
    write(4, side)
    assert run() == (1, 0, 0)
    (RESULT / "notes").mkdir()
    mine = [RESULT / "0001.im", RESULT / "notes/00001.im"]
    for path in mine:
        path.write_text("mine")
    assert run() == (0, 0, 1)
    expected = write(3, side)
    assert run() == (1, 0, 0)
    assert sorted(os.listdir(RESULT)) == ["00001.im", "00002.im", "00003.im", "0001.im", "notes"]
    np.testing.assert_array_equal(tifffile.imread(RESULT / "00003.im"), expected[2])
    assert run(format="tiff", overwrite=True) == (1, 0, 0)
    assert sorted(os.listdir(RESULT)) == ["0001.im", "notes"]
    assert run(overwrite=True) == (1, 0, 0)
    assert [path.read_text() for path in mine] == ["mine", "mine"]
    assert archive.is_tidy()


def _swap_names():
    for old, new in ("00002", "x"), ("00003", "00002"), ("x", "00003"):
        os.rename(RESULT / f"{old}.im", RESULT / f"{new}.im")


def _spoil():
    (RESULT / "00002.im").write_bytes(bytes((RESULT / "00002.im").stat().st_size))


@pytest.mark.parametrize(
    ("damage", "found_by_verify"),
    [
        (lambda: os.remove(RESULT / "00001.im"), None),
        (lambda: os.rename(RESULT / "00003.im", RESULT / "00007.im"), None),
        (_swap_names, "its content has changed"),
        (_spoil, "its file 00002.im: it cannot be read"),
    ],
)
def test_damage_is_found_and_mended(damage, found_by_verify):
    expected = write()
    run()
    damage()
    if found_by_verify:
        [fault] = archive.faults()
        assert found_by_verify in fault
    assert run() == (1, 0, 0)
    np.testing.assert_array_equal(slices_in(RESULT), expected)


def test_a_folder_or_files_of_someone_else_are_in_the_way():
    write()
    RESULT.mkdir(parents=True)
    assert run(overwrite=True) == (0, 1, 0)
    assert "in the way" in manifest("out")["a.tif"]["error"]
    RESULT.rmdir()
    assert run() == (1, 0, 0)
    for name in "00004.im", "00001.im":
        tifffile.imwrite(RESULT / name, mine := np.eye(9, dtype="u1"))
        assert run(overwrite=True) == (0, 1, 0)
        np.testing.assert_array_equal(tifffile.imread(RESULT / name), mine)
        os.remove(RESULT / name)


def test_its_files_are_not_taken_for_inputs():
    write()
    assert run(output="in") == (1, 0, 0)
    assert run(inputs=["in/a.tif", "in/a.tif.slices/00002.im"], output="in") == (0, 0, 1)


@pytest.mark.parametrize("pattern", ["00002.im", "renameat2", "journal", "os.remove.*00002"])
def test_a_kill_leaves_the_old_folder_or_the_new(pattern):
    old = write(4)
    run()
    (RESULT / "notes.txt").write_text("mine")
    new = write(3)
    assert killed_at(pattern, format=InAnotherProcess())
    assert any(np.array_equal(slices_in(RESULT), each) for each in (old, new))
    assert run()[1] == 0
    np.testing.assert_array_equal(slices_in(RESULT), new)
    assert sorted(os.listdir(RESULT)) == ["00001.im", "00002.im", "00003.im", "notes.txt"]
    assert archive.is_tidy()


def test_a_copy_that_is_killed_never_mixes_old_and_new_and_is_finished():
    write(4)
    run()
    shutil.move(RESULT, "elsewhere")
    RESULT.symlink_to(Path("elsewhere").absolute())
    new = write(3, 50)
    assert killed_at("os.rename.*out/a.tif.slices/00001", format=InAnotherProcess())
    np.testing.assert_array_equal(slices_in(RESULT), new[1:])
    assert run() == (0, 0, 1)
    np.testing.assert_array_equal(slices_in("elsewhere"), new)
    assert not list(Path("elsewhere").glob(".*"))
