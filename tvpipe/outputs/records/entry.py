"""The records of one input, and the results that they stand for."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from tvpipe.outputs.records.manifest import Record, new_record, with_state
from tvpipe.outputs.results import Tally

SeriesSuffixes = tuple[tuple[str | None, str], ...]
"""Each series of an input has its name, if one was recorded, and the suffix of its results."""


def paths_of(record: Record) -> list[str]:
    paths = (record["output"], record["residual"], *(record.get("copies") or ()))
    return [path for path in paths if path]


def _results_of(record: Record) -> list[Record]:
    return [record] if record["status"] == "done" else record.get("kept") or []


def as_failed(record: Record, cause: str) -> Record:
    same = ("source", "series", "series_name", "name", "settings", "fingerprint")
    error, state = f"{record['source']}: {cause}", record["state"]
    failed = new_record(**{key: record.get(key) for key in same}, status="failed", error=error)
    return with_state(failed, run=state["run"], series_suffix=state["series_suffix"])


@dataclass(frozen=True)
class Entry:
    records: list[Record]
    """Each image of the input has a record."""

    @property
    def name(self) -> str:
        return self.records[0]["name"]

    @property
    def source(self) -> str:
        return self.records[0]["source"]

    @property
    def run(self) -> str:
        return self.records[0]["state"]["run"]

    @property
    def failed(self) -> list[Record]:
        return [record for record in self.records if record["status"] != "done"]

    @property
    def results(self) -> Iterator[Record]:
        """Yield its done records, and those of earlier results that a failure has left in place."""
        for record in self.records:
            yield from _results_of(record)

    @property
    def series_suffixes(self) -> SeriesSuffixes:
        records = (*self.results, *self.failed)
        found = ((each.get("series_name"), each["state"]["series_suffix"]) for each in records)
        return tuple(dict.fromkeys(pair for pair in found if any(pair)))

    @property
    def paths(self) -> set[str]:
        leftovers = (path for each in self.failed for path in each["state"].get("leftovers", ()))
        return {*leftovers, *(path for record in self.results for path in paths_of(record))}

    @property
    def tallies(self) -> dict[str, Tally | None]:
        found: dict[str, Tally | None] = {}
        for record in self.results:
            own = record["state"].get("tallies", {})
            found |= {path: Tally(*own[path]) if path in own else None for path in paths_of(record)}
        return found

    @property
    def leftovers(self) -> dict[str, Tally | None]:
        """Return the paths that hold no result, with the tally of what they held."""
        known = {p: t for each in self.failed for p, t in each["state"].get("tallies", {}).items()}
        lost = self.paths - self.tallies.keys()
        return {path: Tally(*known[path]) if path in known else None for path in sorted(lost)}

    @property
    def complete(self) -> list[Record]:
        """Return its results, if they are all the images of one version of the input; else none."""
        found = list(self.results)
        if not found or not self.failed:
            return found
        count = found[0]["state"]["images"]
        is_one = all(each["fingerprint"] == found[0]["fingerprint"] for each in found)
        return found if is_one and len(found) == count and self.paths == self.tallies.keys() else []

    @property
    def inherits(self) -> bool:
        return any(record["state"].get("inherits") for record in self.failed)

    def after(self, earlier: "Entry | None") -> "Entry":
        """Add what a failure leaves of an earlier entry. Repeating this changes nothing."""
        own = self.paths
        older = list(earlier.results) if earlier else []
        kept = [record for record in older if record["output"] not in own]
        lost = (earlier.paths if earlier else set()) - {p for each in kept for p in paths_of(each)}
        first = self.failed[0]
        heir = with_state(
            first | {"kept": [*(first.get("kept") or ()), *kept] or None},
            leftovers=sorted({*first["state"].get("leftovers", ()), *(lost - own)}),
            tallies={p: t for p, t in (earlier.leftovers if earlier else {}).items() if t},
            inherits=bool(earlier and earlier.inherits),
        )
        rest = [r if r["status"] == "done" else with_state(r, inherits=False) for r in self.records]
        pairs = zip(self.records, rest, strict=True)
        return Entry([heir if old is first else new for old, new in pairs])

    def with_failures(self, causes: Mapping[str, str], lost: set[str], gone: set[str]) -> "Entry":
        """Each result with a path in `causes` is no longer done.

        With one that is `lost` it may be replaced. One that is `gone` is no longer tvpipe's.
        """
        records, tallies = [], self.tallies | self.leftovers
        for record in self.records:
            own = _results_of(record)
            if faults := [causes[p] for each in own for p in paths_of(each) if p in causes]:
                record = as_failed(record, faults[0]) if record["status"] == "done" else record
                kept = [each for each in own if not lost & {*paths_of(each)}]
                leftovers = {path for each in own if each not in kept for path in paths_of(each)}
                leftovers = (leftovers | {*record["state"].get("leftovers", ())}) - gone
                known = {path: tally for path in leftovers if (tally := tallies.get(path))}
                record = record | {"kept": kept or None}
                record = with_state(record, leftovers=sorted(leftovers), tallies=known)
            records.append(record)
        return Entry(records)
