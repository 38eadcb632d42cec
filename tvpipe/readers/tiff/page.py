"""Windows of one TIFF page, from the strips or tiles that they touch."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from functools import partial
from math import prod
from typing import Any

import numpy as np
from tifffile import COMPRESSION, PHOTOMETRIC, TIFF

from tvpipe.core import ImageError
from tvpipe.image import Region, Shape, block_counts, blocks, extent, overlap, paste, within
from tvpipe.readers.claims import jpeg_size, overclaimed
from tvpipe.readers.common import LARGE_PIECE, ByteRanges, decode_to_disk
from tvpipe.readers.contract import check_size

_CACHE_BYTES = 2**26
_BEST_RATIO = {
    COMPRESSION.NONE: 1,
    COMPRESSION.LZW: 4096,
    COMPRESSION.ADOBE_DEFLATE: 1100,
    COMPRESSION.DEFLATE: 1100,
    COMPRESSION.PACKBITS: 128,
    COMPRESSION.JPEG: 10_000,
}
"""No codec of each kind compresses better than this."""
_BEST_OTHER_RATIO = 10**5
_BYTES_ALWAYS_ALLOWED = 2**20
_MOST_SAMPLES = 2**16 - 1
"""TIFF counts the samples of a pixel in 16 bits."""
_FAX = (COMPRESSION.CCITTRLE, COMPRESSION.CCITTFAX3, COMPRESSION.CCITTFAX4)
_REVERSED_BITS = np.array([int(f"{byte:08b}"[::-1], 2) for byte in range(256)], np.uint8)


def check_size_of(page: Any, file_size: int) -> None:
    """Refuse a page over the limits. It is truncated too, if no file of this size could hold it."""
    if page.samplesperpixel > _MOST_SAMPLES:
        raise overclaimed(f"{page.samplesperpixel:,} samples a pixel", file_size)
    try:
        check_size(page.shaped)
    except ImageError:
        if prod(page.shaped) > 8 * file_size * _BEST_RATIO.get(page.compression, _BEST_OTHER_RATIO):
            raise overclaimed(f"{page.imagewidth}×{page.imagelength} pixels", file_size) from None
        raise


class _SegmentCache:
    """It keeps the strips and tiles decoded last, since a tile's halo is its neighbour's core."""

    def __init__(self) -> None:
        self.entries: OrderedDict[Hashable, np.ndarray] = OrderedDict()
        self.size, self.lock = 0, threading.Lock()

    def get(self, key: Hashable, decode: Callable[[], np.ndarray]) -> np.ndarray:
        with self.lock:
            if key in self.entries:
                self.entries.move_to_end(key)
                return self.entries[key]
        segment = decode()
        with self.lock:
            if self.entries.setdefault(key, segment) is segment:
                self.size += segment.nbytes + 512
            while self.size > _CACHE_BYTES and len(self.entries) > 1:
                self.size -= self.entries.popitem(last=False)[1].nbytes + 512
        return segment


_cache = _SegmentCache()


class Layout:
    """Every page of a series is cut alike. Shapes are (plane of samples, z, y, x, sample)."""

    def __init__(self, page: Any, sparse_fill: float | None) -> None:
        self.page, self.sparse_fill = page, sparse_fill
        self.shape: Shape = tuple(page.shaped)
        _, _, height, width, samples = self.shape
        if page.is_tiled:
            self.segment = (1, page.tiledepth, page.tilelength, page.tilewidth, samples)
        else:
            self.segment = (1, 1, min(page.rowsperstrip or height, height), width, samples)
        self.counts = block_counts(self.shape, self.segment)
        self.dtype = np.dtype(np.uint8 if page.dtype == np.bool_ else page.dtype)
        self.bits = page.bitspersample if isinstance(page.bitspersample, int) else 0
        self.row_bytes = -(-self.segment[3] * samples * self.bits // 8)
        self.segment_bytes = prod(self.segment[:3]) * self.row_bytes

        is_stream = page.compression not in (*TIFF.IMAGE_COMPRESSIONS, *_FAX)
        is_ycbcr = page.photometric == PHOTOMETRIC.YCBCR and is_stream
        self.subsampling = tuple(page.subsampling or (2, 2)) if is_ycbcr else (1, 1)
        self.plain_rows = bool(is_stream and self.bits and self.subsampling == (1, 1))
        self.direct = self.plain_rows and page.compression == COMPRESSION.NONE
        self.windowed = self.direct or prod(self.segment) * self.dtype.itemsize <= LARGE_PIECE

    def check(self, offsets: Shape, sizes: Shape, data: ByteRanges) -> None:
        size = f"{self.shape[3]}×{self.shape[2]}"
        if min(len(offsets), len(sizes)) < prod(self.counts):
            need = f"which takes {prod(self.counts)} strips or tiles, and it has {len(offsets)}"
            raise ImageError(f"the file is truncated: its header claims {size} pixels, {need}")
        data.require(max(offset + count for offset, count in zip(offsets, sizes, strict=True)))
        most = max(sizes) * _BEST_RATIO.get(self.page.compression, _BEST_OTHER_RATIO)
        # A sparse file may have no tile at all.
        if self.segment_bytes > (max(_BYTES_ALWAYS_ALLOWED, 4 * most) if most else LARGE_PIECE):
            raise overclaimed(f"the size {size}", data.size)

    def rows_in(self, index: int) -> int:
        """Count a segment's rows. Tiles are padded at the image's foot; the last strip is not."""
        left = self.shape[2] - index % self.counts[2] * self.segment[2]
        return self.segment[2] if self.page.is_tiled else min(self.segment[2], left)

    def bytes_in(self, index: int) -> int:
        return self.segment[1] * self.rows_in(index) * self.row_bytes

    def rows(self, raw: np.ndarray) -> np.ndarray:
        """Turn whole rows of decompressed bytes into [y, x, sample]."""
        page, (width, samples) = self.page, self.segment[3:]
        if self.bits == 8 * self.dtype.itemsize:
            order: Any = "=" if page.predictor > 2 else page.parent.byteorder
            values = raw.view(self.dtype.newbyteorder(order)).astype(self.dtype)
        else:
            values = self._unpack(raw)
        values = values.reshape(len(raw), width, samples)
        if page.predictor == 2:
            whole = values.view(f"u{values.itemsize}")
            np.cumsum(whole, axis=1, out=whole)
            whole &= 2**self.bits - 1
        elif page.predictor != 1:
            values = TIFF.UNPREDICTORS[page.predictor](values, axis=-2)
        if self.dtype.kind == "i" and (spare := 8 * values.itemsize - self.bits):
            values = values << spare >> spare
        return values

    def _unpack(self, raw: np.ndarray) -> np.ndarray:
        count = prod(self.segment[3:])
        if self.bits % 8 == 0 and self.page.parent.byteorder == "<":
            raw = raw.reshape(len(raw), count, -1)[..., ::-1].reshape(len(raw), -1)
        digits = np.unpackbits(raw, axis=1, count=count * self.bits).reshape(len(raw), count, -1)
        values = np.zeros(digits.shape[:2], self.dtype)
        for place in range(self.bits):
            values <<= 1
            values |= digits[..., place].astype(self.dtype)
        return values

    def upsampled(self, raw: np.ndarray) -> np.ndarray:
        """Expand YCbCr that is stored as groups of luminance samples with one pair of chroma."""
        (across, down), width = self.subsampling, self.segment[3]
        group, columns = across * down + 2, -(-width // across)
        units = raw[: len(raw) // (columns * group) * columns * group].reshape(-1, columns, group)
        luma = units[..., :-2].reshape(-1, columns, down, across).swapaxes(1, 2)
        chroma = units[..., -2:].repeat(down, 0).repeat(across, 1)
        return np.dstack([luma.reshape(chroma.shape[:2]), chroma])[None, :, :width]


class Page:
    def __init__(
        self, layout: Layout, data: ByteRanges, offsets: Shape, sizes: Shape, tables: Any
    ) -> None:
        layout.check(offsets, sizes, data)
        self.layout, self.data, self.offsets, self.sizes = layout, data, offsets, sizes
        self.tables, self.identity = tables, object()
        self.spilled: dict[int, tuple[int, ByteRanges]] = {}
        self.lock = threading.Lock()

    def read(self, region: Region) -> np.ndarray:
        layout = self.layout
        window = np.empty(extent(region), layout.dtype)
        for place, block in blocks(region, layout.segment):
            index = int(np.ravel_multi_index(place, layout.counts))
            common = overlap(block, region)
            assert common is not None
            if not (self.offsets[index] and self.sizes[index]):
                if layout.sparse_fill is None:
                    raise ImageError(f"the file is incomplete: strip or tile {index} is empty")
                window[within(common, region)] = layout.sparse_fill
            elif layout.direct or (layout.plain_rows and not layout.windowed):
                window[within(common, region)] = self._cut(index, within(common, block))
            else:
                segment = _cache.get((self.identity, index), partial(self._decode, index))
                needed = (part.stop for part in within(common, block))
                if any(n < end for n, end in zip(segment.shape, needed, strict=True)):
                    raise ImageError(f"the file is truncated: strip or tile {index} is short")
                paste(window, region, segment, block)
        return window

    def _bytes(self, index: int) -> bytes:
        return self.data.read(self.offsets[index], self.sizes[index])

    def _decode(self, index: int) -> np.ndarray:
        layout, page = self.layout, self.layout.page
        has_odd_bits = layout.bits != 8 * layout.dtype.itemsize and layout.dtype.kind != "f"
        packed = layout.plain_rows and has_odd_bits
        if not packed and layout.subsampling == (1, 1):
            options = {"jpegtables": self.tables, "jpegheader": page.jpegheader}
            coded = self._bytes(index)
            size = jpeg_size(coded) if page.compression == COMPRESSION.JPEG else None
            claimed = prod(size) if size else 0
            if claimed > max(LARGE_PIECE, 4 * prod(layout.segment)):
                raise overclaimed(f"{claimed:,} pixels in strip or tile {index}", self.data.size)
            return np.asarray(page.decode(coded, index, **options)[0])[None]
        stream = np.frombuffer(self._bytes(index), np.uint8)
        stream = _REVERSED_BITS[stream] if page.fillorder == 2 else stream
        raw = np.frombuffer(TIFF.DECOMPRESSORS[page.compression](stream.tobytes()), np.uint8)
        if not packed:
            return layout.upsampled(raw)[None]
        whole_rows = raw[: len(raw) // layout.row_bytes * layout.row_bytes]
        rows = layout.rows(whole_rows.reshape(-1, layout.row_bytes))
        return rows.reshape(1, layout.segment[1], -1, *layout.segment[3:])

    def _cut(self, index: int, part: Region) -> np.ndarray:
        """Read part of a segment straight from its uncompressed bytes."""
        layout, page = self.layout, self.layout.page
        if layout.direct and self.sizes[index] < layout.bytes_in(index):
            raise ImageError(f"the file is truncated: strip or tile {index} is short")
        data = self.data if layout.direct else self._spill(index)
        offset = self.offsets[index] if layout.direct else 0
        shape: Shape = (*layout.segment[:2], layout.rows_in(index), *layout.segment[3:])
        if layout.bits == 8 * layout.dtype.itemsize and page.predictor == page.fillorder == 1:
            dtype = layout.dtype.newbyteorder(page.parent.byteorder)
            return data.window(offset, shape, dtype, part)
        shape = (*shape[1:3], layout.row_bytes)
        raw = data.window(offset, shape, np.uint8, (*part[1:3], slice(0, layout.row_bytes)))
        raw = _REVERSED_BITS[raw] if page.fillorder == 2 and layout.direct else raw
        return layout.rows(raw.reshape(-1, layout.row_bytes))[:, part[3]].reshape(extent(part))

    def _spill(self, index: int) -> ByteRanges:
        layout = self.layout
        size = layout.bytes_in(index)

        def decode(packed: Any, plain: np.ndarray) -> None:
            if len(TIFF.DECOMPRESSORS[layout.page.compression](packed, out=plain)) < size:
                raise ImageError(f"the file is truncated: strip or tile {index} is short")

        with self.lock:
            # Only the latest of each plane of samples is kept: a working copy is made top down.
            plane = index // prod(layout.counts[1:])
            if self.spilled.get(plane, (None,))[0] != index:
                offset, count = self.offsets[index], self.sizes[index]
                self.spilled[plane] = index, decode_to_disk(self.data, offset, count, size, decode)
            return self.spilled[plane][1]
