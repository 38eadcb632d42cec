"""Derived DICOM series, read back by pydicom, dcm2niix and ITK."""

import json
import os
import re
import shutil
from pathlib import Path

import fsspec
import numpy as np
import pydicom
import pytest
import SimpleITK
import tifffile
from pydicom import uid

import tvpipe
from tests.support import archive
from tests.support import dicom_files as files
from tests.support.dicom_files import OBLIQUE, item, save, series_in, values_of
from tests.support.helpers import add_noise, job, pixels
from tests.support.mortal import killed_at
from tvpipe.outputs import OutputFolder
from tvpipe.report.page import write_report
from tvpipe.settings import Site
from tvpipe.storage import Location
from tvpipe.writers.dicom import files as written

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
DICOM = Path(pydicom.__file__).parent / "data/test_files"


def derived(inputs="in", step="denoise", **options):
    """Return the folder of the only result."""
    [(name, record)] = job(inputs, "out", step, format="dicom", **options).items()
    assert record["status"] == "done", record["error"]
    return Path("out", name)


def headers(folder):
    return [pydicom.dcmread(path) for path in sorted(Path(folder).glob("*.dcm"))]


def write_ct(depth=4, **tags):
    values = add_noise(files.volumes(1, depth, 32, 40)[0] + 900, 10).astype("u2")
    own = {
        "Modality": "CT",
        "SOPClassUID": uid.CTImageStorage,
        "RescaleIntercept": -1024,
        "RescaleSlope": 1,
    }
    for z, plane in enumerate(values):
        files.write_slice(f"in/{z}.dcm", plane, 3 * z, OBLIQUE, InstanceNumber=z + 1, **own | tags)
    return values


@pytest.mark.parametrize("name", ["mosaic", "enhanced-series", "tilted-ct"])
def test_dcm2niix_finds_a_real_series_in_the_same_place_with_the_restored_values(shared_data, name):
    folder = shared_data / "scanners" / name
    [before], [after] = map(files.converted, (folder, result := derived(folder, lam=50)))
    assert after.shape == before.shape
    np.testing.assert_allclose(after.affine, before.affine, atol=2e-3)
    assert after.header.get_zooms() == pytest.approx(before.header.get_zooms(), rel=1e-4)
    [exact] = job(folder, "exact", format="nifti", dtype="float32", lam=50)
    files.assert_same(files.nibabel.load(f"exact/{exact}"), after, 0.501)
    assert np.abs(after.get_fdata() - before.get_fdata()).max() > 1
    ours, original = (series_in(each)[0].info.placement for each in (result, folder))
    assert ours.orientation.matrix == pytest.approx(original.orientation.matrix, abs=1e-5)


def test_it_is_a_new_series_of_the_same_patient_that_says_what_was_done():
    write_ct(SeriesDescription="Head", IconImageSequence=[item(Rows=1)], LargestImagePixelValue=9)
    before, after = headers("in"), headers(result := derived())
    for old, new in zip(before, after, strict=True):
        for keyword in ("PatientName", "StudyInstanceUID", "FrameOfReferenceUID", "SOPClassUID"):
            assert new[keyword] == old[keyword]
        assert new.ImagePositionPatient == old.ImagePositionPatient
        assert new.ImageType == ["DERIVED", "SECONDARY", "M"]
        assert new.SourceImageSequence[0].ReferencedSOPInstanceUID == old.SOPInstanceUID
        assert new.file_meta.MediaStorageSOPInstanceUID == new.SOPInstanceUID
        assert new.SeriesDescription == "Head tvpipe denoise"
        assert re.search(r"denoise \(.*total variation.*lambda", new.DerivationDescription)
        assert not {"IconImageSequence", "LargestImagePixelValue"} & set(new.dir())
    assert len({each.SOPInstanceUID for each in before + after}) == 8
    assert len({each.SeriesInstanceUID for each in before + after}) == 2
    reader = SimpleITK.ImageSeriesReader
    old, new = (SimpleITK.ReadImage(reader.GetGDCMSeriesFileNames(str(f))) for f in ("in", result))
    assert (new.GetOrigin(), new.GetSpacing()) == (old.GetOrigin(), old.GetSpacing())


@pytest.mark.parametrize("slope", [2, 0.37])
def test_values_are_within_half_a_stored_step(slope):
    write_ct(RescaleSlope=slope)
    [exact] = job("in", "exact", dtype="float32")
    found = [each.pixel_array * float(slope) - 1024 for each in headers(derived())]
    assert np.abs(found - pixels(f"exact/{exact}")).max() <= 0.501 * slope


