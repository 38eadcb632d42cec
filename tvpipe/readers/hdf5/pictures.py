"""The HDF5 Image and Palette Specification, version 1.2."""

import contextlib
from dataclasses import replace

import numpy as np

from tvpipe.core import ImageError
from tvpipe.image import Photometry, Region
from tvpipe.readers.contract import Stored
from tvpipe.readers.hdf5 import nodes
from tvpipe.readers.hdf5.contents import Array, Contents

_ORIENTATIONS = {"UL": 1, "UR": 2, "LR": 3, "LL": 4}
"""These are the corners that may hold the first pixel, each with its number in EXIF."""
_INTERLACES = {"INTERLACE_PIXEL": "yxs", "INTERLACE_PLANE": "syx"}
_PALETTE_LENGTH = 256
_STEEPEST_RAMP, _LEAST_RAMP = 24, 64
"""A ramp has no larger step between neighbouring colours, and this many steps, as in a TIFF."""


def _palette(contents: Contents, array: Array) -> np.ndarray | None:
    node = contents.node(array.path)
    with contextlib.suppress(*nodes.FAULTS, IndexError):
        found = contents.array_of(nodes.referred_to(node, np.ravel(node.attrs["PALETTE"])[0]))
        if found is None or (table := contents.values(found.path)) is None:
            return None
        model = contents.attributes(found.path).get("PAL_COLORMODEL", "RGB")
        if model != "RGB" or table.shape[1:] != (3,) or table.dtype != np.uint8 or not len(table):
            raise ImageError("its palette is not of 8-bit RGB colours: save the picture as RGB")
        return table
    return None


def _is_for_display(table: np.ndarray) -> bool:
    """Say whether the values under it are measurements. Its ends may mark saturation."""
    steps = np.abs(np.diff(table[1:-1].astype(int), axis=0)).max(axis=1)
    return bool((steps > _STEEPEST_RAMP).sum() <= 1 and (steps > 0).sum() >= _LEAST_RAMP)


def _with_palette(stored: Stored, table: np.ndarray) -> Stored:
    if _is_for_display(table) or np.dtype(stored.dtype) != np.uint8:
        tables = [table.T.tobytes()] if len(table) == _PALETTE_LENGTH else []
        return replace(stored, metadata=stored.metadata.with_channel_lists(colour_tables=tables))

    def read(index: Region) -> np.ndarray:
        return table.take(stored.read(index[:2]), axis=0, mode="clip")[..., index[2]]

    photometry = Photometry(first_palette_colour=tuple(table[0].tolist()))
    metadata = replace(stored.metadata, rgb=True, photometry=photometry, channels=())
    return Stored((*stored.shape, 3), "yxs", np.uint8, read, metadata, stored.block)


def as_picture(stored: Stored, contents: Contents, array: Array) -> Stored:
    """Show a dataset of the class IMAGE as it asks to be. Any other stays as it is."""
    attributes, shown = contents.attributes(array.path), stored
    if attributes.get("CLASS") != "IMAGE":
        return stored
    if attributes.get("IMAGE_SUBCLASS") == "IMAGE_TRUECOLOR" and len(stored.shape) == 3:
        interlace = str(attributes.get("INTERLACE_MODE", "INTERLACE_PIXEL"))
        if not (axes := _INTERLACES.get(interlace)):
            raise ImageError(f"its colours are stored as {interlace}, which is not supported")
        count = stored.shape[axes.index("s")]
        metadata = replace(stored.metadata, rgb=count in (3, 4), alpha=(3,) if count == 4 else ())
        shown = replace(stored, axes=axes, metadata=metadata)
    elif len(stored.shape) == 2 and (table := _palette(contents, array)) is not None:
        shown = _with_palette(stored, table)
    is_inverted = attributes.get("IMAGE_WHITE_IS_ZERO") == 1 and array.dtype.kind == "u"
    # Where values have a meaning of their own, white for zero is only a way to show them.
    is_inverted &= stored.metadata.nodata is None and not shown.metadata.rgb
    if is_inverted:
        shown = replace(shown, read=lambda index: ~stored.read(index))
    orientation = _ORIENTATIONS.get(str(attributes.get("DISPLAY_ORIGIN")), 1)
    if is_inverted or orientation != 1:
        shown = shown.read_anew()
    return replace(shown, exif_orientation=orientation)
