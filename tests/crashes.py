"""Kill a run's worker, scheduler or everything, at a seeded moment, and then resume it."""

import contextlib
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import tifffile

from tests.helpers import TVPIPE, cli, levels, manifest, noisy_camera, wait_for

VICTIMS = ("worker", "scheduler", "run")
WORKERS = 2

# A file that appears in OUT as each stage is reached.
STAGES = {
    "start": ".tvpipe/run.json",
    "tune": ".tvpipe/work/*/*/series0/image/start",
    "tiles": ".tvpipe/work/*/*/series0/step0/round0/9",
    "pyramid": "scan.tif.ome.zarr/3",
    "publish": "scan.tif.ome.zarr/0/zarr.json",
}


def write_inputs(folder):
    folder.mkdir()
    tifffile.imwrite(folder / "scan.tif", noisy_camera(2300, 2100), tile=(256, 256))
    for seed in range(3):
        tifffile.imwrite(folder / f"small{seed}.tif", noisy_camera(200, 200, seed))


def arguments(inputs, output, *more):
    return ["denoise", inputs, "-o", output, "--tile", 256, *more]


@contextlib.contextmanager
def started(*command, **options):
    """A process in a group of its own, all of which is gone afterwards."""
    process = psutil.Popen(
        list(map(str, command)),
        start_new_session=True,
        **{"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL} | options,
    )
    try:
        yield process
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def dask(role, folder, *more, **options):
    """`dask scheduler` or `dask worker` on loopback, which meet through a file."""
    own = ["--port", 0] if role == "scheduler" else ["--nthreads", 1, "--no-nanny"]
    shared = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    return started(
        sys.executable,
        "-m",
        "dask",
        role,
        "--scheduler-file",
        folder / "scheduler.json",
        *shared,
        *own,
        *more,
        **options,
    )


def site_file(folder, **more):
    lines = {"scheduler_file": folder / "scheduler.json", **more}
    (folder / "site.yaml").write_text("".join(f"{key}: {value}\n" for key, value in lines.items()))
    return folder / "site.yaml"


def workers_of(run):
    """They are forked from a template, which is the run's own child."""
    return [worker for child in run.children() for worker in child.children()]


def shards(output):
    files = (path for path in output.glob("scan.tif.ome.zarr/0/c/*/*") if path.name.isdigit())
    return {path: path.stat().st_mtime_ns for path in files}


def assert_same_results(output, expected):
    records = manifest(output)
    assert list(records) == list(manifest(expected))
    for name, record in manifest(expected).items():
        assert records[name] | {"seconds": 0} == record | {"seconds": 0}
        for ours, theirs in zip(levels(output / name), levels(expected / name), strict=True):
            np.testing.assert_array_equal(ours, theirs)
    assert not [*output.rglob("*partial"), *output.glob(".tvpipe/work/*")]


def crash_and_resume(inputs, expected, folder: Path, victim, stage, seed):
    """Returns how many finished tiles were written again."""
    output, random = folder / "out", np.random.default_rng(seed)
    with contextlib.ExitStack() as stack:
        where = ["--workers", WORKERS]
        if victim == "scheduler":
            scheduler = stack.enter_context(dask("scheduler", folder))
            for _ in range(WORKERS):
                stack.enter_context(dask("worker", folder))
            wait_for((folder / "scheduler.json").exists)
            where = ["--config", site_file(folder)]
        run = stack.enter_context(started(*TVPIPE, *arguments(inputs, output, *where)))
        wait_for(lambda: any(output.glob(STAGES[stage])) or run.poll() is not None)
        time.sleep(random.uniform(0, 0.01 if stage in ("pyramid", "publish") else 0.2))
        with contextlib.suppress(psutil.NoSuchProcess, ProcessLookupError):
            if victim == "worker":
                workers = wait_for(lambda: workers_of(run) or (run.poll() is not None and [run]))
                workers[random.integers(len(workers))].kill()
            else:
                os.killpg((scheduler if victim == "scheduler" else run).pid, signal.SIGKILL)
        before = shards(output)
        code = run.wait(90)
        assert (
            code in {"worker": (0,), "scheduler": (0, 1, 2), "run": (0, -signal.SIGKILL)}[victim]
        ), code

    if (output / "scan.tif.ome.zarr/zarr.json").exists():
        np.testing.assert_array_equal(
            levels(output / "scan.tif.ome.zarr")[-1], levels(expected / "scan.tif.ome.zarr")[-1]
        )
    elif (output / "manifest.jsonl").exists():
        assert "scan.tif.ome.zarr" not in manifest(output)
    cli(*arguments(inputs, output, "--workers", 1))
    assert_same_results(output, expected)
    after = shards(output)
    redone = sum(after[path] != stamp for path, stamp in before.items())
    assert redone <= WORKERS
    return redone
