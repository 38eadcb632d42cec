"""HDF5, with the conventions that are laid over it: NeXus, netCDF-4 and others."""

from tvpipe.readers.hdf5.series import READER
