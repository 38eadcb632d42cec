"""An output folder's job state: its settings, its records, and the names that it has claimed.

Workers add finished records to a journal, one new file each time, which needs no lock and
works on object stores. The client folds the journal into the records at a run's start and end.
"""

import json
import tempfile
import uuid
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Any

from tvpipe.batch import manifest
from tvpipe.batch.manifest import Record
from tvpipe.core.errors import SettingsError
from tvpipe.core.location import Location
from tvpipe.images.discovery import STATE_FOLDER

FORMAT = 2
CLAIMS = "claims.json"
"""By name: the source, its earlier results, and the suffixes of the results begun."""
MANIFESTS = ("manifest.jsonl", "manifest.csv")


@dataclass(frozen=True)
class OutputFolder:
    root: Location

    @property
    def state(self) -> Location:
        return self.root / STATE_FOLDER

    def read(self, name: str) -> dict[str, Any]:
        """One of the state's JSON files; empty if it is absent."""
        try:
            return dict(json.loads((self.state / name).read_bytes()))
        except (FileNotFoundError, NotADirectoryError):
            return {}
        except ValueError as error:
            raise SettingsError(f"{self.state / name} is damaged: {error}") from None

    def write(self, name: str, content: dict[str, Any]) -> None:
        (self.state / name).write_bytes(json.dumps(content).encode())

    def job(self) -> dict[str, Any]:
        job = self.read("job.json")
        if job.get("format", FORMAT) > FORMAT:
            raise SettingsError(f"{self.root} was written by a newer tvpipe: upgrade to open it")
        return job

    def existing_job(self) -> dict[str, Any]:
        if job := self.job():
            return job
        raise SettingsError(f"{self.root} is not an output folder of tvpipe")

    def set_job(self, settings: dict[str, Any], overwriting: bool) -> None:
        self.write("job.json", {"format": FORMAT, "settings": settings, "overwriting": overwriting})

    def add(self, records: list[Record]) -> None:
        """All the records of each image must come in one call."""
        if records:
            lines = b"".join(map(manifest.to_line, records))
            (self.state / "journal" / f"{uuid.uuid4().hex}.jsonl").write_bytes(lines)

    def _files(self) -> list[Location]:
        journal = self.state / "journal"
        return [
            *(journal / name for name in journal.names() if name.endswith(".jsonl")),
            self.state / "records.jsonl",
        ]

    def _lines(self, files: list[Location]) -> Iterator[tuple[Record, bytes]]:
        """Each image's records from the first file that has any."""
        first: dict[str, int] = {}
        for number, location in enumerate(files):
            try:
                file = location.open()
            except (FileNotFoundError, NotADirectoryError):
                continue
            with file:
                for line in file:
                    try:
                        record = json.loads(line)
                    except ValueError:
                        raise SettingsError(
                            f"{location} is damaged: replace it with a copy of manifest.jsonl"
                        ) from None
                    if first.setdefault(record["name"], number) == number:
                        yield record, line

    def records(self) -> Iterator[Record]:
        """Every current record, in no order, one at a time."""
        return (manifest.completed(record) for record, _ in self._lines(self._files()))

    def fold(self, without: Collection[str] = ()) -> None:
        """Rewrite the records and both manifests, sorted, holding only their keys in memory."""
        files = self._files()
        if (
            len(files) == 1
            and not without
            and all((self.root / name).exists() for name in MANIFESTS)
        ):
            return
        with tempfile.TemporaryFile() as spool:
            places = sorted(
                (record["source"], record["series"] or 0, spool.tell(), spool.write(line))
                for record, line in self._lines(files)
                if record["name"] not in without
            )

            def lines() -> Iterator[bytes]:
                for *_, offset, size in places:
                    spool.seek(offset)
                    yield spool.read(size)

            with (self.root / MANIFESTS[1]).writing() as file:
                manifest.write_csv(map(json.loads, lines()), file)
            for target in self.root / MANIFESTS[0], files[-1]:
                with target.writing() as file:
                    file.writelines(lines())
        for entry in files[:-1]:
            entry.remove()

    def sweep(self) -> None:
        """Clear what killed processes left half written."""
        self.state.remove_partials()
        self.root.remove_partials(recursive=False)
