"""The stages that build one image's draft: run each step, compare, finish and examine."""

import contextlib
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

from tvpipe.batch.building.headers import (
    check_header,
    companion_warnings,
    step_results,
    tiles_for,
    volume_warnings,
)
from tvpipe.batch.building.residual import residual_info, subtract
from tvpipe.batch.building.working_copy import readable
from tvpipe.batch.planning import Assignment, Role, Setup
from tvpipe.core import Outcome, Stages, Task, overall
from tvpipe.image import ImageInfo, Shape, Source, Tiling
from tvpipe.legacy import was_read_alike
from tvpipe.outputs import Draft, Tally, examine, sweep_draft
from tvpipe.readers import ImageFile
from tvpipe.storage import Location
from tvpipe.tiles import COPIED, Job, compare, copy, noise_source
from tvpipe.writers import LABELS, Damaged, Format, Pyramid, WriteOptions, publish_ome_zarr


@dataclass
class Start:
    """A draft records how it was begun, so that a run that resumes cuts the same tiles."""

    tiles: list[Shape]
    in_place: bool
    shape: Shape | None
    """The release that began the draft read the image with this shape."""
    in_tiff_tiles: bool
    reading: int = 1
    """That release had this `reading` of the file."""


@dataclass(frozen=True)
class ImageStages:
    setup: Setup
    assignment: Assignment
    image: ImageFile
    name: str
    draft: Draft

    @property
    def formats(self) -> dict[str, Format]:
        return self.setup.formats(self.setup.recipe.result_info(self.image.info))

    def begin(self) -> Stages[tuple["ImageStages", list[Shape]]]:
        """Return these stages with the draft as it was begun, and the tile size of each step."""
        [start] = yield [Task(self._start)]
        return self._as_begun(start), start.tiles

    def _as_begun(self, start: Start) -> "ImageStages":
        draft = replace(self.draft, in_place=start.in_place, in_tiff_tiles=start.in_tiff_tiles)
        return replace(self, draft=draft)

    def _start(self) -> Start:
        check_header(self.setup, self.assignment, self.image)
        ledger = self.draft.ledger("image")
        if start := ledger.load("start", Start):
            with contextlib.suppress(Damaged):
                if self._is_read_alike(start):
                    self._as_begun(start)._check_finished_tiles(start.tiles)
                    return start
            self._as_begun(start).draft.abandon()
        own, info = self.assignment, self.image.info
        # A claim covers an unfinished store by its suffix, which says nothing of a kept name.
        is_claimed = not self.setup.recipe.keep_names
        in_place = is_claimed and self.draft.take_places(own.name, own.owned, own.has_drafts)
        tiles, reading = tiles_for(self.setup, info), info.storage.reading
        start = Start(tiles, in_place, info.shape, in_tiff_tiles=True, reading=reading)
        ledger.save("start", start)
        return start

    def _is_read_alike(self, start: Start) -> bool:
        if start.reading != self.image.info.storage.reading:
            return False
        if start.shape is None:
            return was_read_alike(self.image.info, self.draft.ledger("step0").load("choice", dict))
        return start.shape == self.image.info.shape

    def _check_finished_tiles(self, tiles: list[Shape]) -> None:
        for number, sink in enumerate(self._sinks(tiles)):
            ledger, tiling = self.draft.ledger(f"step{number}"), Tiling(sink.info.shape, sink.tile)
            folders = (self.setup.recipe.steps[number].tile_notes, COPIED)
            for index in set().union(*map(ledger.names, folders)):
                sink.check(tiling.core(int(index)))

    def _pyramid(self, kind: str, info: ImageInfo, tile: Shape) -> Pyramid:
        scratch = self.draft.location / ("result" if kind == "output" else kind)
        pyramid = self.formats[kind].pyramid(self.draft.place(kind), scratch, info, tile)
        return pyramid if self.draft.in_tiff_tiles else replace(pyramid, tiles=None)

    def _sinks(self, tiles: list[Shape]) -> list[Pyramid]:
        *between, final = step_results(self.setup.recipe, self.image.info)
        scratch = partial(Pyramid, reduced=False, scratch=True)
        place = self.draft.location
        sinks = [scratch(place / f"between{n}", info, tiles[n]) for n, info in enumerate(between)]
        return [*sinks, self._pyramid("output", final, tiles[-1])]

    def _readable(self, file: ImageFile, part: str, tile: Shape) -> Stages[Source]:
        if not self.draft.watch:
            return file
        # Drafts of earlier releases keep their working copies under this name.
        return (yield from readable(file, tile, self.draft, f"staged-{part}"))

    def _job(self, number: int, source: Source, sink: Pyramid) -> Stages[Job[Any]]:
        step, image = self.setup.recipe.steps[number], self.image.info
        companions = {}
        for kind in step.companions:
            if found := (yield from self._readable_companion(Role(kind, number), sink.tile)):
                companions[kind] = found
        step = step.model_copy(update={"data_range": step.data_range or image.data_range})
        tiling, ledger = Tiling(image.shape, sink.tile), self.draft.ledger(f"step{number}")
        shared = None if number else self.setup.collection
        noise = noise_source(step, source, companions.pop("noise_from", None), self.image.part)
        job = Job(step, source, sink, sink.info, tiling, ledger, companions, self.name, shared)
        return replace(job, noise_alone=noise)

    def _readable_companion(self, role: Role, tile: Shape) -> Stages[Source | None]:
        is_copied = self.image.info.labels is not None
        file = None if is_copied else self.assignment.companion(self.setup, role, self.image)
        return (yield from self._readable(file, str(role), tile)) if file else None

    def _run_steps(self, source: Source, sinks: list[Pyramid]) -> Stages[list[Outcome]]:
        outcomes = []
        for number, sink in enumerate(sinks):
            job = yield from self._job(number, source, sink)
            stages = job.settings.stages(job) if job.info.labels is None else copy(job)
            outcomes.append((yield from stages))
            source = sink
        return outcomes

    def up_to(self, number: int) -> Stages[Job[Any]]:
        """Run the steps before that one, and return its job."""
        sinks = self._sinks(tiles := tiles_for(self.setup, self.image.info))
        source = yield from self._readable(self.image, "input", tiles[0])
        yield from self._run_steps(source, sinks[:number])
        return (yield from self._job(number, [source, *sinks][number], sinks[number]))

    def _copy_labels(self, result: Pyramid) -> Stages[None]:
        """Copy them into the store before its own metadata says that it is whole."""
        for number, name in enumerate(result.info.annotations.label_images):
            source = replace(self.image, label_image=name)
            [info] = yield [Task(getattr, source, "info")]
            tile = tuple(map(min, result.tile, info.shape[2:]))
            sink = Pyramid(result.location / LABELS / name, info, tile, result.zarr_format)
            ledger = self.draft.ledger(f"labels{number}")
            step, tiling = self.setup.recipe.steps[0], Tiling(info.shape, tile)
            yield from copy(Job(step, source, sink, info, tiling, ledger))
            for pieces in sink.remaining_levels():
                yield [Task(piece) for piece in pieces]
            yield [Task(publish_ome_zarr, sink, name)]

    def _finish(
        self, kind: str, pyramid: Pyramid, outcomes: list[Outcome]
    ) -> Stages[dict[str, Tally]]:
        format_, classes = self.formats[kind], bool(outcomes) and outcomes[-1].holds_classes
        if format_.is_store:
            yield from self._copy_labels(pyramid)
        for pieces in (*pyramid.remaining_levels(classes), format_.preparations(pyramid)):
            yield [Task(piece) for piece in pieces]
        path, place = self.draft.paths[kind], self.draft.place(kind)
        steps = [step.name for step in self.setup.recipe.steps]
        options = WriteOptions(
            path.rpartition("/")[2],
            self.setup.recipe.quality,
            ", ".join(steps),
            "; ".join(each.described(step) for step, each in zip(steps, outcomes, strict=False)),
            self.image.originals,
        )
        finish = partial(format_.finish, pyramid, place, options)
        yield [Task(_finish, finish, {pyramid.location, place} if self.draft.watch else set())]
        return {path: (yield from examine(place, checksum=place.is_local))}

    def _scores(self, result: Pyramid) -> Stages[dict[str, Any]]:
        reference = yield from self._readable_companion(Role("reference"), result.tile)
        if reference is None:
            return {}
        last = self.setup.recipe.steps[-1]
        # A float reference says nothing of its range, and an integer image does.
        is_float = reference.info.dtype.startswith("float")
        peak = last.data_range or (self.image if is_float else reference).info.data_range
        return asdict((yield from compare(result, reference, last.couples_slices, peak)))

    def _residual(self, source: Source, result: Pyramid) -> Stages[dict[str, Tally]]:
        info = residual_info(result.info)
        sink, tiling = self._pyramid("residual", info, result.tile), Tiling(info.shape, result.tile)
        yield [Task(subtract, source, result, sink, core) for core in tiling.cores()]
        return (yield from self._finish("residual", sink, []))

    def stages(self, tiles: list[Shape]) -> Stages[tuple[dict[str, Any], dict[str, Tally]]]:
        """Return the image's fields of the manifest, and the tally of each result by its path."""
        began, sinks = time.perf_counter(), self._sinks(tiles)
        source = yield from self._readable(self.image, "input", tiles[0])
        outcomes = yield from self._run_steps(source, sinks)
        result = sinks[-1]
        scores = yield from self._scores(result)
        tallies = (yield from self._residual(source, result)) if self.setup.recipe.residual else {}
        tallies |= yield from self._finish("output", result, outcomes)

        info, reported = result.info, overall(outcomes)
        warnings = [*self.image.info.warnings, *volume_warnings(self.setup.recipe, info)]
        if self.assignment.companions and info.labels is None:
            [named] = yield [Task(companion_warnings, self.setup, self.assignment, self.image)]
            warnings += named
        warnings += [*self.formats["output"].losses(info), *reported["warnings"]]
        return {
            **reported,
            **self.draft.paths,
            **scores,
            "shape": info.own_shape,
            "axes": info.axes,
            "dtype": info.dtype,
            "data_range": self.setup.recipe.steps[-1].data_range or self.image.info.data_range,
            "warnings": list(dict.fromkeys(warnings)),
            "seconds": round(time.perf_counter() - began, 3),
        }, tallies


def _finish(finish: Callable[[], None], resumed: set[Location]) -> None:
    for draft in resumed:
        sweep_draft(draft)
    finish()
