"""How to estimate, and how to release: all that a job asks for, once its tables are a study."""

import re
from collections.abc import Sequence
from functools import reduce
from operator import or_
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

import numpy as np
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

from smallarea.core.arrays import Floats, Mask
from smallarea.core.domains import WHOLE
from smallarea.core.fields import Name, Number, Strict, is_empty
from smallarea.core.problems import quote, suggest
from smallarea.indicators.definitions import NAMED
from smallarea.models.base import Model
from smallarea.models.kernel_mixed.model import KernelMixed
from smallarea.models.registry import MODELS

MOST_INDICATORS = 110
"""Every whole percentile, and the rest."""
MOST_THRESHOLDS, MOST_KEPT_DRAWS, SEEDS = 20, 2000, 2**63
FEWEST_RESPONDENTS = 3
"""Of two, each can work out the other's answer."""
USUAL_PERCENT = 10.0
"""Agencies commonly set p between 5 and 15, and keep their own value secret."""


def _from_name(given: Any) -> Any:
    return {"name": given} if isinstance(given, str) else given


if TYPE_CHECKING:
    Method = Model
else:
    _ByName = Annotated[reduce(or_, MODELS.values()), Field(discriminator="name")]
    Method = Annotated[_ByName, BeforeValidator(_from_name, json_schema_input_type=_ByName | Literal[tuple(MODELS)])]


def _known_indicator(name: str) -> str:
    if name not in NAMED and not (re.fullmatch(r"p[0-9]{1,2}(\.[0-9]{1,2})?", name) and float(name[1:]) > 0):
        raise ValueError(f"{quote(name)} is no indicator. {suggest(name, NAMED)} A percentile is written like p10")
    return name


def _target_kind(given: Any) -> str:
    return "<figures>" if isinstance(given, dict) else "<direct>" if isinstance(given, str) else "<figure>"


class Benchmark(Strict):
    by: Name | None = Field(
        default=None, description="A column of the population or areas; null for the whole population."
    )
    to: Annotated[
        Annotated[Literal["direct"], Tag("<direct>")]
        | Annotated[Number, Tag("<figure>")]
        | Annotated[dict[Name, Number], Field(min_length=1), Tag("<figures>")],
        Discriminator(_target_kind),
    ] = Field(default="direct", description="'direct', a figure for each group, or one for the whole population.")
    table: Name | None = Field(
        default=None, exclude_if=is_empty, description="In place of 'to': a dataset of figures, by group and key."
    )

    @model_validator(mode="after")
    def _figures_suit_the_level(self) -> Self:
        if self.table and self.to != "direct":
            raise ValueError("Give 'to' or 'table', not both")
        if self.to != "direct" and isinstance(self.to, dict) != (self.by is not None):
            raise ValueError("With 'by', 'to' has a figure for each group; without it, 'to' is one number")
        return self

    @property
    def level(self) -> str:
        return self.by or WHOLE

    @property
    def published(self) -> bool:
        """Whether the figures come from outside the survey."""
        return bool(self.table) or self.to != "direct"

    def targets(self, groups: Sequence[str], series: str = "") -> Floats | None:
        """One for each group, NaN to leave it alone; None for the direct estimates."""
        if isinstance(self.to, str):
            return None
        return np.array([self.to.get(name, np.nan) for name in groups] if isinstance(self.to, dict) else [self.to])

    def known(self, groups: Sequence[str]) -> Mask:
        """Whether anyone can look a group's figure up."""
        targets = self.targets(groups)
        return np.zeros(len(groups), bool) if targets is None else ~np.isnan(targets)


class MatchedTable(Benchmark):
    """A table of benchmarks, once it has been read."""

    figures: dict[str, Any]  # by indicator or category: one for each row of the level, or NaN
    totals: bool = False  # whether they were given as that, and so depend on the rows' sizes

    def targets(self, groups: Sequence[str], series: str = "") -> Floats:
        return np.asarray(self.figures.get(series, np.full(len(groups), np.nan)))

    def known(self, groups: Sequence[str]) -> Mask:
        return np.asarray(~np.isnan(list(self.figures.values())).all(axis=0))


class Dominance(Strict):
    p: Annotated[Number, Field(gt=0, le=100)] | None = Field(
        default=None,
        exclude_if=is_empty,
        description="The p% rule: the others beside the two largest must add up to this percentage of the largest.",
    )
    n: Annotated[StrictInt, Field(ge=1, le=100)] | None = Field(
        default=None, exclude_if=is_empty, description="The (n, k) rule: the n largest may hold k percent at most."
    )
    k: Annotated[Number, Field(ge=1, lt=100)] | None = Field(default=None, exclude_if=is_empty)

    @model_validator(mode="after")
    def _is_one_rule(self) -> Self:
        if [name for name, value in self if value] not in (["p"], ["n", "k"]):
            raise ValueError("Give either p, or n and k")
        return self


