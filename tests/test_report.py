"""The report, in headless Chromium."""

import html
import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest
import tifffile

from tests.helpers import cli, job, noisy_camera
from tvpipe.core.site import Site
from tvpipe.report.page import _Shown

pytestmark = pytest.mark.skipif(not shutil.which("chromium"), reason="chromium is not installed")

NASTY = "=1+1 <img src=x onerror=\"document.title='hacked'\"><!--<script>.tif"
QUIET = (
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
)


def in_browser(steps):
    """Open out/report.html, act as a user would, and return what `steps` returns."""
    script = f"""<script>
    const text = (selector) => [...document.querySelectorAll(selector)].map((e) => e.textContent);
    const settle = () => new Promise((done) => setTimeout(done, 500));
    const type = (id, value) => {{
      byId(id).value = value;
      byId(id).dispatchEvent(new Event("input"));
    }};
    (async () => {{ {steps} }})().catch(String).then((answer) => {{
      document.body.innerHTML = "<pre></pre>";
      document.querySelector("pre").textContent = JSON.stringify(answer);
    }});</script></body>"""
    before, _, after = Path("out/report.html").read_text().rpartition("</body>")
    Path("out/test.html").write_text(before + script + after)
    as_root = ["--no-sandbox"] * (os.geteuid() == 0)
    command = [
        "chromium",
        "--headless",
        *QUIET,
        *as_root,
        "--user-data-dir=profile",
        "--virtual-time-budget=9000",
        "--dump-dom",
    ]
    page = subprocess.run(
        [*command, Path("out/test.html").resolve().as_uri()],
        capture_output=True,
        text=True,
        timeout=120,
    ).stdout
    return json.loads(html.unescape(re.search(r"<body><pre>(.*)</pre>", page)[1]))


@pytest.mark.parametrize("count", [2, 20])
def test_failures_come_first_names_stay_text_and_crops_show(count):
    Path("in").mkdir()
    for number in range(count):
        tifffile.imwrite(f"in/{number:02}.tif", noisy_camera(300, 120 + number, number))
    tifffile.imwrite(f"in/{NASTY}", noisy_camera(4, 4))
    Path("in/z.tif").write_text("junk")
    job("in", "out")
    cli("report", "out")
    assert not re.search(r"https?://", Path("out/report.html").read_text())
    seen = in_browser("""
        const seen = {headings: text("section:not([hidden]) h2"), order: text("td:first-child")};
        for (const _ of "12") byId("head").children[2].click();
        seen.widest = text("td:first-child")[0];
        type("filter", "01.TIF");
        seen.filtered = text("td:first-child");
        byId("rows").firstChild.click();
        await settle();
        type("slider", 20);
        const inked = (canvas) =>
          canvas.getContext("2d").getImageData(60, 40, 200, 150).data.some(Boolean);
        return {...seen, title: document.title, clip: byId("before").style.clipPath,
          widths: [...document.images].map((image) => image.naturalWidth),
          plots: [...document.querySelectorAll("canvas")].map(inked)};""")
    assert seen["headings"][:3] == ["Failures", "Warnings", "Images"]
    assert seen["order"][0] == "z.tif"
    assert NASTY in seen["order"]
    assert (seen["widest"], seen["filtered"]) == (f"{count - 1:02}.tif", ["01.tif"])
    assert (seen["title"], seen["widths"], seen["plots"]) == (
        "tvpipe report: out",
        [121] * 3,
        [True] * 4,
    )
    assert "80%" in seen["clip"]


def test_twenty_thousand_images_make_a_small_page_with_few_rows():
    tifffile.imwrite("a.tif", noisy_camera(64, 64))
    [record] = job("a.tif", "out").values()
    # The copies share one result, so one file of details, already there, serves them all.
    Path("out/report_files").mkdir()
    Path(f"out/report_files/{_Shown.of(Site(), record).key}.js").touch()
    copies = (json.dumps(record | {"name": f"{number:05}.tif"}) + "\n" for number in range(20000))
    Path("out/.tvpipe/records.jsonl").write_text("".join(copies))
    cli("report", "out")
    assert Path("out/report.html").stat().st_size < 8e6
    seen = in_browser('byId("next").click(); return [text("#range")[0], text("tbody tr").length];')
    assert seen == ["101–200 of 20000", 100]


def test_a_page_of_the_users_own_is_not_replaced():
    tifffile.imwrite("a.tif", noisy_camera(20, 20))
    job("a.tif", "out", lam=9)
    Path("out/report.html").write_text("mine")
    assert "not written by tvpipe" in cli("report", "out", code=2)
    assert Path("out/report.html").read_text() == "mine"
