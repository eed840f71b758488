from datetime import datetime
from typing import Any

from sqlalchemy import BigInteger, ForeignKey, Index
from sqlalchemy.orm import Mapped, mapped_column

from app.database import Base, now
from smallarea.tables.readers.table import Column, Description, Detected


class Dataset(Base):
    __tablename__ = "datasets"
    __table_args__ = (Index(None, "agency", "created_at"),)

    id: Mapped[str] = mapped_column(primary_key=True)
    agency: Mapped[str] = mapped_column(ForeignKey("agencies.name"))
    name: Mapped[str]
    rows: Mapped[int] = mapped_column(BigInteger)
    chunks: Mapped[int]
    sha256: Mapped[str]
    stored_bytes: Mapped[int] = mapped_column(BigInteger)
    columns: Mapped[list[dict[str, Any]]]
    detected: Mapped[dict[str, Any]]
    created_at: Mapped[datetime] = mapped_column(default=now)

    @property
    def description(self) -> Description:
        return Description(self.rows, [Column(**item) for item in self.columns], Detected(**self.detected))


class DatasetChunk(Base):
    """Some columns of some rows, packed as `smallarea.tables.readers.chunks` and `tallies` describe."""

    __tablename__ = "dataset_chunks"

    dataset_id: Mapped[str] = mapped_column(ForeignKey("datasets.id", ondelete="CASCADE"), primary_key=True)
    position: Mapped[int] = mapped_column(primary_key=True)
    piece: Mapped[str] = mapped_column(primary_key=True)  # the name of that set of columns
    content: Mapped[bytes]
