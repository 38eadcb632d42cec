"""A result as a Dask array. Tuning and wide holes are settled at once; the tiles wait."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import accumulate, product
from typing import Any

import dask.array
import numpy as np
from dask.delayed import delayed

from tvpipe.api.layout import ArrayImage
from tvpipe.core import Outcome, run_stages
from tvpipe.image import Region, Shape, extent, grow, paste
from tvpipe.steps import Step
from tvpipe.tiles import Job, TileWorker


@dataclass(frozen=True)
class _Pieces:
    """It stands in for a whole array, of which it holds the few chunks that a tile needs."""

    shape: Shape
    places: list[Region]
    chunks: list[np.ndarray]

    def __getitem__(self, index: Region) -> np.ndarray:
        window = np.empty(extent(index), self.chunks[0].dtype)
        for place, chunk in zip(self.places, self.chunks, strict=True):
            paste(window, index, chunk, place)
        return window


class _Cutter:
    def __init__(self, image: ArrayImage) -> None:
        array = dask.array.asarray(image.array)
        self.layout, self.shape = image.layout, array.shape
        self.chunks = array.to_delayed()
        self.edges = [np.array([0, *accumulate(sizes)]) for sizes in array.chunks]

    def __call__(self, region: Region) -> Any:
        index = self.layout.index(region, self.shape)
        along = zip(self.edges, index, strict=True)
        spans = [
            range(e.searchsorted(p.start, "right") - 1, e.searchsorted(p.stop)) for e, p in along
        ]
        keys = list(product(*spans))
        places = [
            tuple(slice(int(e[i]), int(e[i + 1])) for e, i in zip(self.edges, key, strict=True))
            for key in keys
        ]
        return delayed(_Pieces)(self.shape, places, [self.chunks[key] for key in keys])


def _with_arrays(job: Job[Any], arrays: Mapping[str, Any]) -> Job[Any]:
    images = {role: replace(image, array=arrays[role]) for role, image in _images(job).items()}
    return replace(job, source=images.pop("source"), companions=images)


def _images(job: Job[Any]) -> dict[str, Any]:
    return {"source": job.source, **job.companions}


def _tile(work: tuple[Job[Any], TileWorker], index: int, shape: Shape, pieces: Any) -> np.ndarray:
    (job, worker), tile = work, np.empty(shape, pieces["source"].chunks[0].dtype)
    layout = _images(job)["source"].layout
    layout.to_five_axes(tile)[...] = worker(_with_arrays(job, pieces), index)[0]
    return tile


def lazy_result(job: Job[Any], step: Step) -> tuple[Any, Outcome]:
    worker, images = run_stages(step.tile_worker(job)), _images(job)
    cutters = {role: _Cutter(image) for role, image in images.items()}
    bare = replace(_with_arrays(job, dict.fromkeys(images)), noise_alone=None)
    work = delayed((bare, worker), traverse=False)
    layout, dtype = images["source"].layout, images["source"].array.dtype

    tiles = {}
    for index in range(len(job.tiling)):
        core = job.tiling.core(index)
        region = grow(core, worker.margins, job.info.shape)
        place = layout.index(core, layout.shape)
        pieces = {role: cut(region) for role, cut in cutters.items()}
        tile = delayed(_tile)(work, index, extent(place), pieces)
        corner = tuple(part.start for part in place)
        tiles[corner] = dask.array.from_delayed(tile, extent(place), dtype)
    grid = np.empty([len(set(starts)) for starts in zip(*tiles, strict=True)], object)
    for key, corner in zip(np.ndindex(grid.shape), sorted(tiles), strict=True):
        grid[key] = tiles[corner]
    return dask.array.block(grid.tolist()), worker.before_tiles(job)
