"""One attempt at a job: hand its stored tables to the library, and make a record of what comes back."""

from collections.abc import Iterator

from sqlalchemy import func, select

from app.jobs import lifecycle
from app.jobs.tables import Job, Subtask
from app.results.rendering import pieces
from app.results.tables import Result, ResultPiece
from smallarea.core.arrays import Arrays
from smallarea.core.context import Context, Subtasks
from smallarea.job import run_job
from worker import subtasks
from worker.inputs import inputs_of
from worker.lease import Heartbeat
from worker.resources import Resources


class Attempt:
    def __init__(self, resources: Resources, job: Job) -> None:
        self.resources, self.job = resources, job
        self.heartbeat = Heartbeat(self._renew, resources.settings.lease_seconds)
        self._latest, self._threads = ("starting", 0.0), resources.cores

    def run(self) -> Result:
        context = Context(self._note, lambda: self._threads, self._distribute)
        estimates = run_job(*inputs_of(self.resources, self.job), context)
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
