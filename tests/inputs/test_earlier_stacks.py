"""A stack says what any of its files has to, and one that is finished stays as it was grouped."""

import os
from pathlib import Path

import h5py
import numpy as np

from tests.support.helpers import job


def write(number, written=slice(None), more=()):
    Path("in").mkdir(exist_ok=True)
    with h5py.File(f"in/{number}.h5", "w") as file:
        for name in ("data", *more):
            file.create_dataset(name, (16, 16), "u2", chunks=(8, 8))[written] = 5 + number


def test_a_warning_of_a_later_file_is_the_stacks():
    write(0), write(1, np.s_[8:, 8:])
    [record] = job("in", "out", stack="z", lam=9).values()
    assert [text for text in record["warnings"] if text.endswith("(first in 1.h5)")]


def test_a_finished_stack_is_not_parted_because_its_files_are_now_read_otherwise():
    def rewrite(name, **options):
        """Files of the same size and time stand for a release that reads them otherwise."""
        for number in range(2):
            write(number, **options)
            os.truncate(f"in/{number}.h5", 20_000)
            os.utime(f"in/{number}.h5", (1e9, 1e9))
        return job("in", name, stack="z", lam=9)

    before = rewrite("out")
    assert rewrite("out", more=["second"]) == before
    assert len(job("in", "out", stack="z", lam=9, overwrite=True)) == 4
