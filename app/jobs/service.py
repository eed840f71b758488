"""What an agency does with its jobs."""

from contextlib import suppress
from datetime import datetime

from sqlalchemy import Select, select
from sqlalchemy.orm import Session

from app.access import audit
from app.access.audit import Caller
from app.database import Database
from app.jobs import lifecycle
from app.jobs.tables import ACTIVE, Job
from app.problems import not_found
from smallarea.core.problems import ProblemError


def listing(agency: str, status: str | None) -> Select[Job]:
    query = select(Job).where(Job.agency == agency).order_by(Job.created_at.desc(), Job.id)
    return query.where(Job.status == status) if status else query


def get(database: Database, *, agency: str, job_id: str) -> Job:
    with database.read() as session:
        return _find(session, agency, job_id, lock=False)


def cancel(database: Database, *, caller: Caller, job_id: str) -> Job:
    """Ends the job at once; its worker stops when it next fails to renew its lease."""
    with database.write() as session:
        job = _find(session, caller.agency, job_id, lock=True)
        if job.status in ACTIVE:
            lifecycle.end(session, job, "cancelled", caller=caller)
    return job


def delete(database: Database, *, caller: Caller, job_id: str) -> None:
    with database.write() as session:
        job = _find(session, caller.agency, job_id, lock=True)
        if job.status in ACTIVE:
            lifecycle.end(session, job, "cancelled", caller=caller)
        session.delete(job)
        audit.record(session, caller, "job.deleted", job_id)
    database.forget_deleted()


def expire(database: Database, *, before: datetime) -> None:
    with database.read() as session:
        old = session.execute(select(Job.id, Job.agency).where(Job.finished_at < before)).all()
    for job_id, agency in old:
        with suppress(ProblemError):
            delete(database, caller=Caller(agency), job_id=job_id)


def _find(session: Session, agency: str, job_id: str, lock: bool) -> Job:
    job = session.get(Job, job_id, with_for_update=lock or None) if job_id.isalnum() else None
    if job is None or job.agency != agency:
        raise not_found("job")
    return job
