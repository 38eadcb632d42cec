"""MRC. A result keeps the header of an MRC input, and any other gets that of MRC2014."""

from tvpipe.writers.mrc.file import check, drops, export, objection
