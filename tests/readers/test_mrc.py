"""MRC's variants: each is read as its own programs read it, or refused by name."""

import bz2
import gzip
import os
import pickle
import struct
from pathlib import Path

import mrcfile
import numpy as np
import pytest
from mrcfile.dtypes import get_ext_header_dtype

import tvpipe
from tests.support.helpers import job, opened, pixels, read, rms
from tests.support.mrc_files import IMOD, write_mrc
from tvpipe.image import MrcHeader, parse_part
from tvpipe.readers import close_all
from tvpipe.writers.mrc.header import header_of

RANDOM = np.random.default_rng(5)
VOLUME = RANDOM.normal(size=(5, 12, 14)).astype("f4")
BYTES = RANDOM.integers(60, 220, VOLUME.shape).astype("u1")
COUNTS = RANDOM.integers(0, 16, (3, 6, 10)).astype("u1")
ANGLES = (-40.5, -20.25, 0.0, 20.0, 41.0)
OLD = {"old_origin": (0, 0, 0)}


@pytest.mark.parametrize(
    ("fields", "dtype"),
    [
        ({}, "u1"),
        ({"version": 20140}, "u1"),
        ({"range": (-1, 219)}, "u1"),
        ({"range": (-128, 128)}, "i1"),
        ({"range": (-128, 127)}, "i1"),
        ({"range": (-128, 127), "imod": (IMOD, 0)}, "u1"),
        ({"imod": (IMOD, 1)}, "i1"),
        ({"imod": (0, 1)}, "u1"),
        ({"range": (0, -1), "version": 20140}, "i1"),
        ({"range": (0, 0), **OLD}, "u1"),
    ],
)
def test_bytes_are_signed_or_not_as_the_header_says(fields, dtype):
    write_mrc("a.mrc", BYTES, **fields)
    np.testing.assert_array_equal(read("a.mrc"), BYTES.view(dtype), strict=True)
    info = opened("a.mrc").info
    was_signed_before = dtype == "u1" and fields.get("imod", (0,))[0] != IMOD
    assert (info.storage.reading, info.warnings) == (2 if was_signed_before else 1, ())


def test_bytes_of_which_nothing_is_said_give_a_warning():
    write_mrc("a.mrc", BYTES, range=(0, 0))
    assert "whether its bytes are signed" in opened("a.mrc").info.warnings[0]


def test_unsigned_bytes_around_128_are_denoised_as_the_same_values_in_npy():
    clean = np.add.outer(np.linspace(100, 130, 96), np.linspace(0, 30, 80))
    noisy = RANDOM.normal(clean, 8).round().astype("u1")
    write_mrc("a.mrc", noisy[None], group=0)
    np.save("a.npy", noisy)
    job(["a.mrc", "a.npy"], "out", format="same")
    result = mrcfile.read("out/a.mrc.mrc")
    np.testing.assert_array_equal(result, pixels("out/a.npy.ome.zarr"))
    assert rms(result - clean) < 2


def paired(counts):
    even = np.pad(counts, [(0, 0), (0, 0), (0, counts.shape[2] % 2)])
    return even[..., 0::2] + 16 * even[..., 1::2]


@pytest.mark.parametrize("width", [10, 9, 1])
def test_mode_101_has_two_pixels_a_byte_and_pads_each_row(width):
    counts = COUNTS[..., :width]
    write_mrc("a.mrc", paired(counts), mode=101, counts=(width, 6, 3))
    np.testing.assert_array_equal(read("a.mrc"), counts)
    job("a.mrc", "out", format="same", lam=1e12)
    np.testing.assert_array_equal(mrcfile.read("out/a.mrc.mrc"), counts.astype("i1"), strict=True)


def test_imods_flag_of_packed_bytes_doubles_the_width_and_is_cleared_in_the_result():
    write_mrc("a.mrc", paired(COUNTS), imod=(IMOD, 16))
    np.testing.assert_array_equal(read("a.mrc"), COUNTS)
    job("a.mrc", "out", format="same", lam=1e12)
    np.testing.assert_array_equal(read("out/a.mrc.mrc"), COUNTS)
    with mrcfile.open("out/a.mrc.mrc") as file:
        assert (file.voxel_size.tolist(), file.header.mx) == ((2, 2, 2), 10)


