"""Fifty kills at seeded moments. Each resumed run must equal an undisturbed one exactly."""

import sys
import tempfile
from itertools import cycle, islice, product
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from tests import crashes
from tests.helpers import cli

if __name__ == "__main__":
    rounds = int(sys.argv[1]) if sys.argv[1:] else 50
    with tempfile.TemporaryDirectory() as name:
        work, redone = Path(name), []
        crashes.write_inputs(work / "in")
        cli(*crashes.arguments(work / "in", work / "expected"))
        cases = islice(cycle(product(crashes.STAGES, crashes.VICTIMS)), rounds)
        for seed, (stage, victim) in enumerate(cases):
            (folder := work / str(seed)).mkdir()
            redone.append(
                crashes.crash_and_resume(
                    work / "in", work / "expected", folder, victim, stage, seed
                )
            )
            print(f"{victim} killed at {stage}: same pixels, {redone[-1]} tiles redone", flush=True)
        print(
            f"{rounds} rounds with equal pixels; "
            f"at most {max(redone)} tiles redone, on {crashes.WORKERS} workers"
        )
