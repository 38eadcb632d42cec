"""What an image is and means: its axes, its place and its tiles. It reads no files."""

from tvpipe.image import exif, mrc_header
from tvpipe.image.coordinate_system import System
from tvpipe.image.geometry import (
    Side, Tiling, block_counts, blocks, extent, grid_counts, grow, overlap, paste, strips, whole,
    within,
)
from tvpipe.image.georeference import PLACING_TAGS, Georeference
from tvpipe.image.grid_mapping import grid_mapping_text
from tvpipe.image.info import AXES, LEAST_FILL, ImageInfo, Region, Shape, Sink, Source
from tvpipe.image.metadata import (
    Annotations, Calibration, Channel, FrameValues, Mask, Metadata, Note, Orientation, Photo,
    Photometry, Placement, Storage, stated,
)
from tvpipe.image.missing_marks import MissingMarks
from tvpipe.image.mrc_header import ImodFlag, MrcHeader
from tvpipe.image.originals import Original, Originals
from tvpipe.image.own_attributes import Attributes
from tvpipe.image.part import Part, cropped, parse_part, part_as_text, region_of
from tvpipe.image.spacing import Spacing, spacing_as_text, with_spacing
from tvpipe.image.tiff_directory import Dialect, Directory, Entry, Tag, entries
from tvpipe.image.units import DEFAULT_DPI, METRES, SYMBOLS, Length, unit_named

__all__ = ["metadata", "tiff_directory"]
