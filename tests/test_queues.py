"""Batch queues. The tests with a real Slurm run under tests/slurm/with-slurm.sh."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
import tifffile
from distributed import Client

import tvpipe
from tests.crashes import started
from tests.helpers import ROOT, cli, manifest, noisy_camera, pixels
from tvpipe.batch.cluster import jobqueue_cluster
from tvpipe.core.site import Site

LOOPBACK = {
    "scheduler_options": {"host": "127.0.0.1"},
    "worker_extra_args": [
        "--host",
        "127.0.0.1",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
    ],
}
needs_slurm = pytest.mark.skipif(
    "TVPIPE_TEST_SLURM" not in os.environ, reason="opt in with tests/slurm/with-slurm.sh"
)


@pytest.mark.parametrize(
    ("queue", "directive"), [("slurm", "#SBATCH"), ("pbs", "#PBS"), ("sge", "#$"), ("lsf", "#BSUB")]
)
def test_each_queues_job_script_starts_a_worker_with_a_lifetime(queue, directive):
    options = {"walltime": "00:20:00", **LOOPBACK} | (
        {"use_stdin": True, "lsf_units": "mb"} if queue == "lsf" else {}
    )
    with (
        jobqueue_cluster(Site(cluster=queue, jobqueue=options)) as cluster,
        Client(cluster) as client,
    ):
        script = cluster.job_script()
        assert directive in script
        assert "--lifetime 1020s" in script
        Path("job.sh").write_text(script)
        with started("bash", "job.sh"):
            client.wait_for_workers(1, timeout=60)
            assert client.submit(abs, -3).result() == 3


@needs_slurm
def test_an_adaptive_job_outlives_its_workers():
    tifffile.imwrite("scan.tif", f := noisy_camera(8192, 8192), tile=(512, 512))
    site = {"cluster": "slurm", "workers": 2, "lifetime": "6s", "jobqueue": LOOPBACK}
    Path("site.yaml").write_text(str(site))
    cli("denoise", "scan.tif", "-o", "out", "--lam", 4, "--tol", 0.007, "--config", "site.yaml")
    assert len(list(Path().glob("slurm-*.out"))) > 2
    assert (
        pixels("out/scan.tif.ome.zarr") == tvpipe.denoise(f, lam=4, tol=0.007, tile=2048).image
    ).all()


@needs_slurm
def test_the_sbatch_script():
    tifffile.imwrite("a.tif", noisy_camera())
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    command = [
        "sbatch",
        "--wait",
        "--cpus-per-task=2",
        ROOT / "deploy/tvpipe.sbatch",
        "denoise",
        "a.tif",
        "-o",
        "out",
    ]
    subprocess.run(command, env=os.environ | {"PATH": path}, check=True, timeout=120)
    assert manifest("out")["a.tif.ome.zarr"]["status"] == "done"
