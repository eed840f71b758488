"""What every task of one worker process shares."""

import os
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import psutil

from app.broker import Broker
from app.database import Database
from app.settings import WORKER_NAME_VARIABLE, Settings


@dataclass(frozen=True)
class Station:
    settings: Settings
    database: Database
    broker: Broker
    name: str  # the worker's, which its slots share
    cores: int
    job_memory: int


@cache
def station() -> Station:
    settings = Settings()
    cores = settings.worker_cores or _cores()
    memory = settings.job_memory_bytes or int(0.8 * _memory() / settings.worker_slots)
    return Station(settings, Database(settings), Broker(settings), os.environ[WORKER_NAME_VARIABLE], cores, memory)


def _cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with suppress(OSError, ValueError):
        quota, period = map(int, Path("/sys/fs/cgroup/cpu.max").read_text().split())
        cores = min(cores, -(-quota // period))
    return cores


def _memory() -> int:
    memory = int(psutil.virtual_memory().total)
    for limit in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            memory = min(memory, int(Path("/sys/fs/cgroup", limit).read_text()))
    return memory