def test_values_beyond_the_inputs_bits_get_more_and_none_becomes_padding():
    values = np.full((32, 32), 3, "u2")
    values[0, 0] = 0
    tags = {"RescaleSlope": 1, "RescaleIntercept": -1024, "BitsStored": 12, "HighBit": 11}
    files.write_slice("in/a.dcm", values, 0, private=[(0x00280120, "US", 0)], **tags)
    [exact] = job("in", "exact", "degrade", sigma=5, seed=1)
    [file] = headers(derived(step="degrade", sigma=5, seed=1))
    np.testing.assert_array_equal(file.pixel_array - 1024, pixels(f"exact/{exact}"))
    assert file.pixel_array.min() < 0
    assert np.count_nonzero(file.pixel_array == file.PixelPaddingValue) == 1


@pytest.mark.parametrize(
    "name",
    [
        *("MR_small_implicit", "MR_small_bigendian", "image_dfl", "JPEG2000", "rtdose"),
        *("examples_palette", "examples_ybr_color", "SC_rgb_small_odd", "SC_rgb_jpeg"),
    ],
)
def test_each_encoding_comes_back_with_its_values(name):
    Path("in").mkdir()
    shutil.copy(DICOM / f"{name}.dcm", "in")
    [before], [after] = series_in("in"), series_in(result := derived(lam=1e15))
    np.testing.assert_allclose(values_of(after), values_of(before), rtol=1e-6)
    assert after.info.placement == before.info.placement
    assert headers(result)[0].pixel_array.size == values_of(before).size
    assert not archive.faults()


def write_doses(volumes):
    tags = {"Modality": "RTDOSE", "GridFrameOffsetVector": [0, 3, 6, 9], "DoseGridScaling": 0.5}
    files.write_slice("in/a.dcm", volumes[0], 0, OBLIQUE, **tags)


