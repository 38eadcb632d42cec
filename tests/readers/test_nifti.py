"""NIfTI's variants, against the standard's own rules, nibabel and ITK."""

import gzip
import shutil
import struct
from pathlib import Path

import nibabel
import numpy as np
import pytest
import SimpleITK
import tifffile

import tvpipe
from tests.support.helpers import job, opened, pixels, read
from tests.support.instruments import write_dicom
from tvpipe.writers.nifti import _header

SAMPLES = Path(nibabel.__file__).parent / "tests/data"
COPY = {"lam": 1e12, "format": "nifti"}
OBLIQUE = np.array([[0, -2, 0, 30], [0.6, 0, -2.4, -7], [0.8, 0, 1.8, 11], [0, 0, 0, 1]])


def volume(shape=(12, 10, 4), kind=nibabel.Nifti1Image, dtype="i2", seed=0, **fields):
    values = np.random.default_rng(seed).integers(1, 900, shape).astype(dtype)
    image = kind(values, OBLIQUE)
    for name, value in fields.items():
        image.header[name] = value
    return image


def patch(path, **fields):
    """Set fields that nibabel would correct as it saves."""
    content = Path(path).read_bytes()
    header = nibabel.Nifti1Header(content[:348], check=False)
    for name, value in fields.items():
        header[name] = value
    Path(path).write_bytes(header.binaryblock + content[348:])


def copied(path, output="out", **options):
    [record] = job(path, output, **COPY | options).values()
    assert record["error"] is None
    return nibabel.load(f"{output}/{record['output']}")


@pytest.mark.parametrize("offset", [0, 100, 348, -16])
def test_voxels_never_start_inside_the_header(offset):
    (image := volume()).to_filename("a.nii")
    assert opened("a.nii").info.storage.reading == 1
    patch("a.nii", vox_offset=offset)
    np.testing.assert_array_equal(read("a.nii").T, image.dataobj)
    assert opened("a.nii").info.storage.reading == 2


def test_the_second_version_has_a_longer_header_and_shows_a_transfer_as_text():
    (image := volume(kind=nibabel.Nifti2Image)).to_filename("a.nii")
    content = Path("a.nii").read_bytes()
    Path("b.nii").write_bytes(content[:168] + bytes(8) + content[176:])
    np.testing.assert_array_equal(read("b.nii").T, image.dataobj)
    Path("c.nii").write_bytes(content.replace(b"\r\n", b"\n"))
    with pytest.raises(tvpipe.ImageError, match="transfer as text"):
        read("c.nii")


@pytest.mark.parametrize(
    ("intent", "shape"),
    [
        (("vector", (), "warp"), (12, 10, 4, 1, 3)),
        (("displacement vector", (), ""), (12, 10, 1, 1, 2)),
        (("f test", (3, 27.5), "faces"), (12, 10, 4)),
        (("neuroname", (), ""), (12, 10, 4)),
    ],
)
def test_an_intent_is_kept_or_named_as_dropped(intent, shape):
    image = volume(shape)
    image.header.set_intent(*intent)
    image.to_filename("a.nii.gz")
    job("a.nii.gz", "zarr", lam=1e12)
    for result in copied("a.nii.gz"), copied("zarr/a.nii.gz.ome.zarr", "back"):
        assert (result.header.get_intent(), result.shape) == (intent, shape)
    [record] = job("a.nii.gz", "tiff", lam=1e12, format="ome-tiff").values()
    assert any("dropped the NIfTI intent" in text for text in record["warnings"])


def series(unit, step, **fields):
    image = volume((12, 10, 4, 3), **fields)
    image.header.set_xyzt_units("mm", unit)
    image.header["pixdim"][4] = step
    image.to_filename("a.nii")


@pytest.mark.parametrize(
    ("unit", "name", "symbol"),
    [("usec", "microsecond", "µs"), ("msec", "millisecond", "ms"), ("sec", "second", "s")],
)
def test_a_time_keeps_its_unit_in_every_format(unit, name, symbol):
    series(unit, 500)
    for format_ in "ome-zarr", "ome-tiff", "tiff", "nifti":
        [result] = job("a.nii", format_, lam=1e12, format=format_)
        assert opened(f"{format_}/{result}").info.placement.step("t") == (500, name)
    with tifffile.TiffFile("ome-tiff/a.nii.ome.tif") as file:
        assert f'TimeIncrement="500.0" TimeIncrementUnit="{symbol}"' in file.ome_metadata
    with tifffile.TiffFile("tiff/a.nii.tif") as file:
        assert file.imagej_metadata["tunit"].encode().decode("unicode_escape") == symbol
    assert nibabel.load("nifti/a.nii.nii.gz").header.get_xyzt_units() == ("mm", unit)


