"""Our walk through a DICOM header against pydicom's, and headers that are damaged or lie."""

import gzip
import io
import os
import re
import tracemalloc
from pathlib import Path

import imagecodecs
import nibabel
import numpy as np
import pydicom
import pytest
from pydicom import encaps, uid

from tests.support import dicom_files as files
from tests.support.dicom_files import save, series_in, values_of
from tests.support.helpers import job, read
from tvpipe import ImageError
from tvpipe.readers.dicom import pixels
from tvpipe.readers.dicom.header import Header
from tvpipe.storage import Location

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
PHILIPS = Path(nibabel.__file__).parent / "nicom/tests/data/philips_mprage.dcm.gz"
[VOLUME] = files.volumes(1, 4)


def compressed(syntax, encode, **options):
    file = files.enhanced(VOLUME, [0, 3, 6, 9])
    file.PixelData = encaps.encapsulate([bytes(encode(plane)) for plane in VOLUME], **options)
    file.file_meta.TransferSyntaxUID = syntax
    return file


@pytest.mark.parametrize("has_lengths", [False, True])
@pytest.mark.parametrize(
    "syntax",
    [uid.ImplicitVRLittleEndian, uid.ExplicitVRLittleEndian, uid.DeflatedExplicitVRLittleEndian],
)
def test_the_walk_finds_what_pydicom_does_in_a_real_header(syntax, has_lengths):
    file = pydicom.dcmread(io.BytesIO(gzip.decompress(PHILIPS.read_bytes())))
    del file.PerFrameFunctionalGroupsSequence[5:]
    file.set_pixel_data(files.volumes(1, 5)[0], "MONOCHROME2", 16)
    for element in (each for each in file.iterall() if each.VR == "SQ"):
        element.is_undefined_length = not has_lengths
        for each in element.value:
            each.is_undefined_length_sequence_item = not has_lengths
    file.file_meta.TransferSyntaxUID = syntax
    save("a.dcm", file)
    pairs = zip(
        Header(Location("a.dcm")).frames, file.PerFrameFunctionalGroupsSequence, strict=True
    )
    for ours, theirs in pairs:
        position = theirs.PlanePositionSequence[0].ImagePositionPatient
        assert list(ours["ImagePositionPatient"]) == position
        assert ours["EffectiveEchoTime"] == (theirs.MREchoSequence[0].EffectiveEchoTime,)
        assert ours["PhilipsBValueNumber"] == (theirs[0x2005140F][0][0x20051412].value,)
    slope = theirs.PixelValueTransformationSequence[0].RescaleSlope
    np.testing.assert_allclose(read("a.dcm"), file.pixel_array * slope, rtol=1e-6)


@pytest.mark.parametrize("fragments", [1, 3])
@pytest.mark.parametrize("has_bot", [False, True])
def test_frames_are_found_among_fragments(fragments, has_bot):
    options = {"fragments_per_frame": fragments, "has_bot": has_bot}
    save("a.dcm", compressed(uid.JPEGLSLossless, imagecodecs.jpegls_encode, **options))
    np.testing.assert_array_equal(read("a.dcm"), VOLUME)
    os.truncate("a.dcm", os.path.getsize("a.dcm") - 20)
    with pytest.raises(ImageError, match="truncated"):
        read("a.dcm")


def test_a_compressed_frame_is_decoded_once(shared_data, monkeypatch):
    decoded, decode = [], pixels.Pixels.frame
    monkeypatch.setattr(pixels.Pixels, "frame", lambda *a: decoded.append(a) or decode(*a))
    [record] = job(shared_data / "scanners/zero-filled-mri", "out", format="nifti").values()
    assert (record["status"], len(decoded)) == ("done", 1)


@pytest.mark.parametrize("kind", ["plain", "run lengths", "JPEG 2000", "frames", "slide"])
def test_a_header_that_claims_too_much_is_truncated_and_takes_no_room(kind):
    file = files.image(np.random.default_rng(0).integers(0, 9999, (512, 512), "u2"))
    if kind == "run lengths":
        file.compress(uid.RLELossless)
    elif kind == "JPEG 2000":
        file = compressed(uid.JPEG2000Lossless, imagecodecs.jpeg2k_encode)
    elif kind == "slide":
        file = files.slide(VOLUME[:1], TotalPixelMatrixRows=10**6, TotalPixelMatrixColumns=10**6)
    if kind != "slide":
        file.update(
            {"NumberOfFrames": 10**9} if kind == "frames" else {"Rows": 65535, "Columns": 65535}
        )
    save("a.dcm", file)
    tracemalloc.start()
    try:
        [record] = job("a.dcm", "out").values()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert "truncated" in record["error"]
    assert peak < 2**27


@pytest.mark.parametrize(
    ("tags", "cause"),
    [
        ({"PhotometricInterpretation": "HSV"}, r"photometric interpretation \(HSV"),
        ({"BitsAllocated": 12}, "packed in 12 bits"),
        ({"GridFrameOffsetVector": [0, 2]}, "GridFrameOffsetVector has 2 values for 4 frames"),
    ],
)
def test_a_variant_that_is_not_understood_is_refused_by_name(tags, cause):
    save("a.dcm", files.image(VOLUME, **tags))
    with pytest.raises(ImageError, match=cause):
        read("a.dcm")


def test_video_and_a_slope_that_is_no_number_are_refused():
    save("a.dcm", compressed(uid.MPEG4HP41, bytes))
    with pytest.raises(ImageError, match=r"transfer syntax, MPEG-4 .* is not supported"):
        read("a.dcm")
    save("a.dcm", files.image(VOLUME, RescaleSlope="2.125"))
    Path("b.dcm").write_bytes(Path("a.dcm").read_bytes().replace(b"2.125", b"2.1.5"))
    with pytest.raises(ImageError, match="RescaleSlope is no number"):
        read("b.dcm")


SAMPLES = {
    "enhanced": lambda: files.enhanced(VOLUME, [0, 3, 6, 9], files.OBLIQUE),
    "fragments": lambda: compressed(uid.JPEGLSLossless, imagecodecs.jpegls_encode),
    "mosaic": lambda: files.siemens_mosaic(VOLUME),
    "grid": lambda: files.uih_grid(VOLUME),
    "slide": lambda: files.slide(VOLUME[:1], (4, 8)),
}


@pytest.mark.parametrize("name", SAMPLES)
def test_a_damaged_header_gives_an_image_or_a_cause(name):
    save("in/a.dcm", SAMPLES[name]())
    whole, random, causes = Path("in/a.dcm").read_bytes(), np.random.default_rng(0), []
    for number in range(int(os.environ.get("TVPIPE_TEST_MUTATIONS", 150))):
        content = bytearray(whole)
        for at in random.integers(132, whole.rindex(b"\xe0\x7f\x10\0") + 60, random.integers(1, 4)):
            content[at] = random.choice([0, 255, 48, random.integers(256)])
        Path("in/a.dcm").write_bytes(content[: len(content) if number % 8 else at])
        os.utime("in/a.dcm", ns=(number, number))
        try:
            for each in series_in("in"):
                assert values_of(each).size <= 3 * len(whole)
                assert np.isfinite(list(each.info.placement.spacing.values())).all()
        except ImageError as error:
            causes.append(str(error))
    assert 0 < len(causes) <= number
    assert all(len(re.findall("[a-z]{2,} ", each.rpartition("supported:")[2])) for each in causes)
