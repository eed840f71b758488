from datetime import datetime
from typing import Annotated, Any, Literal, TypeAlias

from pydantic import BaseModel, ConfigDict, Field

from app.problems import ProblemDocument
from smallarea.core.families import Target
from smallarea.core.fields import Name
from smallarea.spec.job import Spec, TableRole

Status: TypeAlias = Literal["queued", "running", "succeeded", "failed", "cancelled"]


class JobRequest(Spec):
    """What to estimate, and from which datasets."""

    model_config = ConfigDict(
        json_schema_extra={
            "examples": [
                {
                    "sample": "ID of an uploaded sample",
                    "population": "ID of an uploaded population",
                    "columns": {"area": "county", "outcome": "poor", "covariates": ["age"]},
                }
            ]
        }
    )

    sample: Name
    population: Name
    areas: Name | None = Field(
        default=None, description="A row for each area: coordinates, groups, area-level covariates."
    )
    callback_url: Annotated[str, Field(max_length=2000)] | None = Field(
        default=None, description="Posted to when the job ends."
    )

    def dataset_ids(self) -> dict[TableRole, str]:
        ids: dict[TableRole, str] = {"sample": self.sample, "population": self.population}
        return ids | {"areas": self.areas} if self.areas else ids


class JobState(BaseModel):
    id: str
    status: Status
    progress: float = Field(description="From 0 to 1.")
    stage: str
    error: ProblemDocument | None
    attempts: int
    callback_status: Literal["pending", "delivered", "failed"] | None
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None
    request: dict[str, Any] = Field(description="The request, with its defaults filled in.")


class MethodDescription(BaseModel):
    name: str
    targets: list[Target]
    needs_coordinates: bool
    when_to_use: str
    options: dict[str, Any] = Field(description="The JSON Schema of each option.")
