"""Accept a job. Apart from `service`, since a request loads every method, which a supervising worker never needs."""

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from app import logs
from app.access import audit
from app.access.audit import Caller
from app.access.keys import lock_agency
from app.database import Database, new_id, now
from app.datasets import service as datasets
from app.datasets.tables import Dataset
from app.jobs import callbacks
from app.jobs.schemas import JobRequest
from app.jobs.tables import Job
from app.problems import ServiceError, with_remedy
from app.settings import Settings
from smallarea.core.problems import Faults, ProblemError, over_limit, quote
from smallarea.spec.job import TableRole
from smallarea.tables.binding.areas import check_job


def submit(
    database: Database, settings: Settings, *, caller: Caller, request: JobRequest, idempotency_key: str | None
) -> tuple[Job, bool]:
    """The job, and whether it is new."""
    of_agency = Job.agency == caller.agency
    with database.write() as session:
        lock_agency(session, caller.agency)
        if idempotency_key and (
            first := session.scalar(select(Job).where(of_agency, Job.idempotency_key == idempotency_key))
        ):
            if JobRequest.model_validate(first.request) != request:
                detail = f"This Idempotency-Key was used for job {first.id}, whose request was different."
                raise ProblemError("idempotency_key_reused", detail)
            return first, False
        tables, faults = input_datasets(session, agency=caller.agency, request=request), Faults()
        _check_against_settings(request, settings, faults)
        check_job(request, {role: dataset.description for role, dataset in tables.items()}, faults)
        if (
            session.scalar(select(func.count()).where(of_agency, Job.status == "queued")) or 0
        ) >= settings.max_queued_jobs:
            detail = f"Your agency already has {settings.max_queued_jobs:,} jobs waiting, which is its limit."
            raise ServiceError("too_many_jobs", detail, 429, retry_after=5)
        job = Job(id=new_id(), agency=caller.agency, request=request.model_dump(mode="json"), sent_at=now())
        job.sample_id, job.population_id, job.areas_id = request.sample, request.population, request.areas
        job.neighbours_id = request.neighbours
        job.idempotency_key, job.callback_status = idempotency_key, "pending" if request.callback_url else None
        session.add(job)
        audit.record(session, caller, "job.submitted", job.id, detail=" ".join(request.dataset_ids().values()))
    logs.event("job submitted", job_id=job.id, method=request.method.name)
    return job, True


def _check_against_settings(request: JobRequest, settings: Settings, faults: Faults) -> None:
    for method in (request.method, *request.compare):
        if (count := method.candidates()) > settings.max_candidates:
            limit = over_limit(f"'{method.name}' has {count:,} candidates", settings.max_candidates, "max_candidates")
            faults.add(limit.code, with_remedy(limit), "method" if method is request.method else "compare")
    if request.callback_url is not None and (reason := callbacks.refusal(request.callback_url, settings)):
        faults.add("callback_not_allowed", f"callback_url {reason}.")


def input_datasets(session: Session, *, agency: str, request: JobRequest) -> dict[TableRole, Dataset]:
    found = {}
    for role, dataset_id in request.dataset_ids().items():
        dataset = datasets.find(session, agency=agency, dataset_id=dataset_id)
        if dataset is None:
            raise ServiceError(
                "dataset_not_found", f"{role}: your agency has no dataset {quote(dataset_id)}.", 404, field=role
            )
        found[role] = dataset
    return found
