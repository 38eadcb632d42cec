"""BMP files, against Pillow where it reads them."""

import struct
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

from tests.support.helpers import job, opened, read
from tests.support.pictures import write_bmp
from tvpipe import ImageError

RANDOM = np.random.default_rng(0)
NUMBERS = RANDOM.integers(0, 2**32, (13, 21))
COLOURS = RANDOM.integers(0, 256, (256, 3)).tolist()


def pillows(mode="RGB"):
    with Image.open("a.bmp") as picture:
        return np.moveaxis(np.array(picture.convert(mode)), -1, 0)


@pytest.mark.parametrize("depth", [1, 4, 8, 16, 24, 32])
@pytest.mark.parametrize("layout", [{}, {"is_top_down": True}, {"length": 12}, {"length": 124}])
def test_every_depth_and_header(depth, layout):
    palette = COLOURS[: 2**depth] if depth <= 8 else ()
    write_bmp("a.bmp", NUMBERS % 2**depth, depth, palette=palette, **layout)
    np.testing.assert_allclose(read("a.bmp"), pillows(), atol=depth == 16)
    assert opened("a.bmp").info.rgb


@pytest.mark.parametrize(
    ("depth", "masks", "length"),
    [(16, (0xF800, 0x7E0, 0x1F), 40), (32, (0xFF, 0xFF00, 0xFF0000, 0xFF000000), 108)],
)
def test_bit_fields_and_alpha(depth, masks, length):
    write_bmp("a.bmp", NUMBERS % 2**depth, depth, masks=masks, length=length)
    np.testing.assert_allclose(read("a.bmp"), pillows("RGBA"[: len(masks)]), atol=depth == 16)
    assert opened("a.bmp").info.alpha == (3,)[: len(masks) - 3]


def test_ten_bits_a_colour_are_not_cut_to_eight():
    write_bmp("a.bmp", NUMBERS, 32, masks=(1023 << 20, 1023 << 10, 1023))
    np.testing.assert_array_equal(np.rint(read("a.bmp")[2] / 65535 * 1023), NUMBERS % 1024)


@pytest.mark.parametrize("greys", [range(256), range(255, -1, -1), range(0, 256, 17), (0, 255)])
def test_a_palette_of_greys_is_one_channel(greys):
    indices, depth = NUMBERS % len(greys), len(greys).bit_length() - 1
    write_bmp("a.bmp", indices, depth, palette=[[grey] * 3 for grey in greys])
    np.testing.assert_array_equal(read("a.bmp"), np.array(greys)[indices])


@pytest.mark.parametrize(
    ("depth", "code"),
    [
        (8, "0207 0003 010203 00 0000  0002 0301 0209 0001"),
        (4, "0277 0003 1230 0000  0002 0301 0299 0001"),
    ],
)
def test_runs_literals_and_jumps(depth, code):
    expected = np.array([[0, 0, 0, 9, 9], [0, 0, 0, 0, 0], [7, 7, 1, 2, 3]])
    options = {"palette": [[n] * 3 for n in range(16)], "coding": 1 if depth == 8 else 2}
    write_bmp("a.bmp", expected, depth, code=bytes.fromhex(code), **options)
    np.testing.assert_array_equal(read("a.bmp"), expected)
    write_bmp("a.bmp", expected, depth, code=bytes.fromhex(code)[:-4], **options)
    with pytest.raises(ImageError, match="truncated"):
        read("a.bmp")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"coding": 4}, "a BMP in JPEG"),
        ({"coding": 4, "length": 64}, "OS/2's 24-bit runs"),
        ({"coding": 1}, "24 bits with compression 1"),
        ({"masks": (5, 2, 8)}, "bit masks 0x5"),
    ],
)
def test_other_kinds_are_refused_by_name(options, cause):
    write_bmp("a.bmp", NUMBERS % 256, 24, **options)
    with pytest.raises(ImageError, match=cause):
        read("a.bmp")


def test_an_embedded_profile_is_kept():
    write_bmp("a.bmp", NUMBERS % 256, 24, length=124)
    content = bytearray(Path("a.bmp").read_bytes())
    content[70:74], content[126:134] = b"DEBM", struct.pack("<II", len(content) - 14, 7)
    Path("a.bmp").write_bytes(content + b"profile")
    assert opened("a.bmp").info.annotations.photo.icc == b"profile"


def test_slices_are_a_stack_and_same_is_lossless():
    volume = RANDOM.integers(0, 256, (5, 18, 22), "u1")
    Path("in").mkdir()
    for z, values in enumerate(volume):
        Image.fromarray(values).save(f"in/bone_rec{z + 9:04}.bmp")
    Image.fromarray(volume[0, :7]).save("in/bone_spr.BMP", dpi=(600, 600))
    found = job("in", "out", stack="z", format="same", lam=1e9)
    assert sorted(found) == ["bone_rec0009.bmp.tif", "bone_spr.BMP.png"]
    np.testing.assert_array_equal(tifffile.imread("out/bone_rec0009.bmp.tif"), volume)
    with Image.open("out/bone_spr.BMP.png") as result:
        np.testing.assert_array_equal(result, volume[0, :7])
        assert result.info["dpi"] == pytest.approx((600, 600), abs=0.1)
