"""An MRC result means what its input meant, to mrcfile and by IMOD's rules."""

import itertools
import os
from pathlib import Path

import mrcfile
import numpy as np
import pytest

from tests.support.helpers import job, opened
from tests.support.mrc_files import (
    IMOD,
    extended_of,
    field,
    imod_corner,
    imod_turns_over,
    write_mrc,
)
from tvpipe.storage import Location
from tvpipe.writers import FORMATS, Damaged
from tvpipe.writers.formats import check_file

VOLUME = np.random.default_rng(6).integers(-900, 900, (5, 12, 14)).astype("i2")
SYMMETRY = b"".join(each.ljust(80) for each in (b"X,Y,Z", b"-X,Y+1/2,-Z"))
CRYSTAL = {
    "group": 4,
    "sampling": (30, 44, 50),
    "cell": (21.3, 35.7, 41.1),
    "angles": (90, 104, 90),
}
RECORDS = b"".join(bytes([n + 1]) * 8 for n in range(5))
FEI = b"".join(b"\0\3\0\0" + bytes(763) + bytes([n]) for n in range(5))
HEADERS = {
    "IMOD's old origin": (b"", {"imod": (IMOD, 0), "origin": (50, -60, 70), "group": 0}),
    "IMOD's new origin": (b"", {"imod": (IMOD, 5), "origin": (50, -60, 70)}),
    "no version": (b"", {"origin": (50, -60, 70)}),
    "origin and indices": (b"", {"origin": (2, 4, 6), "starts": (1, 2, 3), "version": 20140}),
    "FEI's": (FEI, {"kind": b"FEI1", "version": 20140, "group": 0}),
    "FEI's, turned by IMOD": (FEI, {"kind": b"FEI1", "version": 20140, "imod": (IMOD, 4)}),
    "inverted rows": (b"", {"axes": (1, -2, 3)}),
    "crystal": (SYMMETRY, {**CRYSTAL, "starts": (-3, 4, 0), "axes": (3, 1, 2)}),
    "big-endian": (RECORDS, {"record": (0, 2), "order": ">"}),
    "unknown records": (RECORDS, {"kind": b"ABCD", "version": 20141}),
    "labelled": (b"", {"labels": 1, "label": b"Chimera rotation: 0 0 1 30"}),
}
KEPT = ("counts", "starts", "sampling", "cell", "angles", "axes", "group", "record")


def same(name="a.mrc", output="out", **options):
    [record] = job(name, output, **{"format": "mrc", "lam": 1e12, **options}).values()
    return f"{output}/{record['output']}", record["warnings"]


def assert_means_the_same(before, after):
    for name in (*KEPT, "origin", "labels", "label"):
        assert field(after, name) == field(before, name), name
    if any(field(before, "kind")):
        assert field(after, "kind") == field(before, "kind")
    for meaning in extended_of, imod_corner, imod_turns_over:
        assert meaning(after) == meaning(before)


@pytest.mark.parametrize("kind", HEADERS)
def test_a_result_and_its_residual_keep_the_header(kind):
    extended, fields = HEADERS[kind]
    write_mrc("a.mrc", VOLUME, extended, **fields)
    result, warnings = same(dtype="float32", residual=True)
    assert warnings == []
    np.testing.assert_allclose(mrcfile.read(result), VOLUME, atol=0.01)
    assert_means_the_same("a.mrc", result)
    assert_means_the_same("a.mrc", "out/a.mrc.residual.mrc")


@pytest.mark.parametrize("kind", ["IMOD's old origin", "FEI's", "crystal"])
def test_the_header_comes_back_from_an_ome_zarr(kind):
    extended, fields = HEADERS[kind]
    write_mrc("a.mrc", VOLUME, extended, **fields)
    result, warnings = same(same(output="between", format="ome-zarr")[0])
    assert warnings == []
    assert_means_the_same("a.mrc", result)


@pytest.mark.parametrize("axes", list(itertools.permutations((1, 2, 3))))
def test_a_region_keeps_the_order_of_the_axes_and_its_place_in_the_cell(axes, monkeypatch):
    monkeypatch.setattr("tvpipe.writers.mrc.file._SLAB", 100)
    write_mrc("a.mrc", VOLUME, SYMMETRY, axes=axes, **CRYSTAL)
    result, warnings = same(region="x=1:,y=2:,z=3:")
    columns, rows, sections = axes
    np.testing.assert_array_equal(mrcfile.read(result), VOLUME[sections:, rows:, columns:])
    assert (field(result, "starts"), field(result, "origin"), warnings) == (axes, (0, 0, 0), [])
    assert all(field(result, name) == field("a.mrc", name) for name in (*CRYSTAL, "axes"))
    assert (extended_of(result), field(result, "kind")) == (SYMMETRY, b"CCP4")
    assert mrcfile.validate(result)