@pytest.mark.parametrize(("columns", "width"), [(3838, 7676), (3000, 3000)])
def test_serialems_label_of_packed_bytes_counts_only_at_a_cameras_size(columns, width):
    label = b"SerialEMCCD: Dose frac. image, 4 bits packed"
    write_mrc("a.mrc", BYTES, counts=(columns, 7420, 1), labels=1, label=label)
    os.truncate("a.mrc", 1024 + columns * 7420)
    assert opened("a.mrc").info.own_shape == (7420, width)


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("dtype", ["i2", "u2", "f2", "f4"])
def test_the_byte_order_is_found_without_a_stamp_or_axes(dtype, order):
    write_mrc("a.mrc", BYTES.astype(dtype), order=order, axes=(0, 0, 0), machine=b"")
    np.testing.assert_array_equal(read("a.mrc"), BYTES.astype(dtype), strict=True)


def test_colour_is_read_and_goes_back_in_its_mode():
    colours = RANDOM.integers(0, 256, (2, 6, 7, 3)).astype("u1")
    write_mrc("a.mrc", colours, mode=16)
    assert opened("a.mrc").info.rgb
    np.testing.assert_array_equal(read("a.mrc"), np.moveaxis(colours, -1, 0))
    job("a.mrc", "out", format="same", lam=1e12)
    assert Path("out/a.mrc.mrc").read_bytes()[1024:] == colours.tobytes()


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"mode": 3}, "complex"),
        ({"mode": 4}, "complex"),
        ({"mode": 7}, "mode is 7"),
        ({"mode": 6002}, "MRCZ"),
        ({"mode": 0, "imod": (IMOD, 17)}, "signed, and also pairs"),
        ({"creator": -16224, "wavelengths": 3, **OLD}, "DeltaVision"),
        ({"next": -8}, "extended header of -8 bytes"),
        ({"next": 2**31 - 1}, "truncated"),
        ({"counts": (65535, 65535, 100)}, "truncated"),
        ({"group": 401, "sampling": (14, 12, 2)}, "do not divide"),
    ],
)
def test_what_is_not_understood_is_refused_by_name(fields, cause):
    write_mrc("a.mrc", VOLUME, **fields)
    with pytest.raises(tvpipe.ImageError, match=cause):
        read("a.mrc")


@pytest.mark.parametrize(
    ("name", "fields", "axes"),
    [
        ("a.mrc", {"group": 0}, "zyx"),
        ("a.mrc", {"group": 0, "sampling": (14, 12, 1)}, "tyx"),
        ("a.MRCS", {"group": 0}, "tyx"),
        ("a.mrcs", {}, "tyx"),
        ("a.mrcs", {"group": 401, "sampling": (14, 12, 2)}, "tzyx"),
        ("a.ccp4", {"group": 2018, "sampling": (40, 40, 40)}, "zyx"),
    ],
)
def test_sections_are_frames_or_slices_and_the_result_reads_alike(name, fields, axes):
    write_mrc(name, VOLUME[:4], **fields)
    [record] = job(name, "out", format="same", lam=1e12).values()
    os.rename(f"out/{record['output']}", "renamed.mrc")
    before, after = opened(name).info, opened("renamed.mrc").info
    assert (before.axes, after.axes, after.shape) == (axes, axes, before.shape)
    with mrcfile.open(name) as old, mrcfile.open("renamed.mrc") as new:
        assert new.voxel_size == old.voxel_size


def fei_records(kind, order="<"):
    records = np.zeros(len(ANGLES), get_ext_header_dtype(kind, order))
    records["Metadata size"], records["Alpha tilt"] = records.itemsize, ANGLES
    return records.tobytes()


def packed(form, values):
    return b"".join(struct.pack(form, *each) for each in values)


