from datetime import datetime
from typing import Annotated, Any, Literal, Self, TypeAlias, get_args

from pydantic import BaseModel, ConfigDict, Field, model_validator

from app.problems import ProblemDocument
from smallarea.core.families import Target
from smallarea.core.fields import Name
from smallarea.spec.job import Spec, TableRole
from smallarea.spec.levels import tables_fault

Status: TypeAlias = Literal["queued", "running", "succeeded", "failed", "cancelled"]


class JobRequest(Spec):
    """What to estimate, and from which datasets."""

    model_config = ConfigDict(
        defer_build=False,  # or pydantic warns of FastAPI's alias for the body
        json_schema_extra={
            "examples": [
                {
                    "sample": "ID of an uploaded sample",
                    "population": "ID of an uploaded population",
                    "columns": {"area": "county", "outcome": "poor", "covariates": ["age"]},
                }
            ]
        },
    )

    sample: Name | None = None
    population: Name | None = None
    areas: Name | None = Field(
        default=None,
        description="A row for each area: coordinates, groups, area-level covariates. Alone, direct estimates too.",
    )
    neighbours: Name | None = Field(
        default=None, description="A table of from, to and any weight; or GeoJSON polygons."
    )
    callback_url: Annotated[str, Field(max_length=2000)] | None = Field(
        default=None, description="Posted to when the job ends."
    )

    @model_validator(mode="after")
    def _has_its_tables(self) -> Self:
        if fault := tables_fault(self.dataset_ids()):
            raise ValueError(fault)
        return self

    def dataset_ids(self) -> dict[TableRole, str]:
        given = {role: getattr(self, role) for role in get_args(TableRole)}
        given["benchmark"] = self.benchmark and self.benchmark.table
        return {role: dataset_id for role, dataset_id in given.items() if dataset_id}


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
    takes_areas: bool = Field(description="Whether it runs on 'areas' alone.")
    when_to_use: str
    options: dict[str, Any] = Field(description="The JSON Schema of each option.")
