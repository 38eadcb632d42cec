"""Lead every input through its stages, several at a time."""

from collections import deque
from collections.abc import Iterable
from functools import partial
from typing import Any

from tvpipe.batch import tasks
from tvpipe.batch.dispatch import Call, Dispatcher
from tvpipe.batch.faults import describe, patiently, stop_if_full
from tvpipe.batch.image_job import stages_of_input
from tvpipe.batch.manifest import Record
from tvpipe.batch.progress import Report
from tvpipe.batch.tasks import Begun, Raised
from tvpipe.batch.work import Work
from tvpipe.core.errors import RunError

_MOST_IN_A_BATCH = 16
_BYTES_IN_A_BATCH = 2**22


def weight(work: Work) -> int:
    return work.source.size + 2**14


class Driver:
    def __init__(self, dispatcher: Dispatcher, works: Iterable[Work]) -> None:
        self.dispatcher, self.setup, self.progress = (
            dispatcher,
            dispatcher.setup,
            dispatcher.progress,
        )
        self.waiting = deque(works)
        self.large: deque[_LargeInput] = deque()

    def run(self) -> None:
        self.dispatcher.run(self._more)

    def _more(self) -> Call | None:
        if self.large:
            self.large.popleft().advance(None)
            return self.dispatcher.ready.popleft() if self.dispatcher.ready else self._more()
        if not self.waiting:
            return None
        # Batches shrink towards the end, so that the workers finish together.
        most = min(_MOST_IN_A_BATCH, len(self.waiting) // (2 * self.dispatcher.capacity))
        batch = [self.waiting.popleft()]
        while len(batch) < most and sum(map(weight, (*batch, self.waiting[0]))) < _BYTES_IN_A_BATCH:
            batch.append(self.waiting.popleft())
        return self._begin(batch)

    def _begin(self, batch: list[Work]) -> Call:
        self.progress.running |= {work.name: 0.0 for work in batch}
        return Call(
            partial(tasks.begin, self.setup, batch),
            partial(self._begun, batch),
            retry=False,
            split=lambda: [self._begin([work]) for work in batch],
        )

    def _begun(self, batch: list[Work], outcomes: list[Begun] | Raised) -> None:
        if isinstance(outcomes, Raised):
            for work in batch:
                self.fail(work, outcomes.error)
            return
        for work, outcome in zip(batch, outcomes, strict=True):
            if outcome.reports is None:
                self.large.append(_LargeInput(self, work, outcome.pixels))
            else:
                self.progress.pixels += outcome.pixels
                self._count(work, outcome.reports)

    def _count(self, work: Work, reports: Iterable[Report]) -> None:
        self.progress.weight_done += weight(work) * (1 - self.progress.running.pop(work.name, 0))
        for report in reports:
            self.progress.note(report)

    def record(self, work: Work, records: list[Record]) -> None:
        setup = self.setup
        patiently(partial(setup.folder.add, records), setup.retries, setup.folder.root)
        self._count(work, map(Report.of, records))

    def fail(self, work: Work, error: Exception) -> None:
        cause = describe(error, work.source.location)
        self.record(work, [work.record(self.setup, status="failed", error=cause)])


class _LargeInput:
    """Runs one input's stages: all the tasks of one, and then the next."""

    def __init__(self, driver: Driver, work: Work, pixels: int) -> None:
        self.driver, self.work, self.pixels = driver, work, pixels
        self.stages = stages_of_input(driver.setup, work, durable=True)
        self.results: list[Any] = []
        self.outstanding = 0
        self.error: Exception | None = None

    def advance(self, results: list[Any] | None) -> None:
        driver, error, self.error = self.driver, self.error, None
        try:
            stage = self.stages.throw(error) if error else self.stages.send(results)  # type: ignore[arg-type]
            while not stage:
                stage = self.stages.send([])
        except StopIteration as end:
            driver.record(self.work, end.value)
            if all(record["status"] == "done" for record in end.value):
                self.work.scratch(driver.setup).remove()
            return
        except RunError:
            raise
        except Exception as failure:
            stop_if_full(failure, driver.setup.folder.root)
            driver.fail(self.work, failure)
            return
        self.results, self.outstanding = [None] * len(stage), len(stage)
        calls = [
            Call(task.run, partial(self._ended, index, task.pixels), wanted=lambda: not self.error)
            for index, task in enumerate(stage)
        ]
        if len(calls) <= driver.dispatcher.capacity:
            # A short stage is all that its image waits for.
            driver.dispatcher.ready.extendleft(reversed(calls))
        else:
            driver.dispatcher.ready.extend(calls)

    def _ended(self, index: int, pixels: int, result: Any) -> None:
        if isinstance(result, Raised):
            self.error = self.error or result.error
        elif not self.error:
            self.results[index] = result
            progress, steps = self.driver.progress, len(self.driver.setup.recipe.steps)
            share = pixels / (self.pixels * steps)
            progress.pixels += pixels / steps
            progress.running[self.work.name] += share
            progress.weight_done += weight(self.work) * share
        self.outstanding -= 1
        if not self.outstanding:
            self.advance(self.results)
