"""Write report.html. It holds the table; each image's details are in a file of their own."""

import base64
import json
import re
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from importlib import resources
from itertools import islice
from typing import Any

import imagecodecs
import numpy as np

from tvpipe.batch.faults import describe
from tvpipe.batch.folder import OutputFolder
from tvpipe.batch.manifest import Record
from tvpipe.batch.status import status_of
from tvpipe.batch.work import digest
from tvpipe.core.errors import SettingsError, TvpipeError
from tvpipe.core.location import Location
from tvpipe.core.machine import usable_cores
from tvpipe.core.site import Site
from tvpipe.images.discovery import version_of
from tvpipe.images.formats import ImageFile
from tvpipe.report.crops import crops_of

_CROP = 320
_MOST_EMBEDDED = 16
"""Up to this many images, the page is one file that can be mailed."""
_SIGNATURE = b'<meta name="generator" content="tvpipe">'
_COLUMNS = (
    "status",
    "error",
    "warnings",
    "shape",
    "noise",
    "error_bound",
    "residual_rms",
    "psnr",
    "seconds",
)


def _script_json(value: Any) -> str:
    """With no "<", nothing in it can end the script that holds it."""
    return json.dumps(value, separators=(",", ":")).replace("<", "\\u003c")


def _data_url(pixels: np.ndarray) -> str:
    return (
        "data:image/png;base64,"
        + base64.b64encode(imagecodecs.png_encode(pixels, level=1)).decode()
    )


def _details(folder: OutputFolder, site: Site, record: Record) -> dict[str, Any]:
    keys = (
        "source",
        "output",
        "axes",
        "dtype",
        "color",
        "lam",
        "sigma",
        "iterations",
        "ssim",
        "tuning",
        "noise_curve",
    )
    details = {key: record[key] for key in keys}
    source, output = Location.parse(record["source"], site.storage), folder.root / record["output"]
    try:
        before = ImageFile(
            source, version_of(source), record["settings"]["axes"], record["series"] or 0
        )
        after = ImageFile(output, _key(record), role="result")
        if before.info.shape[2:] != after.info.shape[2:]:
            return details | {"note": "No crops: the input has changed since this result was made."}
        crops = crops_of(before, after, _CROP)
    except (TvpipeError, OSError, IndexError) as error:
        return details | {"note": f"No crops: {describe(error, source)}"}
    pictures = {name: _data_url(getattr(crops, name)) for name in ("before", "after", "residual")}
    return (
        details
        | pictures
        | {"corner": [part.start for part in crops.region], "limit": crops.residual_limit}
    )


def _key(record: Record) -> str:
    return digest([record[key] for key in ("output", "fingerprint", "settings", "seconds")])


def _row(record: Record) -> dict[str, Any]:
    def mean(values: list[float | None] | None) -> float | None:
        known = [value for value in values or () if value is not None]
        return float(f"{np.mean(known):.5g}") if known else None

    row = {key: record[key] for key in _COLUMNS}
    row["name"] = record["name"] + (
        "" if record["series"] is None else f" (series {record['series']})"
    )
    row |= {"sigma": mean(record["sigma"]), "lam": mean(record["lam"])}
    return row | {"key": _key(record) if record["status"] == "done" else None}


def _write_details(folder: OutputFolder, site: Site, assets: Location, record: Record) -> None:
    script = (
        f"showDetails({_script_json(_key(record))},{_script_json(_details(folder, site, record))})"
    )
    (assets / f"{_key(record)}.js").write_bytes(script.encode(), durable=False)


def write_report(folder: OutputFolder, site: Site) -> Location:
    status = status_of(folder)
    page, assets = folder.root / "report.html", folder.root / "report_files"
    if page.exists() and _SIGNATURE not in page.read_bytes()[:512]:
        raise SettingsError(f"{page} was not written by tvpipe: move it away first")
    rows = [_row(record) for record in folder.records()]
    finished = (record for record in folder.records() if record["status"] == "done")
    stale = {name for name in assets.names() if re.fullmatch(r"[0-9a-f]{20}\.js", name)}
    embedded = {}
    if len(rows) <= _MOST_EMBEDDED:
        embedded = {_key(record): _details(folder, site, record) for record in finished}
    else:
        new = (record for record in finished if f"{_key(record)}.js" not in stale)
        with ThreadPoolExecutor(usable_cores()) as pool:
            while some := list(islice(new, 256)):
                list(pool.map(partial(_write_details, folder, site, assets), some))
        stale -= {f"{row['key']}.js" for row in rows}
    for name in stale:
        (assets / name).remove()

    data = {
        "folder": folder.root.name,
        "pending": status["pending"] + status["running"],
        "rows": rows,
        "details": embedded,
    }
    files = resources.files(__package__)
    parts = {
        name: (files / name).read_text("utf-8") for name in ("page.css", "plots.js", "page.js")
    }
    parts["data"] = _script_json(data)
    html = re.sub(
        r"/\* ([\w.]+) \*/", lambda match: parts[match[1]], (files / "page.html").read_text("utf-8")
    )
    page.write_bytes(html.encode())
    return page
