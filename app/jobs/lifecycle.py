"""A job's changes of status. The jobs table is the truth: only the holder of its lease can finish a job."""

from collections import Counter
from datetime import datetime, timedelta

from sqlalchemy import ColumnElement, delete, func, or_, select, update
from sqlalchemy.orm import Session

from app import logs
from app.access import audit
from app.access.audit import Caller
from app.database import Database, changed, new_id, now
from app.jobs.tables import Job, SubtaskInputs
from app.problems import ServiceError, as_document, with_remedy
from app.results.tables import Result
from app.settings import Settings
from smallarea.core.problems import ProblemError, over_limit

MAX_ATTEMPTS = 3


def claim(database: Database, *, announced: str, worker: str, lease_seconds: float) -> Job | None:
    """The job whose turn it is, which need not be the one `announced`. None if no job waits.

    So a message stands for one turn, and the order is the same on every broker. A job that still lacks a message
    takes no other's turn, which would leave that one without.
    """
    waiting = (Job.status == "queued") & (Job.sent_at.is_not(None) | (Job.id == announced))
    with database.write() as session:
        while (job_id := _next_in_turn(session, waiting)) is not None:
            taken = update(Job).where(Job.id == job_id, Job.status == "queued")
            taken = taken.values(status="running", stage="starting", progress=0, started_at=now(), worker=worker)
            expiry = now() + timedelta(seconds=lease_seconds)
            if changed(session, taken.values(attempts=Job.attempts + 1, lease=new_id(), lease_expires_at=expiry)):
                return session.get(Job, job_id)
    return None


def _next_in_turn(session: Session, waiting: ColumnElement[bool]) -> str | None:
    """The oldest job of the agency that has the fewest running; and of those, of the one served longest ago."""
    oldest = dict(
        session.execute(select(Job.agency, func.min(Job.created_at)).where(waiting).group_by(Job.agency)).all()
    )
    if not oldest:
        return None
    running = Counter(session.scalars(select(Job.agency).where(Job.status == "running")))

    def place(agency: str) -> tuple[int, bool, datetime]:
        served = session.scalar(select(func.max(Job.started_at)).where(Job.agency == agency))
        return running[agency], served is not None, served or oldest[agency]

    own = select(Job.id).where(waiting, Job.agency == min(oldest, key=place)).order_by(Job.created_at, Job.id)
    # Another worker may have taken that agency's last job meanwhile.
    return session.scalar(own.limit(1)) or _next_in_turn(session, waiting)


def renew(database: Database, *, job: Job, lease_seconds: float, stage: str, progress: float) -> bool:
    """False once the lease is gone: the job was cancelled, timed out, or given to another worker."""
    with database.write() as session:
        renewed = update(Job).where(Job.id == job.id, Job.lease == job.lease)
        expiry = now() + timedelta(seconds=lease_seconds)
        return changed(session, renewed.values(lease_expires_at=expiry, stage=stage, progress=progress))


def finish(database: Database, *, job: Job, outcome: Result | ProblemError) -> None:
    """Store the outcome and the final status together, if the lease is still held."""
    with database.write() as session:
        held = locked_if_held(session, job)
        if held and isinstance(outcome, Result):
            session.merge(outcome)
            end(session, held, "succeeded")
        elif held and isinstance(outcome, ProblemError):
            end(session, held, "failed", error=outcome)


def locked_if_held(session: Session, job: Job) -> Job | None:
    return session.scalar(select(Job).where(Job.id == job.id, Job.lease == job.lease).with_for_update())


def end(
    session: Session, job: Job, status: str, error: ProblemError | None = None, caller: Caller | None = None
) -> None:
    """The one way a job ends. `job` must be locked."""
    _release(session, job)
    job.status = job.stage = status
    job.finished_at, job.error = now(), as_document(error) if error else None
    if status == "succeeded":
        job.progress = 1.0
    if job.callback_status:
        job.callback_due_at = job.finished_at
    seconds = (job.finished_at - job.started_at).total_seconds() if job.started_at else None
    code = error.code if error else None
    audit.record(session, caller or Caller(job.agency), f"job.{status}", job.id, detail=code, seconds=seconds)
    logs.event(f"job {status}", job_id=job.id, code=code, seconds=seconds)


def hand_back(database: Database, *, worker: str) -> None:
    """Requeue a stopping worker's jobs, without counting the attempt."""
    with database.write() as session:
        for job in session.scalars(
            select(Job).where(Job.status == "running", Job.worker == worker).with_for_update()
        ).all():
            job.attempts -= 1
            _requeue(session, job, "job handed back")


def recover(database: Database, settings: Settings) -> None:
    """Requeue jobs whose worker went silent, and fail those out of attempts or time."""
    too_early = now() - timedelta(seconds=settings.job_timeout_seconds)
    overdue = select(Job).where(Job.status == "running", or_(Job.lease_expires_at < now(), Job.started_at < too_early))
    with database.read() as session:
        if session.scalar(overdue.limit(1)) is None:
            return
    asked = now()
    with database.write() as session:
        if now() - asked > timedelta(seconds=1):
            return  # A long write kept SQLite locked, and so kept live workers from renewing their leases.
        for job in session.scalars(overdue.with_for_update(skip_locked=True)).all():
            assert job.started_at
            assert job.lease_expires_at
            # Time after the worker's last sign of life is an outage, not the job's own.
            alive_until = min(now(), job.lease_expires_at - timedelta(seconds=settings.lease_seconds))
            if (
                job.lease_expires_at >= now()
                or (alive_until - job.started_at).total_seconds() > settings.job_timeout_seconds
            ):
                limit = over_limit(
                    "The job ran for too many seconds", settings.job_timeout_seconds, "job_timeout_seconds"
                )
                end(session, job, "failed", ProblemError("time_limit", with_remedy(limit)))
            elif job.attempts >= MAX_ATTEMPTS:
                detail = f"The job's worker died on each of {MAX_ATTEMPTS} attempts, most likely from lack of memory."
                end(session, job, "failed", ServiceError("worker_lost", detail, 500))
            else:
                _requeue(session, job, "job requeued after its lease expired")


def _requeue(session: Session, job: Job, reason: str) -> None:
    _release(session, job)
    job.status = job.stage = "queued"
    job.progress, job.started_at, job.sent_at = 0.0, None, None
    logs.event(reason, job_id=job.id, attempts=job.attempts)


def _release(session: Session, job: Job) -> None:
    job.lease = job.lease_expires_at = None
    session.execute(delete(SubtaskInputs).where(SubtaskInputs.job_id == job.id))
