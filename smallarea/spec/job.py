"""A job's fields: which column is which, what to estimate, and how."""

from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import Discriminator, Field, StrictBool, StrictInt, Tag, model_validator

from smallarea.core.families import Target
from smallarea.core.fields import Name, Number, Strict
from smallarea.spec.options import Options
from smallarea.spec.replicates import MOST_REPLICATES, Replicates

TableRole: TypeAlias = Literal["sample", "population", "areas"]


def _names_kind(given: Any) -> str:
    return "<list>" if isinstance(given, list) else "<pattern>"


PatternOrNames: TypeAlias = Annotated[
    Annotated[Name, Tag("<pattern>")]
    | Annotated[list[Name], Field(min_length=1, max_length=MOST_REPLICATES), Tag("<list>")],
    Discriminator(_names_kind),
]


class Columns(Strict):
    area: Name
    outcome: Name
    covariates: list[Name] = Field(
        default=[], max_length=500, description="In the sample and the population, or in areas."
    )
    categorical: list[Name] = Field(default=[], max_length=500, description="Covariates whose numbers are codes.")
    weight: Name | None = None
    stratum: Name | None = None
    cluster: Name | None = None
    count: Name | None = Field(default=None, description="In the population: a row stands for this many units.")
    replicate_weights: PatternOrNames | None = Field(
        default=None, description="Whole weights, in the sample: a pattern such as 'rep*', or a list."
    )
    fpc: Name | None = Field(
        default=None, description="The clusters (or units) in the stratum's population, or the fraction sampled."
    )
    size: Name | None = Field(
        default=None, description="In the sample and the population: a row is a household of this many persons."
    )
    longitude: Name | None = None
    latitude: Name | None = None
    easting: Name | None = None
    northing: Name | None = None

    @model_validator(mode="after")
    def _coordinates_come_in_one_pair(self) -> Self:
        given = [name for name in ("longitude", "latitude", "easting", "northing") if getattr(self, name)]
        if given not in ([], ["longitude", "latitude"], ["easting", "northing"]):
            raise ValueError("Give longitude and latitude, or easting and northing")
        return self


class Spec(Options):
    columns: Columns
    rename: dict[TableRole, dict[Name, Name]] = Field(
        default={}, description="For each table, its own name → the job's."
    )
    replicates: Replicates | None = Field(default=None, description="How columns.replicate_weights were made.")
    target: Target = "proportion"
    positive: Name | StrictBool | StrictInt | Number | None = Field(
        default=None, description="The outcome that counts as 1."
    )
    below: Number | None = Field(default=None, description="Estimate the proportion strictly under this line.")
    above: Number | None = Field(default=None, description="Estimate the proportion strictly over this line.")
    population_includes_sample: StrictBool = True
