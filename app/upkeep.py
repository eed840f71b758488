"""Background chores. Every API and worker process runs them; each is safe to run from many at once."""

import threading
from collections.abc import Callable
from datetime import timedelta
from functools import partial

from app import logs
from app.broker import Broker
from app.database import Database, now
from app.datasets import service as datasets
from app.jobs import callbacks, dispatch, lifecycle
from app.jobs import service as jobs
from app.settings import Settings
from app.spool import remove_abandoned


class Upkeep:
    def __init__(self, settings: Settings, database: Database, broker: Broker) -> None:
        self.settings, self.database, self.broker = settings, database, broker
        self._stopping = threading.Event()

    def __enter__(self) -> None:
        settings, database = self.settings, self.database
        period = min(settings.lease_seconds / 6, 5)
        chores: dict[str, tuple[Callable[[], None], float]] = {
            "recovery": (partial(lifecycle.recover, database, settings), period),
            "resending": (partial(dispatch.resend, database, self.broker, patience=2 * period), period),
            "tidying": (self._tidy, 6 * period),
        }
        if settings.callback_hosts:
            chores["callbacks"] = (partial(callbacks.deliver_due, database, settings), 0.5)
        # A thread each, so that a frozen broker or a slow receiver delays nothing else.
        for name, (chore, interval) in chores.items():
            threading.Thread(target=self._repeat, args=(name, chore, interval), name=name, daemon=True).start()

    def __exit__(self, *_: object) -> None:
        self._stopping.set()

    def _repeat(self, name: str, chore: Callable[[], None], interval: float) -> None:
        failing = False
        while not self._stopping.is_set():
            try:
                chore()
                failing = False
            except Exception as error:
                if not failing:
                    logs.failure("chore failed; it will be retried", error, chore=name)
                failing = True
            self._stopping.wait(interval)

    def _tidy(self) -> None:
        remove_abandoned(self.settings)
        self.broker.prune()
        if self.settings.retention_days is not None:
            before = now() - timedelta(days=self.settings.retention_days)
            jobs.expire(self.database, before=before)
            datasets.expire(self.database, before=before)
