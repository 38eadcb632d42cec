"""What a run would do, from the files' headers alone."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import prod

from tvpipe.batch.building.headers import check_header, tiles_for
from tvpipe.batch.planning import Assignment, Plan, Setup, describe
from tvpipe.core import ImageError
from tvpipe.image import ImageInfo, Tiling

_IDLE_WORKER = 250_000_000
"""The libraries and the cache of decoded TIFF tiles take this many bytes."""


@dataclass(frozen=True)
class Estimate:
    name: str
    info: ImageInfo | None = None
    error: str | None = None
    tiles: int = 0
    memory: int = 0
    output_bytes: int = 0


def estimate(plan: Plan) -> Iterator[Estimate]:
    setup = plan.setup
    for each, refusal in plan.refused:
        yield Estimate(each.name, error=describe(refusal, each.source.location))
    for each in plan.pending:
        try:
            count = each.image(setup).count_series()
        except (ImageError, OSError) as error:
            yield Estimate(each.name, error=describe(error, each.source.location))
            continue
        for series in range(count):
            try:
                yield _estimate_of(setup, each, series)
            except (ImageError, OSError) as error:
                yield Estimate(each.name, error=describe(error, each.source.location))


def _estimate_of(setup: Setup, each: Assignment, series: int) -> Estimate:
    info = each.image(setup, series).info
    result, tiles = setup.recipe.result_info(info), tiles_for(setup, info)
    check_header(setup, each, each.image(setup, series))
    steps = zip(setup.recipe.steps, tiles, strict=True)
    working = [step.bytes_a_sample * prod(tile) for step, tile in steps]
    has_levels = setup.formats(result)["output"].reduced
    count = sum(len(Tiling(info.shape, tile)) for tile in tiles)
    memory = _IDLE_WORKER + info.shape[1] * max(working)
    size = result.nbytes * 4 // 3 if has_levels else result.nbytes
    return Estimate(each.name, info, tiles=count, memory=memory, output_bytes=size)