@pytest.mark.parametrize("unit", ["hz", "ppm", "rads", "unknown"])
def test_a_step_that_is_no_known_time_never_becomes_seconds(unit):
    series(unit, 0.25, toffset=-3)
    header = copied("a.nii").header
    assert (header.get_xyzt_units()[1], header["pixdim"][4], header["toffset"]) == (unit, 0.25, -3)
    for format_ in "ome-tiff", "tiff":
        [record] = job("a.nii", format_, lam=1e12, format=format_).values()
        assert any("dropped the frame interval" in text for text in record["warnings"])
        assert "t" not in opened(f"{format_}/{record['output']}").info.placement.spacing


def test_slice_timing_is_kept_while_it_holds():
    timing = {"slice_code": 3, "slice_start": 0, "slice_end": 3, "slice_duration": 0.5}
    series("sec", 2, toffset=7, dim_info=0b111001, **timing)
    header = copied("a.nii", region="t=1:3,x=2:9").header
    assert header.get_slice_times() == (0, 1, 0.5, 1.5)
    assert (header["toffset"], header.get_dim_info()) == (9, (0, 1, 2))
    header = copied("a.nii", "cut", region="z=1:4").header
    assert [header[name] for name in timing] == [0] * 4
    assert header.get_dim_info() == (0, 1, 2)


def test_one_volume_keeps_its_repetition_time():
    image = volume(xyzt_units=2 + 16)
    image.header["pixdim"][4] = 2300
    image.to_filename("a.nii")
    header = copied("a.nii").header
    assert (header.get_xyzt_units(), header["pixdim"][4]) == (("mm", "msec"), 2300)


def test_a_rounded_quaternion_is_a_half_turn_and_a_wild_one_is_dropped():
    volume().to_filename("a.nii")
    turn = {"quatern_b": 0.7072, "quatern_c": 0.7072, "quatern_d": 0}
    patch("a.nii", qform_code=1, sform_code=0, pixdim=[1, 1, 2, 3, 1, 1, 1, 1], **turn)
    expected = [[0, 2, 0, 30], [1, 0, 0, -7], [0, 0, -3, 11]]
    np.testing.assert_allclose(copied("a.nii").affine[:3], expected, atol=1e-6)
    patch("a.nii", sform_code=2, quatern_d=0.9)
    info = opened("a.nii").info
    assert "qform was dropped" in info.warnings[0]
    assert (info.placement.orientation.code, info.placement.orientation.rigid_code) == (2, 0)


@pytest.mark.parametrize("codes", [(1, 0), (0, 1), (4, 1), (2, 2), (0, 0)])
def test_both_forms_keep_their_codes_even_with_a_shear(codes):
    sheared = OBLIQUE + np.outer([0, 0.3, 0, 0], [0, 0, 1, 0])
    header = volume().header
    header.set_sform(sheared, codes[0])
    header.set_qform(OBLIQUE * (1, 1, -1, 1), codes[1])
    nibabel.Nifti1Image(volume().dataobj, None, header).to_filename("a.nii")
    after = copied("a.nii").header
    assert (after["sform_code"], after["qform_code"]) == codes
    assert after.get_zooms() == header.get_zooms()
    for code, form in zip(codes, ("get_sform", "get_qform"), strict=True):
        if code:
            np.testing.assert_allclose(getattr(after, form)(), getattr(header, form)(), atol=1e-5)


def test_itk_opens_a_tilted_series_with_its_slices_in_their_own_plane():
    tilt = {"ImageOrientationPatient": [1, 0, 0, 0, 0.96, -0.28], "PixelSpacing": [0.5, 0.5]}
    for z in range(4):
        write_dicom(f"in/{z}.dcm", np.full((9, 9), 1024 + z, "u2"), (3, 4, 5 * z), **tilt)
    result = copied("in")
    assert result.get_sform()[:3, 2] == pytest.approx((0, 0, 5))
    image = SimpleITK.ReadImage(result.get_filename())
    assert image.GetSpacing() == pytest.approx((0.5, 0.5, 4.8))
    assert image.TransformIndexToPhysicalPoint((2, 8, 0)) == pytest.approx((4, 7.84, -1.12))


