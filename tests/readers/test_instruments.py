"""HDF5, MRC and the microscope makers' files, against their own libraries."""

import os
import subprocess
import sys
from pathlib import Path

import fsspec
import h5py
import hdf5plugin
import mrcfile
import nd2
import numpy as np
import pytest
from pylibCZIrw import czi
from readlif.reader import LifFile

import tvpipe
from tests.support.helpers import job, opened, pixels, read
from tests.support.instruments import write_dicom, write_lif, write_nd2
from tvpipe.image.metadata import stated

VALUES = np.random.default_rng(0).integers(0, 4000, (2, 2, 3, 20, 24, 2)).astype("u2")
VOLUME = np.ascontiguousarray(VALUES.reshape(24, 20, 24))


def whole(image):
    return image.read(image.info.whole)


def test_real_tomography_gives_its_projections_or_the_image_chosen(shared_data):
    path = shared_data / "instruments/tooth.h5"
    [warning] = opened(path).info.warnings
    assert "passed over: /exchange/data_dark (10, 2, 640), /exchange/data_white" in warning
    assert opened(path, dataset="/exchange/data_dark").info.own_shape == (10, 2, 640)
    [record] = job(path, "chosen", dataset="exchange/data", lam=1e12).values()
    np.testing.assert_array_equal(read(path), read(path, dataset="exchange/data"))
    [angles] = opened(f"chosen/{record['output']}").info.annotations.frame_values
    with h5py.File(path, locking=False) as file:
        np.testing.assert_allclose(
            pixels(f"chosen/{record['output']}"), file["exchange/data"], rtol=1e-5
        )
        assert (angles.values, angles.unit) == (tuple(file["exchange/theta"]), "degrees")
    assert record["axes"] == "tyx"


def test_nexus_names_its_data_and_its_axes():
    with h5py.File("a.nxs", "w") as file:
        group = file.create_group("entry/data")
        file.attrs["default"], file["entry"].attrs["default"] = "entry", "data"
        group.attrs.update(signal="counts", axes=["z", "y", "x"])
        group.create_dataset("counts", data=VOLUME, chunks=(1, 20, 24), **hdf5plugin.Bitshuffle())
        group["errors"], group["x"] = VOLUME // 9, 3 + np.arange(24) / 4
        group["x"].attrs["units"] = "um"
    np.testing.assert_array_equal(read("a.nxs"), VOLUME)
    assert (
        opened("a.nxs").info.placement.spacing,
        opened("a.nxs").info.placement.position["x"],
    ) == (
        {"x": 0.25},
        (3, "micrometer"),
    )


