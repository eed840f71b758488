"""One attempt at a job: hand its stored tables to the library, and make a record of what comes back."""

from collections.abc import Iterator
from functools import partial

from sqlalchemy import func, select

from app.datasets.service import read_chunk
from app.datasets.tables import Dataset
from app.jobs import lifecycle
from app.jobs.schemas import JobRequest
from app.jobs.submission import input_datasets
from app.jobs.tables import Job, Subtask
from app.results.rendering import pieces
from app.results.tables import Result, ResultPiece
from smallarea.core.arrays import Arrays
from smallarea.core.context import Context, Subtasks
from smallarea.core.diagnostics import Origin
from smallarea.job import Allowance, run_job
from smallarea.spec.job import TableRole
from smallarea.tables.source import Source
from worker import subtasks
from worker.lease import Heartbeat, patiently
from worker.resources import Resources


class Attempt:
    def __init__(self, resources: Resources, job: Job) -> None:
        self.resources, self.job = resources, job
        self.heartbeat = Heartbeat(self._renew, resources.settings.lease_seconds)
        self._latest, self._threads = ("starting", 0.0), resources.cores

    def run(self) -> Result:
        resources, request = self.resources, JobRequest.model_validate(self.job.request)
        sources = patiently(partial(self._sources, request), resources.settings.lease_seconds)
        allowance = Allowance(resources.cores, resources.job_memory, resources.settings.max_categories)
        estimates = run_job(request, sources, allowance, Context(self._note, lambda: self._threads, self._distribute))
        assert self.job.started_at
        waited = (self.job.started_at - self.job.created_at).total_seconds()
        estimates.diagnostics.timings = {"queued": waited, **estimates.diagnostics.timings}
        return Result(
            job_id=self.job.id,
            diagnostics=estimates.diagnostics.model_dump(mode="json"),
            pieces=[
                ResultPiece(job_id=self.job.id, piece=piece, position=position, content=content)
                for piece, position, content in pieces(estimates.levels, estimates.places)
            ],
        )

    def _note(self, stage: str, progress: float) -> None:
        self.heartbeat.check()
        self._latest = (stage, progress)

    def _distribute(self, work: Subtasks, context: Context) -> Iterator[Arrays]:
        if len(work.arguments) == 1:
            return work.run_here(context)
        return subtasks.share(self.resources, self.job, work, context)

    def _sources(self, request: JobRequest) -> dict[TableRole, Source]:
        with self.resources.database.read() as session:
            datasets = input_datasets(session, agency=self.job.agency, request=request)
        return {role: self._source(dataset) for role, dataset in datasets.items()}

    def _source(self, dataset: Dataset) -> Source:
        def fetch(position: int, columns: str) -> bytes:
            read = partial(
                read_chunk, self.resources.database, dataset_id=dataset.id, position=position, columns=columns
            )
            return patiently(read, self.resources.settings.lease_seconds)

        return Source(dataset.description, Origin.model_validate(dataset, from_attributes=True), dataset.chunks, fetch)

    def _renew(self) -> bool:
        """Also shares the worker's cores among whatever it is running now."""
        resources, (stage, progress) = self.resources, self._latest
        with resources.database.read() as session:
            jobs = session.scalar(select(func.count()).where(Job.status == "running", Job.worker == resources.name))
            helping = session.scalar(
                select(func.count()).where(Subtask.helper == resources.name, subtasks.is_being_helped())
            )
        self._threads = max((resources.cores - (helping or 0)) // (jobs or 1), 1)
        return lifecycle.renew(
            resources.database,
            job=self.job,
            lease_seconds=resources.settings.lease_seconds,
            stage=stage,
            progress=progress,
        )
