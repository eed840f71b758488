"""What the Celery tasks do. They catch every error, because Celery would log its message, which can quote data."""

from functools import partial

from sqlalchemy import exc

from app import logs
from app.jobs import lifecycle
from app.jobs.tables import Job
from app.problems import ProblemError, full_disk
from app.results.tables import Result
from worker import parts
from worker.estimation.data import EstimationError
from worker.lease import LeaseLostError, patiently
from worker.running import Attempt
from worker.station import Station, station


def run_job(job_id: str) -> None:
    here = station()
    logs.job_id.set(job_id)
    try:
        job = lifecycle.claim(here.database, job_id=job_id, worker=here.name, lease_seconds=here.settings.lease_seconds)
        if job is not None:
            logs.event("job started", attempt=job.attempts, worker=here.name)
            _attempt(here, job)
    except LeaseLostError:
        logs.event("job stopped: its lease is gone")
    except Exception as error:
        logs.failure("job left for the sweep to recover", error)


def assist_job(job_id: str) -> None:
    logs.job_id.set(job_id)
    try:
        parts.assist(station(), job_id)
    except Exception as error:
        logs.failure("part left to the job's own worker", error)


def _attempt(here: Station, job: Job) -> None:
    attempt = Attempt(here, job)
    with attempt.heartbeat:
        outcome = _outcome(attempt)
        try:
            patiently(partial(lifecycle.finish, here.database, job=job, outcome=outcome), here.settings.lease_seconds)
        except exc.SQLAlchemyError as error:
            if (full := full_disk(error)) is None:
                raise
            lifecycle.finish(here.database, job=job, outcome=full)


def _outcome(attempt: Attempt) -> Result | ProblemError:
    try:
        return attempt.run()
    except ProblemError as problem:
        return problem
    except EstimationError as error:
        return ProblemError(error.code, str(error))
    except MemoryError:
        return ProblemError("memory_limit", "The worker ran out of memory.", 500)
    except (LeaseLostError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A Rust panic is not an Exception.
        if isinstance(error, exc.SQLAlchemyError) and not full_disk(error):
            raise
        logs.failure("job crashed", error)
        detail = f"The estimation failed unexpectedly ({type(error).__name__}). The worker's log has the job's id."
        return full_disk(error) or ProblemError("internal_error", detail, 500)
