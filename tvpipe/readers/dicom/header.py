"""What a DICOM file says of itself, and of each of its frames."""

import contextlib
import io
import logging
import warnings
from collections.abc import Iterator
from functools import cache
from itertools import islice
from typing import IO, Any

from tvpipe.readers.dicom.groups import SHARED_GROUPS, Walk
from tvpipe.readers.dicom.tags import Values, others_keywords, values_in, wanted
from tvpipe.storage import Location, progressed

# pydicom's complaints quote the values that they are about.
logging.getLogger("pydicom").setLevel(logging.CRITICAL)

UIH_SLICES, _ROWS = 0x00651051, 0x00280010
CSA_TAGS = (*range(0x00290010, 0x00290014), *range(0x00291010, 0x00291410, 0x100))
"""Siemens's image header lies in one of the first private blocks of its group."""
_SEQUENCES = """
    DetectorInformationSequence SequenceOfUltrasoundRegions ModalityLUTSequence OpticalPathSequence
    TotalPixelMatrixOriginSequence RealWorldValueMappingSequence PhaseInformationSequence
"""
_PALETTE = (*range(0x00281101, 0x00281105), *range(0x00281201, 0x00281205))
_SEGMENTED_PALETTE = range(0x00281221, 0x00281225)
_UNNAMED_SYNTAX = {
    (True, True): "1.2.840.10008.1.2",
    (False, True): "1.2.840.10008.1.2.1",
    (False, False): "1.2.840.10008.1.2.2",
}
"""An old file names no transfer syntax. These are by whether it is implicit and little-endian."""


@cache
def _tags() -> list[Any]:
    from pydicom.tag import Tag

    numbers = (*wanted(), UIH_SLICES, *CSA_TAGS, *_PALETTE, *_SEGMENTED_PALETTE)
    return [*map(Tag, numbers), *map(Tag, _SEQUENCES.split())]


@contextlib.contextmanager
def dataset_in(location: Location) -> Iterator[tuple[Any, IO[bytes]]]:
    """Parse a header up to its functional groups. Yield it, and the file from there, inflated."""
    from pydicom.filereader import read_partial

    warnings.filterwarnings("ignore", module="pydicom")
    progressed()
    with location.open() as file:
        opened: Any = file
        dataset = read_partial(
            opened, lambda tag, *_: int(tag) >= SHARED_GROUPS, force=True, specific_tags=_tags()
        )
        buffer: Any = dataset.buffer
        dataset.buffer = None
        if getattr(dataset.file_meta.get("TransferSyntaxUID"), "name", "").startswith("Deflated"):
            inflated = io.BytesIO(buffer.getvalue())
            inflated.seek(buffer.tell())
            yield dataset, inflated
        else:
            yield dataset, file


class Header:
    def __init__(self, location: Location, most_frames: int | None = None) -> None:
        """With `most_frames`, stop after that many, and do not look for the pixels."""
        from pydicom.uid import UID

        with dataset_in(location) as (dataset, file):
            # The elements may be encoded otherwise than the transfer syntax says.
            rows, (is_implicit, is_little) = dataset.get_item(_ROWS), dataset.original_encoding
            encoding = getattr(rows, "is_implicit_VR", is_implicit), is_little
            top, walk = values_in(dataset), Walk(file, *encoding)
            is_image = top.get("Rows", (0,))[0] and top.get("BitsAllocated", (0,))[0]
            groups = list(islice(walk.frames(), most_frames)) if is_image else []
        self.location, self.dataset, self.is_image = location, dataset, bool(is_image)
        self.syntax = UID(dataset.file_meta.get("TransferSyntaxUID") or _UNNAMED_SYNTAX[encoding])
        self.pixels, self.offset_table, self.size = walk.pixels, walk.offset_table, walk.size

        others, shared = others_keywords(top.get("Manufacturer", ("",))[0]), walk.shared
        mappings = self.items("RealWorldValueMappingSequence")[:1]
        common = dict(*mappings) | shared.private | top | shared.public
        self.values: Values = {word: common[word] for word in common.keys() - others}
        """They hold for all frames."""
        overruled = others | shared.public.keys()
        self.frames: list[Values] = [
            {word: private[word] for word in private.keys() - overruled} | public
            for public, private in groups
        ]
        """Each frame's own values win. A file with no functional groups has none."""

    def get(self, keyword: str, default: Any = None) -> Any:
        """Return the first value of a tag."""
        return self.values.get(keyword, (default,))[0]

    def items(self, sequence: str) -> list[Values]:
        return list(map(values_in, self.dataset.get(sequence) or ()))

    @property
    def count(self) -> int:
        return max(int(self.get("NumberOfFrames", 1)), 1)

    @property
    def plane(self) -> tuple[int, int]:
        return int(self.get("Rows", 0)), int(self.get("Columns", 0))

    @property
    def is_tiled(self) -> bool:
        """Say whether its frames are tiles of one picture, as those of a slide are."""
        return "TotalPixelMatrixRows" in self.values and "TotalPixelMatrixColumns" in self.values
