"""The stages of one input: inspect, stage, run each step, build the pyramid, compare, publish."""

import time
from dataclasses import asdict, dataclass, replace
from functools import partial
from math import prod
from typing import Any

import numpy as np

from tvpipe.batch.faults import describe
from tvpipe.batch.ledger import FileLedger
from tvpipe.batch.manifest import Record
from tvpipe.batch.work import Setup, Work
from tvpipe.core.errors import ImageError, RunError
from tvpipe.core.geometry import Tiling
from tvpipe.core.image import ImageInfo, Region, Shape, Source
from tvpipe.core.location import Location
from tvpipe.core.recipe import Recipe
from tvpipe.core.steps import Restore
from tvpipe.images import formats
from tvpipe.images.formats import ImageFile
from tvpipe.restore.compare import as_floats, compare
from tvpipe.restore.job import Job, check_companion
from tvpipe.restore.outcome import Outcome, accounts_together
from tvpipe.restore.stages import Ledger, MemoryLedger, Stages, Task, once
from tvpipe.restore.steps import result_info, stages_of
from tvpipe.restore.tile_size import choose_tile
from tvpipe.stores.formats import Format, is_published, withdraw
from tvpipe.stores.pyramid import Pyramid
from tvpipe.tuning.models import per_channel

_SMALL_SAMPLES = 2**20
_STAGING_SAMPLES = 2**25


def final_info(recipe: Recipe, image: ImageInfo) -> ImageInfo:
    for step in recipe.steps:
        image = result_info(step, image, as_float=recipe.dtype == "float32")
    return image


def tiles_for(setup: Setup, image: ImageInfo) -> list[Shape]:
    return [choose_tile(step, image, setup.memory) for step in setup.recipe.steps]


def is_small(setup: Setup, image: ImageInfo) -> bool:
    """Whether one task does it all, with no notes on disk."""
    whole = all(len(Tiling(image.shape, tile)) == 1 for tile in tiles_for(setup, image))
    return whole or prod(image.shape) <= _SMALL_SAMPLES


def check(setup: Setup, work: Work, image: ImageFile) -> None:
    """Raise for whatever the headers alone show to be wrong."""
    if objection := setup.formats["output"].objection(final_info(setup.recipe, image.info)):
        raise ImageError(objection)
    for step in setup.recipe.steps:
        for name in ("lam", "sigma") if isinstance(step, Restore) else ():
            per_channel(name, getattr(step, name, None) or (1,), image.info)
    for role in work.companions:
        companion = work.companion(role, image)
        assert companion is not None
        check_companion(f"{companion.role} {companion.location}", companion.info, image.info)


@dataclass
class _Start:
    """Kept, so that a run that resumes on other workers cuts the same tiles."""

    tiles: list[Shape]


