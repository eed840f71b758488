"""Fetch a job's result, and record that it was fetched."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from app.access import audit
from app.access.audit import Caller
from app.database import Database
from app.jobs import service as jobs
from app.jobs.schemas import JobRequest
from app.jobs.tables import ACTIVE, Job
from app.problems import ProblemError, not_found, quote, quote_some
from app.results.schemas import Diagnostics, Estimate
from app.results.tables import Result


@dataclass(frozen=True)
class Finished:
    job: Job
    result: Result

    @property
    def request(self) -> JobRequest:
        return JobRequest.model_validate(self.job.request)

    @property
    def diagnostics(self) -> Diagnostics:
        return Diagnostics(**self.result.diagnostics, levels=list(self.result.levels))

    def estimates(self, level: str, blank_suppressed: bool) -> list[Estimate]:
        if level not in self.result.levels:
            raise ProblemError(
                "unknown_level", f"This job has no level {quote(level)}. It has {quote_some(self.result.levels)}.", 404
            )
        table = self.result.levels[level]
        sizes = [round(size) if abs(size - round(size)) < 1e-6 else size for size in table["population_size"]]
        columns = table | {"population_size": sizes}
        rows = (Estimate(**dict(zip(columns, values, strict=True))) for values in zip(*columns.values(), strict=True))
        if not blank_suppressed:
            return list(rows)
        return [row.withheld() if row.quality == "suppress" else row.confidential() for row in rows]


@contextmanager
def download(database: Database, *, caller: Caller, job_id: str, what: str) -> Iterator[Finished]:
    """The download enters the audit trail only if it is then made without fault."""
    job = jobs.get(database, agency=caller.agency, job_id=job_id)
    if job.status in ACTIVE:
        raise ProblemError("job_not_finished", f"The job is still {job.status}.", 409, retry_after=1)
    if job.status != "succeeded":
        raise ProblemError(
            f"job_{job.status}",
            f"The job failed: {job.error['detail']}" if job.error else "The job was cancelled.",
            409,
        )
    with database.read() as session:
        result = session.get(Result, job_id)
    if result is None:
        raise not_found("job")
    yield Finished(job, result)
    with database.write() as session:
        audit.record(session, caller, "result.downloaded", job_id, detail=what)
