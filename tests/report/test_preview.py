"""The preview shows what the command on its page then does."""

import base64
import json
import os
import re
import shlex
import zlib
from pathlib import Path

import numpy as np
import pytest
import tifffile
from skimage import data

import tvpipe
from tests.support.browser import NASTY, needs_chromium, opened_page
from tests.support.helpers import add_noise, cli, manifest, noisy_camera, pixels, rms
from tvpipe.cli.preview import run_preview


def preview(*inputs, **flags):
    run_preview({"inputs": list(inputs), "output": "look", **flags})
    return json.loads(re.search(r'json">(.*)</script>', Path("look/preview.html").read_text())[1])


def values_of(layer):
    low, high = np.frombuffer(zlib.decompress(base64.b64decode(layer["data"])), "u1").reshape(2, -1)
    return (layer["low"] + layer["step"] * (low + 256.0 * high)).reshape(layer["shape"])[0]


def place_of(view):
    return tuple(slice(int(a), int(b)) for a, b in re.findall(r"(\d+):(\d+)", view["label"]))


@needs_chromium
def test_keys_choose_a_variant_whose_command_gives_the_crop_on_screen():
    tifffile.imwrite(NASTY, image := noisy_camera(320, 500))
    [scene] = preview(NASTY, dtype="float32")["scenes"]
    assert sorted(os.listdir()) == [NASTY, "look"]
    assert os.listdir("look") == ["preview.html"]
    assert [view["label"].partition(":")[0] for view in scene["views"]] == [
        "Detail",
        "Dark",
        "Flat",
    ]
    place = place_of(scene["views"][0])
    with opened_page("look/preview.html") as page:
        assert (page.texts("option"), page("document.title")) == ([NASTY], "tvpipe preview")
        page.press("#scene", "Tab", "ArrowRight", "ArrowRight", "Tab", "ArrowRight")
        [command] = page.texts("#command")
        assert shlex.split(command) == [
            *("tvpipe", "denoise", NASTY, "-o", "restored", "--dtype", "float32"),
            *("--tv", "directional", "--strength", "1.4"),
        ]
        cli(*shlex.split(command)[1:])
        [(name, record)] = manifest("restored").items()
        real, span = pixels(f"restored/{name}")[place], scene["span"]
        shown = np.reshape(page("[...viewer.panes[0].after]"), real.shape)
        assert rms(shown - real) < record["error_bound"]

        page.press("#black", "Home", "Tab", "End")
        for key, expected in ("End", image[place][0]), ("Home", shown[0]):
            page.press("#slider", key)
            np.testing.assert_allclose(
                page.row_on_screen(160), np.interp(expected, span, (0, 255)), atol=1
            )
        page.press("#zoom", "ArrowRight", "ArrowRight")
        page.press(".pane", *["ArrowLeft"] * 3)
        zoomed = np.interp(shown[40, :80], span, (0, 255))
        np.testing.assert_allclose(page.row_on_screen(80), zoomed, atol=1)
        assert not page.overflows_at(380)


def test_a_volume_has_three_cuts_of_the_real_result():
    ball = 0.5 * (np.square(np.mgrid[-6:6, -12:12, -10:10]).sum(axis=0) < 60)
    np.save("a.npy", volume := add_noise(ball, 0.1).astype("f4"))
    found = preview("a.npy", volume=True, lam="10", stiffness="2", tv="tgv")
    assert "--lam 5" in found["variants"][-1]["command"]
    real = tvpipe.denoise(volume, volume=True, lam=5, stiffness=2, tv="tgv").image
    cuts = real[6], real[:, 12], real[..., 10]
    for view, cut in zip(found["scenes"][0]["views"], cuts, strict=True):
        np.testing.assert_allclose(values_of(view["afters"][-1]), cut, atol=1e-4)


def test_a_recipes_earlier_steps_run_first_and_a_bad_file_is_named():
    np.save("a.npy", noisy_camera(100, 100))
    np.save("mask.npy", np.eye(100, dtype="u1"))
    Path("b.tif").write_text("junk")
    Path("r.yaml").write_text("output: done\nsteps: [{inpaint: {mask: mask.npy}}, denoise]")
    found = preview("r.yaml", "a.npy", "b.tif")
    assert found["variants"][0]["command"] == "tvpipe run r.yaml a.npy b.tif --strength 0.5"
    assert "b.tif" in found["failures"][0]
    tvpipe.run("r.yaml", inputs="a.npy", strength=0.5)
    shown = values_of(found["scenes"][0]["views"][0]["afters"][0])
    assert rms(shown - pixels("done/a.npy.ome.zarr")) < 0.1
    with pytest.raises(tvpipe.RunError, match=r"b\.tif"):
        preview("b.tif")


def test_repairs_are_announced_and_a_crop_of_a_region_is_placed_in_the_file():
    image = noisy_camera(100, 100) // 3
    image[5::9, 5::11] = 255
    np.save("a.npy", image)
    [scene] = preview("a.npy", region="y=30:90", tv="tgv", stiffness="2")["scenes"]
    assert scene["views"][0]["label"] == "Detail: y=30:90,x=0:100"
    assert "taken for impulses" in str(scene["facts"][0]["warnings"])


def test_the_strengths_reach_the_one_that_a_warning_suggests():
    tifffile.imwrite("a.tif", data.gravel()[:200, :200])
    page = preview("a.tif", tv="isotropic")
    warning = " ".join(page["scenes"][0]["facts"][page["given"]]["warnings"])
    suggested = re.search(r"--strength [\d.]+", warning)[0]
    index = [each["command"] for each in page["variants"]].index(
        f"tvpipe denoise a.tif -o restored --tv isotropic {suggested}"
    )
    view = page["scenes"][0]["views"][0]
    assert values_of(view["afters"][index]).std() < 0.8 * values_of(view["before"]).std()


@needs_chromium
def test_a_flat_region_is_marked_and_its_command_measures_the_noise():
    clean = data.gravel()[:320, :320].astype(np.float32)
    clean[200:290, 30:130] = 100
    tifffile.imwrite("a.tif", add_noise(clean, 9).astype(np.float32))
    [scene] = preview("a.tif")["scenes"]
    [view] = [each for each in scene["views"] if "box" in each]
    rows, columns = place_of({"label": scene["flat"]})
    assert np.all(clean[rows, columns] == 100)
    top, left = (each.start for each in place_of(view))
    assert view["box"] == [columns.start - left, rows.start - top, 64, 64]
    with opened_page("look/preview.html") as page:
        [command] = page.texts("#flat-command")
    cli(*shlex.split(command)[1:])
    [record] = manifest("restored").values()
    assert record["sigma"] == pytest.approx([9], rel=0.05)


def test_no_flat_region_is_offered_where_there_is_none():
    tifffile.imwrite("a.tif", data.gravel()[:200, :200])
    assert preview("a.tif", tv="isotropic", strength=2)["scenes"][0]["flat_command"] is None


@pytest.mark.parametrize("noise", ["rician", "speckle"])
def test_it_shows_what_the_models_around_the_gaussian_one_give(noise):
    waves = np.random.default_rng(0).normal(0, 20, (2, 150, 150))
    f = np.hypot(waves[0] + data.camera()[100:250, 150:300], waves[1]).astype(np.float32)
    tifffile.imwrite("a.tif", f)
    page = preview("a.tif", noise=noise)
    shown = values_of(page["scenes"][0]["views"][0]["afters"][page["given"]])
    assert rms(shown - tvpipe.denoise(f, noise=noise).image) < 0.1