SERIALEM = [(round(100 * each), 7, 8) for each in ANGLES]
TILT_SERIES = {
    "FEI1": (fei_records(b"FEI1"), {"kind": b"FEI1", "version": 20140}),
    "FEI2": (fei_records(b"FEI2") + bytes(888), {"kind": b"FEI2", "version": 20140}),
    "SERI": (packed("<3h", SERIALEM), {"kind": b"SERI", "version": 20140, "record": (6, 5)}),
    "big-endian, untyped": (packed(">3h", SERIALEM), {"record": (6, 5), "order": ">"}),
    "Agard": (packed("<i2f", [(9, each, 1) for each in ANGLES]), {"record": (1, 2)}),
    "old FEI": (
        packed("<f124x", zip(ANGLES)).ljust(131072, b"\0"),
        {"record": (128, 32), **OLD},
    ),
}


@pytest.mark.parametrize("kind", TILT_SERIES)
def test_a_tilt_series_is_frames_with_their_angles_and_a_region_keeps_its_own(kind):
    extended, fields = TILT_SERIES[kind]
    write_mrc("a.st", VOLUME, extended, group=0, **fields)
    info = opened("a.st").info
    assert (info.axes, info.annotations.frame_values[0].values) == ("tyx", ANGLES)
    assert len(pickle.dumps(info)) < 4000
    [record] = job("a.st", "out", format="same", lam=1e12, region="t=1:4", residual=True).values()
    assert not [each for each in record["warnings"] if "angle" in each or "header" in each]
    for name in "out/a.st.mrc", "out/a.st.residual.mrc":
        assert opened(name).info.annotations.frame_values[0].values == ANGLES[1:4]
    slices = opened("a.st", axes="zyx", part=parse_part("z=3:")).info
    assert slices.annotations.frame_values[0].values == ANGLES[3:]


def test_a_gain_reference_is_too_large_to_pass_on():
    write_mrc("a.mrc", VOLUME, RANDOM.bytes(2**21))
    np.testing.assert_array_equal(read("a.mrc"), VOLUME)
    assert "extended header was dropped" in opened("a.mrc").info.warnings[0]


@pytest.mark.parametrize(
    ("fields", "corner"),
    [
        ({"origin": (10, 20, 30)}, [10, 20, 30]),
        ({"origin": (10, 20, 30), "imod": (IMOD, 0)}, [-10, -20, -30]),
        ({"origin": (10, 20, 30), "imod": (IMOD, 4)}, [10, 20, 30]),
        ({"origin": (10, 20, 30), "imod": (IMOD, 0), "version": 20140}, [10, 20, 30]),
        ({"origin": (10, 20, 30), "signature": b""}, [10, 20, 30]),
        ({"old_origin": (30, 10, 20)}, [-10, -20, -30]),
        ({"origin": (3e30, np.nan, 0), "starts": (1, 2, 3)}, [2, 4, 6]),
    ],
)
def test_the_origin_has_the_sense_that_its_writer_gave_it(fields, corner):
    write_mrc("a.rec", VOLUME, **fields)
    position = opened("a.rec").info.placement.position
    assert [position[axis].value for axis in "xyz"] == corner


def test_an_old_file_is_found_in_a_folder_by_its_content():
    Path("in").mkdir()
    write_mrc("in/a.rec", VOLUME, **OLD)
    Path("in/linker.map").write_text("0x0400 .text main.o\n" * 100)
    assert list(job("in", "out", lam=1e12)) == ["a.rec.ome.zarr"]


def test_sections_that_the_header_leaves_out_give_a_warning():
    write_mrc("a.mrc", VOLUME, counts=(14, 12, 3))
    assert "leaves out the last 1344 bytes" in opened("a.mrc").info.warnings[0]


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress])
def test_a_packed_file_is_read_or_called_truncated(pack):
    def packed_file(name, data, keep=1.0, **fields):
        write_mrc(name, data, b"X,Y,Z".ljust(80), **fields)
        whole = pack(Path(name).read_bytes())
        Path(name).write_bytes(whole[: round(keep * len(whole))])
        return name

    np.testing.assert_array_equal(read(packed_file("a.mrc", VOLUME)), VOLUME)
    assert not read(packed_file("empty.mrc", np.zeros((8, 512, 512), "i2"))).any()
    for name in (
        packed_file("cut.mrc", VOLUME, keep=0.8),
        packed_file("short.mrc", VOLUME, counts=(14, 12, 6)),
        packed_file("huge.mrc", VOLUME, counts=(65535, 65535, 999)),
    ):
        with pytest.raises(tvpipe.ImageError, match="truncated"):
            read(name)


