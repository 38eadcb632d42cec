"""The records of one input, and the results that they stand for."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from tvpipe.outputs.integrity import Tally
from tvpipe.outputs.manifest import STATE, Record, new_record


def paths_of(record: Record) -> list[str]:
    return [path for path in (record["output"], record["residual"]) if path]


def state_of(record: Record) -> dict[str, Any]:
    """What the manifest leaves out. Job state 1 has none.

    run: the run that wrote it. tallies: by path. members: the input's other files.
    images: how many the input has.
    In a failed record, ruins: paths that are tvpipe's but hold no result; inherits: the earlier
    results are still to be added as `kept`.
    """
    return dict(record.get(STATE, {}))


def with_state(record: Record, **values: Any) -> Record:
    return record | {STATE: state_of(record) | values}


@dataclass(frozen=True)
class Entry:
    records: list[Record]
    """One for each image in the input."""

    @property
    def name(self) -> str:
        return str(self.records[0]["name"])

    @property
    def source(self) -> str:
        return str(self.records[0]["source"])

    @property
    def run(self) -> str:
        return str(state_of(self.records[0]).get("run", ""))

    @property
    def failed(self) -> list[Record]:
        return [record for record in self.records if record["status"] != "done"]

    @property
    def results(self) -> Iterator[Record]:
        """Its done records, and those of earlier results that a failure has left in place."""
        for record in self.records:
            yield from [record] if record["status"] == "done" else record.get("kept") or ()

    @property
    def paths(self) -> set[str]:
        ruins = (path for record in self.failed for path in state_of(record).get("ruins", ()))
        return {*ruins, *(path for record in self.results for path in paths_of(record))}

    @property
    def tallies(self) -> dict[str, Tally | None]:
        """By the path of each result."""
        found: dict[str, Tally | None] = {}
        for record in self.results:
            own = state_of(record).get("tallies", {})
            found |= {path: Tally(*own[path]) if path in own else None for path in paths_of(record)}
        return found

    @property
    def complete(self) -> list[Record]:
        """Its results, if they are all the images of one version of the input; else none."""
        found = list(self.results)
        if not found or not self.failed:
            return found
        count = state_of(found[0]).get("images", 1 if found[0]["series"] is None else 0)
        is_one = all(each["fingerprint"] == found[0]["fingerprint"] for each in found)
        return found if is_one and len(found) == count and self.paths == self.tallies.keys() else []

    @property
    def inherits(self) -> bool:
        return any(state_of(record).get("inherits") for record in self.failed)

    def after(self, earlier: "Entry | None") -> "Entry":
        """With what a failure leaves of an earlier entry. Repeating this changes nothing."""
        own = self.paths
        older = list(earlier.results) if earlier else []
        kept = [record for record in older if record["output"] not in own]
        lost = (earlier.paths if earlier else set()) - {p for each in kept for p in paths_of(each)}
        first = self.failed[0]
        heir = with_state(
            first | {"kept": [*(first.get("kept") or ()), *kept] or None},
            ruins=sorted({*state_of(first).get("ruins", ()), *(lost - own)}),
            inherits=bool(earlier and earlier.inherits),
        )
        rest = (
            each if each["status"] == "done" else with_state(each, inherits=False)
            for each in self.records
        )
        return Entry(
            [heir if old is first else new for old, new in zip(self.records, rest, strict=True)]
        )

    def with_failures(self, causes: Mapping[str, str], ruins: set[str]) -> "Entry":
        """Each result with a path in `causes` is no longer done. `ruins` may be replaced."""
        records = []
        for record in self.records:
            own = [record] if record["status"] == "done" else record.get("kept") or []
            bad = [each for each in own if causes.keys() & paths_of(each)]
            if bad and record["status"] == "done":
                cause = next(causes[path] for path in paths_of(record) if path in causes)
                same = ("source", "series", "name", "settings", "fingerprint")
                failed = new_record(**{key: record[key] for key in same}, status="failed")
                failed["error"] = f"{record['source']}: {cause}"
                record = with_state(failed, run=self.run)
            if bad:
                lost = [each for each in bad if ruins & {*paths_of(each)}]
                paths = {
                    *state_of(record).get("ruins", ()),
                    *(p for r in lost for p in paths_of(r)),
                }
                kept = [each for each in own if each not in lost]
                record = with_state(record | {"kept": kept or None}, ruins=sorted(paths))
            records.append(record)
        return Entry(records)
