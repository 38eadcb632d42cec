"""Inputs in numbered versions, and what must always hold of their output folder."""

import os
from functools import cache
from pathlib import Path

import numpy as np
import tifffile

import tvpipe
from tests.support.helpers import levels, noisy_camera
from tests.support.mortal import RECIPE
from tvpipe.batch.verify import _read
from tvpipe.core import run_stages
from tvpipe.core.fingerprints import digest
from tvpipe.inputs.found import version_of
from tvpipe.outputs import amend, read_entries
from tvpipe.outputs.folder import OutputFolder
from tvpipe.outputs.records.journal import read_records
from tvpipe.storage.location import Location

LARGE, SMALL = "large.tif", "small.tif"
_VERSIONS = {}


@cache
def picture(name, version):
    return noisy_camera(*((1030, 1040) if name.endswith(LARGE) else (40, 50)), seed=version)


def write(name, version=0, root="in"):
    """A version always has the same pixels and the same time."""
    path = Path(root, name)
    path.parent.mkdir(parents=True, exist_ok=True)
    tifffile.imwrite(path, picture(name, version), tile=(256, 256), compression="zlib")
    os.utime(path, (1e9 + version, 1e9 + version))
    _VERSIONS[digest([version_of(Location(str(path.absolute())))])] = version


@cache
def restored(name, version, lam=14):
    return tvpipe.denoise(picture(name, version), lam=lam, tile=512).image


def run(**options):
    summary = tvpipe.run(RECIPE, **{"inputs": "in", "output": "out"} | options)
    return summary.done, summary.failed, summary.up_to_date


def results():
    """The version and λ of each input's result, every one of which must match its record."""
    found = {}
    for line in read_records(OutputFolder(Location.parse("out"))):
        for record in [line] if line["status"] == "done" else line["kept"] or ():
            name, lam = record["name"], record["lam"][0]
            version = _VERSIONS[record["fingerprint"]]
            full, *reduced = levels(Path("out", record["output"]))
            np.testing.assert_array_equal(full, restored(name, version, lam))
            assert all(abs(level.mean() - full.mean()) < 1 for level in reduced)
            found[name] = version, lam
    return found


def faults(output="out", storage=None):
    """What `verify` finds and records, without the seconds that its cluster takes to start."""
    folder = OutputFolder(Location.parse(output, storage))
    results = {entry.name: tuple(entry.tallies.items()) for entry in read_entries(folder)}
    verdicts = {name: run_stages(_read(folder, each)) for name, each in results.items()}
    amend(folder, {name: each for name, each in verdicts.items() if each.faults})
    return [text for each in verdicts.values() for text in each.faults.values()]


def is_tidy():
    return not [*Path("out").rglob("*partial"), *Path("out").glob(".tvpipe/*/*")]
