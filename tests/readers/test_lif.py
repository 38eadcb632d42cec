"""The variants of LIF: its times and positions, and the images that are left out."""

import numpy as np
import pytest

from tests.support.helpers import opened, read
from tests.support.microscopes import lif_image, write_lif_images
from tvpipe import ImageError

VALUES = np.random.default_rng(0).integers(0, 4000, (4, 2, 10, 14), "u2")
PLANE = [(2, 9e-6, "m"), (1, 13e-6, "m")]
FLIM = '<SingleMoleculeDetection IsImage="true"/>', VALUES


def test_real_scans_have_their_times_and_positions(shared_data):
    scans = [opened(shared_data / "instruments/xz-example.lif", series=n).info for n in range(2)]
    assert scans[0].placement.step("t") == (pytest.approx(0.53), "second")
    places = [{a: round(at.value) for a, at in each.placement.position.items()} for each in scans]
    assert places == [{"x": 34621}, {"x": 34621, "y": 14743}]


@pytest.mark.parametrize(("times", "warnings"), [((0, 2, 4, 6), 0), ((0, 2, 4, 60), 1)])
def test_each_frame_is_timed_by_its_first_plane(times, warnings):
    ticks = (132 * 10**15 + 10**7 * time + 10**6 * z for time in times for z in range(2))
    stamps = f"<TimeStampList>{' '.join(f'{each:x}' for each in ticks)}</TimeStampList>"
    write_lif_images("a.lif", a=lif_image(VALUES, [(4, 0, "s"), (3, 1e-6, "m"), *PLANE], stamps))
    info = opened("a.lif").info
    assert (info.placement.step("t"), len(info.warnings)) == ((2, "second"), warnings)


def test_a_stack_that_descends_keeps_its_order():
    write_lif_images("a.lif", a=lif_image(VALUES[0], [(3, -2e-6, "m"), *PLANE]))
    np.testing.assert_array_equal(read("a.lif"), VALUES[0])
    assert "taken downwards" in opened("a.lif").info.warnings[0]


@pytest.mark.parametrize(
    ("image", "cause"),
    [
        (FLIM, "the raw photon times of FLIM"),
        (lif_image(VALUES[0, 0], PLANE, resolutions=(8, 12)), "channels of different types"),
        (lif_image(VALUES[0, 0], PLANE, packing=4), "samples that are packed in bits"),
        (lif_image(VALUES[0], [PLANE[0], *PLANE]), "two dimensions of one kind"),
        ((lif_image(VALUES[0, 0], PLANE)[0], VALUES[:0]), "no pixels"),
    ],
)
def test_an_image_that_is_not_read_is_named(image, cause):
    write_lif_images("a.lif", odd=image, plain=lif_image(VALUES[0, 0], PLANE))
    np.testing.assert_array_equal(read("a.lif"), VALUES[0, 0])
    assert f"odd has {cause}" in opened("a.lif").info.warnings[0]
    write_lif_images("a.lif", odd=image)
    with pytest.raises(ImageError, match=f"odd has {cause}"):
        read("a.lif")


def test_each_tile_has_its_position_and_tiles_can_still_be_an_axis():
    tiles = "".join(f'<Tile PosX="0.00{n}" PosY="0.02"/>' for n in (1, 2))
    notes = f'<Attachment Name="TileScanInfo">{tiles}</Attachment>'
    write_lif_images("a.lif", a=lif_image(VALUES, [(11, 0, ""), (10, 0, ""), *PLANE], notes))
    places = [opened("a.lif", series=n).info.placement.position for n in range(8)]
    assert [(at["x"].value, at["y"].value) for at in places] == [(1000, 2e4), (2000, 2e4)] * 4
    np.testing.assert_array_equal(read("a.lif", axes="tzyx"), VALUES)
