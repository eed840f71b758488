"""What a method is: a `Model`, whose fields are its options, and the `Fit` that it hands back."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Annotated, Any, ClassVar, Literal, TypeAlias

import numpy as np
from pydantic import Discriminator, Field, Tag

from smallarea.core.arrays import Arrays, Floats, group_sums
from smallarea.core.context import Context
from smallarea.core.diagnostics import CensusSummary, Effect, FitSummary
from smallarea.core.distributions import Distributions
from smallarea.core.draws import Draws
from smallarea.core.families import Family, Target
from smallarea.core.fields import Strict
from smallarea.core.study import Study, Units
from smallarea.numerics.guards import MARGIN
from smallarea.numerics.passes import BLOCK_ROWS, population_totals
from smallarea.numerics.search import Mode, Selection

Predictor: TypeAlias = Literal["expected", "classified", "bias_adjusted"]

_Positive = Annotated[float, Field(strict=True, ge=1e-12, le=1e15)]
Hyperparameter = Annotated[
    Annotated[_Positive, Tag("<number>")]
    | Annotated[list[_Positive], Field(min_length=1), Tag("<list>")]
    | Annotated[None, Tag("<searched>")],
    Discriminator(lambda given: "<searched>" if given is None else "<list>" if isinstance(given, list) else "<number>"),
    Field(description="A number is fixed, a list is a set of candidates, and null is searched."),
]

COMPARED_ROWS, OTHER_AREAS = 4, 16
"""An explanation tries so many of an area's rows in so many others. The usual area is then known to a quarter of their
spread."""
OF_FOLDS = "The folds' fits"
"""Their approximations that begin so are the job's too."""
LINEAR_BLOCK_ROWS = 2**18
"""A linear model forms no table of features, and long operations let threads run side by side."""


@dataclass(frozen=True)
class Goal:
    """What the job will ask of a fit."""

    predictor: Predictor = "expected"
    draws: bool = False  # of the areas' true values
    seed: int = 0
    distribution: bool = False  # the whole of it, and not only its mean
    fewest_draws: int = 0
    of_fold: bool = False  # it is only compared with data that it has not seen

    def rounds(self, family: Family) -> bool:
        return self.predictor != "expected" and family.step > 0

    def predicted(self, family: Family, mean: Floats) -> Floats:
        """ŷ: the fitted mean, or the nearest value that a unit can take."""
        return np.floor(mean / family.step + 0.5) * family.step if self.rounds(family) else mean


@dataclass(frozen=True)
class Reliance:
    """Bounds on γ: how far an area's estimate follows its own sample, from 0 if pooled to 1 if direct.

    Each is (m,) or one number. A check takes whichever is kinder to the model.
    """

    least: Floats | float = 0.0
    most: Floats | float = 1.0

    @classmethod
    def of_random_effect(cls, variance: float, information: Floats) -> "Reliance":
        """γ = σ² I / (1 + σ² I)"""
        ratio = variance * information
        return cls(ratio / (1 + ratio), ratio / (1 + ratio))


POOLED, UNSHRUNK = Reliance(0, 0), Reliance(1, 1)


@dataclass(frozen=True)
class Predictions:
    population_total: Floats  # (m,) Σ ŷ over each area's units
    fitted: Floats  # (n,) ŷ of the sampled rows
    final: Floats | None = None  # (m,) the estimates themselves, from a method that needs no predictor


@dataclass(frozen=True, kw_only=True)
class Fit:
    selection: Selection
    summary: FitSummary
    reliance: Reliance = Reliance()

    def census(self) -> CensusSummary | None:
        """How stale the population table looks, from a method that allows for that."""
        return None

    def unit_means(self, units: Units, term: Callable[[Floats], Floats] = np.asarray) -> Floats:
        """Each one's E term(y), roughly, from the reference model. Only a distribution's takes another term than y."""
        raise NotImplementedError

    def effects(self) -> list[Effect] | None:
        """Of the covariates, from the reference model."""
        return None


@dataclass(frozen=True)
class DistributionFit(Fit):
    study: Study  # with the numeric outcome
    distributions: Distributions


class MeanFit(Fit, ABC):
    @abstractmethod
    def predictions(self, study: Study, goal: Goal, context: Context) -> Predictions: ...

    def without_areas(self, study: Study, rest: Floats) -> tuple[Floats, Floats]:
        """(m,) the unsampled units' mean `rest` without the area's own effect, and without its surroundings' too.

        This is for an estimate that weighs its direct one by γ (docs/methods.md, 31).
        """
        gain = np.minimum(self.reliance.least, 1 - MARGIN) * (study.sample_size > 0)
        alone = rest + gain / (1 - gain) * (rest - study.mean(study.sample.y, study.survey_weight))
        return alone, alone

    def draws(self) -> Draws:
        """Of the areas' true values, from the reference model or one with `own_errors`."""
        raise NotImplementedError

    def errors(self, confidence: float) -> tuple[Floats, Floats, Floats] | None:
        """(m,) the rmse and the interval's ends, if the method has a formula for them."""
        return None


