"""Store, find and delete datasets."""

from contextlib import suppress
from datetime import datetime

from sqlalchemy import Select, bindparam, func, insert, or_, select
from sqlalchemy.orm import Session

from app.access import audit
from app.access.audit import Caller
from app.access.keys import lock_agency
from app.database import Database, new_id
from app.datasets.tables import Dataset, DatasetChunk
from app.jobs.tables import ACTIVE, Job
from app.problems import ServiceError, not_found
from smallarea.core.problems import ProblemError, over_limit, some
from smallarea.tables.readers.table import Stored

_CONTENT = (
    select(DatasetChunk.content)
    .filter_by(dataset_id=bindparam("dataset_id"), position=bindparam("position"), piece=bindparam("piece"))
    .execution_options(binary=True)
)


def store(database: Database, *, caller: Caller, stored: Stored, name: str | None, sha256: str, quota: int) -> Dataset:
    """All in one transaction, so that a failed upload leaves nothing."""
    files = {(position, name): path for position, chunk in enumerate(stored.chunks) for name, path in chunk.items()}
    dataset = Dataset(
        id=new_id(),
        agency=caller.agency,
        name=name or f"upload.{stored.detected.format}",
        rows=stored.rows,
        chunks=len(stored.chunks),
        sha256=sha256,
        stored_bytes=sum(path.stat().st_size for path in files.values()),
        columns=[column.model_dump() for column in stored.columns],
        detected=stored.detected.model_dump(),
    )
    with database.write_much() as session:
        session.add(dataset)
        session.flush()
        for (position, columns), path in files.items():
            session.execute(
                insert(DatasetChunk).values(
                    dataset_id=dataset.id, position=position, piece=columns, content=path.read_bytes()
                )
            )
        lock_agency(session, caller.agency)
        if (session.scalar(select(func.sum(Dataset.stored_bytes)).where(Dataset.agency == caller.agency)) or 0) > quota:
            raise over_limit(
                "Your agency's datasets would take too many bytes; delete some", quota, "max_storage_bytes"
            )
        audit.record(session, caller, "dataset.uploaded", dataset.id, detail=sha256)
    return dataset


def listing(agency: str) -> Select[Dataset]:
    return select(Dataset).where(Dataset.agency == agency).order_by(Dataset.created_at.desc(), Dataset.id)


def find(session: Session, *, agency: str, dataset_id: str) -> Dataset | None:
    dataset = session.get(Dataset, dataset_id) if dataset_id.isalnum() else None
    return dataset if dataset and dataset.agency == agency else None


def get(database: Database, *, agency: str, dataset_id: str) -> Dataset:
    with database.read() as session:
        if dataset := find(session, agency=agency, dataset_id=dataset_id):
            return dataset
    raise not_found("dataset")


def read_chunk(database: Database, *, dataset_id: str, position: int, columns: str) -> bytes:
    with database.read() as session:
        return session.scalars(_CONTENT, {"dataset_id": dataset_id, "position": position, "piece": columns}).one()


def delete(database: Database, *, caller: Caller, dataset_id: str) -> None:
    with database.write() as session:
        lock_agency(session, caller.agency)
        dataset = find(session, agency=caller.agency, dataset_id=dataset_id)
        if dataset is None:
            raise not_found("dataset")
        benchmarks = Job.request["benchmark"]["table"].as_string()
        roles = (Job.sample_id, Job.population_id, Job.areas_id, Job.neighbours_id, benchmarks)
        uses = or_(*(role == dataset_id for role in roles))
        if needing := session.scalars(select(Job.id).where(Job.status.in_(ACTIVE), uses)).all():
            detail = f"This dataset is needed by job {some(needing)}. Wait for it to end, or cancel it."
            raise ServiceError("dataset_in_use", detail, 409)
        session.delete(dataset)
        audit.record(session, caller, "dataset.deleted", dataset_id)
    database.forget_deleted()


def expire(database: Database, *, before: datetime) -> None:
    with database.read() as session:
        old = session.execute(select(Dataset.id, Dataset.agency).where(Dataset.created_at < before)).all()
    for dataset_id, agency in old:
        # One that a job still needs goes in a later round.
        with suppress(ProblemError):
            delete(database, caller=Caller(agency), dataset_id=dataset_id)
