"""S3, against a moto server on loopback."""

import errno
import io
import json
import os
import sys
import threading
import uuid
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import fsspec
import numpy as np
import psutil
import pytest
import tifffile
import zarr

import tvpipe
from tests.outputs import test_kept_names, test_numbered_files
from tests.outputs.test_accidents import write_set
from tests.support import archive
from tests.support.archive import LARGE
from tests.support.crashes import started
from tests.support.folders import SLICES, slices_in
from tests.support.helpers import cli, job, noisy_camera, pixels, wait_for
from tvpipe.outputs.folder import OutputFolder
from tvpipe.outputs.lock import locked
from tvpipe.storage.location import Location
from tvpipe.writers import FORMATS

SECRET = "very-secret-key"


@pytest.fixture(scope="module")
def options():
    with started(sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", 0) as server:
        [socket] = wait_for(
            lambda: [c for c in server.net_connections() if c.status == psutil.CONN_LISTEN]
        )
        yield {
            "endpoint_url": f"http://127.0.0.1:{socket.laddr.port}",
            "key": "test",
            "secret": SECRET,
        }


@pytest.fixture
def store(options):
    Path("config.yaml").write_text(json.dumps({"storage": {"s3": options}}))
    return fsspec.filesystem("s3", use_listings_cache=False, **options)


def put(store, path, image, **layout):
    tifffile.imwrite(file := io.BytesIO(), image, **layout)
    store.pipe_file(path, file.getvalue())


def test_from_a_bucket_to_a_bucket_with_no_secret_left_behind(store, options):
    store.mkdir("archive")
    put(
        store,
        "archive/in/é [1]/scan.tif",
        large := noisy_camera(1100, 1100),
        tile=(256, 256),
        compression="zlib",
    )
    put(store, "archive/in/small.tif", noisy_camera(50, 60))
    store.pipe_file("archive/in/broken.tif", b"II*\0junk")
    command = (
        "denoise",
        "s3://archive/in",
        "-o",
        "s3://archive/in/out",
        "--lam",
        14,
        "--tile",
        512,
    )
    text = cli(*command, code=1)
    assert "2 done, 1 failed" in text
    result = zarr.open_group(
        "s3://archive/in/out/é [1]/scan.tif.ome.zarr", mode="r", storage_options=options
    )
    np.testing.assert_array_equal(result["0"], tvpipe.denoise(large, lam=14, tile=512).image)
    assert "0 done, 1 failed, 2 skipped" in cli(*command, code=1)
    assert "2 done" in cli("status", "s3://archive/in/out")
    cli("report", "s3://archive/in/out")
    files = store.find("archive/in/out")
    assert "archive/in/out/tvpipe.log" in files
    assert not [name for name in files if "/work/" in name or "/journal/" in name]
    assert not any(
        SECRET.encode() in content for content in (text.encode(), *map(store.cat_file, files))
    )


def test_zarr_in_by_pattern_and_tiff_out(store, options):
    store.mkdir("mixed")
    f = noisy_camera(70, 90)
    zarr.create_array("s3://mixed/a.zarr", data=f, chunks=(32, 32), storage_options=options)
    job("s3://mixed/*.zarr", "out", lam=1e9)
    np.testing.assert_array_equal(pixels("out/a.zarr.ome.zarr"), f)
    tvpipe.run(
        {"steps": ["denoise"]},
        inputs="out/a.zarr.ome.zarr",
        output="s3://mixed/out",
        lam=1e9,
        format="ome-tiff",
    )
    np.testing.assert_array_equal(
        tifffile.imread(io.BytesIO(store.cat_file("mixed/out/a.zarr.ome.zarr.ome.tif"))), f
    )


def test_a_missing_bucket_or_a_password_in_a_url(store):
    with pytest.raises(tvpipe.SettingsError, match="no such file") as caught:
        job("s3://absent/a.tif", "out")
    assert SECRET not in str(caught.value)
    with pytest.raises(tvpipe.SettingsError) as caught:
        job(f"s3://user:{SECRET}@absent/a.tif", "out")
    assert SECRET not in str(caught.value)


def test_brackets_in_a_name_delete_no_other_object(store):
    store.mkdir("brackets")
    store.pipe_file("brackets/out/a1.tif.png", b"mine")
    tifffile.imwrite("a[1].tif", noisy_camera(20, 20))
    for _ in range(2):
        options = {"lam": 9, "format": "png", "overwrite": True}
        assert (
            tvpipe.run(
                {"steps": ["denoise"]}, inputs="a[1].tif", output="s3://brackets/out", **options
            ).done
            == 1
        )
    assert store.cat_file("brackets/out/a1.tif.png") == b"mine"


@pytest.mark.parametrize("format_", ["ome-zarr", "ome-tiff"])
def test_an_earlier_result_stays_until_its_replacement_is_whole(store, format_):
    store.mkdir(bucket := f"swap-{format_}")
    result = f"{bucket}/out/{LARGE}" + (".ome.zarr" if format_ == "ome-zarr" else ".ome.tif")

    def fetched():
        store.get(
            result, local := f"{uuid.uuid4().hex}.{result.rpartition('.')[2]}", recursive=True
        )
        return pixels(local)

    def run():
        return archive.run(output=f"s3://{bucket}/out", format=format_, retries=0)

    archive.write(LARGE)
    assert run() == (1, 0, 0)
    # Its first tiles can be read, and its last cannot.
    archive.write(LARGE, 1)
    with open(f"in/{LARGE}", "r+b") as file:
        file.seek(-300, os.SEEK_END)
        file.write(bytes(300))
    assert run() == (0, 1, 0)
    np.testing.assert_array_equal(fetched(), archive.restored(LARGE, 0))
    archive.write(LARGE, 2)
    assert run() == (1, 0, 0)
    np.testing.assert_array_equal(fetched(), archive.restored(LARGE, 2))
    assert "1 whole" in cli("verify", f"s3://{bucket}/out", "--workers", 1)
    store.pipe_file(f"{result}/0/c/1/1" if format_ == "ome-zarr" else result, b"cut")
    assert (run(), run()) == ((1, 0, 0), (0, 0, 1))
    assert not [name for name in store.find(f"{bucket}/out/.tvpipe") if name.count("/") > 3]


def test_a_folder_of_files_is_replaced_and_checked(store, options, monkeypatch):
    monkeypatch.setitem(FORMATS, "png", SLICES)
    store.mkdir("numbered")
    output, result = "s3://numbered/out", "numbered/out/a.tif.slices"
    test_numbered_files.write(4)
    assert archive.run(output=output, format="png") == (1, 0, 0)
    store.pipe_file(f"{result}/notes.txt", b"mine")
    expected = test_numbered_files.write(3)
    assert archive.run(output=output, format="png") == (1, 0, 0)
    store.get(result, "fetched", recursive=True)
    np.testing.assert_array_equal(slices_in("fetched"), expected)
    assert Path("fetched/notes.txt").read_text() == "mine"
    assert archive.faults(output, {"s3": options}) == []
    store.pipe_file(f"{result}/00002.im", bytes(store.size(f"{result}/00002.im")))
    assert "00002.im" in archive.faults(output, {"s3": options})[0]


def test_names_are_kept_from_a_bucket_to_a_bucket(store, options):
    store.mkdir("kept")
    test_kept_names.write_dwi("in/dwi.nii")
    zarr.create_array("in/c.zarr", data=noisy_camera(20, 20))
    store.put("in", "kept/in", recursive=True)
    run = partial(test_kept_names.run, inputs="s3://kept/in", output="s3://kept/out")
    assert run() == (2, 0, 0)
    assert store.exists("kept/out/c.zarr/zarr.json")
    assert store.cat_file("kept/out/dwi.nii")[344:347] == b"n+1"
    assert archive.faults("s3://kept/out", {"s3": options}) == []
    store.rm_file("kept/out/dwi.bvec")
    store.pipe_file("kept/in/dwi.json", b"{}")
    assert run() == (1, 0, 1)
    for name in "dwi.bval", "dwi.bvec", "dwi.json":
        assert store.cat_file(f"kept/out/{name}") == store.cat_file(f"kept/in/{name}")
    with pytest.raises(tvpipe.SettingsError, match="would replace the input"):
        run(output="s3://kept/in")


def test_a_set_of_ome_files_is_one_input(store):
    store.mkdir("sets")
    write_set()
    for path in Path("in").iterdir():
        store.pipe_file(f"sets/{path.name}", path.read_bytes())
    [name] = job("s3://sets", "out", lam=1e9)
    np.testing.assert_array_equal(pixels(f"out/{name}"), tifffile.imread("in/t0.ome.tif"))


def test_a_refused_token_is_no_damage(store, monkeypatch):
    store.mkdir("token")
    put(store, "token/a.tif", noisy_camera(1100, 1100), tile=(256, 256))
    real = type(store)._cat_file

    async def expiring(self, path, start=None, **more):
        if start and start > 1_400_000:
            # As s3fs reports InvalidToken, which moto cannot be made to send.
            raise OSError(errno.EINVAL, "The provided token is malformed or otherwise invalid.")
        return await real(self, path, start=start, **more)

    monkeypatch.setattr("tvpipe.storage.remote._MOST_AHEAD", 2**16)
    monkeypatch.setattr(type(store), "_cat_file", expiring)
    type(store).clear_instance_cache()
    [record] = job("s3://token/a.tif", "out", lam=14, tile=256, retries=0, workers=1).values()
    type(store).clear_instance_cache()
    assert "the storage failed" in record["error"]
    assert len(list(Path("out/.tvpipe/work").glob("**/round0/*"))) >= 9


@pytest.mark.parametrize("where", ["s3", "disk"])
@pytest.mark.parametrize("follows", [False, True])
def test_of_runs_that_start_together_one_gets_the_folder(
    store, options, where, follows, monkeypatch
):
    # As on a file system whose locks are local to each machine.
    monkeypatch.setattr("fcntl.flock", lambda *_: None)
    store.mkdir(bucket := f"lock-{where}-{int(follows)}")
    folder = OutputFolder(
        Location.parse(f"s3://{bucket}/out" if where == "s3" else "out", {"s3": options})
    )
    if follows:
        folder.write("run.json", {"id": "dead", "host": "another", "beat": 0})
    start, end = threading.Barrier(6), threading.Barrier(6)

    def contend(_):
        start.wait()
        try:
            with locked(folder, dict):
                return end.wait(30) >= 0
        except tvpipe.SettingsError:
            return end.wait(30) < 0

    with ThreadPoolExecutor(6) as pool:
        assert sum(pool.map(contend, range(6))) == 1
    assert set(folder.state.names()) <= {"lock"}
