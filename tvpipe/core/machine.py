"""What this process may use of its machine."""

import os
from math import ceil
from pathlib import Path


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
