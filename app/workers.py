"""Start workers as processes of their own."""

import logging
import os
import signal
import socket
import subprocess
import sys
import threading
from contextlib import suppress

from app import logs
from app.database import new_id
from app.orphans import NUMERIC_DEFAULTS, child_environment
from app.settings import WORKER_NAME_VARIABLE, Settings

# -P keeps the current folder off the import path, where another `app` or `worker` may lie.
WORKER_COMMAND = [sys.executable, "-P", "-m", "worker"]


def run_worker(settings: Settings) -> None:
    if not settings.embedded_broker:
        os.execve(sys.executable, WORKER_COMMAND, _worker_environment(settings))
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    with SupervisedWorkers(settings):
        stop.wait()


def _worker_environment(settings: Settings) -> dict[str, str]:
    cores = {"POLARS_MAX_THREADS": str(settings.worker_cores)} if settings.worker_cores else {}
    return (
        NUMERIC_DEFAULTS | cores | dict(os.environ) | {WORKER_NAME_VARIABLE: f"{socket.gethostname()}-{new_id()[:8]}"}
    )


class SupervisedWorkers:
    """Restarts a worker whenever it dies, and leaves none of its processes behind.

    With the embedded broker each slot is a worker of its own. Celery's pool would there share one
    lock among its processes, and hang for ever if one were killed while holding it.
    """

    def __init__(self, settings: Settings) -> None:
        self.settings, self._stopping = settings, threading.Event()
        self._environment = child_environment(_worker_environment(settings))
        workers = settings.worker_slots if settings.embedded_broker else 1
        self._threads = [threading.Thread(target=self._supervise, name="supervisor") for _ in range(workers)]

    def __enter__(self) -> None:
        for thread in self._threads:
            thread.start()

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        for thread in self._threads:
            thread.join()

    def _supervise(self) -> None:
        while not self._stopping.is_set():
            # A session of its own keeps Ctrl-C from reaching it twice, and lets one signal end its whole pool.
            process = subprocess.Popen(
                WORKER_COMMAND,
                env=self._environment,
                stdin=subprocess.DEVNULL,
                start_new_session=True,
            )
            while process.poll() is None and not self._stopping.wait(0.2):
                pass
            process.terminate()
            with suppress(subprocess.TimeoutExpired):
                process.wait(self.settings.shutdown_grace_seconds + 6)
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()
            if not self._stopping.wait(1):
                logs.event("worker died; starting another", logging.WARNING, exit_code=process.returncode)
