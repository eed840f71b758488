"""Run the API, and start workers as processes of their own."""

import logging
import os
import signal
import socket
import subprocess
import sys
import threading
from contextlib import suppress
from typing import NoReturn

import uvicorn

from app import logs
from app.database import Database
from app.main import create_app
from app.orphans import child_environment
from app.settings import Settings

# -P keeps the current folder off the import path, where another `app` or `worker` may lie.
WORKER_COMMAND = [sys.executable, "-P", "-m", "worker"]
WORKER_DEFAULTS = {
    "OPENBLAS_NUM_THREADS": "1",
    # glibc would otherwise map and unmap every block-sized array, at a page fault for each 4 KiB.
    "MALLOC_MMAP_THRESHOLD_": str(2**25),
    "MALLOC_TRIM_THRESHOLD_": str(2**26),
}


def listen(host: str, port: int) -> socket.socket:
    listener = socket.create_server(
        (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET, backlog=2048
    )
    # Connections inherit this. Without it, each answer on a kept-alive connection waits 40 ms for an ACK.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def run_api(settings: Settings, database: Database, listener: socket.socket) -> None:
    config = uvicorn.Config(
        create_app(settings, database),
        log_config=None,
        access_log=False,
        server_header=False,
        timeout_keep_alive=75,
        timeout_graceful_shutdown=5,
    )
    # uvicorn raises the signal again once it has stopped, which must not cut short the caller's clean-up.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: None)
    uvicorn.Server(config).run([listener])


def become_worker(settings: Settings) -> NoReturn:
    os.execve(sys.executable, WORKER_COMMAND, _worker_environment(settings))


def _worker_environment(settings: Settings) -> dict[str, str]:
    cores = {"POLARS_MAX_THREADS": str(settings.worker_cores)} if settings.worker_cores else {}
    return WORKER_DEFAULTS | cores | dict(os.environ)


class SupervisedWorker:
    """Restarts the worker whenever it dies, and leaves none of its processes behind."""

    def __init__(self, settings: Settings) -> None:
        self.settings, self._stopping = settings, threading.Event()
        self._thread = threading.Thread(target=self._supervise, name="supervisor")

    def __enter__(self) -> None:
        self._thread.start()

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        self._thread.join()

    def _supervise(self) -> None:
        environment = child_environment(_worker_environment(self.settings))
        while not self._stopping.is_set():
            # A session of its own keeps Ctrl-C from reaching it twice, and lets one signal end its whole pool.
            process = subprocess.Popen(
                [*WORKER_COMMAND, "--supervised"], env=environment, stdin=subprocess.DEVNULL, start_new_session=True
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
