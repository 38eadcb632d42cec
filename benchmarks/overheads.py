"""Where the time goes beside the kernels, and what one scheduler can feed."""

import cProfile
import pstats
import tempfile
import time
from pathlib import Path

from distributed import Client, LocalCluster
from harness import write_scan

from tvpipe.batch.cluster import Cluster
from tvpipe.batch.input_stages import build
from tvpipe.batch.plan import make_plan
from tvpipe.batch.progress import Progress
from tvpipe.batch.request import checked_request
from tvpipe.batch.task_queue import Call, TaskQueue
from tvpipe.outputs.lock import locked
from tvpipe.restore.stages import run_stages


def plan_for(work, name):
    flags = {"inputs": work / "scan.tif", "output": work / name, "lam": 14}
    return make_plan(checked_request({"steps": ["denoise"]}, flags))


def kernel_share(work):
    """All the tasks of one image, in this thread. Returns the seconds a tile."""
    for name in ("warm", "timed"):
        plan, profile = plan_for(work, name), cProfile.Profile()
        [record] = profile.runcall(run_stages, build(plan.setup, plan.pending[0], False)).records
    stats = pstats.Stats(profile)
    inside = sum(
        own
        for (path, *_), (_, _, own, *_) in stats.stats.items()
        if Path(path).parent.name == "kernels"
    )
    print(f"share of a worker's time in kernels: {inside / stats.total_tt:.0%}")
    return stats.total_tt / record["tiles"]


def scheduler_cost(work, count=3000):
    """Processor time of the client and scheduler together, for tasks that do nothing."""
    setup = plan_for(work, "idle").setup
    engine = LocalCluster(
        n_workers=1, threads_per_worker=16, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    )
    with engine, Client(engine) as client, locked(setup.folder, dict):
        calls = (Call(int, lambda result: None) for _ in range(count))
        start = time.process_time()
        TaskQueue(Cluster(client, 60), setup, Progress()).run(lambda: next(calls, None))
        return (time.process_time() - start) / count


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        write_scan(Path(folder) / "scan.tif", 8192)
        tile, task = kernel_share(Path(folder)), scheduler_cost(Path(folder))
    print(f"scheduler and client: {1000 * task:.1f} ms a task; a 2048² tile: {1000 * tile:.0f} ms")
    print(f"one scheduler could feed about {tile / task:.0f} worker threads")
