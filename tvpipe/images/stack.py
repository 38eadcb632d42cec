"""Numbered files as one image."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from tvpipe.core.errors import ImageError, naming
from tvpipe.core.geometry import extent
from tvpipe.core.image import AXES, ImageInfo, Region
from tvpipe.core.location import Location
from tvpipe.images import numbering
from tvpipe.images.stored import Image, check_size

_MOST_OPEN = 4


def _alike(info: ImageInfo) -> object:
    return info.shape, info.dtype, info.calibrations, repr(info.nodata)


class Stack:
    def __init__(
        self,
        location: Location,
        others: Sequence[str],
        axis: str,
        open_file: Callable[[Location], Image],
    ) -> None:
        names = numbering.in_order([location.name, *(path.rpartition("/")[2] for path in others)])
        self._files = [location.parent / name for name in names]
        self._location, self._axis = location, AXES.index(axis)
        self._open = lru_cache(_MOST_OPEN)(open_file)
        with naming(self._files[0], unless=location):
            one = self._one = self._open(self._files[0]).info
        if one.shape[self._axis] > 1:
            raise ImageError(f"each of its files has a {axis} axis already: see --stack and --axes")
        shape = (*one.shape[: self._axis], len(names), *one.shape[self._axis + 1 :])
        check_size(shape)
        # ImageJ gives a single slice the depth 1 when it knows none.
        spacing = {a: size for a, size in one.spacing.items() if (a, size) != (axis, 1)}
        self.info = replace(
            one,
            shape=shape,
            axes="".join(each for each in AXES if each in one.axes + axis),
            spacing=spacing,
            units={a: unit for a, unit in one.units.items() if a in spacing},
            windowed=False,
            by_plane=True,
            attached=(),
            series_name=None,
        )

    def read(self, region: Region) -> np.ndarray:
        window, before = np.empty(extent(region), self.info.dtype), (slice(None),) * self._axis
        own = (*region[: self._axis], slice(0, 1), *region[self._axis + 1 :])
        for number, file in enumerate(self._files[region[self._axis]]):
            with naming(file, unless=self._location):
                image = self._open(file)
                if _alike(image.info) != _alike(self._one):
                    raise ImageError(
                        f"its shape, type, scale or nodata is not that of {self._files[0].name}"
                    )
                window[*before, number : number + 1] = image.read(own)
        return window