@pytest.mark.parametrize("virtual", [False, True])
def test_linked_files_are_part_of_the_input_and_their_loss_is_no_zeros(virtual):
    def write_part(values):
        with h5py.File("in/part.h5", "w") as file:
            file["frames"], file["matrix"] = values, np.eye(4)

    Path("in").mkdir()
    with h5py.File("in/scan.h5", "w") as file:
        if virtual:
            layout = h5py.VirtualLayout(VOLUME.shape, VOLUME.dtype)
            layout[:] = h5py.VirtualSource("part.h5", "frames", VOLUME.shape)
            file.create_virtual_dataset("data", layout)
        else:
            file["data"] = h5py.ExternalLink("part.h5", "frames")
    for values in (VOLUME, VOLUME // 2):
        write_part(values)
        assert list(job("in", "out", lam=1e12)) == ["scan.h5.ome.zarr"]
        np.testing.assert_array_equal(pixels("out/scan.h5.ome.zarr"), values)
    os.remove("in/part.h5")
    assert "part.h5, which cannot be opened" in job("in", "out", lam=1e12)["scan.h5"]["error"]


def test_a_real_map_comes_back_as_mrcfile_read_it(shared_data):
    path = shared_data / "instruments/EMD-3197.map"
    [record] = job(path, "out", format="same", lam=1e12).values()
    assert mrcfile.validate(f"out/{record['output']}")
    with mrcfile.open(path) as before, mrcfile.open(f"out/{record['output']}") as after:
        np.testing.assert_allclose(after.data, before.data, atol=1e-5)
        assert (after.voxel_size, after.nstart, after.header.origin) == (
            before.voxel_size,
            before.nstart,
            before.header.origin,
        )


@pytest.mark.parametrize("order", ["<", ">"])
def test_mrc_axes_in_another_order_keep_their_place(order):
    with mrcfile.new("a.mrc", VOLUME[:5].astype(f"{order}i2")) as file:
        header = file.header
        header.mapc, header.mapr, header.maps = 3, 1, 2
        header.mx, header.my, header.mz, header.nxstart = 20, 5, 24, -4
        header.cella = (20, 10, 72)
    info = opened("a.mrc").info
    np.testing.assert_array_equal(read("a.mrc"), VOLUME[:5].transpose(2, 0, 1))
    assert (info.placement.spacing, info.placement.position["z"]) == (
        {"x": 1, "y": 2, "z": 3},
        (-12, "angstrom"),
    )
    job("a.mrc", "out", format="mrc", lam=1e12)
    assert (
        opened("out/a.mrc.mrc").info.placement.position,
        opened("out/a.mrc.mrc").info.placement.spacing,
    ) == (
        info.placement.position,
        info.placement.spacing,
    )


def write_czi(path, planes=None):
    with czi.create_czi(str(path)) as file:
        for t, scene, z, c in list(np.ndindex(2, 2, 3, 2))[:planes]:
            for left in (0, 12):
                tile = VALUES[t, scene, z, :, left : left + 12, c, None].copy()
                file.write(tile, (100 * scene + left, -7), {"T": t, "Z": z, "C": c}, scene=scene)
        file.write_metadata(
            channel_names={0: "dye 0", 1: "dye 1"}, scale_x=3e-7, scale_y=3e-7, scale_z=2e-6
        )


@pytest.mark.parametrize("name", ["a.czi", "a.nd2"])
@pytest.mark.parametrize("stopped", [False, True])
def test_scenes_are_series_with_their_names_and_sizes(name, stopped):
    if name == "a.czi":
        write_czi(name, 21 if stopped else None)
    else:
        write_nd2(name, VALUES, 10 if stopped else None)
        np.testing.assert_array_equal(nd2.imread(name)[0], np.moveaxis(VALUES[0], -1, 2))
    found = job(name, "out", lam=1e12)
    assert [each["series_name"][-2:] for each in found.values()] == [" 0", " 1"]
    for scene, (result, record) in enumerate(found.items()):
        image, is_cut = opened(f"out/{result}"), stopped and scene == 1
        np.testing.assert_array_equal(whole(image), np.moveaxis(VALUES[: 2 - is_cut, scene], -1, 1))
        assert stated(c.name for c in image.info.channels) == ("dye 0", "dye 1")
        assert [image.info.placement.spacing[axis] for axis in "zyx"] == [2, 0.3, 0.3]
        assert ("was stopped" in str(record["warnings"])) == is_cut


def test_a_czi_in_colour_is_rgb():
    colours = VALUES[0, 0, :, :, :, 0].transpose(1, 2, 0).astype("u1")
    with czi.create_czi("a.czi") as file:
        file.write(colours[..., ::-1].copy())
    np.testing.assert_array_equal(read("a.czi"), np.moveaxis(colours, -1, 0))
    assert opened("a.czi").info.rgb


def test_real_leica_scans_match_another_library(shared_data):
    path = shared_data / "instruments/xz-example.lif"
    for number, theirs in enumerate(LifFile(path).get_iter_image()):
        ours = opened(path, series=number)
        is_volume = ours.info.shape[2] > 1
        found = whole(ours)[0, 1, :, 0] if is_volume else whole(ours)[0, 1, 0]
        np.testing.assert_array_equal(found, theirs.get_plane(c=1))
        assert ours.info.series_name == theirs.name
        assert ours.info.placement.spacing["z" if is_volume else "y"] == pytest.approx(
            1 / theirs.scale[2]
        )
        assert bool(ours.info.warnings) != is_volume


def test_a_lifs_wavelengths_are_channels_and_its_tiles_series():
    write_lif("a.lif", VALUES[0, ..., 0].copy())
    np.testing.assert_array_equal(read("a.lif", series=1), VALUES[0, 1, ..., 0])
    info = opened("a.lif", series=1).info
    assert (info.axes, info.bits, info.series_name) == ("cyx", 12, "scan, position 1")


def write_one_of_each():
    Path("in").mkdir()
    with h5py.File("in/a.h5", "w") as file:
        file["data"] = VOLUME
    mrcfile.write("in/b.map", VOLUME)
    mrcfile.new("in/c.mrc.gz", VOLUME, compression="gzip").close()
    write_czi("in/d.czi")
    write_nd2("in/e.nd2", VALUES)
    write_lif("in/f.lif", VALUES[0, ..., 0].copy())
    for z in range(3):
        write_dicom(f"in/G{z}", VOLUME[z], (0, 0, z))
        np.save(f"in/h{z}.npy", VOLUME[z])


def test_each_reads_the_same_from_an_object_store_and_in_tiles(monkeypatch, tmp_path):
    write_one_of_each()
    fsspec.filesystem("memory").put("in", f"/{tmp_path.name}", recursive=True)
    local = job("in", "local", lam=1e12, stack="z")
    monkeypatch.setattr("tvpipe.batch.building.working_copy._SAMPLES", 2000)
    monkeypatch.setattr("tvpipe.batch.building.headers._SMALL_SAMPLES", 0)
    remote = job(f"memory://{tmp_path.name}", "remote", lam=1e12, stack="z", tile=16)
    assert local.keys() == remote.keys()
    assert len(local) == 11
    for name in local:
        np.testing.assert_array_equal(pixels(f"remote/{name}"), pixels(f"local/{name}"))


def test_each_fails_by_name_if_it_is_cut_short():
    write_one_of_each()
    for path in Path("in").iterdir():
        os.truncate(path, path.stat().st_size * 2 // 3)
    found = job("in", "out", lam=9).values()
    assert len(found) >= 10
    assert all(each["status"] == "failed" and each["name"] in each["error"] for each in found)


def test_an_hdf5_image_that_was_never_written_is_refused():
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("data", (10**6, 10**6), "u1", chunks=(100, 100))
    with pytest.raises(tvpipe.ImageError, match="claims the size"):
        read("a.h5")


def test_without_its_library_a_file_is_skipped_or_fails_with_the_line_to_run(monkeypatch):
    write_one_of_each()
    libraries = ["h5py", "pydicom", "nibabel", "mrcfile", "nd2", "liffile", "pylibCZIrw"]
    Path("sitecustomize.py").write_text(
        f"import sys; sys.modules.update(dict.fromkeys({libraries}))"
    )
    monkeypatch.setenv("PYTHONPATH", os.getcwd())
    command = [sys.executable, "-m", "tvpipe", "denoise", "--lam", "9", "--workers", "1", "-o"]
    folder, named = (
        subprocess.run([*command, *more], capture_output=True, text=True)
        for more in (("out", "in"), ("named", "in/G0"))
    )
    assert (folder.returncode, named.returncode) == (0, 1)
    assert "3 DICOM, 1 .h5" in folder.stdout
    assert 'To read the .czi files: pip install "tvpipe[microscopy]"' in folder.stdout
    assert 'pip install "tvpipe[medical]"' in named.stdout + named.stderr


def test_hdf5_values_in_other_files_are_followed_to_the_end():
    values = np.arange(2 * 9 * 9, dtype="u2").reshape(2, 9, 9)
    Path("in").mkdir()
    with h5py.File("in/0.h5", "w") as file:
        file["a"] = values
    for number in 1, 2:
        layout = h5py.VirtualLayout(values.shape, values.dtype)
        layout[:] = h5py.VirtualSource(f"{number - 1}.h5", "a", values.shape)
        with h5py.File(f"in/{number}.h5", "w") as file:
            file.create_virtual_dataset("a", layout)
    with h5py.File("in/raw.h5", "w") as file:
        raw = [(f"{z}.bin", 0, values[z].nbytes) for z in range(2)]
        file.create_dataset("a", data=values, external=raw, efile_prefix="${ORIGIN}")

    def run():
        return job(["in/2.h5", "in/raw.h5"], "out", lam=1e12)

    for name in run():
        np.testing.assert_array_equal(pixels(f"out/{name}"), values)
    h5py.File("in/0.h5", "w").close()
    os.truncate("in/1.bin", 20)
    errors = [record["error"] for record in run().values()]
    assert ["lie in 0.h5" in errors[0], "lie in 1.bin" in errors[1]] == [True, True]
