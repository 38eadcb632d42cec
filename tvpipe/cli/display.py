"""Show a run's progress: a bar on a terminal, plain lines elsewhere."""

import contextlib
import logging
import sys
from collections.abc import Iterator
from datetime import timedelta

from tvpipe.batch.progress import Progress, log
from tvpipe.core.repeat import every

_SECONDS_A_LINE = 5


def clock(seconds: float) -> str:
    return str(timedelta(seconds=round(seconds)))


def _describe(progress: Progress) -> str:
    if progress.activity != "working":
        return progress.activity
    left = progress.seconds_left
    rate = f"{progress.megapixels_a_second:.1f} megapixels/s, " if progress.pixels else ""
    return (
        f"{progress.fraction:4.0%}, {progress.done + progress.failed}/{progress.images} images, "
        f"{rate}"
        f"{'?' if left is None else clock(left)} left"
    )


class _ToStderr(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # Looked up each time, since the bar redirects it.
        print(record.getMessage(), file=sys.stderr, flush=True)


@contextlib.contextmanager
def showing(progress: Progress) -> Iterator[None]:
    handler = _ToStderr(logging.WARNING)
    with contextlib.ExitStack() as stack:
        log.addHandler(handler)
        stack.callback(log.removeHandler, handler)
        if sys.stderr.isatty():
            from rich import console
            from rich import progress as bars

            columns = (bars.BarColumn(24), bars.TextColumn("{task.description}", markup=False))
            bar = bars.Progress(*columns, console=console.Console(stderr=True), transient=True)
            task = stack.enter_context(bar).add_task(progress.activity, total=1)
            stack.enter_context(
                every(
                    0.2,
                    lambda: bar.update(
                        task, completed=progress.fraction, description=_describe(progress)
                    ),
                )
            )
        else:
            stack.enter_context(
                every(
                    _SECONDS_A_LINE,
                    lambda: print(_describe(progress).strip(), file=sys.stderr, flush=True),
                )
            )
        yield
