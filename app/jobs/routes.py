import inspect
from typing import Annotated, Any

from fastapi import APIRouter, Header, Response

from app.dependencies import Agency, Service
from app.jobs import service as jobs
from app.jobs.schemas import JobRequest, JobState, MethodDescription, Status
from app.jobs.submission import submit
from app.jobs.tables import ACTIVE, Job
from app.paging import Page, Paged
from smallarea.models.registry import MODELS

router = APIRouter(prefix="/v1", tags=["jobs"])

IdempotencyKey = Annotated[
    str | None,
    Header(min_length=1, max_length=255, description="A retry with the same key and request returns the first job."),
]


@router.post("/jobs", status_code=202, response_model=JobState)
def submit_job(
    request: JobRequest, response: Response, service: Service, caller: Agency, idempotency_key: IdempotencyKey = None
) -> Any:
    """Queue a job. What the tables' descriptions already show to be wrong is refused here, all at once."""
    job, new = submit(
        service.database, service.settings, caller=caller, request=request, idempotency_key=idempotency_key
    )
    if new:
        service.dispatcher.announce(job.id)
    response.headers["Location"] = f"{service.settings.root_path}{router.prefix}/jobs/{job.id}"
    return _with_polling_hint(job, response)


@router.get("/jobs", response_model=Page[JobState])
def list_jobs(service: Service, caller: Agency, window: Paged, status: Status | None = None) -> Any:
    return window.fetch(service.database, jobs.listing(caller.agency, status))


@router.get("/jobs/{id}", response_model=JobState)
def get_job(id: str, response: Response, service: Service, caller: Agency) -> Any:
    """Poll a job. The answer has `Retry-After` until the job ends."""
    return _with_polling_hint(jobs.get(service.database, agency=caller.agency, job_id=id), response)


@router.post("/jobs/{id}/cancel", response_model=JobState)
def cancel_job(id: str, service: Service, caller: Agency) -> Any:
    """Stop a queued or running job. One that has ended is left as it is."""
    return jobs.cancel(service.database, caller=caller, job_id=id)


@router.delete("/jobs/{id}", status_code=204)
def delete_job(id: str, service: Service, caller: Agency) -> None:
    """Remove a job and its results, stopping it first if need be."""
    jobs.delete(service.database, caller=caller, job_id=id)


@router.get("/methods")
def list_methods(_: Agency) -> list[MethodDescription]:
    """Each method, its options, and when to use it."""
    return [
        MethodDescription(
            name=name,
            targets=list(method.targets),
            takes_areas=method.takes_areas,
            needs_coordinates=method.needs_coordinates,
            when_to_use=" ".join((inspect.getdoc(method) or "").split()),
            options={key: value for key, value in method.model_json_schema()["properties"].items() if key != "name"},
        )
        for name, method in MODELS.items()
    ]


def _with_polling_hint(job: Job, response: Response) -> Job:
    if job.status in ACTIVE:
        response.headers["Retry-After"] = "1"
    return job
