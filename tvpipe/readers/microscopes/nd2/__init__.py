"""Nikon's ND2. Each stage position is a series."""

from tvpipe.readers.microscopes.nd2.positions import READER
