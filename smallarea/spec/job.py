"""A job's fields: which column is which, what to estimate, and how."""

import unicodedata
from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import (
    AfterValidator,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    StrictBool,
    StrictInt,
    Tag,
    model_validator,
)

from smallarea.core.families import Target
from smallarea.core.fields import Name, Number, Strict, is_empty
from smallarea.spec.options import Options
from smallarea.spec.replicates import MOST_REPLICATES, Replicates

TableRole: TypeAlias = Literal["sample", "population", "areas", "neighbours", "benchmark"]
MOST_OUTCOMES = 200
ERROR_COLUMNS = ("variance", "standard_error", "margin_of_error", "lower", "cv", "cv_per_cent")
"""`lower` stands for both limits."""
MARGIN_CONFIDENCE = 0.9
"""That of the American Community Survey's published margins."""
LIMITS_CONFIDENCE = 0.95


def _names_kind(given: Any) -> str:
    return "<list>" if isinstance(given, list) else "<pattern>"


PatternOrNames: TypeAlias = Annotated[
    Annotated[Name, Tag("<pattern>")]
    | Annotated[list[Name], Field(min_length=1, max_length=MOST_REPLICATES), Tag("<list>")],
    Discriminator(_names_kind),
]


NameOrNames: TypeAlias = Annotated[
    Annotated[Name, Tag("<pattern>")] | Annotated[list[Name], Field(min_length=1, max_length=8), Tag("<list>")],
    Discriminator(_names_kind),
]
Outcomes: TypeAlias = Annotated[
    Annotated[Name, Tag("<pattern>")]
    | Annotated[list[Name], Field(min_length=1, max_length=MOST_OUTCOMES), Tag("<list>")],
    Discriminator(_names_kind),
]
Values: TypeAlias = Annotated[
    list[Name | StrictBool | StrictInt | Number | None],
    Field(min_length=1, max_length=10_000),
    BeforeValidator(lambda given: [given] if isinstance(given, str | int | float) else given),
]


class Without(Strict):
    model_config = ConfigDict(serialize_by_alias=True)

    values: Values = Field(alias="not")


Choice: TypeAlias = Annotated[
    Annotated[Values, Tag("<list>")] | Annotated[Without, Tag("<not>")],
    Discriminator(lambda given: "<not>" if isinstance(given, dict | Without) else "<list>"),
]


