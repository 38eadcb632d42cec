"""What this process may use of its machine."""

import contextlib
import ctypes
import os
import sys
from math import ceil
from pathlib import Path

_MALLOC_OPTIONS = {"trim_threshold": (-1, 2**29), "mmap_max": (-4, 0), "arena_max": (-8, 1)}


def keep_freed_memory() -> None:
    """For a process of tvpipe's own: take all arrays from one heap, and let it stay.

    glibc would hand freed arrays back to the system, which must then map and clear every page of
    the next. On small images that takes a fifth of the time.
    """
    if sys.platform == "linux":
        with contextlib.suppress(AttributeError, OSError):
            for option, value in _MALLOC_OPTIONS.values():
                ctypes.CDLL(None).mallopt(option, value)


def usable_cores() -> int:
    """Within the affinity mask, as Slurm sets it, and the quota, as containers do."""
    cores = (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    try:
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        return min(cores, ceil(int(quota) / int(period)))
    except (OSError, ValueError):
        return cores
