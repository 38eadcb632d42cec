"""Write report.html. It holds the table; each image's details are in a file of their own."""

import base64
import json
import re
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property, partial
from importlib import resources
from itertools import islice
from typing import Any

import imagecodecs
import numpy as np

from tvpipe.batch.assignment import opened
from tvpipe.batch.faults import describe
from tvpipe.core.advice import kind_of
from tvpipe.core.errors import SettingsError, TvpipeError
from tvpipe.core.location import Location
from tvpipe.core.machine import usable_cores
from tvpipe.core.site import Site
from tvpipe.images.discovery import Found, version_of
from tvpipe.images.formats import ImageFile
from tvpipe.outputs import journal
from tvpipe.outputs.entry import state_of
from tvpipe.outputs.folder import OutputFolder, digest
from tvpipe.outputs.manifest import Record
from tvpipe.outputs.status import status_of
from tvpipe.outputs.watch import is_version_in
from tvpipe.report.crops import crops_of

_CROP = 320
_MOST_EMBEDDED = 16
"""Up to this many images, the page is one file that can be mailed."""
_SIGNATURE = b'<meta name="generator" content="tvpipe">'
_DETAILS = (
    *("source", "output", "axes", "dtype", "color", "tv", "lam", "sigma", "iterations", "ssim"),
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


@dataclass(frozen=True)
class _Shown:
    """A finished image, with its input as it is now."""

    record: Record
    found: Found

    @classmethod
    def of(cls, site: Site, record: Record) -> "_Shown":
        source, state = Location.parse(record["source"], site.storage), state_of(record)
        members = tuple(state.get("members") or ())
        found = Found(
            source,
            record["name"],
            version_of(source, members),
            members,
            is_stack=state.get("is_stack", False),
        )
        return cls(record, found)

    @cached_property
    def key(self) -> str:
        """Changes whenever the details would."""
        made = [self.record[key] for key in ("output", "fingerprint", "settings", "seconds")]
        return digest([*made, self.found.version])


def _details(folder: OutputFolder, shown: _Shown) -> dict[str, Any]:
    record, source, version = shown.record, shown.found.location, shown.found.version
    details = {key: record[key] for key in _DETAILS}
    if not is_version_in(version, record["fingerprint"]):
        return details | {"note": "No crops: the input has changed or gone since this result."}
    try:
        before = replace(
            opened(shown.found, version, record["settings"]), series=record["series"] or 0
        )
        after = ImageFile(folder.root / record["output"], shown.key, role="result")
        crops = crops_of(before, after, _CROP)
    except (TvpipeError, OSError) as error:
        return details | {"note": f"No crops: {describe(error, source)}"}
    pictures = {name: _data_url(getattr(crops, name)) for name in ("before", "after", "residual")}
    return (
        details
        | pictures
        | {"corner": [part.start for part in crops.region], "limit": crops.residual_limit}
    )


def _row(record: Record, key: str | None) -> dict[str, Any]:
    def mean(values: list[float | None] | None) -> float | None:
        known = [value for value in values or () if value is not None]
        return float(f"{np.mean(known):.5g}") if known else None

    row = {column: record[column] for column in _COLUMNS}
    series = record["series_name"] or f"series {record['series']}"
    row["name"] = record["name"] + ("" if record["series"] is None else f" ({series})")
    row["kinds"] = [kind_of(text) for text in record["warnings"]]
    row |= {"sigma": mean(record["sigma"]), "lam": mean(record["lam"])}
    return row | {"key": key}


def _write_details(folder: OutputFolder, assets: Location, shown: _Shown) -> None:
    script = f"showDetails({_script_json(shown.key)},{_script_json(_details(folder, shown))})"
    (assets / f"{shown.key}.js").write_bytes(script.encode(), durable=False)


def write_report(folder: OutputFolder, site: Site) -> Location:
    status = status_of(folder)
    page, assets = folder.root / "report.html", folder.root / "report_files"
    if page.exists() and _SIGNATURE not in page.read_bytes()[:512]:
        raise SettingsError(f"{page} was not written by tvpipe: move it away first")
    stale = {name for name in assets.names() if re.fullmatch(r"[0-9a-f]{20}\.js", name)}
    rows, embedded, records = [], {}, journal.records(folder, with_state=True)
    with ThreadPoolExecutor(usable_cores()) as pool:
        while some := list(islice(records, 256)):
            shown = [_Shown.of(site, each) for each in some if each["status"] == "done"]
            rows += [_row(each.record, each.key) for each in shown]
            rows += [_row(each, None) for each in some if each["status"] != "done"]
            if len(rows) <= _MOST_EMBEDDED:
                embedded = {each.key: _details(folder, each) for each in shown}
                continue
            new = [each for each in shown if f"{each.key}.js" not in stale]
            list(pool.map(partial(_write_details, folder, assets), new))
            stale -= {f"{each.key}.js" for each in shown}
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
