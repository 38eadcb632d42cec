"""A derived DICOM series: the input's headers, with new pixels and a new identity."""

from tvpipe.writers.dicom.files import check
from tvpipe.writers.dicom.series import SUFFIX, drops, export, objection
