"""Which datasets of an HDF5 file are its images, and what their conventions say of them."""

import json
import time
from pathlib import Path

import h5py
import numpy as np
import pytest

import tvpipe
from tests.support.helpers import job, opened, pixels, read
from tvpipe.readers import close_all

VOLUME = np.random.default_rng(0).integers(100, 4000, (10, 20, 24)).astype("u2")
PLANE = VOLUME[0]


def write(datasets, attributes=(), path="a.h5", **options):
    close_all()
    with h5py.File(path, "w", **options) as file:
        for name, values in datasets.items():
            file[name] = values
        for name, each in dict(attributes).items():
            (file[name] if name in file else file.create_group(name)).attrs.update(each)


def info(**options):
    return opened("a.h5", **options).info


def names():
    return [info(series=n).series_name for n in range(opened("a.h5").count_series())]


def test_several_images_give_a_result_each_and_one_that_is_lost_fails_alone():
    write({"b/volume": VOLUME, "a": PLANE, "table": np.eye(4), "b/again": h5py.SoftLink("/a")})
    with h5py.File("a.h5", "a") as file:
        file.create_dataset("c", (30, 30), "u1")
        file["fft"] = PLANE * 1j
    first, second, third = sorted(job("a.h5", "out", lam=1e12).values(), key=lambda r: r["series"])
    assert [each["series_name"] for each in (first, second, third)] == ["/a", "/b/volume", "/c"]
    np.testing.assert_array_equal(pixels("out/a.h5.s0.ome.zarr"), PLANE)
    np.testing.assert_array_equal(pixels("out/a.h5.s1.ome.zarr"), VOLUME)
    assert "passed over: /fft (20, 24)" in first["warnings"][0]
    assert "/c: it is truncated" in third["error"]


@pytest.mark.parametrize(
    ("path", "attributes"),
    [
        ("exchange/data", {}),
        ("entry/plot/counts", {"entry/plot": {"signal": np.bytes_("counts")}}),
        ("entry/plot/counts", {"entry/plot/counts": {"signal": 1}, "dark": {"signal": 2}}),
        ("entry/plot/counts", {"entry/plot/counts": {"signal": "1"}}),
        ("entry/data/data_000001", {"entry/data": {"NX_class": "NXdata"}}),
    ],
)
def test_the_obvious_image_is_taken_and_the_others_are_named(path, attributes):
    write({"dark": PLANE, path: VOLUME}, attributes)
    np.testing.assert_array_equal(read("a.h5"), VOLUME)
    assert names() == [None]
    assert "passed over: /dark (20, 24); see --dataset" in info().warnings[0]
    assert info(dataset="dark").warnings == ()


