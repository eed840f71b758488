"""A job's request and stored tables, as the library takes them."""

from functools import partial

from app.datasets.service import read_chunk
from app.datasets.tables import Dataset
from app.jobs.schemas import JobRequest
from app.jobs.submission import input_datasets
from app.jobs.tables import Job
from smallarea.core.diagnostics import Origin
from smallarea.job import Allowance
from smallarea.spec.job import TableRole
from smallarea.tables.source import Source
from worker.lease import patiently
from worker.resources import Resources


def inputs_of(resources: Resources, job: Job) -> tuple[JobRequest, dict[TableRole, Source], Allowance]:
    request, patience = JobRequest.model_validate(job.request), resources.settings.lease_seconds

    def datasets() -> dict[TableRole, Dataset]:
        with resources.database.read() as session:
            return input_datasets(session, agency=job.agency, request=request)

    def source(dataset: Dataset) -> Source:
        def fetch(position: int, columns: str) -> bytes:
            read = partial(read_chunk, resources.database, dataset_id=dataset.id, position=position, columns=columns)
            return patiently(read, patience)

        return Source(dataset.description, Origin.model_validate(dataset, from_attributes=True), dataset.chunks, fetch)

    sources = {role: source(dataset) for role, dataset in patiently(datasets, patience).items()}
    return request, sources, Allowance(resources.cores, resources.job_memory, resources.settings.max_categories)
