from datetime import datetime
from typing import Any

from sqlalchemy import ForeignKey, Index, UniqueConstraint
from sqlalchemy.orm import Mapped, mapped_column

from app.database import Base, now

ACTIVE = ("queued", "running")


class Job(Base):
    __tablename__ = "jobs"
    __table_args__ = (
        Index(None, "agency", "created_at"),
        Index(None, "agency", "started_at"),
        Index(None, "status"),
        Index(None, "callback_due_at"),
        UniqueConstraint("agency", "idempotency_key"),
    )

    id: Mapped[str] = mapped_column(primary_key=True)
    agency: Mapped[str] = mapped_column(ForeignKey("agencies.name"))
    request: Mapped[dict[str, Any]]
    idempotency_key: Mapped[str | None]
    # Not foreign keys: a job's results outlive its datasets.
    sample_id: Mapped[str | None]
    population_id: Mapped[str | None]
    areas_id: Mapped[str | None]
    neighbours_id: Mapped[str | None]

    status: Mapped[str] = mapped_column(default="queued")
    progress: Mapped[float] = mapped_column(default=0.0)
    stage: Mapped[str] = mapped_column(default="queued")
    error: Mapped[dict[str, Any] | None]
    created_at: Mapped[datetime] = mapped_column(default=now)
    started_at: Mapped[datetime | None]
    finished_at: Mapped[datetime | None]

    sent_at: Mapped[datetime | None]
    attempts: Mapped[int] = mapped_column(default=0)
    worker: Mapped[str | None]
    lease: Mapped[str | None]
    lease_expires_at: Mapped[datetime | None]

    callback_status: Mapped[str | None]
    callback_attempts: Mapped[int] = mapped_column(default=0)
    callback_due_at: Mapped[datetime | None]


class SubtaskInputs(Base):
    """The arrays that all subtasks of a running job share."""

    __tablename__ = "part_inputs"

    job_id: Mapped[str] = mapped_column(ForeignKey("jobs.id", ondelete="CASCADE"), primary_key=True)
    arrays: Mapped[bytes]


class Subtask(Base):
    """A step of a running job that any worker may take."""

    __tablename__ = "parts"

    id: Mapped[str] = mapped_column(primary_key=True)
    job_id: Mapped[str] = mapped_column(ForeignKey("part_inputs.job_id", ondelete="CASCADE"), index=True)
    position: Mapped[int]
    function: Mapped[str]  # the name of the method whose subtask it is
    arguments: Mapped[dict[str, Any]]
    helper: Mapped[str | None]
    held_until: Mapped[datetime | None]
    result: Mapped[bytes | None]