def test_each_of_several_signals_is_a_series_unless_one_is_the_default():
    datasets = {"a/counts": PLANE, "a/errors": PLANE // 9, "b/counts": VOLUME}
    signals = {name: {"signal": "counts"} for name in "ab"}
    write(datasets, signals)
    assert names() == ["/a/counts", "/b/counts"]
    write(datasets, signals | {"/": {"default": "b"}})
    np.testing.assert_array_equal(read("a.h5"), VOLUME)


def test_a_mask_is_not_taken_for_data_whose_file_is_lost():
    lost = h5py.ExternalLink("gone.h5", "data")
    write({"entry/data/data_000001": lost, "entry/mask": PLANE})
    with pytest.raises(tvpipe.ImageError, match=r"gone\.h5, which cannot be opened: choose with"):
        info()
    write({"exchange/data": VOLUME, "log": lost})
    assert "/log leads to gone.h5" in info().warnings[0]


def test_dataset_chooses_in_the_reference_too():
    write({"a": PLANE // 2, "b": PLANE})
    write({"a": PLANE, "b": PLANE + 1}, path="clean.h5")
    [record] = job("a.h5", "out", dataset="b", reference="clean.h5", lam=1e12).values()
    assert record["psnr"] == pytest.approx(20 * np.log10(65535), abs=0.01)
    with pytest.raises(tvpipe.ImageError, match="no dataset c: choose with --dataset from /a"):
        info(dataset="c")


def test_links_in_a_circle_and_odd_names_do_not_fail_the_good_image():
    circle = {"a": h5py.SoftLink("/b"), "b": h5py.SoftLink("/a"), "up/root": h5py.SoftLink("/")}
    write(circle | {b"caf\xe9": PLANE}, {"/": {"default": "a"}})
    assert [each["status"] for each in job("a.h5", "out", lam=1e12).values()] == ["done"]
    np.testing.assert_array_equal(pixels("out/a.h5.ome.zarr"), PLANE)


def test_many_images_open_in_linear_time():
    def seconds(count):
        with h5py.File(f"{count}.h5", "w") as file:
            file["x"] = np.arange(8.0)
            file.attrs.update({f"note {n}": n for n in range(count)})
            for n in range(count):
                file.create_dataset(f"image {n}", data=PLANE[:8, :8]).dims[1].attach_scale(
                    file["x"]
                )
        began = time.process_time()
        assert opened(f"{count}.h5").count_series() == count
        return time.process_time() - began

    assert seconds(600) < 16 * seconds(75)


def write_nxtomo(keys, frames=VOLUME, **more):
    detector = "entry/instrument/detector"
    datasets = {f"{detector}/data": frames, f"{detector}/image_key": keys}
    datasets |= {f"{detector}/{name}": values for name, values in more.items()}
    datasets |= {f"{detector}/x_pixel_size": 2.5, f"{detector}/y_pixel_size": [3.5]}
    datasets |= {"entry/sample/rotation_angle": 20.0 * np.arange(len(keys))}
    datasets |= {"entry/data/data": h5py.SoftLink(f"/{detector}/data")}
    units = {f"{detector}/{axis}_pixel_size": {"units": "microns"} for axis in "xy"}
    write(datasets, units | {"entry/sample/rotation_angle": {"units": "degree"}})


def test_nxtomo_keeps_its_kinds_of_frames_apart_with_their_keys_angles_and_pixel_size():
    keys = np.array([2, 1, 0, 0, 3, 0, 0, 1, 1, 0])
    write_nxtomo(keys, image_key_control=np.r_[keys[:-1], -1])
    found = {each["series_name"]: each for each in job("a.h5", "out", lam=1e12).values()}
    expected = {"projections": [2, 3, 5, 6], "flats": [1, 7, 8], "darks": [0]}
    expected |= {"invalid frames": [4], "alignment projections": [9]}
    assert list(found) == list(expected) == names()
    for name, frames in expected.items():
        result = opened(path := f"out/{found[name]['output']}").info
        np.testing.assert_array_equal(pixels(path), VOLUME[frames])
        values = {each.name: list(each.values) for each in result.annotations.frame_values}
        assert (values["frame"], values["rotation_angle"]) == (frames, [20 * n for n in frames])
        assert values["image_key"] == [-1 if n == 9 else keys[n] for n in frames]
        assert (result.axes, result.placement.step("x")) == ("tyx", (2.5, "micrometer"))
        assert result.placement.spacing["y"] == 3.5
    np.testing.assert_array_equal(read("a.h5", dataset="entry/data/data"), VOLUME[[2, 3, 5, 6]])


def test_nxtomo_keys_that_do_not_fit_its_frames_are_not_guessed():
    write_nxtomo([2] + [0] * 19)
    assert "was stopped: it has only 10 frames for its 20 image keys" in info().warnings[0]
    write_nxtomo([0] * 7 + [9])
    assert names() == ["projections", "frames with no key", "frames of key 9"]
    assert "only 8 image keys" in info().warnings[0]


def test_data_exchange_keeps_its_angles_though_it_names_no_axes():
    write({"exchange/data": VOLUME, "exchange/theta": np.arange(10) ** 2})
    [angles] = info().annotations.frame_values
    assert (info().axes, angles.name, angles.values[-1]) == ("tyx", "theta", 81)


def attach(scales, values=VOLUME, **attributes):
    close_all()
    with h5py.File("a.h5", "w") as file:
        file.attrs.update(attributes)
        data = file.create_dataset("data", data=values)
        for dimension, (name, (along, unit)) in zip(data.dims, scales.items(), strict=True):
            file[name] = along
            file[name].make_scale(name)
            file[name].attrs["units"] = unit
            dimension.attach_scale(file[name])


@pytest.mark.parametrize(("unit", "axis"), [("nm", "z"), ("ms", "t")])
def test_dimension_scales_give_the_axes_and_their_steps(unit, axis):
    along = {"a": (np.arange(10) * 5, unit), "b": (np.arange(20) / 2, "um")}
    attach(along | {"grid/across": (7 + np.arange(24) / 4, "um")})
    assert (info().axes, info().placement.spacing) == (f"{axis}yx", {axis: 5, "y": 0.5, "x": 0.25})
    assert info().placement.position["x"] == (7, "micrometer")
    assert info().storage.reading == 1


def test_netcdf_coordinates_place_a_map_and_those_of_a_swath_are_copied():
    lon, lat = (10.5 + np.arange(20), "degrees_east"), (59.5 - np.arange(24), "degrees_north")
    attach({"lon": lon, "lat": lat}, PLANE, Conventions="CF-1.8")
    np.testing.assert_array_equal(read("a.h5"), PLANE.T)
    assert info().placement.georeference.transform == (10, 1, 0, 60, 0, -1)
    assert info().storage.reading == 2
    write({"north": PLANE / 9, "sst": PLANE}, {"sst": {"coordinates": "north"}})
    assert [info(series=n).labels for n in (0, 1)] == [{}, None]


@pytest.mark.parametrize("user_block", [512, 2048, 8192])
def test_matlabs_columns_are_turned_into_rows_behind_any_user_block(user_block):
    colours = (VOLUME[:3] % 256).astype("u1")
    datasets = {"grey": PLANE.T, "photo": colours.transpose(0, 2, 1), "text": PLANE}
    classes = {"grey": "uint16", "photo": "uint8", "text": "char"}
    attributes = {name: {"MATLAB_class": np.bytes_(each)} for name, each in classes.items()}
    path = "a.mat" if user_block <= 2048 else "a.h5"
    write(datasets, attributes, path, userblock_size=user_block)
    np.testing.assert_array_equal(read(path), PLANE)
    np.testing.assert_array_equal(read(path, series=1), colours)
    assert (opened(path).count_series(), opened(path, series=1).info.rgb) == (2, True)


def test_bigdataviewer_is_unsigned_and_read_at_full_size():
    bright = VOLUME * 16
    write({"t00000/s00/0/cells": bright.view("i2"), "t00000/s00/1/cells": bright[:, ::2, ::2]})
    np.testing.assert_array_equal(read("a.h5"), bright)
    assert (names(), info().storage.reading) == ([None], 2)


def test_velox_has_its_frames_last_and_its_pixel_size_in_a_header():
    size = {
        "PixelSize": {"width": "2e-10", "height": "2e-10"},
        "PixelUnitX": "m",
        "PixelUnitY": "m",
    }
    header = json.dumps({"BinaryResult": size, "Scan": {"FrameTime": "0.5"}}).encode()
    columns = np.frombuffer(header.ljust(600, b"\0"), "u1")[:, None].repeat(10, 1)
    write({"Data/Image/7f/Data": np.moveaxis(VOLUME, 0, -1), "Data/Image/7f/Metadata": columns})
    np.testing.assert_array_equal(read("a.h5"), VOLUME)
    assert (info().axes, info().placement.spacing) == ("tyx", {"t": 0.5, "y": 2e-10, "x": 2e-10})


def test_emd_and_hyperspy_give_their_scales_and_a_spectrum_is_channels():
    units = {f"g/dim{n}": {"units": "[n_m]"} for n in (1, 2)}
    write(
        {"g/data": PLANE, "g/dim1": [0, 2], "g/dim2": [1, 4]}, units | {"g": {"emd_group_type": 1}}
    )
    assert [info().placement.step(a) for a in "yx"] == [(2, "nanometer"), (3, "nanometer")]
    axes = [("height", "nm", True), ("width", "nm", True), ("Energy", "keV", False)]
    stated = {
        f"Experiments/map/axis-{n}": {"name": a, "units": u, "navigate": b, "scale": 2, "offset": 0}
        for n, (a, u, b) in enumerate(axes)
    }
    write({"Experiments/map/data": VOLUME}, stated)
    np.testing.assert_array_equal(read("a.h5"), np.moveaxis(VOLUME, -1, 0))
    assert (info().axes, info().placement.spacing) == ("cyx", {"y": 2, "x": 2})


def test_pictures_are_shown_as_the_image_specification_says():
    colours, image = (VOLUME[:3] % 256).astype("u1"), {"CLASS": np.bytes_("IMAGE")}
    planar = {"IMAGE_SUBCLASS": "IMAGE_TRUECOLOR", "INTERLACE_MODE": "INTERLACE_PLANE"}
    write({"a": colours}, {"a": image | planar | {"DISPLAY_ORIGIN": "LL"}})
    np.testing.assert_array_equal(read("a.h5"), colours[:, ::-1])
    assert (info().axes, info().rgb) == ("cyx", True)
    write({"a": colours[0]}, {"a": image | {"IMAGE_WHITE_IS_ZERO": 1}})
    np.testing.assert_array_equal(read("a.h5"), 255 - colours[0])
    ramp = np.arange(256, dtype="u1")[:, None] // np.uint8([1, 2, 4])
    jumbled = np.random.default_rng(0).permutation(ramp)
    for table, expected in (ramp, colours[0]), (jumbled, np.moveaxis(jumbled[colours[0]], -1, 0)):
        write({"a": colours[0], "table": table}, {"a": image, "table": {"CLASS": "PALETTE"}})
        with h5py.File("a.h5", "a") as file:
            file["a"].attrs.create("PALETTE", [file["table"].ref], dtype=h5py.ref_dtype)
        np.testing.assert_array_equal(read("a.h5"), expected)


def test_an_enumeration_is_labels():
    write({"a": (PLANE % 2).astype(h5py.enum_dtype({"land": 0, "sea": 1}, "u1"))})
    assert info().labels == {}


@pytest.mark.parametrize(
    ("path", "values", "cause"),
    [
        ("a", PLANE * 1j, "/a is no image, since its samples are complex"),
        ("a", np.zeros((9, 9), [("real", "f8"), ("imag", "f8")]), "are complex"),
        ("a", np.zeros((9, 9), [("count", "u1"), ("time", "f4")]), r"compound type \(count, time"),
        ("a", np.zeros((9, 9), "S4"), "are texts"),
        ("a", np.zeros((1, 1, 1, 1, 9, 9)), "more axes than"),
        ("a", np.eye(3), "it holds 0 images"),
        ("DataSet/ResolutionLevel 0/TimePoint 0/Channel 0/Data", VOLUME, "Imaris.*bioformats2raw"),
    ],
)
def test_what_is_no_image_is_refused_by_name(path, values, cause):
    write({path: values})
    with pytest.raises(tvpipe.ImageError, match=cause):
        info()


def test_a_filter_that_is_not_installed_is_named():
    with h5py.File("a.h5", "w") as file:
        options = {"chunks": PLANE.shape, "compression": 401, "allow_unknown_filter": True}
        data = file.create_dataset("a", PLANE.shape, "u2", **options)
        data.id.write_direct_chunk((0, 0), b"packed")
    with pytest.raises(tvpipe.ImageError, match="filter 401, which is not installed"):
        info()


def test_any_attributes_leave_the_image_readable():
    random = np.random.default_rng(0)
    keys = "axes signal default units axistags element_size_um DIMENSION_LABELS DIMENSION_LIST"
    keys += " _FillValue missing_value valid_range valid_min _Unsigned CLASS PALETTE coordinates"
    keys += " MATLAB_class scale_factor emd_group_type grid_mapping Conventions NAME DISPLAY_ORIGIN"
    odd = ["", "x", "data", "true", "IMAGE", "CF", "x:y:t", "{}", '{"axes": 3}', "1, 2", b"\xff"]
    odd += [
        1,
        -1,
        1e300,
        np.nan,
        np.inf,
        [1, 2],
        [2.5, -np.inf],
        np.eye(3),
        ["t", "y", "x"],
        [],
        1j,
    ]
    odd += [h5py.Empty("f4"), np.uint64(2**64 - 1), True]
    for _ in range(150):
        values = VOLUME.astype(random.choice(["i1", "u2", ">i4", "f2", "f8", "u8"]))
        attributes = {
            node: {key: odd[random.integers(len(odd))] for key in random.choice(keys.split(), 6)}
            for node in ("/", "g", "g/data", "g/x")
        }
        write({"g/data": values, "g/x": np.arange(24.0)}, attributes)
        assert read("a.h5").size == VOLUME.size, attributes


def test_a_mask_file_of_several_images_says_which_was_used():
    np.save("a.npy", np.arange(256, dtype="f4").reshape(16, 16))
    with h5py.File("masks.h5", "w") as file:
        file["first"], file["second"] = np.eye(16), np.eye(16)[::-1]
    [record] = job("a.npy", "out", "inpaint", mask="masks.h5").values()
    assert record["warnings"][0].endswith("not as many as the input: /first was used")


def write_scan(values, lines):
    """Each line is a name, with its values and unit."""
    datasets = {f"data/{name}": each for name, (each, _) in lines.items()}
    units = {f"data/{name}": {"units": unit} for name, (_, unit) in lines.items()}
    write({"data/c": values, **datasets}, {"data": {"signal": "c", "axes": [*lines]}, **units})


@pytest.mark.parametrize(
    ("order", "names", "unit"),
    [
        ((1, 2, 0), ("energy", "sample_y", "sample_x"), "keV"),
        ((2, 1, 0), ("bins", "stageY", "stageX"), "keV"),
        ((1, 2, 0), ("wavelength", "slow", "fast"), "nm"),
        ((1, 0, 2), ("e", "slow", "fast"), "eV"),
    ],
)
def test_a_map_of_spectra_is_solved_in_its_picture(order, names, unit):
    lines = [(np.arange(10) ** 2, unit), (np.arange(20) / 4, "um"), (np.arange(24) / 2, "um")]
    write_scan(VOLUME.transpose(order), {names[axis]: lines[axis] for axis in order})
    np.testing.assert_array_equal(read("a.h5"), VOLUME)
    assert (info().axes, info().placement.spacing) == ("cyx", {"y": 0.25, "x": 0.5})
    assert info().channels[3].name == f"9 {unit}"


def test_uneven_coordinates_are_kept_or_named():
    energies, rows = 700.0 + np.arange(10) ** 2, np.arange(20) ** 2
    lines = {"energy": (energies, "eV"), "sample_y": (rows, "um"), "sample_x": (range(24), "um")}
    write_scan(VOLUME, lines)
    [record] = job("a.h5", "out", lam=9, region="z=2:5").values()
    assert "copy sample_y from the input" in record["warnings"][0]
    [kept] = opened("out/a.h5.ome.zarr").info.annotations.frame_values
    assert (kept.name, kept.values, kept.unit) == ("energy", (704, 709, 716), "eV")


KEYS = np.array([2, 2, 1, 0, 0, 0, 1, 0, 0, 0])


def write_tomography():
    write({"entry/instrument/detector/data": VOLUME, "entry/instrument/detector/image_key": KEYS})


def test_a_series_that_the_region_misses_fails_alone_and_by_name():
    write_tomography()
    job("a.h5", "out", lam=1e12, region="t=2:5")
    np.testing.assert_array_equal(pixels("out/a.h5.s0.ome.zarr"), VOLUME[[5, 7, 8]])
    records = Path("out/manifest.jsonl").read_text()
    for name in ("flats", "darks"):
        assert f"{name}: region t=2:5 lies outside it" in records


@pytest.mark.parametrize(
    ("options", "part"),
    [({}, np.s_[:]), ({"region": "t=1:,y=2:"}, np.s_[1:, 2:]), ({"axes": "zyx"}, np.s_[:])],
)
def test_a_mask_of_the_whole_dataset_serves_each_kind_of_frame(options, part):
    write_tomography()
    mask = np.zeros(VOLUME.shape, "u1")
    mask[range(10), range(5, 15), 9] = 1
    np.save("mask.npy", mask)
    job("a.h5", "out", "inpaint", mask="mask.npy", **options)
    for key in range(3):
        changed = pixels(f"out/a.h5.s{key}.ome.zarr") != VOLUME[key == KEYS][part]
        np.testing.assert_array_equal(changed, mask[key == KEYS][part])


def test_one_image_is_counted_in_the_singular():
    write({"mask": PLANE, "data": h5py.ExternalLink("gone.h5", "data")})
    with pytest.raises(tvpipe.ImageError, match="it holds 1 image,"):
        info()
