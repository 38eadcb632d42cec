"""Zeiss's CZI. Each scene is a series, with its mosaic's tiles put together."""

from tvpipe.readers.microscopes.czi.scenes import READER
