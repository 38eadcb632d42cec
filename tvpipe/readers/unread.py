"""Formats that users bring and tvpipe does not read. Each is named, with a way to convert it."""

import struct
from collections.abc import Callable
from dataclasses import dataclass

from tvpipe.readers.contract import magic

_ANALYZE_HEADER = 348


@dataclass(frozen=True)
class Unread:
    name: str
    suffixes: tuple[str, ...]
    """Only those are listed that no other kind of file is likely to have."""
    conversion: str
    """It completes "convert it"."""
    recognises: Callable[[bytes], bool] = lambda start: False
    is_disguised: bool = False
    """Inside, it is a TIFF or HDF5 file, in which our reader would find the wrong image."""


def _is_analyze(start: bytes) -> bool:
    """It has no mark, so its header's size, its number of axes and its bits a voxel must do."""
    if len(start) < _ANALYZE_HEADER or start[344:348] in (b"n+1\0", b"ni1\0"):
        return False
    readings = (struct.unpack_from(f"{order}i36xh30xh", start) for order in "<>")
    return any(
        size == _ANALYZE_HEADER and 1 <= axes <= 7 and bits in (1, 8, 16, 24, 32, 64)
        for size, axes, bits in readings
    )


def _is_imaris(start: bytes) -> bool:
    return start.startswith(b"\x89HDF") and b"ImarisDataSet" in start


def _is_digital_micrograph(start: bytes) -> bool:
    """Its version, its length and a 1 for its byte order are followed by a sorted flag."""
    versions = {b"\0\0\0\3": 8, b"\0\0\0\4": 12}
    order_at = versions.get(start[:4])
    return order_at is not None and start.startswith((b"\0\0\0\1\0", b"\0\0\0\1\1"), order_at)


_BIO_FORMATS = "to OME-TIFF with Bio-Formats' bfconvert"
_NETCDF = "to Zarr with xarray; one in netCDF-4 is read if you name it"
_GDAL = "to GeoTIFF with gdal_translate"
_ITK = "to NIfTI with 3D Slicer or SimpleITK"
_MAGICK = "to PNG or TIFF with ImageMagick"
_CAMERAS = (".cr2", ".cr3", ".nef", ".nrw", ".arw", ".orf", ".raf", ".rw2", ".pef", ".srw")

UNREAD = (
    # Astronomy and the Earth.
    Unread(
        "FITS",
        (".fits", ".fit", ".fts", ".fz"),
        "to TIFF with Fiji or astropy",
        magic(b"SIMPLE  ="),
    ),
    Unread(
        "HDF4",
        (".h4", ".hdf4", ".he4"),
        "to HDF5 with h4toh5, or to GeoTIFF with gdal_translate -sds",
        magic(b"\x0e\x03\x13\x01"),
    ),
    Unread("netCDF", (".nc",), _NETCDF, magic(b"CDF\1", b"CDF\2", b"CDF\5")),
    Unread("ENVI", (), _GDAL, magic(b"ENVI\n", b"ENVI\r")),
    Unread("raw band", (".bil", ".bip", ".bsq"), _GDAL),
    Unread("ERDAS Imagine", (), _GDAL, magic(b"EHFA_HEADER_TAG")),
    # Its signature is not used, since a legacy ND2 file has it too.
    Unread("JPEG 2000", (".jp2", ".j2k"), _GDAL),
    # Medicine.
    Unread("NRRD", (".nrrd", ".nhdr"), _ITK, magic(b"NRRD000")),
    Unread("MetaImage", (".mha", ".mhd"), _ITK, magic(b"ObjectType = Image")),
    Unread(
        "ANALYZE 7.5",
        (),
        "to NIfTI with fslchfiletype or nib-convert, and check which side is left",
        _is_analyze,
    ),
    Unread("PAR/REC", (), "to NIfTI with dcm2niix", magic(b"# === DATA DESCRIPTION FILE")),
    Unread("MINC", (".mnc",), "to NIfTI with mnc2nii", is_disguised=True),
    Unread("MGH", (".mgh", ".mgz"), "to NIfTI with mri_convert or nib-convert"),
    Unread("AFNI", (".brik",), "to NIfTI with 3dAFNItoNIFTI"),
    Unread("Interfile", (), "to NIfTI with medcon", magic(b"!INTERFILE")),
    # Microscopes.
    Unread("DM3/DM4", (".dm3", ".dm4"), "to MRC with IMOD's dm2mrc", _is_digital_micrograph),
    Unread("SER", (".ser",), "to TIFF with HyperSpy (FEI's kind) or Siril (astronomers' kind)"),
    Unread("EER", (".eer",), "to TIFF with relion_convert_to_tiff", is_disguised=True),
    Unread("Imaris", (".ims",), _BIO_FORMATS, _is_imaris, is_disguised=True),
    Unread("Olympus", (".oib", ".oif", ".oir", ".vsi"), _BIO_FORMATS, is_disguised=True),
    Unread("Zeiss ZVI", (".zvi",), _BIO_FORMATS),
    Unread("MIRAX", (".mrxs",), "to TIFF with vips", is_disguised=True),
    # Photographs.
    Unread("camera raw", _CAMERAS, "to TIFF with darktable or dcraw_emu -T", is_disguised=True),
    Unread("HEIF", (".heic", ".heif", ".avif"), _MAGICK),
    Unread("WebP", (".webp",), _MAGICK, magic(b"WEBPVP8", at=8)),
    Unread("GIF", (".gif",), _MAGICK, magic(b"GIF87a", b"GIF89a")),
    Unread("OpenEXR", (".exr",), _MAGICK, magic(b"\x76\x2f\x31\x01")),
    Unread("Radiance HDR", (), _MAGICK, magic(b"#?RADIANCE", b"#?RGBE")),
)
_BY_SUFFIX = {suffix: each for each in UNREAD for suffix in each.suffixes}


def unread_by_suffix(suffix: str) -> Unread | None:
    return _BY_SUFFIX.get(suffix.removesuffix(".gz"))


def unread_by_signature(start: bytes) -> Unread | None:
    return next((each for each in UNREAD if each.recognises(start)), None)
