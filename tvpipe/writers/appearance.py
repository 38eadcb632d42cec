"""Warnings of a result that holds the same pixels as its input, but that viewers show otherwise."""

from collections.abc import Iterator

from tvpipe.image import ImageInfo

_BOTTOM_UP = ("mrc", "nifti")
"""Viewers show the first row of these formats at the bottom, and of the others at the top."""


def _is_mirrored(info: ImageInfo, format_name: str) -> bool:
    """Rows keep their order, so that indices, masks and picked coordinates stay true."""
    if header := info.annotations.mrc:
        return format_name != "mrc" and header.is_top_down == (format_name in _BOTTOM_UP)
    return format_name == "mrc" and info.storage.native_format not in _BOTTOM_UP


def appearance_warnings(info: ImageInfo, format_name: str) -> Iterator[str]:
    header = info.annotations.mrc
    if _is_mirrored(info, format_name):
        side = "bottom" if format_name in _BOTTOM_UP else "top"
        cause = f"format {format_name} has its first row at the {side}"
        if header:
            yield f"{cause}, so it is shown mirrored against IMOD's view: --format mrc avoids that"
        else:
            yield f"{cause}, so it is shown mirrored against a viewer of the input"
    if header and header.is_skewed and format_name != "mrc":
        cause = f"format {format_name} has only right angles, unlike its cell"
        yield f"{cause}, so it is shown sheared: --format mrc avoids that"
