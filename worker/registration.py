"""Tell Celery of the tasks. Only a process that runs jobs loads the numerical libraries behind them."""

import gc
import tempfile
from importlib import import_module
from typing import Any

from celery import shared_task, signals
from threadpoolctl import threadpool_limits

from app import logs
from app.broker import ASSIST_TASK, RUN_TASK
from smallarea.core.lazy import loading
from worker.resources import process_resources


def configure_logs(**_: Any) -> None:
    logs.configure(process_resources().settings.log_level)


def prepare_to_run_jobs(**_: Any) -> None:
    configure_logs()
    with loading():
        import_module("worker.tasks")
    # A large job's draws go to a file, and the system's own folder for those may be in memory.
    tempfile.tempdir = str(process_resources().settings.private_dir())
    # Jobs run their own threads over fixed blocks, so results do not depend on the number of cores.
    threadpool_limits(1, user_api="blas")
    # The libraries' objects never go, and a full collection that walked them would pause a job for 0.1 s.
    gc.freeze()


def run_job(job_id: str) -> None:
    import_module("worker.tasks").run_job(job_id)


def assist_job(job_id: str) -> None:
    import_module("worker.tasks").assist_job(job_id)


signals.setup_logging.connect(configure_logs)
signals.worker_process_init.connect(prepare_to_run_jobs)
shared_task(name=RUN_TASK)(run_job)
shared_task(name=ASSIST_TASK)(assist_job)
