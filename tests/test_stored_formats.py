"""What earlier releases stored must open in this one. Never edit tests/stored: add to it."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest

import tvpipe
from tests.helpers import ROOT, cli, manifest, pixels
from tests.test_tiff import opened

RECIPE = {"inputs": "in", "output": "out", "steps": [{"denoise": {"lam": 14, "tile": 1024}}]}


def write_inputs():
    """Exactly those of the stored run, modification times included."""
    Path("in").mkdir()
    for name, side in ("finished", 20), ("unfinished", 1030):
        y, x = np.mgrid[:side, :side]
        np.save(f"in/{name}.npy", (60 + 100 * ((y // 16 + x // 16) % 2)).astype(np.uint8))
        os.utime(f"in/{name}.npy", (1e9, 1e9))


def test_version_1_of_an_interrupted_run_resumes(tmp_path):
    write_inputs()
    shutil.copytree(ROOT / "tests/stored/1", "out")
    for path in [*Path("out").glob("manifest.*"), *Path("out/.tvpipe").glob("*.json*")]:
        path.write_text(path.read_text().replace("/archive", str(tmp_path)))
    finished_tile = Path("out/unfinished.npy.ome.zarr/0/c/1/1")
    stamp = finished_tile.stat().st_mtime_ns
    assert "1 done, 0 running, 1 pending" in cli("status", "out")

    summary = tvpipe.run(RECIPE)
    assert (summary.done, summary.up_to_date) == (1, 1)
    assert finished_tile.stat().st_mtime_ns == stamp
    for name, record in manifest("out").items():
        expected = tvpipe.denoise(np.load(record["source"]), lam=14).image
        np.testing.assert_allclose(pixels(f"out/{name}"), expected, atol=1)
        assert opened(f"out/{name}").info.own_shape == expected.shape
    with pytest.raises(tvpipe.SettingsError, match="nodata: was not set, now 0"):
        tvpipe.run(RECIPE, nodata=0)
    assert [record["noise_kind"] for record in summary.records()] == [None, None]
    assert "report.html" in cli("report", "out")
