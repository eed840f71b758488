"""What every task of one worker process shares."""

import os
from dataclasses import dataclass
from functools import cache

from app.broker import Broker
from app.database import Database
from app.settings import WORKER_NAME_VARIABLE, Settings
from smallarea.core import machine


@dataclass(frozen=True)
class Resources:
    settings: Settings
    database: Database
    broker: Broker
    name: str  # the worker's, which its slots share
    cores: int
    job_memory: int


@cache
def process_resources() -> Resources:
    settings = Settings()
    cores = settings.worker_cores or machine.cores()
    memory = settings.job_memory_bytes or machine.memory() // settings.worker_slots
    return Resources(settings, Database(settings), Broker(settings), os.environ[WORKER_NAME_VARIABLE], cores, memory)