def test_a_real_tilted_series_lies_in_itk_as_dcm2niix_puts_it(shared_data):
    import dcm2niix

    folder = shared_data / "scanners/tilted-ct"
    dcm2niix.main(["-f", "theirs", "-o", ".", str(folder)], capture_output=True)
    ours, theirs = (
        SimpleITK.DICOMOrient(SimpleITK.ReadImage(path), "LPS")
        for path in (copied(folder).get_filename(), "theirs.nii")
    )
    for fact in "GetSize", "GetSpacing", "GetDirection", "GetOrigin":
        assert getattr(ours, fact)() == pytest.approx(getattr(theirs, fact)(), abs=1e-3)


@pytest.mark.parametrize(
    ("kind", "header", "voxels"),
    [
        (nibabel.Nifti1Pair, "a.hdr", "a.img"),
        (nibabel.Nifti1Pair, "a.hdr.gz", "a.img.gz"),
        (nibabel.Nifti1Pair, "a.hdr", "a.img.gz"),
        (nibabel.Nifti2Pair, "A.HDR", "A.IMG"),
    ],
)
def test_a_pair_is_one_input_however_it_is_named(kind, header, voxels):
    image = volume(kind=kind, dtype="u2")
    image.dataobj[0, 0, 0] = 0x8B1F  # These are gzip's first bytes.
    image.to_filename("plain.hdr")
    Path("in").mkdir()
    for name, half in (header, "plain.hdr"), (voxels, "plain.img"):
        content = Path(half).read_bytes()
        Path("in", name).write_bytes(gzip.compress(content) if name.endswith("gz") else content)
    np.testing.assert_array_equal(read(f"in/{voxels}").T, image.dataobj)
    result = copied(f"in/{voxels}", format="same")
    np.testing.assert_array_equal(result.dataobj, image.dataobj)
    np.testing.assert_allclose(result.affine, OBLIQUE, atol=1e-6)
    for inputs in "in", f"in/{header}", f"in/*{voxels[1:]}":
        summary = tvpipe.run(
            {"steps": ["denoise"]}, inputs=inputs, output="out", lam=1e12, format="same"
        )
        assert (summary.done, summary.up_to_date) == (0, 1)
    Path("in", voxels).write_bytes(Path("in", voxels).read_bytes()[:-40])
    assert voxels in job("in", "out", lam=1e12, format="same")[header]["error"]
    Path("in", voxels).unlink()
    assert "is missing" in job("in", "out", lam=1e12, format="same")[header]["error"]


@pytest.mark.parametrize("mask", ["masks", "masks/a.img"])
def test_a_pair_serves_as_a_mask(mask):
    values, marks = np.full((12, 10, 2), 50, "i2"), np.zeros((12, 10, 2), "u1")
    values[4, 4], marks[4, 4] = 900, 1
    Path("masks").mkdir()
    nibabel.Nifti1Pair(marks, OBLIQUE).to_filename("masks/a.img")
    nibabel.Nifti1Image(values, OBLIQUE).to_filename("a.nii")
    [name] = job("a.nii", "out", "inpaint", mask=mask)
    assert (pixels(f"out/{name}") == 50).all()


