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
from worker.resources import process_resources


def main() -> None:
    resources = process_resources()
    logs.configure(resources.settings.log_level)
    when_parent_exits(lambda: os.killpg(0, signal.SIGKILL))
    signals.worker_shutting_down.connect(_hand_back_after_grace)
    signals.worker_ready.connect(_announce)
    celery = resources.broker.celery
    celery.conf.include = ["worker.registration"]
    options = ["--without-gossip", "--without-mingle", "--without-heartbeat", "--loglevel=WARNING"]
    pool = "--pool=solo" if resources.settings.embedded_broker else f"--concurrency={resources.settings.worker_slots}"
    with Upkeep(resources.settings, resources.database, resources.broker):
        celery.start(["--quiet", "worker", pool, f"--hostname={resources.name}", *options])


def _announce(sender: Any, **_: Any) -> None:
    # The consumer's own timer does the touching, so a stuck consumer fails the container's health check.
    alive = process_resources().settings.private_dir() / "worker-alive"
    alive.touch()
    sender.timer.call_repeatedly(5, alive.touch)
    logs.event(
        "worker ready",
        worker=process_resources().name,
        slots=process_resources().settings.worker_slots,
        cores=process_resources().cores,
    )


def _hand_back_after_grace(**_: Any) -> None:
    """Celery waits for running tasks; one whose job has been requeued stops at its next heartbeat."""

    def hand_back() -> None:
        time.sleep(process_resources().settings.shutdown_grace_seconds)
        # A task that was already on its way to a pool process may still claim a job, so look again.
        while True:
            try:
                lifecycle.hand_back(process_resources().database, worker=process_resources().name)
            except Exception as error:
                logs.failure("jobs not handed back", error)
            time.sleep(1)

    threading.Thread(target=hand_back, name="hand-back", daemon=True).start()


if __name__ == "__main__":
    main()