class Columns(Strict):
    area: NameOrNames = Field(description="The area's code, in every table. Several columns are joined, as 01/003.")
    outcome: Outcomes = Field(
        description="What was measured, in the sample; or the direct estimate, or the events. It can be several."
    )
    denominator: Name | None = Field(
        default=None, exclude_if=is_empty, description="For a ratio, in the sample: such as being in the labour force."
    )
    exposure: Name | None = Field(
        default=None,
        exclude_if=is_empty,
        description="For a rate, in the areas table: person-years, or expected counts.",
    )
    line: Name | None = Field(default=None, exclude_if=is_empty, description="In the sample: each unit's poverty line.")
    covariates: list[Name] = Field(
        default=[], max_length=500, description="In the sample and the population, or in areas."
    )
    categorical: list[Name] = Field(default=[], max_length=500, description="Covariates whose numbers are codes.")
    weight: Name | None = Field(default=None, description="In the sample.")
    stratum: Name | None = Field(default=None, description="In the sample.")
    cluster: Name | None = Field(default=None, description="In the sample.")
    count: Name | None = Field(
        default=None,
        description="In the population: a row stands for this many units. With areas alone: each one's units.",
    )
    replicate_weights: PatternOrNames | None = Field(
        default=None, description="Whole weights, in the sample: a pattern such as 'rep*', or a list."
    )
    fpc: Name | None = Field(
        default=None, description="The clusters (or units) in the stratum's population, or the fraction sampled."
    )
    size: Name | None = Field(
        default=None, description="In the sample and the population: a row is a household of this many persons."
    )
    variance: Name | None = Field(default=None, description="With areas alone: of the direct estimate.")
    standard_error: Name | None = Field(default=None, description="In place of variance.")
    margin_of_error: Name | None = Field(default=None, description="In place of variance, at margin_confidence.")
    lower: Name | None = Field(
        default=None, exclude_if=is_empty, description="In place of variance: a confidence limit, at margin_confidence."
    )
    upper: Name | None = Field(default=None, exclude_if=is_empty, description="The other limit.")
    cv: Name | None = Field(
        default=None,
        exclude_if=is_empty,
        description="In place of variance: the standard error over the estimate, as 0.12 or 12%.",
    )
    cv_per_cent: Name | None = Field(default=None, exclude_if=is_empty, description="In place of cv: as 12 for 12%.")
    sample_size: Name | None = Field(
        default=None, description="With areas alone: the effective size. It is enough for a proportion."
    )
    period: Name | None = Field(
        default=None, description="Gives a row for each area and period. A population without it serves for all."
    )
    unit: Name | None = Field(
        default=None,
        exclude_if=is_empty,
        description="In a panel's sample: the same person or household in each period.",
    )
    population_weight: Name | None = Field(
        default=None,
        exclude_if=is_empty,
        description="In place of count, where the population table is itself a sample.",
    )
    sample_area: Name | None = Field(
        default=None, exclude_if=is_empty, description="One of 'groups', where the sample names that and not the area."
    )
    longitude: Name | None = Field(default=None, description="In the areas table.")
    latitude: Name | None = Field(default=None, description="In the areas table.")
    easting: Name | None = Field(default=None, description="In place of longitude.")
    northing: Name | None = Field(default=None, description="In place of latitude.")

    @model_validator(mode="after")
    def _coordinates_come_in_one_pair(self) -> Self:
        given = [name for name in ("longitude", "latitude", "easting", "northing") if getattr(self, name)]
        if given not in ([], ["longitude", "latitude"], ["easting", "northing"]):
            raise ValueError("Give longitude and latitude, or easting and northing")
        return self

    @model_validator(mode="after")
    def _limits_come_as_a_pair(self) -> Self:
        if bool(self.lower) != bool(self.upper):
            raise ValueError("Give both confidence limits, lower and upper")
        return self

    @property
    def area_parts(self) -> list[str]:
        return [self.area] if isinstance(self.area, str) else self.area

    @property
    def area_name(self) -> str:
        return "/".join(self.area_parts)

    @property
    def outcomes(self) -> list[str]:
        return [self.outcome] if isinstance(self.outcome, str) else self.outcome

    @property
    def outcome_name(self) -> str:
        return ", ".join(self.outcomes)

    @property
    def errors(self) -> list[str]:
        """Which of the fields for a direct estimate's error are given."""
        return [field for field in ERROR_COLUMNS if getattr(self, field)]


class RelativeLine(Strict):
    share_of_median: Annotated[Number, Field(gt=0, le=100)] = Field(
        description="Of the whole sample's weighted median, in each period."
    )


Line: TypeAlias = Annotated[
    Annotated[Number, Tag("<figure>")] | Annotated[RelativeLine, Tag("<relative>")],
    Discriminator(lambda given: "<relative>" if isinstance(given, dict | RelativeLine) else "<figure>"),
]


class Standardise(Strict):
    by: Name = Field(description="A column of subgroups, such as age bands.")
    to: Annotated[
        Annotated[Literal["population"], Tag("<population>")]
        | Annotated[dict[Name, Annotated[Number, Field(ge=0)]], Field(min_length=1), Tag("<shares>")],
        Discriminator(lambda given: "<population>" if isinstance(given, str) else "<shares>"),
    ] = Field(default="population", description="Each subgroup's share or number in the standard, or 'population'.")


def _one_line(name: str) -> str | None:
    if any(unicodedata.category(character) in ("Cc", "Cs", "Zl", "Zp") for character in name):
        raise ValueError("A name is one line of text, without control characters")
    return name.strip() or None


