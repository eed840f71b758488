from datetime import datetime
from typing import Annotated

from pydantic import BaseModel, Field

from smallarea.tables.readers.table import ColumnSummary, Detected, ReadOptions


class UploadOptions(ReadOptions):
    name: Annotated[str, Field(min_length=1, max_length=200, pattern=r"^[^\x00-\x1f]+$")] | None = Field(
        default=None, description="A name for your own use. The default is the multipart file's name."
    )


class DatasetDescription(BaseModel):
    id: str
    name: str
    rows: int
    sha256: str = Field(description="Of the file as it was uploaded.")
    stored_bytes: int
    created_at: datetime
    columns: list[ColumnSummary]
    detected: Detected
