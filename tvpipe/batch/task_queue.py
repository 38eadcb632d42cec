"""Keep a bounded number of tasks on a Dask cluster, and survive the loss of workers."""

import queue
import time
import uuid
from asyncio import CancelledError
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from distributed import Client, Future, KilledWorker

from tvpipe.batch import tasks
from tvpipe.batch.assignment import Workplace
from tvpipe.batch.cluster import Cluster
from tvpipe.batch.progress import Progress, log
from tvpipe.core.errors import RunError, TvpipeError

_MOST_DEATHS = 3
_RESUME = "run the same command again to carry on"


class KillsWorkers(TvpipeError):
    def __str__(self) -> str:
        return (
            "it kills the workers that take it, by a crash or for lack of memory: "
            "try a smaller --tile, or more memory a worker"
        )


@dataclass(eq=False)
class Call:
    run: Callable[[], Any]
    on_end: Callable[[Any], None]
    """Gets the result, or a `tasks.Raised`."""
    retry: bool = True
    split: Callable[[], list["Call"]] | None = None
    """The same work as several calls, one an image."""
    wanted: Callable[[], bool] = lambda: True
    deaths: int = 0


class TaskQueue:
    def __init__(self, cluster: Cluster, place: Workplace, progress: Progress) -> None:
        self.cluster, self.place, self.progress = cluster, place, progress
        self.client: Client = cluster.client
        self.ready: deque[Call] = deque()
        self._suspects: deque[Call] = deque()
        self._flying: dict[Future, Call] = {}
        self._ended: queue.SimpleQueue[Future] = queue.SimpleQueue()
        self._looked = self._last_had_workers = time.monotonic()
        self.threads = cluster.threads()

    @property
    def capacity(self) -> int:
        """Enough that no thread waits for the scheduler, and that an adaptive cluster grows."""
        return 2 * max(self.threads, self.cluster.most_threads, 1)

    def run(self, more: Callable[[], Call | None]) -> None:
        """Until no call is left. `more` is asked only when there is room and nothing ready."""
        try:
            while True:
                self._fill(more)
                if not self._flying:
                    return
                try:
                    self._finish(self._ended.get(timeout=0.25))
                except queue.Empty:
                    self._watch_cluster()
                if time.monotonic() - self._looked > 2:
                    self._watch_cluster()
        finally:
            for future in self._flying:
                future.release()

    def _fill(self, more: Callable[[], Call | None]) -> None:
        # Dask blames every task on a dead worker. Alone, a suspect can be blamed fairly.
        while self._suspects and not self._flying:
            self._submit(self._suspects.popleft())
        if self._suspects or any(call.deaths for call in self._flying.values()):
            return
        while len(self._flying) < self.capacity:
            call = self.ready.popleft() if self.ready else more()
            if call is None and not self.ready:
                return
            if call:
                self._submit(call)

    def _submit(self, call: Call) -> None:
        if not call.wanted():
            call.on_end(None)
            return
        try:
            key = f"tvpipe-{uuid.uuid4().hex}"
            future = self.client.submit(tasks.Sealed(self.place, call.run, call.retry), key=key)
        except Exception as error:
            self._watch_cluster()
            raise RunError(f"the scheduler takes no more tasks ({error}): {_RESUME}") from error
        self._flying[future] = call
        future.add_done_callback(self._ended.put)

    def _finish(self, future: Future) -> None:
        try:
            result = future.result(timeout=5)
        except TimeoutError:
            # The worker died with the result, and Dask is computing it again.
            self._watch_cluster()
            future.add_done_callback(self._ended.put)
            return
        except KilledWorker:
            self._after_death(self._flying.pop(future))
            return
        except (Exception, CancelledError) as error:
            raise RunError(
                f"the connection to the scheduler was lost ({error}): {_RESUME}"
            ) from error
        call = self._flying.pop(future)
        future.release()
        if isinstance(result, tasks.Raised) and isinstance(result.error, RunError):
            raise result.error
        call.on_end(result)

    def _after_death(self, call: Call) -> None:
        log.info("a worker died; its task will run alone")
        if call.deaths + 1 >= _MOST_DEATHS:
            call.on_end(tasks.Raised(KillsWorkers()))
            return
        deaths = call.deaths + 1
        for part in call.split() if call.split else [call]:
            part.deaths = deaths
            self._suspects.append(part)

    def _watch_cluster(self) -> None:
        now = self._looked = time.monotonic()
        try:
            self.threads = self.cluster.threads()
        except Exception as error:
            raise RunError(f"the connection to the scheduler was lost: {_RESUME}") from error
        self.progress.activity = "working" if self.threads else "waiting for workers"
        if self.threads:
            self._last_had_workers = now
        elif now - self._last_had_workers > self.cluster.patience:
            raise RunError(f"there has been no worker for {self.cluster.patience:g} s: {_RESUME}")