@pytest.mark.parametrize("suffix", ["nii", "hdr"])
def test_volumes_with_a_scale_each_are_stacked_as_true_values(suffix):
    Path("in").mkdir()
    kind = nibabel.Nifti1Pair if suffix == "hdr" else nibabel.Nifti1Image
    paths = [f"in/f-{t:03}.{suffix}" for t in range(3)]

    def truth():
        return np.stack([nibabel.load(path).get_fdata() for path in paths], -1)

    for t, path in enumerate(paths):
        volume(kind=kind, seed=t).to_filename(path)
        patch(path, scl_slope=0.5, scl_inter=2)
    result = copied("in", stack="t")
    assert (result.get_data_dtype(), result.dataobj.slope) == ("i2", 0.5)
    patch(paths[2], scl_slope=0.37, scl_inter=-9, srow_x=[0, -2, 0, 31])
    np.testing.assert_allclose(copied("in", stack="t").get_fdata(), truth(), atol=1e-4)
    last = Path(paths[2].replace("hdr", "img"))
    last.write_bytes(last.read_bytes()[:-2] + struct.pack("<h", 77))
    [record] = job("in", "out", stack="t", **COPY).values()
    assert nibabel.load(f"out/{record['output']}").dataobj[-1, -1, -1, -1] == pytest.approx(19.49)
    assert any("different places" in text for text in record["warnings"])


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("dtype", ["u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f4", "f8"])
def test_every_real_type_is_read_in_either_byte_order(dtype, order):
    values = np.arange(60).reshape(5, 4, 3).astype(order + dtype)
    header = nibabel.Nifti1Header(endianness=order)
    nibabel.Nifti1Image(values, OBLIQUE, header, dtype=values.dtype).to_filename("a.nii")
    np.testing.assert_array_equal(read("a.nii").T, values)
    assert opened("a.nii").info.dtype == values.dtype.name


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"datatype": 32}, "complex numbers: save their magnitude"),
        ({"datatype": 32, "intent_name": b"mrs_v0_9"}, "NIfTI-MRS"),
        ({"datatype": 1}, "single bits"),
        ({"datatype": 1536}, "128-bit floats"),
        ({"datatype": 7}, "the data type 7"),
        ({"dim": [6, 3, 2, 2, 2, 2, 2, 1]}, "up to five axes"),
        ({"dim": [3, 12, -10, 4, 1, 1, 1, 1]}, "damaged"),
        ({"dim": [3, 9000, 9000, 400, 1, 1, 1, 1]}, "truncated"),
    ],
)
def test_what_is_not_read_is_refused_by_name(fields, cause):
    volume().to_filename("a.nii")
    patch("a.nii", **fields)
    with pytest.raises(tvpipe.ImageError, match=cause):
        read("a.nii")


def test_real_cifti_and_analyze_files_are_named():
    with pytest.raises(tvpipe.ImageError, match="it is CIFTI"):
        read(SAMPLES / "row_major.dconn.nii")
    shutil.copy(SAMPLES / "analyze.hdr", "a.hdr")
    Path("a.img").write_bytes(bytes(2000))
    for name in "a.hdr", "a.img":
        with pytest.raises(tvpipe.ImageError, match=r"ANALYZE 7\.5.*convert it to NIfTI"):
            read(name)


def test_what_the_standard_calls_unused_is_ignored():
    (image := volume()).to_filename("a.nii")
    patch("a.nii", dim=[4, 12, 10, 4, 0, 0, 0, 0], scl_slope=2, scl_inter=np.nan, xyzt_units=2 + 64)
    np.testing.assert_array_equal(copied("a.nii").get_fdata(), 2 * image.dataobj)
    colours = np.ones((12, 10), [(each, "u1") for each in "RGB"])
    nibabel.Nifti1Image(colours, OBLIQUE).to_filename("b.nii")
    patch("b.nii", scl_slope=2, scl_inter=0)
    assert opened("b.nii").info.channels[0].calibration is None


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("kind", [nibabel.Nifti1Image, nibabel.Nifti2Image])
def test_any_header_gives_a_readable_cause_or_an_image_that_can_be_written(kind):
    image = volume((12, 10, 4, 2), kind, xyzt_units=10, dim_info=57, slice_code=1, intent_code=3)
    image.set_qform(OBLIQUE, 1)
    whole, random, outcomes = image.to_bytes(), np.random.default_rng(0), []
    fields = image.header.structarr.dtype.fields
    for number in range(500):
        content = bytearray(whole)
        for name in random.choice(list(fields), random.integers(1, 5)):
            dtype, start = fields[name][:2]
            start += dtype.base.itemsize * random.integers(dtype.itemsize // dtype.base.itemsize)
            new = random.bytes(dtype.base.itemsize)
            if dtype.base.kind in "uif" and random.random() < 0.6:
                odd = [0, 1, -1, 7, *([np.nan, np.inf, 1e-30] if dtype.base.kind == "f" else [])]
                new = np.array(random.choice(odd)).astype(dtype.base).tobytes()
            content[start : start + len(new)] = new
        Path(path := f"{number}.nii").write_bytes(content)
        try:
            read(path)
        except tvpipe.ImageError as error:
            assert "damaged or not supported" not in str(error)
            outcomes.append(False)
            continue
        info = opened(path).info
        written = _header(info)
        version = nibabel.Nifti2Header if len(written) > 352 else nibabel.Nifti1Header
        header = version(written[: version.sizeof_hdr])
        assert np.isfinite(header.get_best_affine()).all()
        assert np.prod(header.get_data_shape()) == np.prod(info.shape)
        outcomes.append(True)
    assert 0.5 < np.mean(outcomes) < 0.95
