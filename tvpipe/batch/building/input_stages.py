"""The one path of an input, small or large: build each image, check the input again, publish."""

import contextlib
import uuid
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

from tvpipe import outputs
from tvpipe.batch.building.copies import copy_beside
from tvpipe.batch.building.headers import is_small
from tvpipe.batch.building.image_stages import ImageStages
from tvpipe.batch.planning import Assignment, Setup, describe, stop_if_full, with_retries
from tvpipe.core import ImageError, RunError, Stages, Task
from tvpipe.image import ImageInfo
from tvpipe.legacy import renumbering_warnings
from tvpipe.outputs import Draft, InputChanged, Record, Swap, Watch, with_state
from tvpipe.readers import ImageFile
from tvpipe.storage import Location
from tvpipe.writers import Damaged

_MOST_PIXELS_IN_A_TASK = 2**24


@dataclass
class Built:
    """Each image of this input is ready to be published, or has failed."""

    assignment: Assignment
    pixels: int = 0
    records: list[Record] = field(default_factory=list)
    drafts: list[Draft] = field(default_factory=list)
    """These are the drafts that are ready."""
    watch: Watch | None = None
    home: Location | None = None
    """This folder holds all its drafts."""

    def fail(self, setup: Setup, error: Exception, suffix: str = "", **identity: Any) -> None:
        """Every failure is recorded here. What the input had before stays."""
        stop_if_full(error, setup.folder.root)
        if isinstance(error, RunError):
            raise error
        cause = describe(error, self.assignment.source.location)
        record = self.assignment.record(setup, **identity, status="failed", error=cause)
        self.records.append(with_state(record, inherits=True, series_suffix=suffix))


@dataclass(frozen=True)
class Large:
    """This input needs more than one task."""

    pixels: int


def failed(setup: Setup, assignment: Assignment, error: Exception) -> Built:
    built = Built(assignment)
    built.fail(setup, error)
    return built


class _Header(NamedTuple):
    info: ImageInfo
    fault: ImageError | None = None
    """The region misses this series, so `info` is that of all of it."""


def _header(image: ImageFile) -> _Header:
    try:
        return _Header(image.info)
    except ImageError as error:
        if image.count_series() == 1:
            raise
        uncut = replace(image, part=()).info
        return _Header(uncut, ImageError(f"{uncut.series_name}: {error}"))


def _inspect(setup: Setup, assignment: Assignment) -> tuple[Assignment, Watch, list[_Header]]:
    assignment = assignment.refreshed()
    watch = Watch.on([assignment.source, *assignment.companions.values(), *assignment.describing])
    count = assignment.image(setup).count_series()
    return assignment, watch, [_header(assignment.image(setup, series)) for series in range(count)]


def _is_lasting(error: Exception) -> bool:
    """After any other error, the finished tiles are worth keeping for the next run."""
    return isinstance(error, ImageError | Damaged)


def _give_up(draft: Draft, watch: Watch) -> InputChanged | None:
    """A file that is being written looks damaged, so say if that is the true cause."""
    draft.abandon()
    try:
        with contextlib.suppress(OSError):
            watch.check()
    except InputChanged as change:
        return change
    return None


def build(setup: Setup, assignment: Assignment, in_one_task: bool) -> Stages[Built | Large]:
    """An image that fails does not stop the others of its input."""
    try:
        [(assignment, watch, headers)] = yield [Task(_inspect, setup, assignment)]
    except Exception as error:
        return failed(setup, assignment, error)
    infos, sound = [each.info for each in headers], [e.info for e in headers if not e.fault]
    pixels, folder, name = sum(info.pixels for info in sound), setup.folder, assignment.name
    if not in_one_task:
        home = outputs.lasting_draft(folder, name, assignment.fingerprint, setup.settings_number)
    elif pixels <= _MOST_PIXELS_IN_A_TASK and all(is_small(setup, info) for info in sound):
        home = folder.scratch / uuid.uuid4().hex
    else:
        return Large(pixels)

    built = Built(assignment, pixels, watch=watch, home=home)
    series_suffixes = outputs.series_suffixes_for(
        [info.series_name for info in infos], assignment.series_suffixes
    )
    for number, (info, series_suffix) in enumerate(zip(infos, series_suffixes, strict=True)):
        identity = {"series": number if len(infos) > 1 else None, "series_name": info.series_name}
        if fault := headers[number].fault:
            built.fail(setup, fault, series_suffix, **identity)
            continue
        stem, paths = name + series_suffix, setup.paths(name, series_suffix, info)
        draft = Draft(folder, home / f"series{number}", None if in_one_task else watch, paths)
        image = ImageStages(setup, assignment, assignment.image(setup, number), stem, draft)
        try:
            image, tiles = yield from image.begin()
            # They come first, so that one that cannot be read wastes no work.
            originals = assignment.copies(series_suffix)
            copies, warnings = yield from copy_beside(image.draft, originals, image.image)
            fields, tallies = yield from image.stages(tiles)
        except Exception as error:
            change = None
            if _is_lasting(error):
                [change] = yield [Task(_give_up, image.draft, watch)]
            built.fail(setup, change or error, series_suffix, **identity)
            continue
        warnings += renumbering_warnings(len(infos), assignment.series_suffixes)
        fields["warnings"] += warnings
        fields["copies"], tallies = list(copies) or None, tallies | copies
        record = assignment.record(setup, **identity, status="done", **fields)
        built.records.append(
            with_state(record, tallies=tallies, images=len(infos), series_suffix=series_suffix)
        )
        built.drafts.append(replace(image.draft, copies=tuple(copies)))
    return built


def _spent(setup: Setup, built: Built) -> list[Location]:
    """Return the drafts that are of no use once these are published."""
    if not built.drafts or built.home is None:
        return []
    is_whole = len(built.drafts) == len(built.records)
    all_drafts = setup.folder.drafts_of(built.assignment.name)
    if built.home.parent != all_drafts:
        return [built.home, all_drafts] if built.assignment.has_drafts else [built.home]
    if is_whole:
        return [all_drafts]
    others = (all_drafts / name for name in all_drafts.names() if name != built.home.name)
    return [*others, *(draft.location for draft in built.drafts)]


def _checked(setup: Setup, built: Built) -> Swap:
    moves = {path: place for draft in built.drafts for path, place in draft.moves().items()}
    spent = list(map(setup.folder.relative, _spent(setup, built)))
    swap = Swap(built.records, moves, list(built.assignment.owned), spent)
    if built.drafts and built.watch:
        outputs.check_places(setup.folder, swap)
        built.watch.check()
    return swap


def conclude(setup: Setup, inputs: list[Built]) -> list[list[Record]]:
    """Publish and record some inputs, and return the records of each."""
    swaps = []
    for built in inputs:
        try:
            swaps.append(with_retries(partial(_checked, setup, built), setup))
        except Exception as error:
            swaps.append(Swap(failed(setup, built.assignment, error).records))
            if isinstance(error, InputChanged) and built.home:
                for draft in built.drafts:
                    draft.abandon()
                outputs.discard(built.home)
    with_retries(partial(outputs.publish_swaps, setup.folder, swaps), setup)
    return [swap.records for swap in swaps]
