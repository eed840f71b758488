"""What the Celery tasks do. They catch every error, because Celery would log its message, which can quote data."""

from functools import partial

from sqlalchemy import exc

from app import logs
from app.jobs import lifecycle
from app.jobs.tables import Job
from app.problems import ServiceError, full_disk
from app.results.tables import Result
from smallarea.core.problems import ProblemError
from worker import subtasks
from worker.lease import LeaseLostError, patiently
from worker.resources import Resources, process_resources
from worker.running import Attempt


def run_job(job_id: str) -> None:
    resources = process_resources()
    logs.job_id.set(job_id)
    try:
        job = lifecycle.claim(
            resources.database, announced=job_id, worker=resources.name, lease_seconds=resources.settings.lease_seconds
        )
        if job is not None:
            logs.job_id.set(job.id)
            logs.event("job started", attempt=job.attempts, worker=resources.name)
            _attempt(resources, job)
    except LeaseLostError:
        logs.event("job stopped: its lease is gone")
    except Exception as error:
        logs.failure("job left for the sweep to recover", error)


def assist_job(job_id: str) -> None:
    logs.job_id.set(job_id)
    try:
        subtasks.assist(process_resources(), job_id)
    except Exception as error:
        logs.failure("subtask left to the job's own worker", error)


def _attempt(resources: Resources, job: Job) -> None:
    attempt = Attempt(resources, job)
    with attempt.heartbeat:
        outcome = _outcome(attempt)
        try:
            patiently(
                partial(lifecycle.finish, resources.database, job=job, outcome=outcome),
                resources.settings.lease_seconds,
            )
        except exc.SQLAlchemyError as error:
            if (full := full_disk(error)) is None:
                raise
            lifecycle.finish(resources.database, job=job, outcome=full)


def _outcome(attempt: Attempt) -> Result | ProblemError:
    try:
        return attempt.run()
    except ProblemError as problem:
        return problem
    except MemoryError:
        return ServiceError("memory_limit", "The worker ran out of memory.", 500)
    except (LeaseLostError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A Rust panic is not an Exception.
        if isinstance(error, exc.SQLAlchemyError) and not full_disk(error):
            raise
        logs.failure("job crashed", error)
        detail = f"The estimation failed unexpectedly ({type(error).__name__}). The worker's log has the job's id."
        return full_disk(error) or ServiceError("internal_error", detail, 500)
