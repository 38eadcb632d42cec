"""The names of the formats that are read. The help lists them, and must not import the readers."""

READ_FORMATS = (
    *("TIFF", "PNG", "JPEG", "BMP", "Zarr", "NumPy", "HDF5"),
    *("DICOM", "NIfTI", "MRC", "CZI", "ND2", "LIF"),
)
