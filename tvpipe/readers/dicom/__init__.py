"""DICOM files and series. pydicom parses and decodes them, and this package lays out the frames."""

from tvpipe.readers.dicom.series import MULTI_FRAME, READER