@pytest.mark.parametrize(
    ("fields", "is_disputed"),
    [
        ({}, False),
        ({"imod": (IMOD, 0)}, False),
        ({"imod": (IMOD, 0), "origin": (50, -60, 70)}, True),
        ({"imod": (IMOD, 4), "origin": (50, -60, 70)}, False),
        ({"version": 20140, "origin": (50, -60, 70)}, False),
    ],
)
def test_a_region_lies_in_imod_where_it_lay_and_has_its_own_records(fields, is_disputed):
    write_mrc("a.mrc", VOLUME, RECORDS, record=(0, 2), **fields)
    result, warnings = same(region="x=1:,y=2:,z=3:")
    assert imod_corner(result) == tuple(np.add(imod_corner("a.mrc"), (2, 4, 6)))
    assert (field(result, "sampling"), field(result, "cell")) == ((13, 10, 2), (26, 20, 4))
    assert (extended_of(result), field(result, "kind")) == (RECORDS[24:], b"AGAR")
    assert ["cannot keep its place" in each for each in warnings] == [True] * is_disputed


def test_a_region_of_a_stack_of_volumes_has_the_records_of_its_sections():
    records = bytes(range(1, 25))
    data = np.concatenate([VOLUME, VOLUME[:1]])
    write_mrc("a.mrc", data, records, record=(1, 0), group=401, sampling=(14, 12, 3))
    result, _ = same(region="z=1:")
    np.testing.assert_array_equal(mrcfile.read(result), data.reshape(2, 3, 12, 14)[:, 1:])
    assert extended_of(result) == records[4:12] + records[16:]


def test_records_of_an_unknown_layout_are_dropped_if_sections_are_cut():
    write_mrc("a.mrc", VOLUME, RECORDS, kind=b"ABCD", version=20141)
    assert extended_of(same(output="columns", region="x=2:")[0]) == RECORDS
    result, [warning] = same(region="z=2:")
    assert not extended_of(result) and "extended header was dropped" in warning


@pytest.mark.parametrize("region", [None, "t=2"])
def test_a_stack_of_files_keeps_feis_mark_but_not_the_first_files_record(region):
    Path("in").mkdir()
    for n in range(3):
        write_mrc(f"in/a{n}.mrc", VOLUME[n, None], FEI[:768], kind=b"FEI1", version=20140, group=0)
    result, [warning, *_] = same("in", stack="t", region=region)
    assert imod_turns_over(result) and not extended_of(result) and "extended header" in warning


@pytest.mark.parametrize(("dtype", "flags"), [("u1", 0), ("i1", 1)])
def test_imods_bytes_come_back_with_the_same_values(dtype, flags):
    write_mrc("a.mrc", VOLUME.astype(dtype), imod=(IMOD, flags))
    result, _ = same()
    np.testing.assert_array_equal(mrcfile.read(result), VOLUME.astype(dtype))
    assert field(result, "imod")[1] & 1 == flags
    assert mrcfile.validate(result)


@pytest.mark.parametrize("format_", ["tiff", "ome-tiff", "nifti"])
def test_other_formats_name_what_they_drop(format_):
    write_mrc("a.mrc", VOLUME, SYMMETRY, **CRYSTAL)
    _, warnings = same(format=format_)
    for lost in "crystal's cell and symmetry", "MRC extended header":
        assert any(f"dropped the {lost}: --format mrc" in each for each in warnings)


def test_a_cell_that_viewers_will_show_sheared_gives_a_warning():
    write_mrc("crystal.mrc", VOLUME, **CRYSTAL)
    info, formats = opened("crystal.mrc").info, ("mrc", "nifti", "ome-zarr")
    warned = [each for each in formats if "sheared" in "".join(FORMATS[each].losses(info))]
    assert warned == ["nifti", "ome-zarr"]


def test_a_real_map_keeps_its_header(shared_data):
    path = shared_data / "instruments/EMD-3197.map"
    assert_means_the_same(path, same(path)[0])


def test_a_result_with_an_extended_header_is_whole_until_it_is_cut():
    write_mrc("a.mrc", VOLUME, RECORDS, record=(0, 2), order=">")
    result, _ = same()
    check_file(Location.parse(result), decode=True)
    os.truncate(result, os.path.getsize(result) - len(RECORDS))
    with pytest.raises(Damaged, match="cut short"):
        check_file(Location.parse(result), decode=True)
