"""The cores and memory that this process may use, within its container's limits."""

import os
from contextlib import suppress
from pathlib import Path

import psutil

USABLE_MEMORY = 0.8
"""The rest is for the system, and for the error of a job's estimate of its needs."""


def cores() -> int:
    found = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with suppress(OSError, ValueError):
        quota, period = map(int, Path("/sys/fs/cgroup/cpu.max").read_text().split())
        found = min(found, -(-quota // period))
    return found


def memory() -> int:
    found = int(psutil.virtual_memory().total)
    for limit in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            found = min(found, int(Path("/sys/fs/cgroup", limit).read_text()))
    return int(USABLE_MEMORY * found)
