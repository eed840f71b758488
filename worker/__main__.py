"""A worker process, as `smallarea worker` and `smallarea serve` start it."""

import os
import signal
import threading
import time
from typing import Any

from celery import signals

from app import logs
from app.jobs import lifecycle
from app.orphans import when_parent_exits
from app.upkeep import Upkeep
from worker.station import station


def main() -> None:
    here = station()
    logs.configure(here.settings.log_level)
    when_parent_exits(lambda: os.killpg(0, signal.SIGKILL))
    signals.worker_shutting_down.connect(_hand_back_after_grace)
    signals.worker_ready.connect(_announce)
    celery = here.broker.celery
    celery.conf.include = ["worker.registration"]
    options = ["--without-gossip", "--without-mingle", "--without-heartbeat", "--loglevel=WARNING"]
    pool = "--pool=solo" if here.settings.embedded_broker else f"--concurrency={here.settings.worker_slots}"
    with Upkeep(here.settings, here.database, here.broker):
        celery.start(["--quiet", "worker", pool, f"--hostname={here.name}", *options])


def _announce(sender: Any, **_: Any) -> None:
    # The consumer's own timer does the touching, so a stuck consumer fails the container's health check.
    alive = station().settings.private_dir() / "worker-alive"
    alive.touch()
    sender.timer.call_repeatedly(5, alive.touch)
    logs.event("worker ready", worker=station().name, slots=station().settings.worker_slots, cores=station().cores)


def _hand_back_after_grace(**_: Any) -> None:
    """Celery waits for running tasks; one whose job has been requeued stops at its next heartbeat."""

    def hand_back() -> None:
        time.sleep(station().settings.shutdown_grace_seconds)
        # A task that was already on its way to a pool process may still claim a job, so look again.
        while True:
            try:
                lifecycle.hand_back(station().database, worker=station().name)
            except Exception as error:
                logs.failure("jobs not handed back", error)
            time.sleep(1)

    threading.Thread(target=hand_back, name="hand-back", daemon=True).start()


if __name__ == "__main__":
    main()
