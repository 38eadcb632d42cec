"""What this process may use of its machine."""

import contextlib
import ctypes
import os
import sys
from math import ceil
from pathlib import Path

_M_TOP_PAD, _M_MMAP_THRESHOLD = -2, -3


def keep_freed_memory() -> None:
    """For a process of tvpipe's own. glibc would hand freed arrays back to the system, which must
    then clear every page of the next. That takes a fifth of the time on small images."""
    if sys.platform == "linux":
        with contextlib.suppress(AttributeError, OSError):
            set_option = ctypes.CDLL(None).mallopt
            set_option(_M_MMAP_THRESHOLD, 2**25)
            set_option(_M_TOP_PAD, 2**26)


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
