"""Read any window of an image in any format, and say which files belong together."""

from tvpipe.readers.common import ByteRanges
from tvpipe.readers.dicom import MULTI_FRAME
from tvpipe.readers.image_file import ImageFile, close_all, shape_and_type
from tvpipe.readers.nifti import is_pixel_file, main_file
from tvpipe.readers.numbering import file_sequences
from tvpipe.readers.registry import (
    SUFFIXES, format_by_name, has_telling_suffix, linked_files, may_be_in_series, series_key,
    suffix_in,
)
from tvpipe.readers.sidecars import is_sidecar, list_sidecars, sidecars_of
from tvpipe.readers.tiff import may_gain_files
from tvpipe.readers.unread import Unread
