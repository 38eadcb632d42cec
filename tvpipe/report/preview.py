"""Write preview.html: what a job would do to a few crops, and what it would cost."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import numpy as np

from tvpipe.batch.building import ImageStages, check_header, estimate, spread, with_collection
from tvpipe.batch.planning import Assignment, Plan, Setup, describe
from tvpipe.core import ImageError, RunError, SettingsError, in_words, run_stages
from tvpipe.image import ImageInfo, Part, Tiling
from tvpipe.outputs import Draft, Watch
from tvpipe.report import crops
from tvpipe.report.html import layer, write_page
from tvpipe.steps import STEPS, Step
from tvpipe.storage import Location, usable_cores
from tvpipe.tiles import Job, Previewer, Trial

_IMAGES, _SPARE_IMAGES, _MOST_CHANNELS, _MOST_HEADERS = 3, 9, 4, 200
_START_SECONDS = 2
_CUBE = 48
_BESIDE_SOLVING = 1.5
"""A job takes this many times as long as its solves: it also reads, writes and builds pyramids."""


@dataclass(frozen=True)
class Cost:
    images: int
    pixels: int
    output_bytes: int

    @classmethod
    def of(cls, plan: Plan) -> "Cost":
        """Estimate it from a sample of the headers."""
        some = spread(plan.pending, _MOST_HEADERS)
        found = [each for each in estimate(replace(plan, pending=some)) if each.info]
        pixels = sum(each.info.pixels for each in found if each.info)
        totals = (len(found), pixels, sum(each.output_bytes for each in found))
        return cls(*(total * len(plan.pending) // len(some) for total in totals))

    def seconds(self, trials: Sequence[Trial], workers: int) -> float:
        tuning = self.images * min(each.tuning_seconds for each in trials)
        solving = _BESIDE_SOLVING * self.pixels * np.mean([each.seconds_a_pixel for each in trials])
        return float(_START_SECONDS + tuning / min(workers, self.images or 1) + solving / workers)


def _cuts(values: np.ndarray, info: ImageInfo) -> Iterator[tuple[str, np.ndarray, float]]:
    """Yield cuts through its middle, each with its name and a pixel's height over its width."""
    _, z, y, x = (length // 2 for length in values.shape)
    if values.shape[1] == 1:
        yield "", values[:, 0], 1
    else:
        yield "y–x ", values[:, z], 1
        yield "z–x ", values[:, :, y], 1 / info.slice_ratio
        yield "z–y ", values[..., x], 1 / info.slice_ratio


def _in_crops(job: Job[Any]) -> tuple[Job[Any], dict[str, int]]:
    """Cut the job into tiles of a crop's size, and pick some by name."""
    is_volume = job.settings.is_volume(job.info)
    size = (_CUBE,) * 3 if is_volume else (1, crops.SIDE, crops.SIDE)
    tiling = Tiling(job.info.shape, tuple(map(min, size, job.info.shape[2:])))
    places = crops.representative_tiles(job.source, tiling, 12 if is_volume else 48)
    return replace(job, tiling=tiling), places


def _last_previewer(steps: Sequence[Step]) -> tuple[int, Previewer]:
    for number, step in reversed(list(enumerate(steps))):
        # A flag reaches every step that has its option, so what another step has cannot vary.
        fixed = {key for each in steps if each is not step for key in type(each).model_fields}
        if previewer := step.previewer(fixed):
            return number, previewer
    able = [name for name, each in STEPS.items() if each.previewer is not Step.previewer]
    raise SettingsError(f"preview needs a recipe with a {in_words(able, 'or')} step")


def _scenes(
    name: str, job: Job[Any], places: dict[str, int], results: list[Trial], part: Part
) -> Iterator[dict[str, Any]]:
    """Yield one for the image, or one for each of its channels."""
    info = job.info
    cores = [job.tiling.core(index) for index in places.values()]
    befores = [crops.values_at(job.source, core) for core in cores]
    count = len(info.colour_channels)
    step = 1 if job.rounds and "float" not in info.dtype else 0
    shown = [[0, 1, 2]] if info.rgb else [[c] for c in range(min(count, _MOST_CHANNELS))]
    for channels in shown:
        views = []
        for number, (label, core) in enumerate(zip(places, cores, strict=True)):
            pictures = [befores[number], *(each.crops[number] for each in results)]
            for cut in zip(*(_cuts(each[channels], info) for each in pictures), strict=True):
                before, *afters = (layer(values, step) for _, values, _ in cut)
                text = f"{label.capitalize()}: {cut[0][0]}{crops.place_of(core, info, part)}"
                aspect = cut[0][2]
                views.append({"label": text, "aspect": aspect, "before": before, "afters": afters})
        place = None
        if flat := crops.flat_region([each[channels] for each in befores]):
            number, (_, y, x) = flat
            place = crops.place_of(crops.part_of(cores[number], flat[1]), info, part)
            box = [x.start, y.start, x.stop - x.start, y.stop - y.start]
            views[number * len(views) // len(cores)]["box"] = box
        own = info.colour_channels[channels[0]]
        channel = info.channels[own].name or f"channel {own}"
        yield {
            "name": name if len(shown) == 1 else f"{name}, {channel}",
            "views": views,
            "flat": place,
            "facts": [each.facts for each in results],
            **crops.display_range(info, [each[channels] for each in befores]),
        }


@dataclass
class Preview:
    plan: Plan
    """Its output folder is temporary."""
    scenes: list[dict[str, Any]] = field(default_factory=list)
    trials: list[list[Trial]] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.number, self.previewer = _last_previewer(self.plan.setup.recipe.steps)
        self._collection_for = cache(self._collection)

    def _collection(self, step: Step) -> Any:
        if not step.spans_collection:
            return None
        setup = self.plan.setup
        own = step.model_copy(update={"data_range": setup.recipe.steps[0].data_range})
        recipe = setup.recipe.model_copy(update={"steps": (own, *setup.recipe.steps[1:])})
        return with_collection(replace(setup, recipe=recipe), self.plan.pending, False).collection

    def _try(self, setup: Setup, each: Assignment, series: int, pool: Executor) -> None:
        image = each.image(setup, series)
        check_header(setup, each, image)
        if (info := image.info).labels is not None:
            raise ImageError("it is a label image, which would be copied")
        # With a watch, it is first copied to tiles.
        watch = None if info.storage.windowed or info.storage.by_plane else Watch.on([each.source])
        home = setup.folder.scratch / f"{len(self.trials)}-{len(self.failures)}"
        draft = Draft(setup.folder, home, watch, {"output": "preview.ome.zarr"})
        stages = ImageStages(setup, each, image, each.name, draft).up_to(self.number)
        job, places = _in_crops(run_stages(stages, pool.map))
        results = self.previewer.trials(job, list(places.values()), self._collection_for, pool)
        self.trials.append(results)
        name = f"{each.name} ({info.series_name})" if info.series_name else each.name
        self.scenes += _scenes(name, job, places, results, image.part)

    def compute(self) -> None:
        self._try_images()
        if self.previewer.widen():
            self.scenes, self.trials, self.failures = [], [], []
            self._try_images()

    def _try_images(self) -> None:
        setup, pending = self.plan.setup, self.plan.pending
        self.failures += [describe(e, each.source.location) for each, e in self.plan.refused[:9]]
        chosen = {e.name: e for n in (_IMAGES, _SPARE_IMAGES) for e in spread(pending, n)}
        with ThreadPoolExecutor(usable_cores()) as pool:
            for each in itertools.takewhile(lambda _: len(self.trials) < _IMAGES, chosen.values()):
                try:
                    count = each.image(setup).count_series()
                    for series in spread(range(count), max(_IMAGES // len(pending), 1)):
                        self._try(setup, each, series, pool)
                except (ImageError, OSError) as error:
                    self.failures.append(describe(error, each.source.location))
        if not self.trials:
            raise RunError("\n  ".join(["no image could be previewed:", *self.failures]))

    def write(
        self, page: Location, command_for: Callable[[dict[str, Any]], str], workers: int
    ) -> tuple[Cost, float]:
        """Write the page. Return the job's size, and its seconds with the settings as given."""
        cost, steps = Cost.of(self.plan), self.plan.setup.recipe.steps
        variations = []
        for each, *trials in zip(self.previewer.variations, *self.trials, strict=True):
            costs = {"command": command_for(each.flags), "seconds": cost.seconds(trials, workers)}
            variations.append(
                {"tv": each.tv, "strength": each.strength, "mode": each.mode, **costs}
            )
        given = next(
            number for number, each in enumerate(self.previewer.variations) if not each.flags
        )
        previewed = steps[self.number]
        for scene in self.scenes:
            flags = {"noise_from": scene["flat"]}
            has_option = scene["flat"] and "noise_from" in type(previewed).model_fields
            is_allowed = has_option and not previewed.model_copy(update=flags).conflicts()
            scene["flat_command"] = command_for(flags) if is_allowed else None
        later = [step.name for step in steps[self.number + 1 :]]
        data = {"scenes": self.scenes, "variants": variations, "given": given, "workers": workers}
        data |= {"failures": self.failures, "later": later, **vars(cost)}
        write_page(page, "preview.html", data)
        return cost, cost.seconds([each[given] for each in self.trials], workers)
