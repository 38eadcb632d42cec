"""HDF5 files whose values are not all there, or lie elsewhere: stopped, unclosed and virtual."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import fsspec
import h5py
import numpy as np
import pytest

import tvpipe
from tests.support.helpers import job, opened, pixels, read
from tvpipe.readers import close_all

FRAMES = np.random.default_rng(0).integers(100, 4000, (5, 20, 24)).astype("u2")
PLANE = FRAMES.shape[1:]


def acquire(path, written, shape=(40, *PLANE), **options):
    with h5py.File(path, "w") as file:
        data = file.create_dataset("data", shape, options.pop("dtype", "u2"), **options)
        for index, values in written:
            data[index] = values
        return data[...]


def warnings(path="a.h5"):
    return " ".join(opened(path).info.warnings)


def virtual(path, shape, mappings, **options):
    layout = h5py.VirtualLayout(shape, "u2")
    for index, source in mappings:
        layout[index] = source
    with h5py.File(path, "a") as file:
        file.create_virtual_dataset(options.pop("name", "data"), layout, **options)


@pytest.mark.parametrize(
    "options",
    [
        {"chunks": (1, *PLANE)},
        {"chunks": (4, 8, 8), "compression": "gzip"},
        {"chunks": (16, *PLANE), "fillvalue": 65535},
        {"chunks": (2, *PLANE), "fillvalue": np.nan, "dtype": "f4"},
    ],
)
def test_a_stopped_acquisition_gives_its_written_frames(options):
    acquire("a.h5", [(np.s_[:5], FRAMES)], **options)
    [record] = job("a.h5", "out", lam=1e12, volume=True).values()
    np.testing.assert_allclose(pixels("out/a.h5.ome.zarr"), FRAMES, rtol=1e-6)
    assert "was stopped: only its 5 whole frames, of 40" in record["warnings"][0]


def test_a_frame_or_a_volume_that_was_only_begun_is_left_out():
    acquire("a.h5", [(np.s_[:5], FRAMES), (np.s_[5, :10], 7)], chunks=(1, 10, 24))
    np.testing.assert_array_equal(read("a.h5"), FRAMES)
    written = [(np.s_[:2], FRAMES), (np.s_[2, :3], FRAMES[:3])]
    whole = acquire("b.h5", written, (9, *FRAMES.shape), chunks=(1, 1, *PLANE))
    np.testing.assert_array_equal(read("b.h5"), whole[:2])
    colour = acquire(
        "c.h5", [(np.s_[:5], FRAMES[..., None])], (9, *PLANE, 3), chunks=(1, *PLANE, 3)
    )
    np.testing.assert_array_equal(read("c.h5"), np.moveaxis(colour[:5], -1, 0))


@pytest.mark.parametrize(
    "written",
    [
        [(np.s_[:5], FRAMES), (np.s_[7], FRAMES[0])],
        [(np.s_[10:15], FRAMES)],
        [(np.s_[:5, :10], FRAMES[:, :10])],
        [(np.s_[:5, 5:15, 4:9], 1)],
    ],
    ids=["hole", "slab", "corner", "mask"],
)
def test_a_hole_or_a_sparse_dataset_is_no_stop(written):
    whole = acquire("a.h5", written, chunks=(1, 10, 24))
    np.testing.assert_array_equal(read("a.h5"), whole)
    assert "never written" in warnings()
    assert "stopped" not in warnings()


def test_blank_frames_that_may_have_been_written_stay_with_a_warning():
    whole = acquire("a.h5", [(np.s_[:5], FRAMES)])
    np.testing.assert_array_equal(read("a.h5"), whole)
    assert "only its first 5 frames, of 40, hold more than the fill value 0" in warnings()


def test_frames_that_cf_calls_missing_stay():
    whole = acquire("a.h5", [(np.s_[:5], FRAMES)], chunks=(1, *PLANE), fillvalue=9)
    with h5py.File("a.h5", "a") as file:
        file["data"].attrs["_FillValue"] = np.uint16(9)
    np.testing.assert_array_equal(read("a.h5"), whole)
    assert not warnings()


def test_what_netcdf_never_wrote_is_missing():
    whole = acquire("a.h5", [(np.s_[:5], FRAMES)], chunks=(1, *PLANE), fillvalue=65535)
    with h5py.File("a.h5", "a") as file:
        file.attrs["_NCProperties"] = np.bytes_("version=2")
    np.testing.assert_array_equal(read("a.h5"), whole)
    assert opened("a.h5").info.nodata == 65535


@pytest.fixture(scope="module")
def unclosed(tmp_path_factory):
    """Return a folder with the files of a writer that died, one in SWMR mode and one not."""
    folder = tmp_path_factory.mktemp("unclosed")
    np.save(folder / "frames.npy", FRAMES)
    script = """if True:
        import os, h5py, numpy as np
        files = [h5py.File(name, "w", libver="latest") for name in ("swmr.h5", "plain.h5")]
        for file in files:
            data = file.create_dataset("data", (0, 20, 24), "u2", maxshape=(None, 20, 24))
            if file is files[0]:
                file.swmr_mode = True
            for frame in np.load("frames.npy"):
                data.resize(len(data) + 1, 0)
                data[-1] = frame
                file.flush()
        os._exit(0)
    """
    subprocess.run([sys.executable, "-c", script], cwd=folder, check=True)
    return folder


@pytest.mark.parametrize("name", ["swmr.h5", "plain.h5", "virtual.h5", "linked.h5"])
def test_a_dead_writers_frames_are_read_with_a_warning(unclosed, name):
    shutil.copytree(unclosed, ".", dirs_exist_ok=True)
    before = Path("swmr.h5").read_bytes()
    virtual(
        "virtual.h5", FRAMES.shape, [(..., h5py.VirtualSource("swmr.h5", "data", FRAMES.shape))]
    )
    with h5py.File("linked.h5", "w") as file:
        file["data"] = h5py.ExternalLink("swmr.h5", "data")
    [record] = job(name, "out", lam=1e12).values()
    np.testing.assert_array_equal(pixels(f"out/{name}.ome.zarr"), FRAMES)
    assert "never closed" in record["warnings"][0]
    assert Path("swmr.h5").read_bytes() == before


def test_a_swmr_file_that_is_cut_short_is_truncated(unclosed):
    Path("a.h5").write_bytes((unclosed / "swmr.h5").read_bytes()[:-300])
    with pytest.raises(tvpipe.ImageError, match="truncated"):
        read("a.h5")


def test_a_source_that_moved_with_its_virtual_dataset_is_found_and_watched():
    Path("old").mkdir()
    acquire("old/part.h5", [(..., FRAMES)], FRAMES.shape)
    source = h5py.VirtualSource(os.path.abspath("old/part.h5"), "data", FRAMES.shape)
    virtual("old/scan.h5", FRAMES.shape, [(..., source)])
    os.rename("old", "new")
    for values in FRAMES, FRAMES // 2:
        close_all()
        acquire("new/part.h5", [(..., values)], FRAMES.shape)
        assert list(job("new", "out", lam=1e12)) == ["scan.h5.ome.zarr"]
        np.testing.assert_array_equal(pixels("out/scan.h5.ome.zarr"), values)


@pytest.mark.parametrize("length", [5, 40], ids=["shorter", "unwritten"])
@pytest.mark.parametrize("taken", [None, 30])
def test_a_virtual_dataset_stops_with_its_sources(length, taken):
    mappings = []
    for module in range(2):
        acquire(f"{module}.h5", [(np.s_[:5], FRAMES)], (length, *PLANE), chunks=(1, *PLANE))
        source = h5py.VirtualSource(f"{module}.h5", "data", (40, *PLANE))
        rows = slice(22 * module, 22 * module + 20)
        mappings.append(((slice(taken), rows), source[:taken] if taken else source))
    virtual("a.h5", (40, 42, 24), mappings, fillvalue=9)
    gap = np.full((5, 2, 24), 9)
    np.testing.assert_array_equal(read("a.h5"), np.hstack([FRAMES, gap, FRAMES]))
    assert "only its 5 whole frames" in warnings()
    assert "4.76% of it was never written and reads as the fill value 9" in warnings()


def test_numbered_sources_are_followed():
    for number in range(5):
        acquire(f"{number}.h5", [(..., FRAMES[number])], PLANE)
    space = h5py.h5s.create_simple((0, *PLANE), (h5py.h5s.UNLIMITED, *PLANE))
    space.select_hyperslab((0, 0, 0), (h5py.h5s.UNLIMITED, 1, 1), block=(1, *PLANE))
    properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    properties.set_virtual(space, b"%b.h5", b"data", h5py.h5s.create_simple(PLANE))
    with h5py.File("a.h5", "w") as file:
        h5py.h5d.create(file.id, b"data", h5py.h5t.NATIVE_UINT16, space, dcpl=properties)
    np.testing.assert_array_equal(read("a.h5"), FRAMES)
    assert not warnings()


@pytest.mark.parametrize("shape", [(10**5, 2048, 2048), (10**6, 10**6), (10**12, *PLANE)])
@pytest.mark.parametrize("is_mapped", [False, True])
def test_a_small_virtual_dataset_that_claims_a_huge_size_is_truncated(shape, is_mapped):
    small = FRAMES[0] if len(shape) == 2 else FRAMES
    acquire("part.h5", [(..., small)], small.shape)
    taken = shape if is_mapped else small.shape
    virtual(
        "a.h5", shape, [(tuple(map(slice, taken)), h5py.VirtualSource("part.h5", "data", taken))]
    )
    assert "truncated" in job("a.h5", "out")["a.h5"]["error"]


def test_a_source_with_smaller_frames_than_were_mapped_is_truncated():
    acquire("part.h5", [(..., FRAMES)], FRAMES.shape)
    virtual(
        "a.h5", (5, 30, 24), [(..., h5py.VirtualSource("part.h5", "data", (5, 40, 24))[:, :30])]
    )
    with pytest.raises(tvpipe.ImageError, match=r"truncated: its data lie in part\.h5"):
        read("a.h5")


def test_virtual_datasets_in_a_circle_fail_and_leave_a_good_image_alone():
    Path("in").mkdir()
    names = {"dot": ".", "own": "own.h5", "one": "two.h5", "two": "one.h5", "mixed": "."}
    for name, source in names.items():
        halves = [(np.s_[n::2], h5py.VirtualSource(source, "data", (4, 9, 9))[:2]) for n in (0, 1)]
        virtual(f"in/{name}.h5", (4, 9, 9), halves)
    with h5py.File("in/mixed.h5", "a") as file:
        file["good"] = FRAMES
    found = job("in", "out", lam=1e12)
    np.testing.assert_array_equal(
        pixels(f"out/{found.pop('mixed.h5.s1.ome.zarr')['output']}"), FRAMES
    )
    assert len(found) == 4
    assert all("lead in a circle" in each["error"] for each in found.values())


def test_in_an_object_store_a_link_to_another_file_is_not_taken_for_a_local_one(tmp_path):
    with h5py.File("a.h5", "w") as file:
        file["dark"], file["data"] = FRAMES, h5py.ExternalLink("part.h5", "dark")
    fsspec.filesystem("memory").put("a.h5", f"/{tmp_path.name}/a.h5")
    with pytest.raises(tvpipe.ImageError, match=r"leads to part\.h5"):
        read(f"memory://{tmp_path.name}/a.h5", dataset="data")


@pytest.mark.parametrize("shape", [(10**4, 4096, 4096), (300, 2048, 2048), (10**9, 600, 600)])
def test_one_chunk_of_a_huge_dataset_is_truncated(shape):
    with h5py.File("a.h5", "w") as file:
        data = file.create_dataset("data", shape, "u2", chunks=(1, 512, 512))
        data[-1 if shape[0] == 10**9 else 0, :512, :512] = 7
    with pytest.raises(tvpipe.ImageError, match="truncated"):
        read("a.h5")


@pytest.mark.parametrize(("count", "depth"), [(10**7, 1), (10**12, 2)])
def test_whole_frames_are_read_however_many_were_set_aside(count, depth):
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("data", (count, *PLANE), "u2", chunks=(depth, *PLANE))[:5] = FRAMES
    np.testing.assert_array_equal(read("a.h5"), FRAMES)
    assert f"only its 5 whole frames, of {count}," in warnings()
