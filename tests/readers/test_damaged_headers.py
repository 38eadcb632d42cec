"""Whatever a header says, reading ends soon, in an image or in an error that a person can read."""

import os
import struct
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

from tests.readers.test_microscopes import planes_of, write_stack
from tests.support.helpers import ROOT, opened, read
from tests.support.microscopes import (
    lif_image,
    period,
    tile,
    write_czi_tiles,
    write_lif_images,
    write_nd2_frames,
)
from tests.support.mutations import mutated
from tests.support.pictures import exif_block, write_bmp
from tests.writers.test_previews import EXIFS, LINES, RESOURCES
from tvpipe import ImageError
from tvpipe.image import Photo, exif
from tvpipe.readers.previews import without_previews
from tvpipe.storage import blaming_the_file

VALUES = np.random.default_rng(0).integers(0, 200, (4, 5, 6), "u2")
GREY, ROOM = VALUES[0].astype("u1"), " " * 40
PLANE = [(2, 1e-6, "m"), (1, 1e-6, "m")]


def write_samples():
    grey = {"photometric": "minisblack"}
    tifffile.imwrite("strips.tif", VALUES, rowsperstrip=2, metadata=None, **grey)
    tifffile.imwrite("shaped.tif", VALUES, compression="lzw", metadata={"a": ROOM}, **grey)
    tifffile.imwrite("tiles.tif", GREY, tile=(16, 16), compression="zlib", bigtiff=True)
    tifffile.imwrite("jpeg.tif", GREY, compression="jpeg", metadata=None)
    notes = {"axes": "TCYX", "finterval": 2, "min": 0, "max": 9, "note": f"{ROOM}."}
    tifffile.imwrite("imagej.tif", VALUES.reshape(2, 2, 5, 6), imagej=True, metadata=notes)
    notes = {"axes": "TYX", "Plane": {"DeltaT": [0, 1, 2, 3]}, "Description": f"{ROOM}."}
    tifffile.imwrite("a.ome.tif", VALUES, metadata=notes, **grey)
    write_stack("a_MMStack.tif", planes_of(0, 2), Frames=2, Positions=1, Interval_ms=5)
    tags = Image.Exif()
    tags[274], tags[34665] = 6, {36867: "1987:06:05 11:00:00"}
    for name in ("exif.tif", "a.jpg", "a.png"):
        Image.fromarray(GREY).convert("RGB").save(name, exif=tags.tobytes(), dpi=(300, 300))
    Image.fromarray(GREY).save("progressive.jpg", progressive=True)
    write_bmp("fields.bmp", VALUES[0], 16, masks=(0xF800, 0x7E0, 0x1F), length=124)
    runs = bytes.fromhex("0201 0003 1010 0000 0002 0301 0001")
    write_bmp("runs.bmp", GREY, 4, palette=[(0, 0, 0), (9, 0, 0)], coding=2, code=runs)
    np.save("a.npy", VALUES)
    tiles = [
        tile(VALUES[n], 7 * (n % 2), M=n % 2, T=n // 2, S=0, coding=5 * (n % 2)) for n in range(4)
    ]
    write_czi_tiles("a.czi", tiles, stamps=(1, 2))
    loops = [(1, period(2, 5)), (4, {"uiCount": 2, "dZStep": 1.0})]
    write_nd2_frames("a.nd2", VALUES[..., None], loops, columns={"AcqTimesCache": range(4)})
    write_lif_images("a.lif", a=lif_image(VALUES, [(4, 3, "s"), *PLANE]))


@pytest.mark.skipif(sys.platform != "linux", reason="it limits its memory as Linux does")
def test_mutated_files_give_an_image_or_a_readable_error():
    write_samples()
    command = [sys.executable, "-m", "tests.support.mutations", "100"]
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    done = subprocess.run(command, capture_output=True, text=True, env=environment)
    assert (done.returncode, done.stdout, os.listdir("damaged")) == (0, "", []), done.stderr


def test_mutated_notes_never_fail_or_grow():
    xmp = b'<a b:c="%s"><xmp:Thumbnails><d:e>%s</d:e></xmp:Thumbnails></a>' % (
        LINES[:80],
        LINES[:80],
    )
    nested = exif_block({274: 6, 700: xmp, 34377: RESOURCES[-99:], 34665: {40965: {1: 2}}})
    for seed in range(300):
        random = np.random.default_rng(seed)
        block, text, iptc = (
            mutated(each, random) for each in ([nested, EXIFS["minolta"]][seed % 2], xmp, RESOURCES)
        )
        found = without_previews(Photo(exif=exif.upright(block)[0], xmp=text, iptc=iptc))
        exif.packed(exif.directory_of(found.exif))
        assert len(found.exif) <= len(block)
        assert len(found.xmp) <= len(text)
        assert len(found.iptc) <= len(iptc) + 1


def little(*numbers, form="I"):
    return struct.pack(f"<{len(numbers)}{form}", *numbers)


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        (
            "strips.tif",
            little(256, 4, form="H") + little(1, 6),
            little(256, 4, form="H") + little(1, 2**30),
        ),
        ("imagej.tif", b"images=4\nchannels=2\nframes=2", b"images=99999999\nframes=99999"),
        (
            "a_MMStack.tif",
            little(256, 4, form="H") + little(1, 9),
            little(256, 4, form="H") + little(1, 10**6),
        ),
        ("a.ome.tif", b'SizeY="5"', b'SizeY="90000000"'),
        ("jpeg.tif", b"\x08\0\5\0\6", b"\x08\xff\0\xff\0"),
        ("a.jpg", b"\x08\0\5\0\6", b"\x08\x04\0\x04\0"),
        ("a.png", b"IHDR\0\0\0\6\0\0\0\5", b"IHDR\0\0\1\0\0\0\1\0"),
        ("fields.bmp", little(124, 6, 5), little(124, 2**30, 2**30)),
        ("runs.bmp", little(40, 6, 5), little(40, 2**15, 2**15)),
        ("a.npy", b"(4, 5, 6), }" + b" " * 12, b"(9999999999999, 5, 6), }"),
        ("a.npy", b"NUMPY\1\0", b"NUMPY\2\0"),
        ("a.czi", b"Y\0\0\0" + little(0, 5, 0, 5), b"Y\0\0\0" + little(0, 2**30, 0, 2**30)),
        (
            "a.nd2",
            "uiHeight\0".encode("utf-16-le") + little(5),
            "uiHeight\0".encode("utf-16-le") + little(2**30),
        ),
        ("a.lif", '"5" Origin="0"'.encode("utf-16-le"), '"999999999999"'.encode("utf-16-le")),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_header_that_claims_more_than_its_file_holds_is_truncated(name, old, new):
    write_samples()
    if name == "a.ome.tif":
        tifffile.tiffcomment(name, tifffile.tiffcomment(name).encode().replace(old, new))
    else:
        Path(name).write_bytes(Path(name).read_bytes().replace(old, new))
    with pytest.raises(ImageError, match="truncated"):
        read(name)


def test_a_hyperstack_whose_header_does_not_fit_is_a_stack_with_a_warning():
    write_samples()
    Path("a.tif").write_bytes(Path("imagej.tif").read_bytes().replace(b"frames=2", b"frames=9"))
    np.testing.assert_array_equal(read(), VALUES)
    assert "does not describe its pages" in opened().info.warnings[0]


@pytest.mark.parametrize(
    ("error", "cause"),
    [
        (KeyError(np.uint8(7)), "has a code that is not known (7)"),
        (
            KeyError("Pixel Size"),
            "it lacks an entry, or has a code that is not known ('Pixel Size')",
        ),
        (KeyError("no valid header was found"), "not supported: no valid header was found"),
        (ValueError(7), "did not expect (ValueError: 7)"),
        (IndexError((np.int64(1), np.float32(2))), "did not expect (IndexError: (1, 2.0))"),
        (AssertionError(), "did not expect (AssertionError)"),
        (EOFError(), "truncated or damaged"),
        (ValueError(f"mode {np.int32(9)!r} is unknown"), "not supported: mode 9 is unknown"),
    ],
)
def test_no_cause_is_a_bare_key_or_number(error, cause):
    with pytest.raises(ImageError) as caught, blaming_the_file("a.tif: "):
        raise error
    assert str(caught.value).startswith("a.tif: the file is ")
    assert cause in str(caught.value)