@dataclass(frozen=True)
class UnitFit(MeanFit):
    """The usual kind: a function of a unit's covariates and area."""

    predict: Callable[[Units], Floats]  # each row's probability, or mean
    block_rows: int = BLOCK_ROWS  # how many rows to give it at once

    def predictions(self, study: Study, goal: Goal, context: Context) -> Predictions:
        def predict(units: Units) -> Floats:
            return goal.predicted(study.family, self.predict(replace(units, area=study.to_coarse[units.area])))

        (total,) = population_totals(study, lambda units: predict(units)[None], context, self.block_rows)
        return Predictions(total, np.concatenate([predict(block) for block in study.sample.blocks(self.block_rows)]))

    def without_areas(self, study: Study, rest: Floats) -> tuple[Floats, Floats]:
        """By how differently some of an area's sample would be predicted in other areas."""
        sample, family, area = study.sample, study.family, study.to_coarse[study.sample.area]
        order = np.argsort(area, kind="stable")
        rows = order[np.arange(len(area)) - np.searchsorted(area[order], area[order]) < COMPARED_ROWS]
        others = np.quantile(area, (np.arange(OTHER_AREAS) + 0.5) / OTHER_AREAS, method="lower")
        units = Units(area, sample.numeric, sample.categories, sample.count).take(rows)
        places = [units.area, *(np.full(len(rows), other) for other in others)]
        own, *elsewhere = (
            np.concatenate([self.predict(block) for block in replace(units, area=at).blocks(self.block_rows)])
            for at in places
        )
        count = np.maximum(group_sums(units.area, np.ones(len(rows)), len(study.coarse.areas)), 1)
        here, there = (
            family.link(group_sums(units.area, values, len(count)) / count, MARGIN)
            for values in (own, np.mean(elsewhere, axis=0))
        )
        alone = family.inverse(family.link(rest, MARGIN) - (here - there)[study.to_coarse])
        return alone, alone


class Model(Strict):
    """A subclass's docstring says when to use it, and is served by GET /v1/methods."""

    in_words: ClassVar[str]  # completes the report's "The estimates come from …"
    subgroups_in_words: ClassVar[str] = "The method treats each subgroup of an area as an area of its own."
    targets: ClassVar[tuple[Target, ...]] = ("proportion",)
    linear_for: ClassVar[tuple[Target, ...]] = ()  # so that a population given as area means is enough
    takes_areas: ClassVar[bool] = False  # an `AreaStudy`, as well as microdata
    splits_areas: ClassVar[bool] = True  # into finer ones than the sample names, by their units' covariates
    own_errors: ClassVar[bool] = False  # in place of those from the reference model's draws
    needs_coordinates: ClassVar[bool] = False
    predicts_sample: ClassVar[bool] = False  # in place of putting the sampled outcomes back
    design_based: ClassVar[bool] = False  # with no predictions for units, and errors from the survey's design
    # When a reader can undo an estimate to its sample's mean, so that it discloses as much as that does.
    invertible: ClassVar[Literal["always", "without unit covariates", "never"]] = "without unit covariates"

    name: str

    @abstractmethod
    def fit(self, study: Study, goal: Goal, context: Context) -> Fit: ...

    def memory(self, study: Study, threads: int) -> int:
        """The most numbers that a fit holds at once. This is a linear one's: its columns thrice, and its equations."""
        columns = study.sample.columns
        return 3 * len(study.sample) * columns + 6 * columns**2

    def keeps_own_errors(self, study: Study) -> bool:
        """Their formula takes the periods' samples as independent."""
        return self.own_errors and not study.repeated

    def periods_in_words(self, divided: bool) -> str:
        """`divided` is whether the job has subgroups too."""
        return "The method treats each period of an area as an area of its own, so no area's effect carries over."

    @property
    def needs_neighbours(self) -> bool:
        return False

    def candidates(self) -> int:
        """How many combinations the search must start with: all listed ones, at two points of each other axis."""
        return math.prod(2 if value is None else len(value) if isinstance(value, list) else 1 for _, value in self)

    @staticmethod
    def run_subtask(inputs: Arrays, arguments: dict[str, Any], context: Context) -> Arrays:
        """For a method that hands `Subtasks` to `context.distribute`."""
        raise NotImplementedError


class CrossValidated(Model):
    loocv: Mode = "auto"
