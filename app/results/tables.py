from pathlib import Path
from typing import Any, NamedTuple

from sqlalchemy import ForeignKey
from sqlalchemy.orm import Mapped, mapped_column, relationship

from app.database import Base

PLACES = "places"
LABELS, ATLAS = "labels", "atlas"
"""The places' codes and names alone, and their shapes as the page takes them. Large maps are slow to parse whole."""


class Stored(NamedTuple):
    """A result on its way to a child process."""

    request: dict[str, Any]
    diagnostics: dict[str, Any]
    record: dict[str, str]
    files: dict[str, list[Path]]  # the pieces that a download needs


def level_piece(index: int) -> str:
    """By its place in `diagnostics.levels`, since its name is the user's."""
    return f"level{index}"


def draws_piece(index: int) -> str:
    """A level's kept draws, which few downloads need."""
    return f"draws{index}"


class ResultPiece(Base):
    """Some rows of a level, or their draws, as Parquet; or the areas' places."""

    __tablename__ = "result_pieces"

    job_id: Mapped[str] = mapped_column(ForeignKey("results.job_id", ondelete="CASCADE"), primary_key=True)
    piece: Mapped[str] = mapped_column(primary_key=True)
    position: Mapped[int] = mapped_column(primary_key=True)
    content: Mapped[bytes]


class Result(Base):
    """One that schemas 0001 to 0003 stored gets its pieces, and `levels` in its diagnostics, when first read."""

    __tablename__ = "results"

    job_id: Mapped[str] = mapped_column(ForeignKey("jobs.id", ondelete="CASCADE"), primary_key=True)
    diagnostics: Mapped[dict[str, Any]]
    pieces: Mapped[list[ResultPiece]] = relationship(passive_deletes=True)
    # Only those schemas filled these: by level, each column as a list; and the points and outlines.
    levels: Mapped[dict[str, Any]] = mapped_column(default=dict, deferred=True)
    places: Mapped[dict[str, Any] | None] = mapped_column(deferred=True)
