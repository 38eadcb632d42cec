"""With --keep-names, a result has its input's name, and the files that describe it go along."""

import gzip
import os
import shutil
from pathlib import Path

import mrcfile
import nibabel
import numpy as np
import pytest
import tifffile
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

import tvpipe
from tests.support import archive
from tests.support.helpers import cli, manifest, noisy_camera, pixels
from tests.support.mortal import FAILED, killed_at, run_until
from tests.support.web import serving
from tvpipe.inputs import family_of, kept_name
from tvpipe.writers import FORMATS

KEEP = {"format": "same", "keep_names": True}
DWI = "sub-01/dwi/sub-01_dwi"
TEXTS = {
    ".bval": b"0  700 1000 2000\r\n",
    ".bvec": b"0 1 0 0.6\n0 0 1 0.8\n0 0 0 0\n",
    ".json": '{"Units": "µs"}'.encode(),
}
PLANE = noisy_camera(24, 28)


def run(**options):
    return archive.run(**KEEP | {"workers": 1} | options)


def write_dwi(path=f"in/{DWI}.nii.gz", side=20):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    volumes = np.random.default_rng(0).normal(500, 20, (side, side, 2, 4)).astype("i2")
    nibabel.Nifti1Image(volumes, np.diag([-2, 2, 2, 1])).to_filename(path)
    for suffix, text in TEXTS.items():
        Path(path.partition(".")[0] + suffix).write_bytes(text)


def files(folder="out"):
    """List a folder's results. A store counts as one."""
    paths = (path.relative_to(folder).as_posix() for path in Path(folder).rglob("*"))
    shown = (path for path in paths if path.endswith(".zarr") or Path(folder, path).is_file())
    own = (".tvpipe", "manifest.", "tvpipe.log", "report")
    return sorted(path for path in shown if not path.startswith(own) and ".zarr/" not in path)


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def copies():
    return {suffix: Path(f"out/{DWI}{suffix}").read_bytes() for suffix in TEXTS}


def test_a_bids_tree_from_the_command_line():
    write_dwi()
    command = ("denoise", "in", "-o", "in/derivatives/tv", "--lam", 14, "--workers", 1)
    assert "Skipped" not in cli(*command, "--format", "same", "--keep-names")
    assert files("in/derivatives/tv") == sorted(DWI + each for each in (*TEXTS, ".nii.gz"))
    [record] = manifest("in/derivatives/tv").values()
    assert record["copies"] == [DWI + suffix for suffix in TEXTS]
    assert "4 whole, 0 bad" in cli("verify", "in/derivatives/tv", "--workers", 1)
    # Neither this run nor another takes those results for inputs.
    assert run(output="in/derivatives/tv", tile=None, overwrite=True) == (1, 0, 0)
    assert run() == (1, 0, 0)
    assert copies() == TEXTS
    assert run(inputs="in/derivatives/tv", output="again") == (1, 0, 0)


def test_it_needs_format_same():
    write_dwi()
    with pytest.raises(tvpipe.SettingsError, match="keep_names is for format same, not nifti"):
        run(format="nifti")


