"""Everything that a job says about its figures. Stored results are read with these types, so only add to them."""

from typing import Annotated, Any, Literal, TypeAlias, TypeVar

from pydantic import BaseModel, ConfigDict, Field

from smallarea.core.fields import is_empty
from smallarea.core.remarks import Notice

_Value = TypeVar("_Value")
IfKnown: TypeAlias = Annotated[_Value | None, Field(exclude_if=lambda value: value is None)]
"""Left out of the JSON where it does not apply."""


class Open(BaseModel):
    """With any further figures that a method or a check gives."""

    model_config = ConfigDict(extra="allow")


class MethodUsed(Open):
    name: str

    @property
    def hyperparameters(self) -> dict[str, Any]:
        return self.model_extra or {}


class Loocv(BaseModel):
    score: float | None
    loss: str
    mode: str
    candidates: list[dict[str, Any]] = Field(description="The hyperparameters of each one tried, and its `score`.")


class BlockSummary(BaseModel):
    name: str
    rank: int
    scale: float
    effective_parameters: float
    contribution_sd: float


class Coefficient(BaseModel):
    """For one unit of a number, or for a category against the one named. It is on the model's scale."""

    name: str
    estimate: float | None = Field(description="Null if the data cannot tell it from the others.")
    standard_error: float | None


class FitSummary(Open):
    converged: IfKnown[bool] = None
    iterations: IfKnown[int] = None
    rank: IfKnown[int] = None
    area_sd: IfKnown[float] = None
    cluster_sd: IfKnown[float] = None
    unit_sd: IfKnown[float] = None
    blocks: IfKnown[list[BlockSummary]] = None
    coefficients: IfKnown[list[Coefficient]] = None
    coefficient_errors: IfKnown[Literal["model", "design"]] = None  # what their standard errors rest on
    categories: IfKnown[dict[str, "FitSummary"]] = None
    denominator: IfKnown["FitSummary"] = None  # of a ratio


class Comparison(MethodUsed):
    rank: int | None
    score: float | None
    validated_rmse: IfKnown[float] = None
    mode: IfKnown[str] = None
    error: IfKnown[str] = None


class Check(Open):
    passed: bool | None = Field(description="Null if it could not be checked.")
    message: str


class DesignSummary(BaseModel):
    """A count is null if the design has no such thing."""

    variance: Literal["taylor", "replicates", "supplied"] = Field(description="How the design's variances were made.")
    strata: int | None
    clusters: int | None = Field(description="Those named, or those that the replicates reveal within areas.")
    replicates: int | None
    assumptions: list[str]


class Origin(BaseModel):
    id: IfKnown[str] = None
    name: str
    rows: int
    sha256: str


class Provenance(BaseModel):
    version: str
    seed: int
    datasets: dict[str, Origin]


class Density(BaseModel):
    """The share of the whole population between each edge and the next."""

    edges: list[float]
    sample: list[float]
    fitted: list[float] | None = Field(description="Null for a method with no model.")


class DistributionSummary(BaseModel):
    line: float | None = Field(description="The poverty line that was used, if there is one for all.")
    lines: IfKnown[dict[str, float]] = Field(default=None, description="By period, where each has its own.")
    density: Density


class Staleness(BaseModel):
    """Sizes are in standard deviations between units."""

    chance: float = Field(description="That the areas differ from the population table by more than sampling explains.")
    drift_sd: float = Field(description="How far they typically have moved, each in its own way.")
    shift: float = Field(description="The whole sample's mean less the table's.")


class CensusSummary(Staleness):
    """Of the covariates together, as the model weighs them."""

    covariates: dict[str, Staleness] = Field(description="Of each by itself: a number's ranks, or a category's effect.")


Verdict: TypeAlias = Literal["too_small", "hold", "too_large", "cannot_tell"]


class Validated(BaseModel):
    """The real error of one method's figures at one level."""

    method: str
    level: str
    areas: Literal["all", "small", "large"] = Field(description="The halves are by sample size.")
    sample_scale: float
    key: dict[str, str] = Field(description="The indicator or category, if the job has several.")
    rank: int | None = None
    rmse: float | None
    lower: float | None
    upper: float | None
    coverage: float | None = Field(description="Of the intervals. From folds, what the rmse implies.")
    claimed_rmse: float | None
    verdict: Verdict = Field(description="On the claimed errors.")
    own: bool = Field(description="Whether it is the job's own method.")
    bias: IfKnown[float] = None
    released: IfKnown[float] = Field(default=None, description="The share of figures graded 'release'.")


class Validation(BaseModel):
    kind: Literal["folds", "rehearsal"]
    rows: list[Validated]
    assumptions: list[str]

    def of_job(self) -> list[Validated]:
        """Each series' row for the job's own method, at its finest level and the real sample's size."""
        rows = [row for row in self.rows if row.own and row.areas == "all" and row.sample_scale == 1]
        return [row for row in rows if row.level == rows[0].level]


class Effect(BaseModel):
    """Of a unit's covariate, on the model's scale, with the others as they are."""

    covariate: str
    values: list[float] | list[str]
    effects: list[float]
    standard_errors: list[float]
    spread: float = Field(description="Its standard deviation over those values.")
    adds_nothing: bool = Field(description="Whether that is less than its own error.")


class Findings(BaseModel):
    """What the estimation itself finds."""

    method: MethodUsed = Field(description="The name, and the hyperparameters used.")
    loocv: Loocv
    fit: FitSummary
    compare: list[Comparison] = Field(
        default=[], description="Methods ranked by their validated error, or else by squared leave-one-out error."
    )
    checks: dict[str, Check] = Field(description="Of several series: the first failure of each, or else the first's.")
    checks_by_series: IfKnown[dict[str, dict[str, Check]]] = None
    distribution: IfKnown[DistributionSummary] = None
    census: IfKnown[CensusSummary] = None
    validation: IfKnown[Validation] = None
    effects: IfKnown[list[Effect]] = None


class SeveralFindings(Findings):
    """Of several outcomes, the findings are the first's, but for the checks."""

    outcomes: IfKnown[dict[str, Findings]] = Field(default=None, description="Of each that was fitted.")
    failed_outcomes: IfKnown[dict[str, Notice]] = None


class Diagnostics(SeveralFindings):
    design: DesignSummary | None = Field(default=None, description="Null in a result stored without it.")
    levels: list[str] = Field(description="What `?level=` takes.")
    codes: dict[str, dict[str, str]] = Field(
        default={},
        exclude_if=is_empty,
        description="For each level or key that is printed by a file's labels: a label → its code.",
    )
    approximations: list[str]
    warnings: list[Notice]
    timings: dict[str, float] = Field(description="Seconds in each stage.")
    provenance: Provenance
