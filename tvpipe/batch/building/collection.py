"""Measure a collection from a sample of its inputs, or recall what was measured."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from tvpipe.batch.building.headers import check_header, step_results
from tvpipe.batch.planning import Assignment, Role, Setup, describe, with_retries
from tvpipe.core import ImageError, RunError
from tvpipe.image import ImageInfo
from tvpipe.noise.sampling import SampledImage
from tvpipe.outputs import FileLedger
from tvpipe.tiles import Pooled, noise_source, read_window

T = TypeVar("T")

_Described = tuple[ImageInfo, SampledImage]
_MOST_IMAGES = 48


def spread(items: Sequence[T], count: int) -> list[T]:
    """Take one from each of `count` equal stretches, out of step with any period."""
    if len(items) <= count:
        return list(items)
    edges = np.linspace(0, len(items), count + 1).astype(int)
    return [items[index] for index in np.random.default_rng(0).integers(edges[:-1], edges[1:])]


def _images_of(setup: Setup, each: Assignment, most: int) -> Iterator[_Described]:
    for series in spread(range(each.image(setup).count_series()), most):
        image = each.image(setup, series)
        check_header(setup, each, image)
        if image.info.labels is None:
            # A file that is cut short would otherwise spoil the whole sample.
            image.read(tuple(slice(length - 1, length) for length in image.info.shape))
            weights = each.companion(setup, Role("weights", 0), image)
            flat = each.companion(setup, Role("noise_from", 0), image)
            noise = noise_source(setup.recipe.steps[0], image, flat, image.part)
            read = partial(read_window, image, weights)
            yield image.info, SampledImage(read, image.info.shape, noise)


def _measure(setup: Setup, pooled: type[Pooled], inputs: Sequence[Assignment]) -> Pooled | None:
    """Measure the commonest kind of image."""
    step, chosen, faults = setup.recipe.steps[0], spread(inputs, _MOST_IMAGES), []
    kinds: dict[str, list[_Described]] = {}
    for each in chosen:
        try:
            for info, image in _images_of(setup, each, _MOST_IMAGES // len(chosen)):
                kinds.setdefault(pooled.kind_of(step, info), []).append((info, image))
        except (ImageError, OSError) as error:
            faults.append(describe(error, each.source.location))
    if not kinds:
        if faults:
            raise RunError(f"the collection cannot be measured: {faults[0]}")
        return None
    infos, images = zip(*max(kinds.values(), key=len), strict=True)
    result = step_results(setup.recipe, infos[0])[0]
    return pooled.measure(step, infos[0], list(images), np.dtype(result.dtype).kind != "f")


def with_collection(setup: Setup, inputs: Sequence[Assignment], keep: bool) -> Setup:
    """Add one if the recipe asks for it. With `keep`, it is stored for later runs."""
    if (pooled := setup.recipe.steps[0].collection_type()) is None:
        return setup
    ledger, name = FileLedger(setup.folder.collections), str(setup.settings_number)
    if (found := ledger.load(name, pooled)) is None:
        found = with_retries(partial(_measure, setup, pooled, inputs), setup)
        if found and keep:
            ledger.save(name, found)
    return replace(setup, collection=found)
