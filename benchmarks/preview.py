"""A preview against the run that it previews."""

import json
import re
import shutil
import tempfile
from pathlib import Path

from harness import TVPIPE, process_time, verdict, write_scan


def preview(folder, side):
    write_scan(scan := folder / f"{side}.tif", side)
    command = (*TVPIPE, "preview", scan, "-o", folder)
    seconds = min(process_time(*command) for _ in range(2))
    page = json.loads(re.search(r'json">(.*)</script>', (folder / "preview.html").read_text())[1])
    return scan, seconds, page["variants"][page["given"]]["seconds"]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        scan, seconds, estimate = preview(folder := Path(scratch), 16384)
        run = process_time(*TVPIPE, "denoise", scan, "-o", folder / "out")
        verdict(f"preview of 16384²: {seconds:.1f} s over {run:.1f} s", seconds / run, at_most=0.5)
        print(f"    its estimate of that run: {estimate:.1f} s")
        print(f"    the report: {process_time(*TVPIPE, 'report', folder / 'out'):.1f} s")
        shutil.rmtree(folder / "out")
        verdict("preview of 32768² over that", preview(folder, 32768)[1] / seconds, at_most=1)
