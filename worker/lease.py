"""Keep a lease alive from a thread, and stop the work once it is gone."""

import logging
import os
import threading
import time
from collections.abc import Callable
from contextvars import copy_context
from typing import TypeVar

from sqlalchemy import exc

from app import logs
from app.problems import full_disk

Result = TypeVar("Result")

STOP_WITHIN_SECONDS = 3


class LeaseLostError(Exception):
    """The job was cancelled, timed out, or went to another worker."""


class Heartbeat:
    def __init__(self, renew: Callable[[], bool], lease_seconds: float) -> None:
        self._renew, self._interval = renew, min(lease_seconds / 4, 0.5)
        self._lost, self._done = threading.Event(), threading.Event()

    def __enter__(self) -> "Heartbeat":
        threading.Thread(target=copy_context().run, args=(self._beat,), name="heartbeat", daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._done.set()

    def check(self) -> None:
        if self._lost.is_set():
            raise LeaseLostError

    def _beat(self) -> None:
        while not self._done.wait(self._interval):
            try:
                if not self._renew():
                    break
            except exc.SQLAlchemyError as error:
                # The work goes on: if the lease is still ours when the database returns, nothing is lost.
                logs.event("lease not renewed", logging.WARNING, exception=type(error).__name__)
        self._lost.set()
        if not self._done.wait(STOP_WITHIN_SECONDS):
            # Native code cannot be interrupted. This process will be replaced.
            logs.event("ending a process whose job was stopped", logging.WARNING)
            os._exit(1)


def patiently(action: Callable[[], Result], seconds: float) -> Result:
    """Retry while the database is away, as during its restart."""
    deadline = time.monotonic() + seconds
    while True:
        try:
            return action()
        except exc.DBAPIError as error:
            away = error.connection_invalidated or isinstance(error, exc.OperationalError | exc.InterfaceError)
            if not away or full_disk(error) or time.monotonic() > deadline:
                raise
            time.sleep(0.5)