def write_enhanced(volumes):
    each = [{"FrameContentSequence": {"TemporalPositionIndex": n // 4 + 1}} for n in range(12)]
    save("in/a.dcm", files.enhanced(np.vstack(volumes), [0, 3, 6, 9] * 3, OBLIQUE, each))


def write_mosaics(volumes):
    for t, volume in enumerate(volumes):
        save(f"in/{t}.dcm", files.uih_grid(volume, OBLIQUE, -1, AcquisitionNumber=t))


@pytest.mark.parametrize("write", [write_doses, write_enhanced, write_mosaics])
def test_a_region_lies_where_it_lay(write):
    write(files.volumes(3, 4))
    region = "z=1:3,y=2:9,x=3:11" + ("" if write is write_doses else ",t=1:3")
    [after], [before] = series_in(derived(lam=1e12, region=region)), series_in("in")
    times = slice(None) if write is write_doses else slice(1, 3)
    files.assert_same(files.as_nifti(after), files.as_nifti(before).slicer[3:11, 2:9, 1:3, times])


def test_each_series_of_an_enhanced_file_keeps_only_its_own_frames():
    parts = ["MAGNITUDE", "PHASE"]
    kinds = [
        {"ComplexImageComponent": part, "FrameType": ["ORIGINAL", "PRIMARY"]} for part in parts
    ]
    each = [{"MRImageFrameTypeSequence": kind} for kind in kinds * 2]
    save("in/a.dcm", files.enhanced(planes := files.volumes(1, 4)[0], [0, 0, 3, 3], each=each))
    results = [headers(f"out/{name}") for name in job("in", "out", format="dicom", lam=1e12)]
    for number, [file] in enumerate(results):
        np.testing.assert_array_equal(file.pixel_array, planes[number::2])
        for group in file.PerFrameFunctionalGroupsSequence:
            [kind] = group.MRImageFrameTypeSequence
            assert (kind.FrameType[0], kind.ComplexImageComponent) == ("DERIVED", parts[number])
    assert results[0][0].SeriesInstanceUID != results[1][0].SeriesInstanceUID


@pytest.mark.parametrize("is_huge", [False, True])
def test_a_slide_stays_a_slide(is_huge, monkeypatch):
    if is_huge:
        monkeypatch.setattr(written, "_MOST_PLAIN", 100)
    planes = files.volumes(2, 2, 40, 70)
    for c, name in enumerate("ab"):
        tags = {"OpticalPathSequence": [item(OpticalPathIdentifier=name)]}
        save(f"in/{name}.dcm", files.slide(planes[c], TotalPixelMatrixFocalPlanes=2, **tags))
    result = derived(lam=1e12, region="y=4:,x=10:")
    np.testing.assert_array_equal(values_of(series_in(result)[0]), planes[..., 4:, 10:])
    [file] = headers(result)
    np.testing.assert_array_equal(file.pixel_array[1, :, :28], planes[0, 0, 4:20, 42:])
    [origin] = file.TotalPixelMatrixOriginSequence
    assert origin.XOffsetInSlideCoordinateSystem == pytest.approx(20 - 4 * 0.0005)
    assert file.file_meta.TransferSyntaxUID.is_compressed == is_huge
    assert not archive.faults()


def test_a_dim_slice_of_pet_that_gains_light_gets_a_larger_slope():
    for z, slope in enumerate([1.5, 0.001, 0, 1.5]):
        values = add_noise(np.full((16, 16), 30000 * bool(slope)), 500 * bool(slope), z).astype(
            "i2"
        )
        files.write_slice(f"in/{z}.dcm", values, 3 * z, RescaleSlope=slope, RescaleIntercept=0)
    options = {"volume": True, "lam": 1e-4}
    [exact] = job("in", "exact", **options)
    for file, plane in zip(headers(derived(**options)), pixels(f"exact/{exact}"), strict=True):
        slope = float(file.RescaleSlope)
        assert plane.min() > 100
        assert np.abs(file.pixel_array * slope - plane).max() <= 0.51 * slope


@pytest.mark.parametrize("syntax", [uid.ImplicitVRLittleEndian, uid.ExplicitVRLittleEndian])
def test_no_thumbnail_is_left_in_a_private_sequence_or_a_frames_groups(syntax):
    icon = files.image(np.frombuffer(b"a secret picture", "u1").reshape(4, 4))
    each = [{"UnassignedPerFrameConvertedAttributesSequence": {"IconImageSequence": [icon]}}] * 2
    private = [(0x00090011, "LO", "Thumbnails"), (0x00091110, "SQ", [icon])]
    file = files.enhanced(files.volumes(1, 2)[0], [0, 3], each=each, private=private)
    file.file_meta.TransferSyntaxUID = syntax
    save("in/a.dcm", file)
    assert b"secret" not in (derived(lam=9) / "00001.dcm").read_bytes()


def test_other_inputs_are_refused():
    tifffile.imwrite("a.tif", files.volumes(1, 1)[0, 0])
    with pytest.raises(tvpipe.SettingsError, match=r"a\.tif: format dicom needs a DICOM input"):
        job("a.tif", "out", format="dicom")
    with pytest.raises(tvpipe.SettingsError, match="for float32, use nifti"):
        job("a.tif", "out", format="dicom", dtype="float32")


def test_a_killed_run_leaves_no_part_of_a_series_and_verify_finds_a_flipped_bit():
    write_ct()
    assert killed_at(r"00003\.dcm", format="dicom")
    assert not list(Path("out").glob("*.dicom"))
    archive.run(format="dicom")
    assert len(headers("out/0.dcm.dicom")) == 4
    assert not archive.faults()
    with open("out/0.dcm.dicom/00003.dcm", "r+b") as file:
        file.seek(-9, os.SEEK_END)
        file.write(b"\xff")
    [fault] = archive.faults()
    assert "has changed" in fault


def test_the_report_shows_ct_in_the_files_own_window():
    write_ct(WindowCenter=[40, 300], WindowWidth=[80, 2000])
    derived(residual=True)
    page = write_report(OutputFolder(Location.parse("out")), Site()).read_bytes().decode()
    assert json.loads(re.search(r'"contrast": ?(\[.*?\])', page)[1]) == [0, 80]


def test_a_tiled_volume_goes_from_an_object_store_to_one(monkeypatch, tmp_path):
    write_ct()
    expected = [each.pixel_array for each in headers(derived(volume=True, lam=200, tile=16))]
    store, root = fsspec.filesystem("memory"), f"memory://{tmp_path.name}"
    store.put("in", f"{root}/in", recursive=True)
    monkeypatch.setattr("tvpipe.batch.building.working_copy._SAMPLES", 2000)
    monkeypatch.setattr("tvpipe.batch.building.headers._SMALL_SAMPLES", 0)
    recipe = {"steps": [{"denoise": {"volume": True, "lam": 200, "tile": 16}}], "format": "dicom"}
    assert not tvpipe.run(recipe, inputs=f"{root}/in", output=f"{root}/out").failed
    store.get(f"{root}/out/0.dcm.dicom", "fetched", recursive=True)
    np.testing.assert_array_equal([each.pixel_array for each in headers("fetched")], expected)
