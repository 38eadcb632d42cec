"""Copy a large input to tiles once, if reading it by window would decode it many times."""

import contextlib
from functools import partial
from math import prod

import numpy as np

from tvpipe.core.geometry import Tiling
from tvpipe.core.image import ImageInfo, Shape, Source
from tvpipe.images import formats
from tvpipe.images.formats import ImageFile
from tvpipe.outputs.draft import Draft
from tvpipe.restore.stages import Ledger, Stages, Task
from tvpipe.stores.checks import Damaged
from tvpipe.stores.pyramid import Pyramid

_SAMPLES = 2**25
"""In a piece, and about in a task."""


def _is_worth_it(info: ImageInfo, tile: Shape) -> bool:
    if info.nbytes <= _SAMPLES or (info.by_plane and tile[1:] == info.shape[3:]):
        return False
    in_wide_strips = (
        info.block[2] >= info.shape[4] > 2**16 // info.shape[1] and info.shape[3] > 1024
    )
    return in_wide_strips or not info.windowed


def _stage(file: ImageFile, staged: Pyramid, ledger: Ledger, note: str, indices: range) -> None:
    cores = list(map(Tiling(staged.info.shape, staged.tile).core, indices))
    with contextlib.suppress(Damaged):
        if ledger.has(note):
            for core in cores:
                staged.levels[0].check(core)
            return
    for core in cores:
        staged.write(core, file.read(core))
    if not file.info.by_plane:
        formats.close_all()
    ledger.save(note, True)


def readable(file: ImageFile, tile: Shape, draft: Draft, name: str) -> Stages[Source]:
    [info] = yield [Task(partial(getattr, file, "info"))]
    if not _is_worth_it(info, tile):
        return file
    _, channels, _, height, width = info.shape
    rows = 2 ** int(np.clip(np.log2(_SAMPLES / (channels * width)), 4, 9))
    is_parallel = info.by_plane and channels * height * width <= _SAMPLES
    staged = Pyramid(
        draft.location / name,
        info,
        (1, height if is_parallel else rows, width),
        reduced=False,
        scratch=True,
    )
    pieces = range(len(Tiling(info.shape, staged.tile)))
    count = _SAMPLES // prod((channels, height, width)) if is_parallel else len(pieces)
    stage = partial(_stage, file, staged, draft.ledger("image"))
    yield [
        Task(partial(stage, f"{name}-{i}" if i else name, pieces[i : i + count]))
        for i in pieces[::count]
    ]
    return staged
