"""MRC and CCP4: density maps, tomograms and stacks of micrographs."""

from tvpipe.readers.mrc.series import READER
