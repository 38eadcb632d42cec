"""A batch job from start to end."""

import contextlib
import io
import logging
import multiprocessing
import os
import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, TextIO

from tvpipe.batch.faults import describe, stop_if_full
from tvpipe.batch.folder import OutputFolder
from tvpipe.batch.lock import RUN_FILE, locked
from tvpipe.batch.plan import Plan, make_plan
from tvpipe.batch.progress import Progress, Report, log
from tvpipe.batch.request import Request
from tvpipe.core.errors import ImageError, RunError, SettingsError, is_from_storage
from tvpipe.core.location import without_secrets
from tvpipe.core.version import __version__
from tvpipe.stores.formats import FORMATS

LOG_FILE = "tvpipe.log"
_SMALL_FILE = 2**21


@contextlib.contextmanager
def _logging_to(folder: OutputFolder) -> Iterator[None]:
    """An object store cannot append, so there the log is written when the run ends."""
    target = folder.root / LOG_FILE
    stream: TextIO = io.StringIO()
    if target.is_local:
        stream = open(target.path, "a", encoding="utf-8", errors="backslashreplace")  # noqa: SIM115
    handler = logging.StreamHandler(stream)
    handler.setFormatter(logging.Formatter("%(asctime)s %(message)s"))
    handler.handleError = lambda record: None  # type: ignore[method-assign]
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        yield
    except BaseException as error:
        log.info("stopped: %s", without_secrets(str(error)) or "interrupted")
        raise
    finally:
        log.removeHandler(handler)
        with contextlib.suppress(Exception), stream:
            if isinstance(stream, io.StringIO):
                before = target.read_bytes() if target.exists() else b""
                target.write_bytes(before + stream.getvalue().encode(errors="backslashreplace"))


def check_format(plan: Plan) -> None:
    """Refuse a format that suits none of the inputs. If it suits some, the others fail alone."""
    from tvpipe.batch.image_job import final_info

    recipe, objections = plan.setup.recipe, []
    if FORMATS[recipe.format].export is None or plan.up_to_date:
        return
    for work in plan.pending:
        with contextlib.suppress(ImageError, OSError):
            objection = FORMATS[recipe.format].objection(
                final_info(recipe, work.image(plan.setup).info)
            )
            if objection is None:
                return
            objections.append(f"{work.source.location}: {objection}")
    if objections:
        raise SettingsError(*objections[:10])


def _start_worker_template() -> None:
    """Workers fork from one process, which does its imports while this one does its own."""
    if os.name == "posix":
        from multiprocessing import forkserver

        multiprocessing.set_forkserver_preload(["tvpipe.batch.preload"])
        forkserver.ensure_running()


@contextlib.contextmanager
def _recording(plan: Plan, progress: Progress) -> Iterator[None]:
    """Whatever ends the run, the manifest gets all that was finished."""
    setup = plan.setup
    plan.commit()
    with _logging_to(setup.folder):
        log.info(
            "tvpipe %s: %d to do, %d up to date", __version__, progress.images, plan.up_to_date
        )
        records = [
            work.record(setup, status="failed", error=describe(error, work.source.location))
            for work, error in plan.refused
        ]
        setup.folder.add(records)
        for record in records:
            progress.note(Report.of(record))
        try:
            yield
        except BaseException:
            with contextlib.suppress(Exception):
                setup.folder.fold()
            raise
        progress.activity = "writing the manifest"
        setup.folder.fold()
        plan.conclude()
        log.info("finished: %d done, %d failed", progress.done, progress.failed)


def _compute(
    request: Request, plan: Plan, progress: Progress, client: Any, own_process: bool
) -> None:
    site = request.site
    is_local = (
        client is None and site.cluster == "local" and not (site.scheduler or site.scheduler_file)
    )
    # One small file is done before worker processes could start.
    one_small_file = len(plan.pending) == 1 and plan.pending[0].source.size < _SMALL_FILE
    processes = own_process and is_local and not (one_small_file and not site.workers)
    if processes:
        _start_worker_template()
    from tvpipe.batch.cluster import connected
    from tvpipe.batch.dispatch import Dispatcher
    from tvpipe.batch.driver import Driver, weight

    if own_process:
        # tvpipe reports faults itself, in one line each.
        logging.getLogger("distributed").handlers = [logging.NullHandler()]
    check_format(plan)
    with (
        contextlib.ExitStack() as recording,
        connected(site, client, processes, progress) as cluster,
    ):
        cluster.wait_for_workers(progress)
        if not is_local:
            shared = [each.location for each in request.companions.values()]
            first = plan.pending[0].source.location
            cluster.check_workers([first, *shared, request.folder.state / RUN_FILE])
        recording.enter_context(_recording(plan, progress))
        setup = replace(plan.setup, memory=cluster.memory())
        progress.weight = sum(map(weight, plan.pending))
        progress.activity, progress.work_began = "working", time.monotonic()
        Driver(Dispatcher(cluster, setup, progress), plan.pending).run()


def run_request(
    request: Request, progress: Progress, client: Any = None, own_process: bool = False
) -> None:
    """With `own_process`, the program is tvpipe's: it may fork workers and silence Dask."""
    folder = request.folder
    existed = folder.root.exists()
    try:
        with locked(folder, progress.snapshot):
            plan = make_plan(request)
            progress.images = len(plan.pending) + len(plan.refused)
            progress.up_to_date, progress.not_images = plan.up_to_date, request.found.skipped
            if plan.pending:
                _compute(request, plan, progress, client, own_process)
            else:
                with _recording(plan, progress):
                    pass
    except Exception as error:
        if not is_from_storage(error):
            raise
        stop_if_full(error, folder.root)
        raise RunError(describe(error, folder.root)) from error
    finally:
        # A request that was refused leaves no trace.
        if folder.root.is_local and folder.state.names() == ["lock"]:
            folder.state.remove()
            with contextlib.suppress(OSError):
                if not existed:
                    os.rmdir(folder.root.path)
