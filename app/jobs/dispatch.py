"""Tell the workers of queued jobs. A message may be lost or repeated: a sweep resends, and a claim is atomic."""

import logging
import queue
import threading
from datetime import timedelta

from sqlalchemy import select, update

from app import logs
from app.broker import RUN_TASK, Broker
from app.database import Database, now
from app.jobs.tables import Job


class Dispatcher:
    """Sends in the background, so that a submission never waits for the broker."""

    def __init__(self, broker: Broker) -> None:
        self.broker = broker
        self._outbox: queue.SimpleQueue[str | None] = queue.SimpleQueue()

    def __enter__(self) -> None:
        threading.Thread(target=self._send_all, name="dispatcher", daemon=True).start()

    def __exit__(self, *_: object) -> None:
        self._outbox.put(None)

    def announce(self, job_id: str) -> None:
        self._outbox.put(job_id)

    def _send_all(self) -> None:
        for job_id in iter(self._outbox.get, None):
            try:
                self.broker.send(RUN_TASK, job_id)
            except Exception as error:
                logs.event(
                    "broker away; the job will be resent",
                    logging.WARNING,
                    job_id=job_id,
                    exception=type(error).__name__,
                )


def resend(database: Database, broker: Broker, patience: float) -> None:
    """Send requeued jobs; and all that have waited, if the broker holds fewer messages than there are of them."""
    with database.read() as session:
        queued = session.execute(
            select(Job.id, Job.sent_at).where(Job.status == "queued").order_by(Job.created_at)
        ).all()
    unsent = [job_id for job_id, sent_at in queued if sent_at is None]
    waiting = [job_id for job_id, sent_at in queued if sent_at and sent_at < now() - timedelta(seconds=patience)]
    due = unsent + (waiting if waiting and broker.depth() < len(waiting) else [])
    for start in range(0, len(due), 500):
        batch = due[start : start + 500]
        broker.send(RUN_TASK, *batch)
        with database.write() as session:
            session.execute(update(Job).where(Job.id.in_(batch), Job.status == "queued").values(sent_at=now()))
