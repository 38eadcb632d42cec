"""Write results: a Zarr pyramid tile by tile, and files made from one. Check them later."""

from tvpipe.writers.checks import (
    LABELS, Array, Damaged, arrays_of, attributes_of, check_block, labels_of,
)
from tvpipe.writers.formats import (
    FORMATS, Format, check_file, for_floats, format_for, format_named, possible,
)
from tvpipe.writers.level import write_json
from tvpipe.writers.ome_zarr import publish_ome_zarr
from tvpipe.writers.options import WriteOptions
from tvpipe.writers.pyramid import Pyramid
from tvpipe.writers.tiff import has_own_ome_tiff_layout
