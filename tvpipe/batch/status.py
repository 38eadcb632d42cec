"""The state of an output folder, during a run or after it."""

from typing import Any

from tvpipe.batch.folder import CLAIMS, OutputFolder
from tvpipe.batch.lock import live_run


def status_of(folder: OutputFolder) -> dict[str, Any]:
    run = live_run(folder)
    if not run:
        folder.existing_job()
    unfinished, done, warned, failures = set(folder.read(CLAIMS)), 0, 0, []
    recorded = set()
    for record in folder.records():
        recorded.add(record["name"])
        if record["status"] == "done":
            done, warned = done + 1, warned + bool(record["warnings"])
        else:
            failures.append({"source": record["source"], "error": record["error"]})
    running = {
        name: part for name, part in (run or {}).get("running", {}).items() if name not in recorded
    }
    pending = len(unfinished - recorded - running.keys())
    return {
        "state": "running" if run else "interrupted" if pending else "finished",
        "done": done,
        "failed": len(failures),
        "running": len(running),
        "pending": pending,
        "warnings": warned,
        "failures": sorted(failures, key=lambda failure: failure["source"]),
        "run": run
        and {"images": running}
        | {key: run[key] for key in ("host", "pid", "activity", "fraction", "seconds_left")},
    }