def test_a_width_that_looks_like_gzip_is_a_width():
    write_mrc("a.mrc", np.ones((1, 2, 0x8B1F), "i2"))
    assert read("a.mrc").sum() == 2 * 0x8B1F


WORDS = [0, 1, 2, 3, -1, -2, 6, 16, 101, 401, 20140, IMOD, 2**31 - 1, -(2**31), 0x7F800000, 0x20001]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(len(TILT_SERIES)))
def test_any_header_is_refused_with_a_cause_or_gives_a_result_that_reads_alike(seed):
    random, (extended, fields) = np.random.default_rng(seed), list(TILT_SERIES.values())[seed]
    write_mrc("sound.mrc", VOLUME, extended, group=seed % 2, **fields)
    sound, results = np.fromfile("sound.mrc", "u1"), 0
    for _ in range(80):
        content = sound.copy()
        words = content[:1056].view(fields.get("order", "<") + "i4")
        for place in random.choice([*range(58), 256, 257], random.integers(1, 6)):
            words[place] = random.choice([*WORDS, random.integers(-(2**31), 2**31)])
        content.tofile("a.mrc")
        close_all()
        try:
            values = read("a.mrc")
        except tvpipe.ImageError as error:
            assert "damaged or not supported" not in str(error) and "np." not in str(error)
            continue
        part = parse_part("x=1:") if values.shape[-1] > 1 else ()
        info = opened("a.mrc", part=part).info
        header = header_of(info)
        assert MrcHeader(header.main).byte_order == header.byte_order
        Path("b.mrc").write_bytes(header.main + header.extended + bytes(4 * info.nbytes))
        again = opened("b.mrc").info
        assert again.shape == info.shape
        assert again.annotations.mrc.is_top_down == info.annotations.mrc.is_top_down
        results += 1
    assert results > 25


@pytest.mark.parametrize(("unmarked", "marked"), [(-128, -127), (-128, 127), (0, 1)])
@pytest.mark.parametrize("name", ["a.mrc", "a.mrcs"])
def test_a_mask_of_imods_signed_bytes_marks_only_what_imod_shows(name, unmarked, marked):
    bead = np.zeros(VOLUME.shape, bool)
    bead[1:3, 4:7, 5:8] = True
    write_mrc(name, np.where(bead, -50, VOLUME))
    write_mrc("mask.mrc", np.where(bead, marked, unmarked).astype("i1"), imod=(IMOD, 1))
    job(name, "out", "inpaint", mask="mask.mrc", format="same")
    result = mrcfile.read(f"out/{name}.mrc")
    np.testing.assert_array_equal(result[~bead], VOLUME[~bead])
    assert result[bead].min() > VOLUME.min()


def test_bzip2_is_found_in_a_folder():
    Path("in").mkdir()
    mrcfile.new("in/a.map.bz2", BYTES, compression="bzip2").close()
    assert not job("in", "out", lam=1e12)["a.map.bz2.ome.zarr"]["warnings"]
    np.testing.assert_array_equal(pixels("out/a.map.bz2.ome.zarr"), BYTES)


def test_slices_of_unsigned_bytes_are_one_stack_however_dim_some_are():
    Path("in").mkdir()
    planes = np.arange(4, dtype="u1")[:, None, None] * 70 + np.eye(9, 12, dtype="u1")
    for z, plane in enumerate(planes):
        with mrcfile.new(f"in/s{z}.mrc", plane.view("i1")) as file:
            file.header.dmin, file.header.dmax = plane.min(), plane.max()
    [name] = job("in", "out", stack="z", lam=1e12)
    np.testing.assert_array_equal(pixels(f"out/{name}"), planes)
