"""Write report.html. It holds the table; each image's details are in a file of their own."""

import base64
import json
import re
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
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
from tvpipe.batch.work import digest, is_version_in
from tvpipe.core.advice import kind_of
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
_DETAILS = (
    *("source", "output", "axes", "dtype", "color", "lam", "sigma", "iterations", "ssim"),
    *("tuning", "noise_curve", "noise_kind", "repaired", "largest_change", "largest_change_at"),
)
_COLUMNS = (
    "status",
    "error",
    "warnings",
    "shape",
    "noise",
    "error_bound",
    "residual_rms",
    "change",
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
    details = {key: record[key] for key in _DETAILS}
    source, version = _input(site, record)
    if not is_version_in(version, record["fingerprint"]):
        return details | {"note": "No crops: the input has changed or gone since this result."}
    try:
        before = ImageFile(source, version, record["settings"]["axes"], record["series"] or 0)
        before = replace(before, nodata=record["settings"].get("nodata"))
        after = ImageFile(folder.root / record["output"], _key(site, record), role="result")
        crops = crops_of(before, after, _CROP)
    except (TvpipeError, OSError) as error:
        return details | {"note": f"No crops: {describe(error, source)}"}
    pictures = {name: _data_url(getattr(crops, name)) for name in ("before", "after", "residual")}
    return (
        details
        | pictures
        | {"corner": [part.start for part in crops.region], "limit": crops.residual_limit}
    )


def _input(site: Site, record: Record) -> tuple[Location, str]:
    source = Location.parse(record["source"], site.storage)
    return source, version_of(source)


def _key(site: Site, record: Record) -> str:
    """Changes whenever the details would."""
    made = [record[key] for key in ("output", "fingerprint", "settings", "seconds")]
    return digest([*made, _input(site, record)[1]])


def _row(site: Site, record: Record) -> dict[str, Any]:
    def mean(values: list[float | None] | None) -> float | None:
        known = [value for value in values or () if value is not None]
        return float(f"{np.mean(known):.5g}") if known else None

    row = {key: record[key] for key in _COLUMNS}
    row["name"] = record["name"] + (
        "" if record["series"] is None else f" (series {record['series']})"
    )
    row["kinds"] = [kind_of(text) for text in record["warnings"]]
    row |= {"sigma": mean(record["sigma"]), "lam": mean(record["lam"])}
    return row | {"key": _key(site, record) if record["status"] == "done" else None}


def _write_details(folder: OutputFolder, site: Site, assets: Location, record: Record) -> None:
    key = _key(site, record)
    script = f"showDetails({_script_json(key)},{_script_json(_details(folder, site, record))})"
    (assets / f"{key}.js").write_bytes(script.encode(), durable=False)


def write_report(folder: OutputFolder, site: Site) -> Location:
    status = status_of(folder)
    page, assets = folder.root / "report.html", folder.root / "report_files"
    if page.exists() and _SIGNATURE not in page.read_bytes()[:512]:
        raise SettingsError(f"{page} was not written by tvpipe: move it away first")
    rows = [_row(site, record) for record in folder.records()]
    finished = (record for record in folder.records() if record["status"] == "done")
    stale = {name for name in assets.names() if re.fullmatch(r"[0-9a-f]{20}\.js", name)}
    embedded = {}
    if len(rows) <= _MOST_EMBEDDED:
        embedded = {_key(site, record): _details(folder, site, record) for record in finished}
    else:
        new = (record for record in finished if f"{_key(site, record)}.js" not in stale)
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