@dataclass(frozen=True)
class ImageJob:
    setup: Setup
    work: Work
    image: ImageFile
    name: str
    scratch: Location
    durable: bool

    @property
    def format(self) -> Format:
        return self.setup.formats["output"]

    @property
    def outputs(self) -> dict[str, str]:
        stems = {"output": self.name, "residual": f"{self.name}.residual"}
        return {kind: stems[kind] + each.suffix for kind, each in self.setup.formats.items()}

    def _target(self, kind: str) -> Location:
        return self.setup.folder.root / self.outputs[kind]

    def _ledger(self, part: str) -> Ledger:
        return FileLedger(self.scratch / part) if self.durable else MemoryLedger()

    def _begin(self) -> _Start:
        for name in (
            *self.outputs.values(),
            *(self.work.replaces if not self.image.series else ()),
        ):
            withdraw(self.setup.folder.root / name)
        return _Start(tiles_for(self.setup, self.image.info))

    def _final_pyramid(self, tile: Shape) -> Pyramid:
        info = final_info(self.setup.recipe, self.image.info)
        return self.format.pyramid(self._target("output"), self.scratch / "result", info, tile)

    def forget_if_damaged(self) -> None:
        """Start again if someone deleted finished tiles."""
        ledger = FileLedger(self.scratch / "image")
        if start := ledger.load("start", _Start):
            last = FileLedger(self.scratch / f"step{len(start.tiles) - 1}")
            pyramid = self._final_pyramid(start.tiles[-1])
            tiling = Tiling(pyramid.info.shape, start.tiles[-1])
            done = last.names("round0") | last.names("tile")
            if not all(pyramid.levels[0].holds(tiling.core(int(index))) for index in done):
                self.scratch.remove()

    def _readable(self, file: ImageFile | None, part: str) -> Stages[Source | None]:
        """A large file that decodes only whole, or in very wide strips, is copied to tiles once."""
        if file is None or not self.durable:
            return file
        info = file.info
        in_wide_strips = (
            info.block[2] >= info.shape[4] > 2**16 // info.shape[1] and info.shape[3] > 1024
        )
        if info.nbytes <= _STAGING_SAMPLES or (info.windowed and not in_wide_strips):
            return file
        rows = 2 ** int(np.clip(np.log2(_STAGING_SAMPLES / (info.shape[1] * info.shape[4])), 4, 9))
        copy = Pyramid(
            self.scratch / f"staged-{part}", info, (1, rows, info.shape[4]), reduced=False
        )
        yield from once(self._ledger("image"), f"staged-{part}", bool, partial(_copy, file, copy))
        return copy

    def _run_steps(self, source: Source, tiles: list[Shape]) -> Stages[list[Outcome]]:
        steps, outcomes, image = self.setup.recipe.steps, [], self.image.info
        for number, (step, tile) in enumerate(zip(steps, tiles, strict=True)):
            if number + 1 == len(steps):
                sink = self._final_pyramid(tile)
            else:
                # Nothing is rounded between steps.
                info = result_info(step, source.info, as_float=False)
                info = replace(info, dtype=np.result_type(info.dtype, np.float32).name, bits=None)
                sink = Pyramid(self.scratch / f"between{number}", info, tile, reduced=False)
            companions = {}
            for role in ("mask", "weights"):
                file = self.work.companion(f"{role}{number}", self.image)
                companions[role] = yield from self._readable(file, f"{role}{number}")
            step = step.model_copy(update={"data_range": step.data_range or image.data_range})
            tiling, ledger = Tiling(image.shape, tile), self._ledger(f"step{number}")
            job = Job(step, source, sink, sink.info, tiling, ledger, name=self.name, **companions)
            outcomes.append((yield from stages_of(job)))
            source = sink
        return outcomes

    def _publish(self, format_: Format, pyramid: Pyramid, kind: str) -> Stages[None]:
        for pieces in pyramid.remaining_levels():
            yield [Task(piece) for piece in pieces]
        yield [Task(partial(_finish, format_, pyramid, self._target(kind), self.durable))]

    def _scores(self, result: Source) -> Stages[dict[str, Any]]:
        reference = yield from self._readable(
            self.work.companion("reference", self.image), "reference"
        )
        if reference is None:
            return {}
        last = self.setup.recipe.steps[-1]
        # A float reference says nothing of its range, and an integer image does.
        is_float = reference.info.dtype.startswith("float")
        peak = last.data_range or (self.image if is_float else reference).info.data_range
        return asdict((yield from compare(result, reference, getattr(last, "volume", False), peak)))

    def _residual(self, source: Source, result: Pyramid) -> Stages[None]:
        frames, _, *space = result.info.shape
        shape = (frames, len(result.info.colour_channels), *space)
        info = replace(result.info, shape=shape, dtype="float32", bits=None, nodata=None)
        if info.alpha:
            info = replace(info, alpha=(), channel_names=(), channel_colors=())
        format_, tiling = self.setup.formats["residual"], Tiling(info.shape, result.tile)
        sink = format_.pyramid(
            self._target("residual"), self.scratch / "residual", info, result.tile
        )
        yield [
            Task(partial(_subtract, source, result, sink, tiling.core(i)))
            for i in range(len(tiling))
        ]
        yield from self._publish(format_, sink, "residual")

    def stages(self) -> Stages[dict[str, Any]]:
        """Returns what it has to say in the manifest."""
        began = time.perf_counter()
        check(self.setup, self.work, self.image)
        start = yield from once(self._ledger("image"), "start", _Start, self._begin)
        source = yield from self._readable(self.image, "input")
        assert source is not None
        outcomes = yield from self._run_steps(source, start.tiles)
        result = self._final_pyramid(start.tiles[-1])
        scores = yield from self._scores(result)
        if self.setup.recipe.residual:
            yield from self._residual(source, result)
        yield from self._publish(self.format, result, "output")

        info, modelled = result.info, [each for each in outcomes if each.lam] or outcomes
        warnings = [
            *self.image.info.warnings,
            *(text for each in outcomes for text in each.warnings),
        ]
        return {
            **vars(modelled[-1]),
            **accounts_together(outcomes),
            **self.outputs,
            **scores,
            "shape": info.own_shape,
            "axes": info.axes,
            "dtype": info.dtype,
            "data_range": self.setup.recipe.steps[-1].data_range or self.image.info.data_range,
            "iterations": max(each.iterations for each in outcomes),
            "converged": all(each.converged for each in outcomes),
            "error_bound": outcomes[-1].error_bound,
            "warnings": list(dict.fromkeys(warnings)),
            "seconds": round(time.perf_counter() - began, 3),
        }

    def abandon(self) -> None:
        """Remove a result that will never be finished. An earlier one that is whole stays."""
        for kind in self.outputs:
            if not is_published(self._target(kind)):
                withdraw(self._target(kind))
        self.scratch.remove()


def _copy(file: ImageFile, copy: Pyramid) -> bool:
    tiling = Tiling(copy.info.shape, copy.tile)
    for core in map(tiling.core, range(len(tiling))):
        copy.write(core, file.read(core))
    formats.close_all()
    return True


def _subtract(source: Source, result: Source, sink: Pyramid, core: Region) -> None:
    every = (core[0], source.info.whole[1], *core[2:])
    sink.write(core, (as_floats(source, every) - as_floats(result, every)).astype(np.float32)[None])


def _finish(format_: Format, pyramid: Pyramid, target: Location, may_have_leftovers: bool) -> None:
    if may_have_leftovers:
        pyramid.location.remove_partials()
    format_.finish(pyramid, target)


def stages_of_input(setup: Setup, work: Work, durable: bool) -> Stages[list[Record]]:
    """One record for each series in the file. A series that fails does not stop the others."""
    count, records = work.image(setup).count_series(), []
    for series in range(count):
        name = work.name if count == 1 else f"{work.name}.s{series}"
        scratch = work.scratch(setup) / f"series{series}"
        job = ImageJob(setup, work, work.image(setup, series), name, scratch, durable)
        try:
            if durable:
                yield [Task(job.forget_if_damaged)]
            fields = {"status": "done", **(yield from job.stages())}
        except RunError:
            raise
        except Exception as error:
            if not (durable or isinstance(error, ImageError)):
                raise
            fields = {"status": "failed", "error": describe(error, work.source.location)}
            # After any other error, the finished tiles are worth keeping for the next run.
            if isinstance(error, ImageError):
                yield [Task(job.abandon)]
        records.append(work.record(setup, series=series if count > 1 else None, **fields))
    return records
