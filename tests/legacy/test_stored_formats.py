"""What earlier releases stored must open in this one. Never edit tests/stored: add to it."""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile

import tvpipe
from tests.support.helpers import ROOT, cli, manifest, noisy_camera, opened, pixels, rms
from tests.support.mortal import killed_at
from tvpipe.outputs.drafts.ledger import FileLedger
from tvpipe.outputs.folder import OutputFolder
from tvpipe.outputs.records.journal import read_entries
from tvpipe.storage.location import Location
from tvpipe.tuning.choice import Choice

# By the version of the job state. Each has one image finished, and one with its last tile done.
SAMPLES = {
    "1": {"lam": 14, "tile": 1024},
    "1-tuned": {"tile": 1024},
    "2": {"tile": 1024},
    "3": {"tile": 1024, "tv": "directional"},
    "4": {"tile": 1024},
    "4-anscombe": {"tile": 1024, "anscombe": True, "tune_over": "collection"},
    "5": {"tile": 1024},
}


def write_inputs(sample):
    """Exactly those of the stored run, modification times included."""
    Path("in").mkdir()
    for name, side in ("finished", 20), ("unfinished", 1030):
        y, x = np.mgrid[:side, :side]
        image = 60 + 100 * ((y // 16 + x // 16) % 2)
        if "lam" not in SAMPLES[sample]:
            # Noise and salt from arithmetic, which no release of NumPy will change.
            chance = (y * side + x + 1) ** 2 % 1_000_003 * 40_503 % 999_983 // 7
            image = np.where(chance // 31 % 50 == 0, 255, image + chance % 31 - 15)
        np.save(f"in/{name}.npy", image.astype(np.uint8))
        os.utime(f"in/{name}.npy", (1e9, 1e9))


def unpack(sample, settings=None):
    """`settings` names the sample whose inputs and settings it shares."""
    write_inputs(settings or sample)
    shutil.copytree(ROOT / "tests/stored" / sample, "out")
    for path in [*Path("out").glob("manifest.*"), *Path("out/.tvpipe").glob("*.json*")]:
        path.write_text(path.read_text().replace("/archive", os.getcwd()))
    return {"inputs": "in", "output": "out", "steps": [{"denoise": SAMPLES[settings or sample]}]}


@pytest.mark.parametrize("sample", SAMPLES)
def test_an_interrupted_run_resumes_with_nothing_redone(sample):
    recipe = unpack(sample)
    [finished_tile] = Path("out").glob("**/*.zarr/0/c/1/1")
    stamp, before = finished_tile.stat().st_mtime_ns, manifest("out")["finished.npy.ome.zarr"]
    assert "1 done, 0 running, 1 pending" in cli("status", "out")

    summary = tvpipe.run(recipe)
    assert (summary.done, summary.up_to_date) == (1, 1)
    assert Path("out/unfinished.npy.ome.zarr/0/c/1/1").stat().st_mtime_ns == stamp
    assert manifest("out")["finished.npy.ome.zarr"] == before
    for name, record in manifest("out").items():
        options = {"tv": "isotropic" if sample < "3" else "auto"} | SAMPLES[sample]
        expected = tvpipe.denoise(np.load(record["source"]), **options).image
        assert opened(f"out/{name}").info.own_shape == expected.shape
        if sample == "1" or name.startswith("unfinished"):
            assert rms(pixels(f"out/{name}") - expected.astype(float)) < 0.6
    assert all("noise_kind" in record for record in summary.records())
    assert "report.html" in cli("report", "out")
    assert "2 whole, 0 bad" in cli("verify", "out", "--workers", 1)


@pytest.mark.parametrize("option", [{"nodata": 0}, {"strength": 2}])
def test_an_option_that_an_earlier_release_lacked_is_another_setting(option):
    with pytest.raises(tvpipe.SettingsError, match=f"{next(iter(option))}: was "):
        tvpipe.run(unpack("1-tuned"), **option)


@pytest.mark.parametrize("sample", ["1-tuned", "2"])
def test_a_folder_from_before_auto_stays_isotropic_until_it_is_overwritten(sample):
    recipe = unpack(sample)
    shutil.rmtree("out/.tvpipe/work")
    np.save("in/unfinished.npy", noisy_camera(200, 200))
    with pytest.raises(tvpipe.SettingsError, match="tv: was isotropic, now auto"):
        tvpipe.run(recipe, tv="auto")
    assert [tvpipe.run(recipe).done for _ in range(2)] == [1, 0]
    assert manifest("out")["unfinished.npy.ome.zarr"]["tv"] == "isotropic"
    assert tvpipe.run(recipe, overwrite=True).done == 2
    assert manifest("out")["unfinished.npy.ome.zarr"]["tv"] == "directional"
    assert tvpipe.run(recipe).up_to_date == 2


def test_an_overwrite_that_the_release_began_is_resumed_with_isotropic_tv():
    recipe, path = unpack("1-tuned"), Path("out/.tvpipe/job.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | {"overwriting": True}))
    assert tvpipe.run(recipe, overwrite=True).done == 1
    assert manifest("out")["unfinished.npy.ome.zarr"]["tv"] == "isotropic"


def test_a_draft_of_the_release_keeps_its_anisotropic_tv():
    unpack("1")
    [path] = Path("out").glob(".tvpipe/work/**/choice")
    path.write_text(path.read_text().replace('"isotropic": true', '"isotropic": false'))
    choice = FileLedger(Location.parse(str(path.parent), {})).load("choice", Choice)
    assert choice.models[0].regulariser.name == "anisotropic"


def test_version_1_of_the_attributes_gives_its_tags():
    unpack("1")
    path = Path("out/finished.npy.ome.zarr/zarr.json")
    content = json.loads(path.read_text())
    geo = [
        [33550, 12, [10, 10, 0]],
        [33922, 12, [0, 0, 0, 5e5, 4e6, 0]],
        [34735, 3, [1, 1, 0, 1, 3072, 0, 1, 32632]],
    ]
    content["attributes"]["tvpipe"] |= {"tags": {"geo": geo, "icc": "aWNj"}, "nodata": "nan"}
    path.write_text(json.dumps(content))
    info = opened(path.parent).info
    place = info.placement.georeference
    assert (place.transform, place.epsg) == (
        (5e5, 10, 0, 4e6, 0, -10),
        32632,
    )
    assert (info.annotations.photo.icc, np.isnan(info.nodata)) == (b"icc", True)


def test_damage_is_noticed_in_a_result_that_has_no_tally():
    recipe = unpack("1")
    os.truncate("out/finished.npy.ome.zarr/0/c/0/0", 30)
    assert tvpipe.run(recipe).done == 2


def test_tiles_that_two_versions_shared_in_job_state_1_are_not_trusted():
    recipe = unpack("1")
    [draft] = Path("out/.tvpipe/work").glob("*/*")
    shutil.copytree(draft, draft.with_name("0" * 20))
    stamp = Path("out/unfinished.npy.ome.zarr/0/c/1/1").stat().st_mtime_ns
    assert tvpipe.run(recipe).done == 1
    assert Path("out/unfinished.npy.ome.zarr/0/c/1/1").stat().st_mtime_ns != stamp


@pytest.mark.parametrize("sample", ["1-tiff", "4-tiff"])
def test_an_interrupted_tiff_resumes_with_nothing_redone(sample):
    recipe = unpack(sample, settings="1") | {"format": "ome-tiff"}
    [finished_tile] = Path("out").glob("**/result/0/c/1/1")
    stamp = finished_tile.stat().st_mtime_ns
    assert killed_at(r"output\.ome\.tif", tile=1024, format="ome-tiff")
    assert finished_tile.stat().st_mtime_ns == stamp

    summary = tvpipe.run(recipe)
    assert (summary.done, summary.up_to_date) == (1, 1)
    expected = tvpipe.denoise(np.load("in/unfinished.npy"), lam=14).image
    error = tifffile.imread("out/unfinished.npy.ome.tif") - expected.astype(float)
    assert max(rms(error), rms(error[1024:, 1024:])) < 0.6
    assert "2 whole, 0 bad" in cli("verify", "out", "--workers", 1)


@pytest.mark.parametrize("sample", ["4", "4-anscombe"])
def test_a_draft_of_state_4_resumes_to_what_a_fresh_run_gives(sample):
    recipe = unpack(sample)
    tvpipe.run(recipe)
    tvpipe.run(recipe, output="fresh")
    name = "unfinished.npy.ome.zarr"
    resumed, fresh = manifest("out")[name], manifest("fresh")[name]
    for key in "noise", "tv", "noise_kind", "error_bound":
        assert resumed[key] == fresh[key]
    # The sample was made on some processor, and others round differently.
    assert resumed["lam"] == pytest.approx(fresh["lam"], rel=1e-3)
    if sample == "4-anscombe":
        # A draft of counts goes on as it began, with no light put back, as under a given λ.
        tvpipe.run(recipe, output="fresh", lam=fresh["lam"], overwrite=True)
    assert rms(pixels(f"out/{name}") - pixels(f"fresh/{name}").astype(float)) < 0.05


def test_a_record_of_state_4_keeps_its_series_suffix_and_its_leftovers():
    recipe, path = unpack("4"), Path("out/.tvpipe/records.jsonl")
    record = json.loads(path.read_text())
    state = {"run": "0", "ending": ".s3", "ruins": ["finished.npy.s3.ome.zarr"]}
    path.write_text(json.dumps(record | {"status": "failed", "series": 0, "state": state}) + "\n")
    [entry] = read_entries(OutputFolder(Location.parse(recipe["output"])))
    assert (entry.series_suffixes, entry.paths) == (((None, ".s3"),), {"finished.npy.s3.ome.zarr"})
