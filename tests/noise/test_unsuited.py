"""Wrapped phase and colour mosaics get a warning, and what only looks like them gets none."""

import numpy as np
import pytest
from PIL import Image
from skimage import data

from tvpipe.core.advice import COLOUR_MOSAIC, WRAPPED_PHASE
from tvpipe.noise import unsuited
from tvpipe.noise.sampling import Window

Y, X = np.mgrid[:192, :192]
HEAD = np.hypot(Y - 96, X - 96) < 70
X_TRANS = np.reshape([*map(int, "110112112110201021112110110112021201")], (6, 6))


def warnings(plane, missing=None):
    return unsuited(
        [Window(plane[None, None], None if missing is None else missing[None, None])], [0]
    )


def noisy(values, sigma):
    return values + np.random.default_rng(0).normal(0, sigma, values.shape)


def phase(sigma, magnitude=1):
    noise = np.random.default_rng(1).normal(0, sigma, (*X.shape, 2)) @ [1, 1j]
    return np.angle(magnitude * np.exp(1j * ((X - 80) ** 2 + X * Y) / 900) + noise)


def mosaic(colours, cell):
    return np.take_along_axis(colours, np.array(cell)[Y % len(cell), X % len(cell), None], 2)[
        ..., 0
    ]


@pytest.mark.parametrize("sigma", [0.02, 0.4])
def test_phase_is_found_in_any_unit_and_with_any_surroundings(sigma):
    radians = phase(sigma)
    integers = np.floor((radians / np.pi + 1) * 2048).astype("u2")
    planes = [np.degrees(radians) % 360, integers, integers * HEAD, phase(sigma, HEAD)]
    assert [*map(warnings, planes)] == [[WRAPPED_PHASE]] * 4
    assert warnings(np.where(HEAD, radians, np.nan), ~HEAD) == [WRAPPED_PHASE]


def test_only_the_channels_that_are_asked_for_are_judged():
    windows = [Window(np.stack([noisy(100.0 * HEAD, 5), phase(0.2)])[:, None])]
    assert [unsuited(windows, each) for each in ([0], [0, 1], [])] == [[], [WRAPPED_PHASE], []]


@pytest.mark.parametrize(
    "cell", [[[0, 1], [1, 2]], [[2, 1], [1, 0]], [[1, 0], [2, 1]], [[1, 2], [0, 1]], X_TRANS]
)
def test_a_mosaic_is_found_in_any_order(cell):
    colours = data.chelsea()[50:242, 100:292] * (2.0, 4.0, 3.0)
    assert warnings(noisy(mosaic(colours, cell), 8).round()) == [COLOUR_MOSAIC]


def test_a_faint_cast_is_found_in_windows_that_start_anywhere():
    sky = noisy(mosaic(np.full((*X.shape, 3), (495, 500, 497)), [[0, 1], [1, 2]]), 20)
    starts = [(0, 0), (0, 97), (97, 0), (97, 97)]
    windows = [
        Window(sky[None, None, y:, x:][..., :95, :95], corner=(0, 0, y, x)) for y, x in starts
    ]
    assert unsuited(windows, [0]) == [COLOUR_MOSAIC]


def test_lookalikes_get_no_warning():
    random, grey = np.random.default_rng(2), data.camera()[100:292, 150:342]
    ink, chance = 255.0 * (data.page()[Y % 191, X] > 110), random.random(X.shape)
    planes = {
        "photograph": grey,
        "print": noisy(ink, 10),
        "clipped print": noisy(ink, 30).clip(0, 255).round(),
        "squares": noisy(255.0 * ((X // 5 + Y // 5) % 2), 5),
        "salt and pepper": np.where(chance < 0.2, 255 * (chance < 0.1), grey),
        "random values": np.where(random.random(X.shape) < 0.2, 255 * chance, grey / 4),
        "uniform noise": chance,
        "rows": noisy(grey + 20.0 * (Y % 2), 3),
        "columns": noisy(grey * (1 + 0.2 * (X % 2)), 3),
        "grid": noisy(grey + 40.0 * ((X % 8 == 0) | (Y % 8 == 0)), 3),
        "interlaced": np.where(Y % 2, grey, np.roll(grey, 6, 1)),
        "diffused": np.array(Image.fromarray(grey).convert("1"), "u1"),
        "ordered": np.floor(grey / 8 + np.array([[0, 2], [3, 1]])[Y % 2, X % 2] / 4),
        "photons": random.poisson(grey / 200),
        "blank": np.zeros(X.shape),
        "unknown": np.full(X.shape, np.nan),
        "one row": grey[:1],
    }
    assert [name for name, plane in planes.items() if warnings(plane)] == []
