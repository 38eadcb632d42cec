"""What --region does to an MRC header."""

from dataclasses import replace

import numpy as np

from tvpipe.image.info import AXES, ImageInfo, Region, Shape
from tvpipe.image.mrc_header import MrcHeader


def _cut(header: MrcHeader, shape: Shape, region: Region) -> MrcHeader | None:
    """Keep the records of a region's sections. Return None if they cannot be told apart."""
    size, count = header.record_size, header.record_count
    if size == 0:
        return header
    if not header.extended_fits(shape):
        return None
    sections = region[AXES.index(header.order_for(shape)[2])]
    kept = np.arange(count).reshape(shape[0], -1)[region[0], sections].ravel().tolist()
    if len(kept) == count:
        return header
    if size is None:
        return None
    whole = header.extended
    records = b"".join(whole[number * size : (number + 1) * size] for number in kept)
    if spare := whole[count * size :]:
        # Some programs make room for 1,024 sections, and expect to find it.
        records = records.ljust(count * size, b"\0") + spare
    return header.with_extended(records, size, len(kept))


def _is_placed_alike(header: MrcHeader, shape: Shape, region: Region) -> bool:
    """Say whether one origin can keep a region in its place for both IMOD and ChimeraX."""
    rows = region[3]
    if header.is_top_down and rows.start != shape[3] - rows.stop:
        return False
    is_turned = any(each.startswith(b"Chimera rotation") for each in header.labels)
    is_disputed = any(header["origin"]) and (header.is_skewed or not header.has_standard_origin)
    return not (is_turned or is_disputed) or not any(each.start for each in region[2:])


def with_cut_mrc_header(info: ImageInfo, region: Region) -> ImageInfo:
    if (header := info.annotations.mrc) is None:
        return info
    if not _is_placed_alike(header, info.shape, region):
        cause = "IMOD and ChimeraX read its header differently"
        info = info.warned(f"{cause}, so the region cannot keep its place in both")
    if (cut := _cut(header, info.shape, region)) is None:
        cause = "its records cannot be matched to the region's sections"
        info = info.warned(f"its extended header was dropped, since {cause}")
    annotations = replace(info.annotations, mrc=cut or header.with_extended(b""))
    return replace(info, annotations=annotations)
