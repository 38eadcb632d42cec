"""What a run would do, from the files' headers alone."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import prod

from tvpipe.batch.faults import describe
from tvpipe.batch.image_job import check, final_info, tiles_for
from tvpipe.batch.plan import Plan
from tvpipe.core.errors import ImageError
from tvpipe.core.geometry import Tiling
from tvpipe.core.image import ImageInfo
from tvpipe.restore.tile_size import BYTES_A_SAMPLE
from tvpipe.stores.formats import FORMATS

_IDLE_WORKER = 250_000_000
"""Bytes: the libraries, and the cache of decoded TIFF tiles."""


@dataclass(frozen=True)
class Estimate:
    name: str
    info: ImageInfo | None = None
    error: str | None = None
    tiles: int = 0
    memory: int = 0
    output_bytes: int = 0
    """Before compression."""


def estimate(plan: Plan) -> Iterator[Estimate]:
    setup = plan.setup
    format_ = FORMATS[setup.recipe.format]
    for work, refusal in plan.refused:
        yield Estimate(work.name, error=describe(refusal, work.source.location))
    for work in plan.pending:
        try:
            for series in range(work.image(setup).count_series()):
                info = work.image(setup, series).info
                result, tiles = final_info(setup.recipe, info), tiles_for(setup, info)
                check(setup, work, work.image(setup, series))
                yield Estimate(
                    work.name,
                    info,
                    tiles=sum(len(Tiling(info.shape, tile)) for tile in tiles),
                    memory=_IDLE_WORKER + BYTES_A_SAMPLE * info.shape[1] * max(map(prod, tiles)),
                    output_bytes=result.nbytes * (4 if format_.reduced else 3) // 3,
                )
        except (ImageError, OSError) as error:
            yield Estimate(work.name, error=describe(error, work.source.location))
