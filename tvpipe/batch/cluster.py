"""Start or join a Dask cluster, through Dask's own engines."""

import contextlib
import logging
import os
import time
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import dask
import psutil
from distributed import Client, LocalCluster, Security, Status, Worker

from tvpipe.batch.progress import Progress, log
from tvpipe.core.errors import RunError, SettingsError
from tvpipe.core.location import Location, without_secrets
from tvpipe.core.machine import usable_cores
from tvpipe.core.site import Site
from tvpipe.core.version import __version__

_CONNECT_SECONDS = 20
_LOCAL: dict[str, Any] = {
    "distributed.worker.multiprocessing-method": "forkserver" if os.name == "posix" else "spawn",
    # The dispatcher finds the guilty task itself.
    "distributed.scheduler.allowed-failures": 0,
    # Tasks return no data, so there is nothing to spill, and a paused worker would never wake.
    **{f"distributed.worker.memory.{limit}": False for limit in ("target", "spill", "pause")},
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    # It would make every large array a fresh mapping, and so a run of page faults.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
}


@dataclass
class Cluster:
    client: Client
    patience: float
    """Seconds to wait with no worker."""
    most_threads: int = 0
    """What an adaptive cluster may grow to."""

    def _ask(self, method: str, **arguments: Any) -> Any:
        if self.client.status != "running" or self.client.scheduler is None:
            raise ConnectionError("the client is not connected")
        request = getattr(self.client.scheduler, method)
        return self.client.sync(request, callback_timeout=60, **arguments)

    def threads(self) -> int:
        return sum(self._ask("ncores").values())

    def memory(self) -> int | None:
        """Bytes a thread, on the smallest worker."""
        workers = self.client.scheduler_info(n_workers=-1)["workers"].values()
        return min(
            (w["memory_limit"] // w["nthreads"] for w in workers if w["memory_limit"]), default=None
        )

    def wait_for_workers(self, progress: Progress) -> None:
        deadline = time.monotonic() + self.patience
        if not self.threads():
            progress.activity = "waiting for workers"
            log.warning("waiting for workers, for up to %g s", self.patience)
        while not self.threads():
            if time.monotonic() > deadline:
                raise RunError(
                    f"no worker came within {self.patience:g} s: start one, or raise `wait`"
                )
            time.sleep(0.2)

    def check_workers(self, paths: list[Location]) -> None:
        """Each worker must have this tvpipe, and see the paths; the scheduler must import it."""

        # Nested, so that it is sent whole and runs where tvpipe is absent.
        def probe(version: str, paths: list[str]) -> list[str]:
            import os

            try:
                from tvpipe.core.version import __version__ as theirs
            except ImportError:
                return ["has no tvpipe installed"]
            found = [f"has tvpipe {theirs}, and this run {version}"] if theirs != version else []
            return found + [f"cannot see {path}" for path in paths if not os.path.lexists(path)]

        local = [location.path for location in paths if location.is_local]
        answers = self.client.run(probe, __version__, local, on_error="ignore")
        problems = [f"worker {who} {what}" for who, found in answers.items() for what in found]
        problems += [
            f"the scheduler {what}" for what in self.client.run_on_scheduler(probe, __version__, [])
        ]
        if problems:
            raise SettingsError(*problems)


def _security(site: Site) -> Security | None:
    if not site.tls_ca:
        return None
    files = {
        f"tls_{role}_{kind}": os.path.abspath(path)
        for role in ("client", "scheduler", "worker")
        for kind, path in (("cert", site.tls_cert), ("key", site.tls_key))
        if path
    }
    return Security(tls_ca_file=os.path.abspath(site.tls_ca), require_encryption=True, **files)


def _join(site: Site, progress: Progress) -> Client:
    progress.activity = "waiting for the scheduler"
    deadline = time.monotonic() + site.wait
    while site.scheduler_file and not os.path.exists(site.scheduler_file):
        if time.monotonic() > deadline:
            raise SettingsError(
                f"scheduler_file {site.scheduler_file} did not appear in {site.wait:g} s"
            )
        time.sleep(0.2)
    try:
        return Client(
            site.scheduler,
            scheduler_file=site.scheduler_file,
            security=_security(site),
            timeout=min(site.wait, _CONNECT_SECONDS),
            set_as_default=False,
        )
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        where = site.scheduler or site.scheduler_file
        raise SettingsError(
            without_secrets(f"cannot reach the scheduler at {where}: {error}")
        ) from None


def jobqueue_cluster(site: Site) -> Any:
    """Each job is one worker process, which retires itself before the queue would end it."""
    try:
        import dask_jobqueue
    except ImportError:
        raise SettingsError(f"cluster {site.cluster} needs tvpipe's hpc extra") from None
    options: dict[str, Any] = {
        "cores": 1,
        "processes": 1,
        "walltime": "01:00:00",
        "job_name": "tvpipe",
        **site.jobqueue,
    }
    options.setdefault("memory", f"{site.memory or 2**31 * options['cores']}B")
    options["scheduler_options"] = {
        "dashboard": False,
        "dashboard_address": "127.0.0.1:0",
        **options.get("scheduler_options", {}),
    }
    try:
        days, _, clock = str(options["walltime"]).rpartition("-")
        parts = [int(part) for part in clock.split(":")]
        # The queues differ on a time with no seconds. The shorter reading is the safe one.
        seconds = 86400 * int(days or 0) + sum(n * 60**i for i, n in enumerate(reversed(parts)))
        lifetime = (
            dask.utils.parse_timedelta(site.lifetime)
            if site.lifetime
            else 0.85 * seconds * (60 if len(parts) == 1 else 1)
        )
        retire = ["--lifetime", f"{lifetime:.0f}s", "--lifetime-stagger", f"{lifetime / 20:.0f}s"]
        options["worker_extra_args"] = [*options.get("worker_extra_args", ()), *retire]
        engine = getattr(dask_jobqueue, f"{site.cluster.upper()}Cluster")
        return engine(security=_security(site), **options)
    except (TypeError, ValueError, KeyError, RuntimeError) as error:
        raise SettingsError(f"jobqueue: {error}") from None


def _local(site: Site, processes: bool) -> LocalCluster:
    count = site.workers or usable_cores()
    return LocalCluster(
        n_workers=count if processes else 1,
        threads_per_worker=1 if processes else count,
        processes=processes,
        memory_limit=(site.memory and site.memory * (1 if processes else count)) or "auto",
        host="127.0.0.1",
        protocol="tcp://",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        worker_dashboard_address=None,
        silence_logs=logging.CRITICAL,
    )


def _start_local(site: Site, processes: bool) -> LocalCluster:
    """Dask replaces a worker that dies, except while it starts."""
    for _ in range(2):
        with contextlib.suppress(RuntimeError):
            return _local(site, processes)
    try:
        return _local(site, processes)
    except RuntimeError as error:
        raise RunError(f"the local workers do not start: {error.__cause__ or error}") from error


def _stop(engine: LocalCluster) -> None:
    """Kill the workers outright. Their writes are whole or absent, and a tile may take long."""
    for worker in engine.workers.values():
        if pid := getattr(worker, "pid", None):
            worker.status = Status.closing_gracefully
            with contextlib.suppress(psutil.Error):
                psutil.Process(pid).kill()
        elif isinstance(worker, Worker):
            engine.sync(worker.close, executor_wait=False)
    engine.close()


@contextlib.contextmanager
def connected(
    site: Site, client: Client | None, processes: bool, progress: Progress
) -> Iterator[Cluster]:
    """`processes` is for a local cluster; without it, threads of this process do the work."""
    with contextlib.ExitStack() as stack, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="distributed")
        most = 0
        if client is None and (site.scheduler or site.scheduler_file):
            client = stack.enter_context(contextlib.closing(_join(site, progress)))
        elif client is None:
            if site.cluster == "local":
                stack.enter_context(dask.config.set(_LOCAL))
                engine = _start_local(site, processes)
                stack.callback(_stop, engine)
            else:
                engine = stack.enter_context(jobqueue_cluster(site))
                jobs = site.workers or 4
                engine.adapt(minimum_jobs=1, maximum_jobs=jobs, target_duration="1s", wait_count=30)
                most = jobs * site.jobqueue.get("cores", 1)
            client = stack.enter_context(contextlib.closing(Client(engine, set_as_default=False)))
        yield Cluster(client, site.wait, most)
