"""Write report.html. It holds the list; each image's pictures are in files of their own."""

import base64
import re
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from tvpipe import outputs
from tvpipe.batch.planning import describe, opened
from tvpipe.core import TvpipeError, digest, is_version_in, kind_of
from tvpipe.image import Source
from tvpipe.inputs import Found, version_of
from tvpipe.outputs import FileLedger, History, OutputFolder, Record, read_records, status_of
from tvpipe.readers import ImageFile
from tvpipe.report.html import check_place, script_json, write_page
from tvpipe.report.pictures import Pictures
from tvpipe.report.structure import structure
from tvpipe.settings import Site
from tvpipe.steps import STEPS
from tvpipe.storage import Location, usable_cores
from tvpipe.tiles import Review

_MOST_EMBEDDED = 16
"""Up to this many images, the page is one file that can be mailed."""
_LAYOUT = 4
"""This is the version of the files of details. Those of another are made again."""
_ASSET = re.compile(r"([0-9a-f]{20})(?:\.js|_([\d.e+_-]*)\.jpg)")
"""A thumbnail's name holds the figures by which it ranks, so that a listing gives them all."""
_FIGURES = ("assumed", "structure")
_DETAILS = (
    *("source", "output", "axes", "dtype", "color", "tv", "lam", "sigma", "iterations", "ssim"),
    *("tuning", "noise_curve", "noise_kind", "repaired", "largest_change", "largest_change_at"),
    *("refit", "shared_frames", "unmeasured"),
)
_COLUMNS = (
    *("status", "error", "warnings", "shape", "noise", "error_bound", "residual_rms", "change"),
    *("psnr", "seconds"),
)


@dataclass(frozen=True)
class _Shown:
    """This is a finished image, with its input as it is now."""

    record: Record
    found: Found

    @classmethod
    def of(cls, site: Site, record: Record) -> "_Shown":
        source, state = Location.parse(record["source"], site.storage), record["state"]
        members, is_stack = tuple(state.get("members") or ()), state.get("is_stack", False)
        version = version_of(source, members)
        return cls(record, Found(source, record["name"], version, members, is_stack=is_stack))

    @cached_property
    def key(self) -> str:
        """It changes whenever the details would."""
        made = [self.record.get(key) for key in ("output", "fingerprint", "settings", "seconds")]
        return digest([*made, self.found.version, _LAYOUT])


def _review(folder: OutputFolder, record: Record, source: Source) -> Review | None:
    for entry in record["settings"]["steps"]:
        [step], shared = (STEPS[name].of(options) for name, options in entry.items()), None
        if pooled := step.collection_type():
            number = History.of(folder).number(record["settings"])
            shared = FileLedger(folder.collections).load(str(number), pooled)
        if review := step.review(source, record, shared):
            return review
    return None


class _Details(NamedTuple):
    facts: dict[str, Any]
    thumbnail: bytes = b""
    figures: tuple[float | None, ...] = (None,) * len(_FIGURES)


def _details(folder: OutputFolder, shown: _Shown) -> _Details:
    record, version = shown.record, shown.found.version
    facts: dict[str, Any] = {key: record.get(key) for key in _DETAILS}
    if not is_version_in(version, record["fingerprint"]):
        note = "No crops: the input has changed or gone since this result."
        return _Details(facts | {"note": note})
    try:
        source = opened(shown.found, version, record["settings"])
        source = replace(source, series=record["series"] or 0)
        path = folder.root / str(record["output"])
        first, *others = outputs.kind_of(path).images_in(path)
        result = ImageFile(first, shown.key, role="result", members=tuple(f.path for f in others))
        pictures = Pictures(record, source, result, _review(folder, record, source))
        facts["scene"] = pictures.scene()
        figures = pictures.assumed(), structure(record, source, result)
        return _Details(facts, pictures.thumbnail(), figures)
    except (TvpipeError, OSError) as error:
        return _Details(facts | {"note": f"No crops: {describe(error, shown.found.location)}"})


def _row(record: Record, key: str | None) -> dict[str, Any]:
    def mean(values: list[float | None] | None) -> float | None:
        known = [value for value in values or () if value is not None]
        return float(f"{np.mean(known):.5g}") if known else None

    row = {column: record.get(column) for column in _COLUMNS}
    series = record["series_name"] or f"series {record['series']}"
    row["name"] = record["name"] + ("" if record["series"] is None else f" ({series})")
    row["kinds"] = [kind_of(text) for text in record["warnings"]]
    row |= {"sigma": mean(record["sigma"]), "lam": mean(record["lam"])}
    row["key"] = key
    return {name: value for name, value in row.items() if value is not None}


def _write_details(folder: OutputFolder, assets: Location, shown: _Shown) -> list[str]:
    """Return the names of the files. The script comes last, and says that all are there."""
    facts, thumbnail, figures = _details(folder, shown)
    parts = [shown.key, *("" if each is None else f"{each:.3g}" for each in figures)]
    files = {f"{'_'.join(parts)}.jpg": thumbnail} if thumbnail else {}
    script = f"showDetails({script_json(shown.key)},{script_json(facts)})"
    files[f"{shown.key}.js"] = script.encode()
    for name, content in files.items():
        (assets / name).write_bytes(content, durable=False)
    return list(files)


def _embed(folder: OutputFolder, shown: list[_Shown], rows: dict[str, Any]) -> dict[str, Any]:
    embedded = {}
    for each in shown:
        embedded[each.key], thumbnail, figures = _details(folder, each)
        rows[each.key].update(zip(_FIGURES, figures, strict=True))
        if thumbnail:
            data = base64.b64encode(thumbnail).decode()
            rows[each.key]["thumbnail"] = f"data:image/jpeg;base64,{data}"
    return embedded


def write_report(folder: OutputFolder, site: Site) -> Location:
    status = status_of(folder)
    page, assets = folder.root / "report.html", folder.root / "report_files"
    check_place(page)
    files = set(filter(_ASSET.fullmatch, assets.names()))
    rows, embedded, records = [], {}, read_records(folder)
    with ThreadPoolExecutor(usable_cores()) as pool:
        while some := list(islice(records, 256)):
            shown = [_Shown.of(site, each) for each in some if each["status"] == "done"]
            rows += [_row(each.record, each.key) for each in shown]
            rows += [_row(each, None) for each in some if each["status"] != "done"]
            if len(rows) <= _MOST_EMBEDDED:
                embedded = _embed(folder, shown, {row.get("key", ""): row for row in rows})
                continue
            new = [each for each in shown if f"{each.key}.js" not in files]
            files.update(*pool.map(partial(_write_details, folder, assets), new))

    wanted = {} if embedded else {row.get("key"): row for row in rows}
    for match in filter(None, map(_ASSET.fullmatch, files)):
        if match[1] not in wanted:
            (assets / match[0]).remove()
        elif match[2] is not None:
            wanted[match[1]]["thumbnail"] = f"report_files/{match[0]}"
            figures = (float(each) if each else None for each in match[2].split("_"))
            wanted[match[1]].update(zip(_FIGURES, figures, strict=False))
    pending = status["pending"] + status["running"]
    data = {"folder": folder.root.name, "pending": pending, "rows": rows, "details": embedded}
    write_page(page, "page.html", data)
    return page
