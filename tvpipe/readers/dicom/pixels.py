"""The stored values of one file's frames. Each is found without parsing the header again."""

import contextlib
import io
from collections.abc import Iterator
from functools import lru_cache
from math import prod
from typing import IO, Any

import numpy as np

from tvpipe.core import ImageError
from tvpipe.readers.dicom.codecs import check_frame, plugin_for
from tvpipe.readers.dicom.fragments import frame_between, frame_starts
from tvpipe.readers.dicom.groups import PIXEL_KEYWORDS, UNDEFINED
from tvpipe.readers.dicom.header import Header, dataset_in

_COLOURS = ("RGB", "YBR_FULL", "YBR_FULL_422", "YBR_ICT", "YBR_RCT")
_PHOTOMETRIES = {"MONOCHROME1": 1, "MONOCHROME2": 1, "PALETTE COLOR": 1} | dict.fromkeys(
    _COLOURS, 3
)
"""Each has its number of samples. The standard has retired the others, or keeps them for video."""
_MOST_PADDING = 512
"""Some programs fill the pixel data up to a block of this size."""
_CONVERT = "convert it with dcmtk or GDCM's gdcmconv --raw"


@lru_cache(2)
def _inflated(header: Header) -> bytes:
    with dataset_in(header.location) as (_, file):
        file.seek(0)
        return file.read()


def _decoder(header: Header) -> Any:
    from pydicom.pixels import get_decoder

    plugin_for(header.syntax)
    with contextlib.suppress(NotImplementedError):
        if (decoder := get_decoder(header.syntax)).is_available:
            return decoder
    name = header.syntax.name
    raise ImageError(f"its transfer syntax, {name}, is not supported: {_CONVERT}")


class Pixels:
    def __init__(self, header: Header) -> None:
        """Check that the file holds all that its header claims."""
        if not header.is_image:
            raise ImageError("it is a DICOM file with no image, or its header is cut short")
        self.header, self._decoder = header, _decoder(header)
        if header.pixels is None:
            raise ImageError("the file is truncated: it has no pixel data")
        self._element, self._samples = header.pixels, int(header.get("SamplesPerPixel", 1))
        self._photometry = header.get("PhotometricInterpretation", "not stated")
        if _PHOTOMETRIES.get(self._photometry) != self._samples:
            kind = f"{self._photometry}, in {self._samples} samples"
            raise ImageError(f"its photometric interpretation ({kind}) is not supported")
        self._bits = int(header.get("BitsAllocated"))
        if self._bits not in (1, 8, 16, 32, 64):
            raise ImageError(f"its samples are packed in {self._bits} bits: {_CONVERT}")
        if not prod(header.plane):
            raise ImageError(f"it has no pixels: its shape is {header.plane}")
        self.doubt = ""
        self._starts = self._find_frames()

    def _find_frames(self) -> list[int]:
        header, element = self.header, self._element
        if element.length == UNDEFINED:
            with self._open() as file:
                table = header.offset_table
                return frame_starts(file, element.start, header.size, header.count, table)
        if header.syntax.is_encapsulated:
            raise ImageError(f"its pixels are not in fragments, as its syntax demands: {_CONVERT}")
        samples = 2 if self._photometry == "YBR_FULL_422" else self._samples
        needed = -(-header.count * prod(header.plane) * samples * self._bits // 8)
        if needed > (held := min(element.length, header.size - element.start)):
            rows, columns = header.plane
            claim = f"needs {needed} for {columns}×{rows}×{header.count}"
            raise ImageError(f"the file is truncated: it has {held} bytes of pixels, and {claim}")
        if held - needed >= max(needed // header.count, _MOST_PADDING):
            self.doubt = (
                "its pixel data has room for more frames than it states: those were not read"
            )
        return []

    @contextlib.contextmanager
    def _open(self) -> Iterator[IO[bytes]]:
        is_deflated = self.header.syntax.is_deflated
        with (
            io.BytesIO(_inflated(self.header)) if is_deflated else self.header.location.open() as f
        ):
            yield f

    @property
    def _stored_type(self) -> np.dtype[Any]:
        is_float = PIXEL_KEYWORDS[self._element.tag] != "PixelData"
        kind = "f" if is_float else "i" if self.header.get("PixelRepresentation") else "u"
        return np.dtype(f"{kind}{self._bits // 8}" if self._bits > 1 else "u1")

    @property
    def has_table(self) -> bool:
        """Say whether its stored values are only indices into a table."""
        return self._photometry == "PALETTE COLOR" or "ModalityLUTSequence" in self.header.dataset

    def sample(self) -> np.ndarray:
        """Return one pixel as `frame` would, with the same type and samples, but decode none."""
        shape = (1, 1, 3) if self._samples == 3 else (1, 1)
        return self._looked_up(np.zeros(shape, self._stored_type))

    def _looked_up(self, values: np.ndarray) -> np.ndarray:
        from pydicom import pixels

        if self._photometry == "PALETTE COLOR":
            return pixels.apply_color_lut(values, self.header.dataset)
        return pixels.apply_modality_lut(values, self.header.dataset) if self.has_table else values

    def frame(self, number: int) -> np.ndarray:
        """Decode a frame, with its colours as RGB and any look-up table applied."""
        from pydicom.encaps import encapsulate

        header, (rows, columns) = self.header, self.header.plane
        options = {
            "rows": rows,
            "columns": columns,
            "samples_per_pixel": self._samples,
            "photometric_interpretation": self._photometry,
            "planar_configuration": int(header.get("PlanarConfiguration", 0)),
            "bits_allocated": self._bits,
            "bits_stored": int(header.get("BitsStored", self._bits)),
            "pixel_representation": int(header.get("PixelRepresentation", 0)),
            "pixel_keyword": PIXEL_KEYWORDS[self._element.tag],
            "pixel_vr": self._element.kind or "OW",
            "decoding_plugin": plugin_for(header.syntax),
        }
        source: bytes | IO[bytes]
        with self._open() as file:
            if self._starts:
                start, stop = self._starts[number : number + 2]
                coded = frame_between(file, start, stop, header.size)
                check_frame(coded, header.syntax, rows, columns)
                source, count, number = encapsulate([coded], has_bot=False), 1, 0
            else:
                source, count = file, header.count
                file.seek(self._element.start)
            values, _ = self._decoder.as_array(
                source, index=number, number_of_frames=count, **options
            )
        if values.itemsize > self._stored_type.itemsize:
            raise ImageError(f"its frames are coded in more than the {self._bits} bits it states")
        return self._looked_up(values)
