"""The helpers that several readers share."""

from tvpipe.readers.common import cf, gdal
from tvpipe.readers.common.grouping import grouped
from tvpipe.readers.common.planes import finished_part, from_planes
from tvpipe.readers.common.raw import (
    GZIP, LARGE_PIECE, ByteRanges, MaybeGzipped, decode_to_disk, on_disk,
)
from tvpipe.readers.common.sizes import Sizes
