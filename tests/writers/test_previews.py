"""No result carries a picture of its input, and all other notes stay."""

import base64
import io
import struct
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr
from PIL import Image

from tests.support.helpers import job, opened
from tests.support.pictures import exif_block

SCENE = np.random.default_rng(0).integers(90, 110, (32, 48, 3), "u1")
SCENE[10:20, 10:20] = (255, 0, 0)


def encoded(kind):
    file = io.BytesIO()
    Image.fromarray(SCENE[::2, ::2]).save(file, kind)
    return file.getvalue()


JPEG, PNG, RAW = encoded("JPEG"), encoded("PNG"), SCENE[::2, ::2].tobytes()
CAPTION = {270: b"a caption\0"}


def photo_of(path):
    return opened(path).info.annotations.photo


def shows_the_scene(data):
    pieces = [each[-90:-60] for each in (JPEG, PNG, RAW)]
    return any(piece in data for piece in pieces)


def resource(number, data):
    return struct.pack(">4sHxxI", b"8BIM", number, len(data)) + data + bytes(len(data) % 2)


def write_jpeg(*segments):
    file = io.BytesIO()
    Image.fromarray(SCENE).save(file, "JPEG", quality=95)
    framed = (struct.pack(">BBH", 255, mark, len(data) + 2) + data for mark, data in segments)
    Path("a.jpg").write_bytes(file.getvalue()[:2] + b"".join(framed) + file.getvalue()[2:])


EXIFS = {
    "thumbnail": exif_block(CAPTION, {513: JPEG, 514: len(JPEG)}),
    "uncompressed": exif_block(CAPTION, {273: RAW, 279: len(RAW)}, ">"),
    "left behind": exif_block(CAPTION) + RAW,
    "first directory": exif_block(CAPTION | {513: JPEG, 330: {273: RAW}, 20507: RAW}),
    "maker": exif_block(CAPTION | {34665: {37500: b"Maker\0" + JPEG + PNG + b"lens"}}),
    "minolta": exif_block(CAPTION | {34665: {37500: b"\2" + JPEG[1:-9]}}),
    "photoshop": exif_block(CAPTION | {34377: resource(1036, RAW)}),
}


@pytest.mark.parametrize("name", ["a.jpg", "a.png"])
@pytest.mark.parametrize("kind", EXIFS)
def test_exif_loses_its_pictures_and_keeps_the_rest(kind, name):
    Image.fromarray(SCENE).save(name, exif=b"Exif\0\0" + EXIFS[kind])
    block, tags = photo_of(name).exif, Image.Exif()
    assert shows_the_scene(EXIFS[kind])
    assert not shows_the_scene(block)
    tags.load(block)
    assert tags[270] == CAPTION[270]
    assert not tags.get_ifd(-1)
    for kept in (b"Maker\0", b"lens"):
        assert block.find(kept) == EXIFS[kind].find(kept)


def test_notes_with_no_picture_stay_byte_for_byte():
    noise = np.random.default_rng(0).bytes(30_000) + b"\xff\xd8\xff\xe0 only a coincidence"
    block = exif_block(CAPTION | {34665: {37500: noise, 40965: {2: b"0100."}}, 34853: {1: 78}})
    block = block.replace(struct.pack("<HH", 270, 7), struct.pack("<HH", 270, 129))
    xmp, iptc = b'<a dc:title="BMW at dusk" a:b="QUJD"><c:d>1</c:d></a>', resource(1005, b"odd")
    write_jpeg((0xE1, b"Exif\0\0" + block), (0xE1, XMP + xmp), (0xED, PHOTOSHOP + iptc))
    found = photo_of("a.jpg")
    assert (found.exif, found.xmp, found.iptc) == (block, xmp, iptc)


XMP, PHOTOSHOP = b"http://ns.adobe.com/xap/1.0/\0", b"Photoshop 3.0\0"
LINES = base64.encodebytes(JPEG).replace(b"\n", b"&#xA;")


@pytest.mark.parametrize(
    ("attribute", "element"),
    [
        (b"", b"<xmp:Thumbnails><rdf:li g:width='9' g:image='%s'/></xmp:Thumbnails>" % LINES),
        (b"", b"<any:name>\n%s</any:name>" % LINES),
        (b"", b"<any:name><![CDATA[%s]]></any:name>" % base64.encodebytes(encoded("WEBP"))),
        (b' GDepth:Data="%s"' % base64.b64encode(RAW), b""),
        (b" any:name='data:image/png;base64,%s'" % base64.b64encode(PNG), b""),
    ],
    ids=range(5),
)
def test_xmp_loses_only_its_pictures(attribute, element):
    text = b'<rdf:Description dc:a="Ann"%s><xmp:Thumbnails/>%s<dc:b>Bo</dc:b></rdf:Description>'
    write_jpeg((0xE1, XMP + text % (attribute, element)))
    assert photo_of("a.jpg").xmp == text % (b"", b"")


CREDIT = b"\x1c\x02\x6e\0\3Ann"
RESOURCES = (
    resource(1036, bytes(28) + JPEG)
    + resource(1028, b"\x1c\x02\xca\x80\2" + len(RAW).to_bytes(2) + RAW + CREDIT)
    + resource(1033, RAW)
)


def test_photoshops_resources_lose_only_their_pictures():
    tags = [(34377, 1, len(RESOURCES), RESOURCES)]
    tifffile.imwrite("a.tif", SCENE, extratags=tags)
    write_jpeg((0xED, PHOTOSHOP + RESOURCES[:99]), (0xED, PHOTOSHOP + RESOURCES[99:]))
    assert photo_of("a.jpg").iptc == photo_of("a.tif").iptc == resource(1028, CREDIT)


@pytest.mark.parametrize("format_", ["same", "png", "tiff", "ome-zarr"])
def test_an_inpainted_object_is_nowhere_in_the_result(format_):
    maker = {34665: {37500: b"Maker\0" + JPEG}}
    write_jpeg(
        (0xE0, b"JFXX\0\x10" + JPEG),
        (0xE1, b"Exif\0\0" + exif_block(CAPTION | maker, {513: JPEG, 514: len(JPEG)})),
        (0xE2, b"MPF\0" + exif_block({45057: 2})),
        (0xED, PHOTOSHOP + RESOURCES + resource(1058, EXIFS["uncompressed"])),
    )
    Path("a.jpg").write_bytes(Path("a.jpg").read_bytes() + JPEG)
    Image.fromarray(np.pad(np.full((22, 22), 255, "u1"), ((4, 6), (4, 22)))).save("mask.png")
    [name] = job("a.jpg", "out", "inpaint", mask="mask.png", format=format_)
    result = opened(f"out/{name}")
    assert result.read(result.info.whole).max() < 160
    kept = result.info.annotations.photo
    assert b"Maker" in kept.exif
    files = [each.read_bytes() for each in Path("out").rglob("*") if each.is_file()]
    assert not any(map(shows_the_scene, [*files, kept.exif, kept.iptc]))


def test_a_thumbnail_that_an_earlier_release_stored_goes_too():
    write_jpeg()
    job("a.jpg", "out", lam=9)
    group = zarr.open_group("out/a.jpg.ome.zarr")
    photo = {"exif": base64.urlsafe_b64encode(EXIFS["thumbnail"]).decode()}
    group.attrs["tvpipe"] = group.attrs["tvpipe"] | {"photo": photo}
    kept = photo_of("out/a.jpg.ome.zarr").exif
    assert (b"a caption" in kept, shows_the_scene(kept)) == (True, False)
