"""The manifest: one record an image, as JSON lines and as CSV."""

import contextlib
import csv
import io
import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import fields
from math import isfinite
from typing import IO, Any, Literal, NotRequired, TypedDict, Unpack, cast

from tvpipe.core import __version__
from tvpipe.legacy import upgraded_record
from tvpipe.steps import STEPS

SCHEMA = 1


class Line(TypedDict):
    """These are the manifest's fields, in order. An older line may lack the later ones."""

    schema: int
    version: str
    source: str
    series: int | None
    name: str
    output: str | None
    status: Literal["done", "failed"]
    error: str | None
    warnings: list[str]
    shape: list[int] | None
    axes: str | None
    dtype: str | None
    data_range: float | None
    noise: str | None
    color: str | None
    lam: list[float | None] | None
    sigma: list[float | None] | None
    iterations: int | None
    converged: bool | None
    error_bound: float | None
    residual_rms: float | None
    rmse: float | None
    psnr: float | None
    ssim: float | None
    tiles: int | None
    halo: int | None
    seconds: float | None
    residual: str | None
    tuning: list[dict[str, Any]] | None
    noise_curve: list[dict[str, list[float]] | None] | None
    settings: dict[str, Any]
    fingerprint: str
    noise_kind: NotRequired[str | None]
    repaired: NotRequired[int | None]
    change: NotRequired[float | None]
    largest_change: NotRequired[float | None]
    largest_change_at: NotRequired[list[int] | None]
    noise_level: NotRequired[list[Any] | None]
    kept: NotRequired["list[Record] | None"]
    tv: NotRequired[str | None]
    stiffness: NotRequired[list[float | None] | None]
    series_name: NotRequired[str | None]
    looks: NotRequired[list[float | None] | None]
    copies: NotRequired[list[str] | None]
    unmeasured: NotRequired[list[dict[str, Any]] | None]
    refit: NotRequired[bool | None]
    shared_frames: NotRequired[list[int | None] | None]


class RecordState(TypedDict, total=False):
    """A record holds this beside its line of the manifest."""

    run: str
    tallies: Mapping[str, Sequence[Any]]
    """Each is a `Tally`, keyed by the path of its result."""
    members: Sequence[str]
    """These are the input's other files."""
    is_stack: bool
    images: int
    series_suffix: str
    """The series adds this to the input's name."""
    leftovers: list[str]
    """After a failure, these paths are tvpipe's but hold no result."""
    inherits: bool
    """After a failure, the earlier results are still to be added as `kept`."""


class Record(Line):
    state: RecordState


_OF_STEPS = (each.name for step in STEPS.values() for each in fields(step.outcome_type))
FIELDS = tuple(dict.fromkeys((*Line.__annotations__, *_OF_STEPS)))


def _finite(value: Any) -> Any:
    """JSON has no NaN or infinity."""
    if isinstance(value, dict):
        return {key: _finite(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(entry) for entry in value]
    return None if isinstance(value, float) and not isfinite(value) else value


def new_record(**values: Any) -> Record:
    blank = dict.fromkeys(FIELDS) | {"schema": SCHEMA, "version": __version__, "warnings": []}
    return cast(Record, _finite(blank | values) | {"state": {}})


def as_record(stored: dict[str, Any]) -> Record:
    return cast(Record, upgraded_record(stored))


def with_state(record: Record, **values: Unpack[RecordState]) -> Record:
    return record | {"state": record["state"] | values}


def public(record: Record) -> dict[str, Any]:
    line = {key: value for key, value in record.items() if key != "state"}
    return line | {"kept": list(map(public, kept))} if (kept := record.get("kept")) else line


def to_line(record: Mapping[str, Any]) -> bytes:
    return json.dumps(record, allow_nan=False).encode() + b"\n"


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        # A spreadsheet would run these as a formula.
        is_formula = value.lstrip().startswith(tuple("=+-@")) or value.startswith(("\t", "\r"))
        return f"'{value}" if is_formula else value
    return "" if value is None else json.dumps(value, ensure_ascii=False)


@contextlib.contextmanager
def csv_writer(file: IO[bytes]) -> Iterator[Callable[[Mapping[str, Any]], Any]]:
    text = io.TextIOWrapper(file, "utf-8", "backslashreplace", newline="")
    writer = csv.writer(text)
    try:
        writer.writerow(FIELDS)
        yield lambda record: writer.writerow([_cell(record.get(key)) for key in FIELDS])
    finally:
        text.detach()