class Spec(Options):
    name: Annotated[str, Field(max_length=200), AfterValidator(_one_line)] | None = Field(
        default=None, exclude_if=is_empty, description="A name for the job, of one line. It changes no number."
    )
    columns: Columns
    rename: dict[TableRole, dict[Name, Name]] = Field(
        default={}, description="For each table, its own name → the job's."
    )
    where: dict[TableRole, dict[Name, Choice]] = Field(
        default={},
        exclude_if=is_empty,
        description='By table, the rows to use: a column → its values, or {"not": values}. Null is an empty cell.',
    )
    replicates: Replicates | None = Field(default=None, description="How columns.replicate_weights were made.")
    target: Target = Field(
        default="proportion",
        description="'categories' is the share of each value; 'distribution', poverty and inequality; 'ratio', a total "
        "over columns.denominator's; 'rate', events over columns.exposure.",
    )
    positive: Name | StrictBool | StrictInt | Number | None = Field(
        default=None, description="The outcome that counts as 1."
    )
    below: Number | None = Field(default=None, description="Estimate the proportion strictly under this line.")
    above: Number | None = Field(default=None, description="Estimate the proportion strictly over this line.")
    line: Line | None = Field(default=None, description="For the target 'distribution': the poverty line.")
    per: Annotated[Number, Field(ge=1e-6, le=1e12)] | None = Field(
        default=None, exclude_if=is_empty, description="For a rate: the exposure that it is for, such as 100000."
    )
    standardise: Standardise | None = Field(
        default=None, exclude_if=is_empty, description="Gives figures at one mix of subgroups, beside the crude ones."
    )
    population_includes_sample: StrictBool = Field(default=True, description="False if it has only unsampled units.")
    margin_confidence: Annotated[Number, Field(ge=0.5, le=0.999)] | None = Field(
        default=None,
        exclude_if=is_empty,
        description=f"The confidence of columns.margin_of_error, {MARGIN_CONFIDENCE} by default; or of columns.lower "
        f"and upper, {LIMITS_CONFIDENCE} by default.",
    )
    per_cent: StrictBool | None = Field(
        default=None,
        exclude_if=lambda given: given is None,
        description="With areas alone: whether estimates and their errors are per cent and points where they have no "
        "% sign. The results are fractions.",
    )
    by: list[Name] = Field(
        default=[],
        max_length=10,
        exclude_if=is_empty,
        description="Subgroups: columns of the sample and the population, by which every area is divided.",
    )

    @model_validator(mode="before")
    @classmethod
    def _with_usual_indicators(cls, given: Any) -> Any:
        if isinstance(given, dict) and given.get("target") == "distribution" and "indicators" not in given:
            columns = given.get("columns")
            own = columns.get("line") if isinstance(columns, dict) else getattr(columns, "line", None)
            poverty = ["head_count", "poverty_gap"] if own or given.get("line") is not None else []
            return given | {"indicators": ["mean", *poverty, "median", "gini"]}
        return given

    @model_validator(mode="before")
    @classmethod
    def _without_usual_confidence(cls, given: Any) -> Any:
        """Any request may spell out a margin's default, whether or not it has margins."""
        if isinstance(given, dict) and given.get("margin_confidence") == MARGIN_CONFIDENCE:
            columns = given.get("columns")
            if not (columns.get("lower") if isinstance(columns, dict) else getattr(columns, "lower", None)):
                return given | {"margin_confidence": None}
        return given

    @property
    def supplied_confidence(self) -> float:
        """Of the margins or the limits."""
        return self.margin_confidence or (LIMITS_CONFIDENCE if self.columns.lower else MARGIN_CONFIDENCE)

    @property
    def numeric(self) -> bool:
        """Whether the outcome's column must hold numbers."""
        lines = (self.below, self.above, self.columns.line)
        return self.target in ("mean", "distribution") or any(line is not None for line in lines)

    @property
    def subgroups(self) -> list[str]:
        """The columns that divide the areas in the fit."""
        return [*self.by, self.standardise.by] if self.standardise else self.by

    def of_outcome(self, name: str) -> Self:
        return self.model_copy(update={"columns": self.columns.model_copy(update={"outcome": name})})

    @property
    def fitted_as(self) -> Target:
        """Each category is fitted as a proportion."""
        return "proportion" if self.target == "categories" else self.target
