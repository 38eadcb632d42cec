"""Schedulers and workers that tvpipe did not start."""

import datetime
import os
import shutil
import subprocess
from pathlib import Path

import tifffile
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from distributed import Client, LocalCluster

import tvpipe
from tests.crashes import STAGES, arguments, dask, site_file, started
from tests.helpers import ROOT, TVPIPE, cli, manifest, noisy_camera, pixels, wait_for


def self_signed(path):
    key = ec.generate_private_key(ec.SECP256R1())
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "tvpipe test")])
    now, day = datetime.datetime.now(datetime.UTC), datetime.timedelta(days=1)
    certificate = x509.CertificateBuilder(
        name, name, key.public_key(), 1, now - day, now + day
    ).sign(key, hashes.SHA256())
    pem = serialization.Encoding.PEM
    path.write_bytes(
        certificate.public_bytes(pem)
        + key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    )
    return path


def test_tls_with_a_worker_joining_and_another_leaving(tmp_path):
    tifffile.imwrite("scan.tif", f := noisy_camera(4096, 4096), tile=(256, 256))
    pem, out = self_signed(tmp_path / "tls.pem"), Path("out")
    tls = ["--protocol", "tls", "--tls-ca-file", pem, "--tls-cert", pem, "--tls-key", pem]
    site = site_file(tmp_path, tls_ca=pem, tls_cert=pem)
    command = [*TVPIPE, *arguments("scan.tif", out, "--lam", 14, "--config", site)]
    with dask("scheduler", tmp_path, *tls), started(*command, stderr=subprocess.PIPE) as run:
        assert any(b"waiting for workers" in line for line in run.stderr)
        with dask("worker", tmp_path, *tls) as first:
            wait_for(lambda: any(out.glob(STAGES["tiles"])))
            first.suspend()
            with dask("worker", tmp_path, *tls):
                assert not (out / "scan.tif.ome.zarr/zarr.json").exists()
                first.terminate()
                first.resume()
                assert run.wait(120) == 0, run.stderr.read()
    assert (pixels(out / "scan.tif.ome.zarr") == tvpipe.denoise(f, lam=14, tile=256).image).all()


def test_unfit_workers_are_reported_before_any_work(tmp_path):
    tifffile.imwrite("a.tif", noisy_camera(20, 20))
    shutil.copytree(ROOT / "tvpipe", "old/tvpipe", ignore=shutil.ignore_patterns("__pycache__"))
    Path("old/tvpipe/core/version.py").write_text('__version__ = "0.0.1"')
    command = ["-o", "out", "--config", site_file(tmp_path, wait=2)]
    with dask("scheduler", tmp_path):
        wait_for((tmp_path / "scheduler.json").exists)
        assert "no worker came within 2 s" in cli("denoise", "a.tif", *command, code=1)
        site_file(tmp_path)
        with dask(
            "worker", tmp_path, cwd="old", env=os.environ | {"PYTHONPATH": str(tmp_path / "old")}
        ):
            # This path leads to each process's own folder, so the worker finds nothing there.
            text = cli("denoise", "/proc/self/cwd/a.tif", *command, code=2)
    assert "has tvpipe 0.0.1" in text
    assert "cannot see /proc/self/cwd/a.tif" in text
    assert not Path("out").exists()


def test_a_users_own_client_stays_open():
    tifffile.imwrite("a.tif", noisy_camera(1100, 1100))
    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=1, processes=False, **options) as cluster,
        Client(cluster) as client,
    ):
        summary = tvpipe.run(
            {"inputs": ["a.tif"], "output": "out", "steps": [{"denoise": {"tile": 512}}]},
            client=client,
        )
        assert (summary.done, summary.failed) == (1, 0)
        assert client.submit(sum, [1, 2]).result() == 3
    assert manifest("out")["a.tif.ome.zarr"]["tiles"] == 9
