"""Libraries that only some fields need."""

from functools import cache
from importlib.util import find_spec
from typing import NamedTuple


class Extra(NamedTuple):
    name: str
    libraries: tuple[str, ...]

    @property
    def is_installed(self) -> bool:
        return all(map(_is_installed, self.libraries))

    @property
    def command(self) -> str:
        return f'pip install "tvpipe[{self.name}]"'


@cache
def _is_installed(library: str) -> bool:
    return find_spec(library) is not None


HDF5 = Extra("hdf5", ("h5py", "hdf5plugin"))
DICOM, NIFTI = Extra("medical", ("pydicom",)), Extra("medical", ("nibabel",))
MRC = Extra("em", ("mrcfile",))
CZI, ND2, LIF = (Extra("microscopy", (each,)) for each in ("pylibCZIrw", "nd2", "liffile"))