def test_each_result_has_its_inputs_name_and_the_content_that_goes_with_it():
    os.mkdir("in")
    nibabel.Nifti1Image(PLANE.T, np.eye(4)).to_filename("in/x.nii")
    nibabel.Nifti2Image(np.ones((33000, 2), "f4"), np.eye(4)).to_filename("in/wide.nii")
    density = noisy_camera(64, 64).astype("f4")
    mrcfile.write("in/particles.mrcs", density)
    with mrcfile.new("in/emd.map.gz", density, compression="gzip"):
        pass
    tifffile.imwrite("in/a.TIF", PLANE)
    tifffile.imwrite("in/o.ome.tiff", PLANE, ome=True)
    Image.fromarray(PLANE).save("in/b.jpeg")
    Image.fromarray(PLANE).save("in/b.png")
    for name in "c.ome.zarr", "d.zarr":
        zarr.create_array(f"in/{name}", data=PLANE)
    names = files("in")
    assert run() == (len(names), 0, 0)
    assert files() == names
    expected = tvpipe.denoise(PLANE, lam=14).image
    assert Path("out/x.nii").read_bytes()[344:347] == b"n+1"
    np.testing.assert_array_equal(nibabel.load("out/x.nii").get_fdata().squeeze().T, expected)
    assert gzip.decompress(Path("out/emd.map.gz").read_bytes())[208:211] == b"MAP"
    np.testing.assert_array_equal(*map(mrcfile.read, ("out/emd.map.gz", "out/particles.mrcs")))
    np.testing.assert_array_equal(tifffile.imread("out/a.TIF"), expected)
    np.testing.assert_array_equal(pixels("out/d.zarr"), expected)
    assert Image.open("out/b.jpeg").format == "JPEG"
    assert archive.faults() == []
    assert run() == (0, 0, len(names))
    for name in "x.nii", "emd.map.gz":
        os.truncate(f"out/{name}", os.path.getsize(f"out/{name}") // 2)
    assert run() == (2, 0, len(names) - 2)


def test_another_format_replaces_the_suffix_and_series_and_residuals_go_before_it():
    os.mkdir("in")
    np.save("in/a.npy", PLANE)
    Image.fromarray(PLANE).save("in/b.png")
    with tifffile.TiffWriter("in/c.ome.tif") as tiff:
        tiff.write(PLANE)
        tiff.write(PLANE[:20])
    Path("in/c.json").write_text("{}")
    assert run(dtype="float32", residual=True) == (4, 0, 0)
    of_series = (f"c.s{n}{end}" for n in "01" for end in (".json", ".ome.tif", ".residual.ome.tif"))
    assert files() == ["a.ome.zarr", "a.residual.ome.zarr", "b.residual.tif", "b.tif", *of_series]


def test_copies_are_restored_renewed_and_retired():
    write_dwi()
    run()
    for damage in os.remove, lambda p: os.truncate(p, 4), lambda p: p.write_bytes(b"\xff" * 18):
        damage(Path(f"out/{DWI}.bval"))
        assert run() == (1, 0, 0)
        assert copies() == TEXTS
    os.remove(f"out/{DWI}.bvec")
    [fault] = archive.faults()
    assert fault.endswith("dwi.bvec is damaged: it is missing")
    Path(f"in/{DWI}.json").write_text("{}")
    assert run() == (1, 0, 0)
    assert copies() == TEXTS | {".json": b"{}"}
    os.remove(f"in/{DWI}.json")
    assert (run(), run()) == ((1, 0, 0), (0, 0, 1))
    assert files() == [f"{DWI}.bval", f"{DWI}.bvec", f"{DWI}.nii.gz"]


@pytest.mark.parametrize("edit", [b"0  800 1000 2000\r\n", b"5 5"])
def test_a_file_that_someone_wrote_or_edited_is_in_the_way(edit):
    write_dwi()
    (mine := Path(f"out/{DWI}.bval")).parent.mkdir(parents=True)
    for _ in "before the first run", "after it":
        mine.write_bytes(edit)
        assert run() == run(overwrite=True) == (0, 1, 0)
        assert "dwi.bval is in the way" in manifest("out")[f"{DWI}.nii.gz"]["error"]
        assert mine.read_bytes() == edit
        mine.unlink()
        assert run() == (1, 0, 0)


def test_changing_the_flag_takes_overwrite_and_retires_the_old_names():
    write_dwi()
    assert run(keep_names=False) == (1, 0, 0)
    Path(f"in/{DWI}.json").write_text("{}")
    assert run(keep_names=False) == (0, 0, 1)
    with pytest.raises(tvpipe.SettingsError, match="keep_names: was False, now True"):
        run()
    run(overwrite=True)
    assert files() == files("in")
    run(keep_names=False, overwrite=True)
    assert files() == [f"{DWI}.nii.gz.nii.gz"]


def test_a_region_of_frames_cuts_the_tables_and_says_so():
    write_dwi()
    run(region="y=0:9,t=0:")
    assert copies() == TEXTS
    run(region="t=1:3", overwrite=True)
    assert copies() == TEXTS | {".bval": b"700 1000\n", ".bvec": b"1 0\n0 1\n0 0\n"}
    warnings = " ".join(manifest("out")[f"{DWI}.nii.gz"]["warnings"])
    assert ".bval was cut" in warnings and ".json describes the whole image" in warnings
    Path(f"in/{DWI}.bval").write_text("0 700 1000")
    Path(f"in/{DWI}.bvec").write_text("0 0 0\n1 0 0\n0 1 0\n0 0 1\n")
    run(region="t=1:3")
    assert Path(f"out/{DWI}.bvec").read_text() == "1 0 0\n0 1 0\n"
    assert not Path(f"out/{DWI}.bval").exists()
    assert ".bval was not copied" in " ".join(manifest("out")[f"{DWI}.nii.gz"]["warnings"])


def test_a_slices_own_description_is_not_given_to_its_stack():
    os.mkdir("in")
    for number in range(2):
        tifffile.imwrite(f"in/s{number}.tif", PLANE)
        Path(f"in/s{number}.json").write_text("{}")
    run(stack="z")
    assert files() == ["s0.tif"]
    assert ".json of its first file" in " ".join(manifest("out")["s0.tif"]["warnings"])


@pytest.mark.parametrize(
    ("names", "options", "message"),
    [
        (["in/a.png", "in/a.tif"], {"dtype": "float32"}, "would both give .*out/a.tif"),
        (["in/a.tif", "in/a.residual.tif"], {"residual": True}, "would both give"),
        (["in/a.png", "in/a.tif", "in/a.json"], {}, "a.json would describe both"),
        (["in/a.tif", "in/b/a.tif"], {"inputs": ["in/a.tif", "in/b"]}, "would both be a.tif"),
        (["in/a.tif"], {"output": "in", "overwrite": True}, "would replace the input"),
        (["in/a.tif"], {"output": "link"}, "would replace the input"),
        (["in/a.png", "in/a.json"], {"output": "in", "dtype": "float32"}, "the input .*a.json"),
        (["in/a.tif", "in/b/a.tif"], {"output": "in/b", "reference": "in/b"}, "replace the input"),
    ],
)
def test_a_collision_is_refused_before_anything_is_written(names, options, message):
    for path in map(Path, names):
        path.parent.mkdir(exist_ok=True)
        path.write_text("{}") if path.suffix == ".json" else Image.fromarray(PLANE).save(path)
    os.symlink("in", "link")
    before = contents(".")
    with pytest.raises(tvpipe.SettingsError, match=message):
        run(**options)
    assert contents(".") == before


def test_a_later_input_does_not_take_an_earlier_result():
    os.mkdir("in")
    Image.fromarray(PLANE).save("in/a.png")
    run(dtype="float32")
    os.rename("in/a.png", "a.png")
    tifffile.imwrite("in/a.tif", PLANE)
    with pytest.raises(tvpipe.SettingsError, match=r"a\.png and .*a\.tif would both give"):
        run(dtype="float32", overwrite=True)


def test_an_original_in_an_output_folder_among_the_inputs_stays():
    write_dwi("in/a.nii")
    write_dwi("in/b/a.nii")
    before = contents("in/b")
    assert run(output="in/b", overwrite=True) == (0, 1, 0)
    assert before.items() <= contents("in/b").items()


def test_results_beside_their_inputs_are_not_read_back():
    os.mkdir("in")
    np.save("in/a.npy", PLANE)
    assert (run(output="in"), run(output="in")) == ((1, 0, 0), (0, 0, 1))


@pytest.mark.parametrize(
    ("side", "pattern"),
    [(400, "round0/5"), (400, "output.nii"), (20, "out/sub.*bvec"), (20, "nii.nii.gz")],
)
def test_a_run_that_is_killed_is_finished_by_the_next(side, pattern):
    write_dwi(f"in/{DWI}.nii", side)
    run(keep_names=False)
    expected = gzip.decompress(Path(f"out/{DWI}.nii.nii.gz").read_bytes())
    assert killed_at(pattern, **KEEP, overwrite=True)
    assert run(overwrite=True)[1] == 0
    assert files() == files("in")
    assert Path(f"out/{DWI}.nii").read_bytes() == expected
    assert copies() == TEXTS
    assert archive.is_tidy() and archive.faults() == []


def _change_the_table():
    Path(f"in/{DWI}.bval").write_text("0 5 5 5")


def test_a_description_that_changes_during_the_run_or_is_a_broken_link_fails_its_image():
    write_dwi()
    assert run_until("output.nii", 0, _change_the_table, **KEEP) == FAILED
    assert "dwi.bval changed during the run" in manifest("out")[f"{DWI}.nii.gz"]["error"]
    os.remove(f"in/{DWI}.bval")
    os.symlink("not-fetched", f"in/{DWI}.bval")
    assert run() == (0, 1, 0)
    assert "dwi.bval" in manifest("out")[f"{DWI}.nii.gz"]["error"]
    assert files() == []


def test_an_archive_that_moves_with_its_descriptions_is_not_done_again():
    write_dwi()
    run()
    shutil.move("in", "moved")
    assert run(inputs="moved") == (0, 0, 1)


def test_a_web_server_with_no_index_is_asked_for_each():
    write_dwi("in/a.nii")
    os.remove("in/a.json")
    with serving("in", lists=False) as server:
        assert run(inputs=f"{server.url}/a.nii") == (1, 0, 0)
        assert run(inputs=f"{server.url}/a.nii") == (0, 0, 1)
    assert files() == files("in")


_PARTS = st.sampled_from([".ome", ".OME", ".TIF", ".nii", ".gz", ".s1", ".residual", ".npy", ".7"])


@settings(derandomize=True, database=None, max_examples=300)
@given(st.lists(_PARTS, max_size=4), st.sampled_from(["", ".s0", ".s2.residual"]))
def test_every_name_that_an_input_can_give_is_of_its_family(parts, addition):
    name = "d/a" + "".join(parts)
    results = {kept_name(name, addition, each) for each in FORMATS.values()}
    assert set(map(family_of, results)) == {family_of(name)}
