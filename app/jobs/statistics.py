"""Counts for monitoring. Ended jobs are counted from the audit trail, which deleting a job does not shrink."""

from dataclasses import dataclass

from sqlalchemy import func, select

from app.access.tables import AuditEvent
from app.database import Database, now
from app.jobs.tables import Job

BUCKET_SECONDS = (0.5, 2, 10, 60, 300, 1800, 7200)


@dataclass(frozen=True)
class JobStatistics:
    queued: int
    running: int
    longest_wait: float
    ended: dict[str, int]
    buckets: list[tuple[str, float]]
    seconds: float


def gather(database: Database) -> JobStatistics:
    with database.read() as session:
        queued, oldest = session.execute(
            select(func.count(), func.min(Job.created_at)).where(Job.status == "queued")
        ).one()
        running = session.scalar(select(func.count()).where(Job.status == "running")) or 0
        within = [func.count().filter(AuditEvent.seconds <= edge) for edge in BUCKET_SECONDS]
        times = select(func.sum(AuditEvent.seconds), *within, func.count()).where(AuditEvent.action == "job.succeeded")
        seconds, *counts = session.execute(times).one()
        ended = {"succeeded": counts[-1]}
        for status in ("failed", "cancelled"):
            ended[status] = session.scalar(select(func.count()).where(AuditEvent.action == f"job.{status}"))
    buckets = list(zip([*(str(float(edge)) for edge in BUCKET_SECONDS), "+Inf"], counts, strict=True))
    return JobStatistics(
        queued, running, (now() - oldest).total_seconds() if oldest else 0, ended, buckets, seconds or 0
    )
