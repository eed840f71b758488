from typing import Any

from sqlalchemy import ForeignKey
from sqlalchemy.orm import Mapped, mapped_column

from app.database import Base


class Result(Base):
    __tablename__ = "results"

    job_id: Mapped[str] = mapped_column(ForeignKey("jobs.id", ondelete="CASCADE"), primary_key=True)
    levels: Mapped[dict[str, Any]]  # by level, each column of its table as a list
    diagnostics: Mapped[dict[str, Any]]
    places: Mapped[dict[str, Any] | None]  # the areas' points and outlines
