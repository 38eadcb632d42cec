"""A format whose results are folders of numbered files. It takes the place of `png`."""

import io
from pathlib import Path

import numpy as np
import tifffile

from tvpipe.writers import FORMATS, Format


def export(pyramid, target, options):
    for z in range(pyramid.info.shape[2]):
        plane = np.concatenate(list(pyramid.bands(0, slice(0, 1), z))).squeeze()
        tifffile.imwrite(file := io.BytesIO(), plane, description=options.name)
        (target / SLICES.part_name(z + 1)).write_bytes(file.getvalue())


def check(file, size, decode):
    tifffile.imread(io.BytesIO(file.read()))


SLICES = Format("png", ".slices", lambda info: set(), export=export, check=check, part_suffix=".im")


def _register():
    FORMATS["png"] = SLICES
    return "png"


class InAnotherProcess:
    """It arrives there as the format's name, and registers the format on the way."""

    def __reduce__(self):
        return _register, ()


def slices_in(folder):
    return np.stack([tifffile.imread(path) for path in sorted(Path(folder).glob("[0-9]*.im"))])