class ReleaseRule(Strict):
    name: Literal["cv", "nchs"] = "cv"
    release_cv: Annotated[Number, Field(gt=0)] = 0.166
    caution_cv: Annotated[Number, Field(gt=0)] = 0.333
    minimum_population: Annotated[StrictInt, Field(ge=0, le=10**9)] = Field(
        default=5,
        description="A sampled area with fewer units is a disclosure risk. 0 turns off the tests of populations.",
    )
    minimum_respondents: Annotated[StrictInt, Field(ge=0, le=10**6)] = Field(
        default=FEWEST_RESPONDENTS,
        exclude_if=lambda given: given == FEWEST_RESPONDENTS,
        description="Behind a figure of the sample. Each amount and standard error beside it needs one more.",
    )
    dominance: Annotated[
        Annotated[Dominance, Tag("<rule>")] | Annotated[Literal["none"], Tag("<none>")],
        Discriminator(lambda given: "<none>" if isinstance(given, str) else "<rule>"),
    ] = Field(
        default=Dominance(p=USUAL_PERCENT),
        exclude_if=lambda given: given == Dominance(p=USUAL_PERCENT),
        description="When a few respondents' amounts make up a figure. 'none' turns the rule off.",
    )
    protect_estimates: StrictBool = Field(
        default=False,
        exclude_if=is_empty,
        description="Hold a model's estimates to these two rules, as the sample's are.",
    )

    @model_validator(mode="after")
    def _limits_are_ordered(self) -> Self:
        if self.release_cv > self.caution_cv:
            raise ValueError("release_cv cannot exceed caution_cv")
        return self


class Validate(Strict):
    folds: Annotated[StrictInt, Field(ge=2, le=20)] | None = Field(
        default=None, exclude_if=is_empty, description="On the survey itself: how many parts to hold out in turn."
    )
    truth: Name | None = Field(
        default=None,
        exclude_if=is_empty,
        description="For a rehearsal: the population's column of the outcome, or a proxy.",
    )
    samples: Annotated[StrictInt, Field(ge=2, le=200)] = Field(default=20, description="To draw at each scale.")
    sample_scale: list[Annotated[Number, Field(ge=0.05, le=100)]] = Field(
        default=[1.0], min_length=1, max_length=8, description="Their sizes, as multiples of the real one."
    )

    @model_validator(mode="after")
    def _is_one_kind(self) -> Self:
        if bool(self.folds) == bool(self.truth):
            raise ValueError("Give either 'folds' or 'truth'")
        if self.folds and (self.samples, self.sample_scale) != (20, [1]):
            raise ValueError("'samples' and 'sample_scale' are for a rehearsal, which needs 'truth'")
        if len(set(self.sample_scale)) < len(self.sample_scale):
            raise ValueError("'sample_scale' lists a value twice")
        return self


IndicatorName = Annotated[str, Field(max_length=20), AfterValidator(_known_indicator)]


class Options(Strict):
    # Pydantic's models have a method called `validate`.
    model_config = ConfigDict(serialize_by_alias=True)

    indicators: Annotated[list[IndicatorName], Field(max_length=MOST_INDICATORS)] = Field(
        default=[],
        exclude_if=is_empty,
        description=f"For the target 'distribution': any of {', '.join(NAMED)}, or a percentile such as p10.",
    )
    method: Method = KernelMixed()
    compare: list[Method] = Field(
        default=[], max_length=12, description="Other methods to rank, by 'validate' or else by LOOCV."
    )
    validation: Validate | None = Field(
        default=None, alias="validate", exclude_if=is_empty, description="Measure the real error of the areas' figures."
    )
    predictor: Literal["expected", "classified", "bias_adjusted"] = Field(
        default="expected", description="How predictions for units become an area's estimate."
    )
    shrinkage: Literal["none", "relative_error"] = Field(default="none", description="Of estimates towards zero.")
    groups: list[Name] = Field(
        default=[], max_length=20, description="Higher levels: columns of the population or areas."
    )
    benchmark: Benchmark | None = None
    release_rule: ReleaseRule = ReleaseRule()
    thresholds: list[Number] = Field(
        default=[],
        max_length=MOST_THRESHOLDS,
        exclude_if=is_empty,
        description="Gives the chance that each area's figure is over each of these.",
    )
    keep_draws: Annotated[StrictInt, Field(ge=0, le=MOST_KEPT_DRAWS)] = Field(
        default=0,
        exclude_if=is_empty,
        description="How many joint draws of the figures to keep, for your own formulas.",
    )
    uncertainty: StrictBool = Field(default=True, description="Whether to give errors and grades.")
    confidence: Annotated[Number, Field(ge=0.5, le=0.995)] = Field(default=0.95, description="Of the intervals.")
    seed: Annotated[StrictInt, Field(ge=0, lt=SEEDS)] = Field(default=0, description="Of the draws behind the errors.")

    @property
    def needs_draws(self) -> bool:
        return self.uncertainty or self.shrinkage != "none"

    def levels(self) -> list[str]:
        """The columns that group the areas."""
        by = [self.benchmark.by] if self.benchmark and self.benchmark.by else []
        return list(dict.fromkeys([*self.groups, *by]))
