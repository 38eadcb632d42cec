"""The report tells a residual that holds picture from one that holds noise."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
import tifffile
from scipy import ndimage
from skimage import data

from tests.support.browser import NASTY, needs_chromium, opened_page
from tests.support.helpers import add_noise, cli, job
from tvpipe.cli.status import output_folder
from tvpipe.report.page import write_report

CLEAN = data.camera()[100:260, 180:340].astype("f4")


def save(**images):
    Path("in").mkdir()
    for name, image in images.items():
        tifffile.imwrite(f"in/{name}.tif", np.asarray(image, "f4"))


def written():
    return Path(write_report(*output_folder("out", None)).path)


def flagged():
    rows = json.loads(re.search('json">(.*?)</script>', written().read_text())[1])["rows"]
    return {row["name"]: row["structure"] for row in rows if row.get("structure")}


def test_all_that_is_taken_from_a_clean_image_is_picture_and_so_is_any_changed_code():
    codes = np.random.default_rng(0).choice(2 ** np.arange(8), CLEAN.shape)
    codes[:, :40] = -9999
    save(clean=CLEAN, noisy=add_noise(CLEAN, 25), codes=codes)
    records = {each["name"]: each for each in job("in", "out", lam=10, data_range=255).values()}
    found = flagged()
    assert set(found) == {"clean.tif", "codes.tif"}
    assert found["clean.tif"] == pytest.approx(records["clean.tif"]["change"], rel=0.1)
    assert records["codes.tif"]["change"] < 0.02 < 0.7 < found["codes.tif"]


def test_well_tuned_results_are_not_flagged():
    random = np.random.default_rng(1)
    grain = ndimage.gaussian_filter(random.normal(0, 50, CLEAN.shape), 0.8)
    save(
        white=add_noise(CLEAN, 20),
        photons=random.poisson(CLEAN / 60),
        grain=CLEAN + grain,
        salted=np.where(random.random(CLEAN.shape) < 0.1, 255, CLEAN),
        copied=CLEAN > 100,
        # Its sample is drawn again once the padding is known.
        padded=np.pad(add_noise(data.camera()[:400, :333], 10), ((90, 20), (150, 7))),
    )
    records = job("in", "out")
    assert sum(record["change"] > 0.15 for record in records.values()) == 4
    assert flagged() == {}


def test_added_noise_is_not_taken_for_lost_picture():
    save(clean=CLEAN)
    cli("degrade", "in", "-o", "out", "--noise", "gaussian", "--sigma", "40", "--workers", "1")
    assert flagged() == {}


@needs_chromium
def test_it_ranks_above_a_warning_and_the_page_explains_its_figures():
    save(z=CLEAN, **{str(seed): add_noise(CLEAN[:64, :64], 25, seed) for seed in range(17)})
    job("in", "out", lam=10, data_range=255)
    path = Path("out/.tvpipe/records.jsonl")
    records = [json.loads(line) for line in path.read_text().splitlines()]
    for record in records:
        record["warnings"] = ["harmless: do nothing"] * (record["name"] == "5.tif")
        record |= {"refit": True, "shared_frames": [4.5]}
        record["unmeasured"] = [{"channel": 0, "value": NASTY, "pixels": 1200}]
    path.write_text("".join(json.dumps(record) + "\n" for record in records))
    Path("out/report_files").mkdir()
    older = [Path(f"out/report_files/{'a' * 20}{end}") for end in (".js", "_.jpg", "_1.5e+03.jpg")]
    for each in older:
        each.touch()

    written()
    assert not any(each.exists() for each in older)
    # The second time, the figures come from the thumbnails' names.
    with opened_page(written()) as page:
        assert page.texts(".name")[:2] == ["z.tif", "5.tif"]
        assert page.texts("#grid .oversmoothed")[0].startswith("oversmoothed, change 0.")
        assert "1 oversmoothed" in page.texts("#verdict")[0]
        assert "holds picture" in page.texts("#image-note")[0]
        facts = page.until("byId('image-facts').textContent")
        meaning = "the RMS of what was taken, over the input's standard deviation"
        assert meaning in page.texts("#legend")[0]
        assert meaning in facts
        assert "refit: contrast was given back · frames shared: 4.5" in facts
        assert f"kept as they are: 1,200 pixels of {NASTY} in channel 0" in facts
