"""Fetch a job's result, and record that it was fetched."""

from collections.abc import Iterator
from contextlib import contextmanager

from app.access import audit
from app.access.audit import Caller
from app.database import Database
from app.jobs import service as jobs
from app.jobs.schemas import JobRequest
from app.jobs.tables import ACTIVE
from app.problems import ServiceError, not_found
from app.results.tables import Result
from smallarea.core.diagnostics import Diagnostics
from smallarea.release.estimates import Estimates, Places, Selection, finished


@contextmanager
def download(
    database: Database, *, caller: Caller, job_id: str, what: str, selection: Selection | None = None
) -> Iterator[Estimates]:
    """The download enters the audit trail only if it is then made without fault."""
    job = jobs.get(database, agency=caller.agency, job_id=job_id)
    if job.status in ACTIVE:
        raise ServiceError("job_not_finished", f"The job is still {job.status}.", 409, retry_after=1)
    if job.status != "succeeded":
        raise ServiceError(
            f"job_{job.status}",
            f"The job failed: {job.error['detail']}" if job.error else "The job was cancelled.",
            409,
        )
    with database.read() as session:
        result = session.get(Result, job_id)
    if result is None:
        raise not_found("job")
    assert job.finished_at
    yield Estimates(
        JobRequest.model_validate(job.request),
        result.levels,
        Diagnostics.model_validate(result.diagnostics | {"levels": list(result.levels)}),
        Places.model_validate(result.places) if result.places else None,
        {"Job": job.id, **finished(job.finished_at)},
    ).select(selection or {})
    with database.write() as session:
        audit.record(session, caller, "result.downloaded", job_id, detail=what)
