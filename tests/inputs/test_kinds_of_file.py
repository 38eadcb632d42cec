"""Which files are read, which are named with a way to convert them, and which are never opened."""

import gzip
import struct
import subprocess
import sys
from pathlib import Path

import h5py
import nibabel
import numpy as np
import pytest
import rasterio
import SimpleITK
import tifffile
from scipy.io import netcdf_file

import tvpipe
from tests.support.helpers import cli, job, pixels, read
from tests.support.instruments import write_dicom
from tvpipe.core import READ_FORMATS
from tvpipe.inputs import discover
from tvpipe.readers import registry
from tvpipe.readers.unread import UNREAD
from tvpipe.storage import Location

SAMPLES = Path(nibabel.__file__).parent / "tests/data"
VALUES = np.arange(400, dtype="u1").reshape(20, 20)
pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")


def write_unread_files():
    """Return each file's format. Where a library is at hand, that writes the file."""
    Path("in").mkdir()
    fits = b"SIMPLE  =                    T".ljust(2880)
    starts = {
        "a.fits": ("FITS", fits),
        "b.FIT.gz": ("FITS", gzip.compress(fits)),
        "frame.new": ("FITS", fits),
        "a.dm3": ("DM3/DM4", struct.pack(">3i2b", 3, 900, 1, 1, 0).ljust(916, b"\0")),
        "scan": ("DM3/DM4", struct.pack(">iqi2b", 4, 900, 1, 1, 0).ljust(924, b"\0")),
        "a.he4": ("HDF4", b"\x0e\x03\x13\x01" + bytes(90)),
        "a.PAR": ("PAR/REC", (SAMPLES / "T1.PAR").read_bytes()),
        "a.mnc": ("MINC", (SAMPLES / "small.mnc").read_bytes()),
        "a.mgz": ("MGH", (SAMPLES / "test.mgz").read_bytes()),
    }
    for name, (_, content) in starts.items():
        Path("in", name).write_bytes(content)
    for name in "a.nrrd", "a.mha":
        SimpleITK.WriteImage(SimpleITK.GetImageFromArray(VALUES), f"in/{name}")
    for name, driver in ("envi.img", "ENVI"), ("erdas.img", "HFA"):
        with rasterio.open(f"in/{name}", "w", driver, 20, 20, 1, dtype="uint8") as file:
            file.write(VALUES[None])
    nibabel.AnalyzeImage(VALUES, np.eye(4)).to_filename("in/old.img")
    with netcdf_file("in/a.cdf", "w") as file:
        file.createDimension("x", 20)
    with h5py.File("in/a.ims", "w") as file:
        file["DataSet/ResolutionLevel 0/TimePoint 0/Channel 0/Data"] = VALUES
    tifffile.imwrite("in/a.NEF", VALUES)
    found = {name: format_ for name, (format_, _) in starts.items()}
    found |= {"a.nrrd": "NRRD", "a.mha": "MetaImage", "erdas.img": "ERDAS Imagine"}
    found |= {"envi.img": "ENVI", "envi.hdr": "ENVI", "a.cdf": "netCDF", "a.ims": "Imaris"}
    return found | {"old.img": "ANALYZE 7.5", "old.hdr": "ANALYZE 7.5", "a.NEF": "camera raw"}


def test_a_format_that_is_not_read_is_refused_by_name():
    formats = write_unread_files() | {"modis.hdf": "HDF4"}
    Path("in/modis.hdf").write_bytes(Path("in/a.he4").read_bytes())
    for name, format_ in formats.items():
        with pytest.raises(tvpipe.ImageError, match=f"format is {format_}, .*: convert it to "):
            read(f"in/{name}")
    dataset = "/DataSet/ResolutionLevel 0/TimePoint 0/Channel 0/Data"
    np.testing.assert_array_equal(read("in/a.ims", dataset=dataset), VALUES)
    tifffile.imwrite("misnamed.fits", VALUES)
    np.testing.assert_array_equal(read("misnamed.fits"), VALUES)


def test_in_a_folder_it_is_skipped_with_a_way_to_convert_it():
    formats = write_unread_files()
    with pytest.raises(tvpipe.SettingsError, match="to read the NRRD files: convert them to NIfTI"):
        job("in", "out")
    np.save("in/a.npy", VALUES)
    said = cli("denoise", "in", "-o", "out", "--lam", 9, "--workers", 1)
    assert "1 done, 0 failed" in said
    assert "Skipped: 3 FITS" in said
    assert all(f"To read the {each} files: convert them to " in said for each in formats.values())


def test_the_help_and_the_error_list_what_the_registry_reads():
    names = {name for reader in registry._READERS for name in reader.name.split(", ")}
    assert set(READ_FORMATS) == names | {"Zarr"}
    assert not {suffix for each in UNREAD for suffix in each.suffixes} & set(registry.SUFFIXES)
    Path("a.txt").write_text("no image")
    with pytest.raises(tvpipe.ImageError, match="not an image") as error:
        read("a.txt")
    texts = [str(error.value)]
    for command in [], ["denoise"]:
        line = [sys.executable, "-X", "importtime", "-m", "tvpipe", *command, "--help"]
        done = subprocess.run(line, capture_output=True, text=True, check=True)
        assert "numpy" not in done.stderr
        texts.append(done.stdout)
    assert all(name in text for name in names for text in texts)


@pytest.mark.parametrize(
    "pattern", ["IM-0001-000{}.MR", "MR.1.3.12.2.1107.5.{}", "x{}.img", "{}.v2", "s.{}_a"]
)
def test_dicom_is_found_by_its_content_whatever_its_suffix(pattern):
    for z in range(3):
        write_dicom(f"in/{pattern.format(z)}", np.full((9, 9), 1024 + z, "u2"), (0, 0, z))
    write_dicom(f"in/{pattern.format(0)}.bak", np.zeros((9, 9), "u2"), (0, 0, 3))
    [name] = job("in", "out", lam=1e9)
    assert pixels(f"out/{name}")[:, 0, 0].tolist() == [0, 1, 2]


def test_a_damaged_slice_with_an_unknown_suffix_fails():
    write_dicom("in/1.MR", np.zeros((9, 9), "u2"), (0, 0, 0))
    Path("in/2.MR").touch()
    assert "empty" in job("in", "out", lam=9)["2.MR"]["error"]


def test_few_files_of_a_large_archive_are_opened(monkeypatch):
    Path("in").mkdir()
    for number in range(100):
        for suffix in "txt", "JSON", "tif.aux.xml", "tfw", "csv.gz", "xyz":
            Path(f"in/{number}.{suffix}").write_text("no image")
    seen, plain_open = [], Location.open
    monkeypatch.setattr(Location, "open", lambda self: seen.append(self.name) or plain_open(self))
    assert discover([Location.parse("in")]).skipped == 600
    assert {Path(name).suffix for name in seen} == {".xyz"}
    assert len(seen) < 40
