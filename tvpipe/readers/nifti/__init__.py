"""NIfTI-1 and NIfTI-2, in one file or as a pair, gzipped or not."""

from tvpipe.readers.nifti.pairs import header_beside, is_pixel_file, main_file
from tvpipe.readers.nifti.volume import READER
