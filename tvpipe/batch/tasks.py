"""What runs on a worker. Tasks take paths and return summaries, never pixels."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from tvpipe.batch.faults import describe, patiently
from tvpipe.batch.image_job import is_small, stages_of_input
from tvpipe.batch.lock import RUN_FILE
from tvpipe.batch.manifest import Record
from tvpipe.batch.progress import Report
from tvpipe.batch.work import Setup, Work
from tvpipe.core.errors import RunError
from tvpipe.core.version import __version__
from tvpipe.restore.stages import run_stages

_seen_outputs: set[str] = set()


@dataclass(frozen=True)
class Begun:
    pixels: int = 0
    reports: list[Report] | None = None
    """None if the input is large, and its stages are still to come."""


@dataclass(frozen=True)
class Raised:
    """Returned, not raised: Dask would log the error with the task's arguments."""

    error: Exception


def _check_this_worker(setup: Setup) -> None:
    """The client checks the first workers itself; this catches those that join later."""
    if setup.version != __version__:
        raise RunError(f"a worker has tvpipe {__version__}, and this run {setup.version}")
    output = setup.folder.root
    if output.path not in _seen_outputs:
        if output.is_local and not (setup.folder.state / RUN_FILE).exists():
            raise RunError(f"a worker cannot see {output}: all must share one file system")
        _seen_outputs.add(output.path)


@dataclass(frozen=True, repr=False)
class Sealed:
    """A task that Dask neither looks into nor prints: it may hold storage credentials."""

    setup: Setup
    task: Callable[[], Any]
    retry: bool

    def __call__(self) -> Any:
        setup = self.setup
        try:
            _check_this_worker(setup)
            return patiently(self.task, setup.retries if self.retry else 0, setup.folder.root)
        except Exception as error:
            return Raised(error)


def _begin(setup: Setup, work: Work) -> tuple[int, list[Record] | None]:
    infos = [work.image(setup, i).info for i in range(work.image(setup).count_series())]
    pixels = sum(info.pixels for info in infos)
    if pixels > 2**24 or not all(is_small(setup, info) for info in infos):
        return pixels, None
    try:
        return pixels, run_stages(stages_of_input(setup, work, durable=False))
    finally:
        work.scratch(setup).remove()


def begin(setup: Setup, batch: list[Work]) -> list[Begun]:
    """Inspect some inputs, and finish and record those that are small."""
    outcomes, finished = [], []
    for work in batch:
        try:
            pixels, records = patiently(
                partial(_begin, setup, work), setup.retries, setup.folder.root
            )
        except RunError:
            raise
        except Exception as error:
            cause = describe(error, work.source.location)
            pixels, records = 0, [work.record(setup, status="failed", error=cause)]
        finished += records or []
        outcomes.append(Begun(pixels, None if records is None else list(map(Report.of, records))))
    patiently(partial(setup.folder.add, finished), setup.retries, setup.folder.root)
    return outcomes
