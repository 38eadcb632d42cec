"""Imported by the process that local workers fork from, so that each starts ready."""

import gc
import signal

import distributed.worker  # noqa: F401

import tvpipe.batch.tasks  # noqa: F401
from tvpipe.core.machine import keep_freed_memory

keep_freed_memory()
# Ctrl-C reaches the whole process group, and only the client should act on it.
signal.signal(signal.SIGINT, signal.SIG_IGN)
# Collections would touch these objects, and so copy their pages into every worker.
gc.freeze()
