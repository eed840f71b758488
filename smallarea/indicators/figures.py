"""A fit's figures for any indicator: from predictions for units, from distributions, or from the sample alone."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from smallarea.core.arrays import Floats
from smallarea.core.cached import cached_property
from smallarea.core.context import Context
from smallarea.core.domains import FINEST, WHOLE, Grouping
from smallarea.core.draws import Draws
from smallarea.core.study import Study
from smallarea.indicators.definitions import Additive, Indicator, Poverty
from smallarea.indicators.drawing import Drawing
from smallarea.indicators.errors import Errors
from smallarea.indicators.predictors import area_estimates, reliance_with_predictor, rest_means, with_observed
from smallarea.indicators.ranked import Ranked
from smallarea.indicators.tabulation import IndicatorTable, Pooling, parts_of
from smallarea.models.base import UNSHRUNK, DistributionFit, Fit, Goal, MeanFit, Reliance


@dataclass(frozen=True)
class Predicted:
    """Of an additive indicator."""

    point: Floats  # (D,)
    fitted: Floats  # (n,) each row's predicted term
    held_out: Floats  # (n,) the same, from a fit without the row
    reliance: Reliance
    parts: Floats  # (D, 2) of the point, that are the domain's surroundings' and its own sample's


class Figures(ABC):
    """`of_terms` is the study with the indicator's term as its outcome. Only the reference model gives draws."""

    @abstractmethod
    def additive(self, indicator: Additive, of_terms: Study) -> Predicted: ...

    def additive_draws(self, indicator: Additive, of_terms: Study) -> Draws:
        raise NotImplementedError

    def own_errors(self, confidence: float) -> Errors | None:
        """Of the finest level, from a method that has a formula for them."""
        return None

    def pooled(self, indicator: Indicator, level: str) -> Floats:
        """For each row of the level; NaN where it is undefined."""
        raise NotImplementedError

    def pooled_draws(self, indicator: Indicator, level: str) -> Draws:
        raise NotImplementedError

    def pooled_parts(self, indicator: Indicator, level: str) -> Floats:
        """(rows, 2) as in `Predicted`."""
        raise NotImplementedError

    def shares_under(self, edges: Floats) -> Floats | None:
        """Of the whole population, if there is a model of its distribution."""
        return None


def figures_of(fit: Fit, study: Study, indicators: Sequence[Indicator], goal: Goal, context: Context) -> Figures:
    if isinstance(fit, DistributionFit):
        return OfDistributions(fit, indicators, context)
    assert isinstance(fit, MeanFit)
    return OfSample(study) if goal.distribution else OfMeans(fit, goal, context)


@dataclass(frozen=True)
class OfMeans(Figures):
    fit: MeanFit
    goal: Goal
    context: Context

    def additive(self, indicator: Additive, of_terms: Study) -> Predicted:
        predictions, reliance = self.fit.predictions(of_terms, self.goal, self.context), self.fit.reliance
        if predictions.final is None:
            reliance = reliance_with_predictor(of_terms, self.goal, reliance)
        point = area_estimates(of_terms, self.goal, predictions, self.context.remarks)
        rest = rest_means(of_terms, point)
        alone, apart = self.fit.without_areas(of_terms, rest if predictions.final is None else point)
        parts = np.column_stack([alone - apart, point - alone])
        return Predicted(point, predictions.fitted, self.fit.selection.held_out, reliance, parts)

    def additive_draws(self, indicator: Additive, of_terms: Study) -> Draws:
        return self.fit.draws()

    def own_errors(self, confidence: float) -> Errors | None:
        found = self.fit.errors(confidence)
        return found and Errors(*found)


@dataclass(frozen=True)
class OfSample(Figures):
    """Direct estimates. A row with no sample takes the whole sample's."""

    study: Study

    def additive(self, indicator: Additive, of_terms: Study) -> Predicted:
        means = self._direct(indicator, FINEST)
        fitted = means[self.study.sample.area]
        return Predicted(with_observed(of_terms, means), fitted, fitted, UNSHRUNK, self.pooled_parts(indicator, FINEST))

    def pooled_parts(self, indicator: Indicator, level: str) -> Floats:
        own = self.pooled(indicator, level) - self._of_everyone(indicator)
        return np.column_stack([0 * own, own])

    def pooled(self, indicator: Indicator, level: str) -> Floats:
        return _with_enumerated(self.study, indicator, self.study.domains.levels[level], self._direct(indicator, level))

    def _direct(self, indicator: Indicator, level: str) -> Floats:
        study, rows = self.study, self.study.domains.levels[level]
        own = indicator.of_sample(ranked(study, rows, study.survey_weight))[0]
        return np.where(rows.total(study.sample_size) > 0, own, self._of_everyone(indicator))

    def _of_everyone(self, indicator: Indicator) -> Floats:
        everyone = Grouping([WHOLE], np.zeros(len(self.study.areas), int))
        return indicator.of_sample(ranked(self.study, everyone, self.study.survey_weight))[0]


class OfDistributions(Figures):
    def __init__(self, fit: DistributionFit, indicators: Sequence[Indicator], context: Context) -> None:
        self.fit, self.study, self.found, self.context = fit, fit.study, fit.distributions, context
        # Every poverty measure's draws start from the head count's.
        lines = {item.line for item in indicators if isinstance(item, Poverty)}
        self._additive = list({*(item for item in indicators if isinstance(item, Additive)), *map(Poverty, lines)})
        self._pooled = [item for item in indicators if not isinstance(item, Additive)]
        self._levels: dict[str, tuple[Pooling, dict[Indicator, IndicatorTable]]] = {}
        self._parts: dict[str, dict[Indicator, Floats]] = {}

    def additive(self, indicator: Additive, of_terms: Study) -> Predicted:
        found = self.found
        by_bin = found.kernel @ indicator.term(found.grid.value)
        fitted, held_out = (np.interp(at, np.arange(len(by_bin)), by_bin) for at in (found.fitted, found.held_out))
        point = self._with_sample(of_terms, self._predicted[1][indicator].estimate[:, None])[:, 0]
        point = with_observed(of_terms, point) if found.keeps_sample else point
        clip, parts = of_terms.family.clip, self.pooled_parts(indicator, FINEST)
        return Predicted(clip(point), fitted, clip(held_out), self.fit.reliance, parts)

    def pooled_parts(self, indicator: Indicator, level: str) -> Floats:
        if level not in self._parts:
            rows, indicators = self.study.domains.levels[level], [*self._additive, *self._pooled]
            self._parts[level] = parts_of(self.study, self.found, rows, indicators, self.context)
        return self._parts[level][indicator]

    def additive_draws(self, indicator: Additive, of_terms: Study) -> Draws:
        pooling, tables = self._predicted
        if isinstance(indicator, Poverty):
            draws = self._drawing.of_poverty(pooling, tables[Poverty(indicator.line)], tables[indicator])
        else:
            draws = self._drawing.of_level(pooling, tables[indicator])
        return Draws.of(self._with_sample(of_terms, draws))

    def pooled(self, indicator: Indicator, level: str) -> Floats:
        pooling, tables = self._level(level)
        estimate = tables[indicator].estimate
        return (
            _with_enumerated(self.study, indicator, pooling.grouping, estimate) if self.found.keeps_sample else estimate
        )

    def pooled_draws(self, indicator: Indicator, level: str) -> Draws:
        pooling, tables = self._level(level)
        draws, exact = self._drawing.of_level(pooling, tables[indicator]), pooling.predicted_share == 0
        draws[exact] = np.nan_to_num(self.pooled(indicator, level)[exact, None])
        return Draws.of(draws)

    def shares_under(self, edges: Floats) -> Floats:
        pooling, grid = Pooling(self.study, self.found, self.study.domains.levels[WHOLE]), self.found.grid
        share = pooling.population(slice(None), np.zeros(1))[0].share[0, 0]
        width = grid.high - grid.low
        passed = np.where(
            width > 0, (edges[:, None] - grid.low) / np.where(width > 0, width, 1), edges[:, None] > grid.low
        )
        return np.asarray(np.clip(passed, 0, 1) @ share)

    @cached_property
    def _drawing(self) -> Drawing:
        return Drawing(self.study, self.found)

    @cached_property
    def _predicted(self) -> tuple[Pooling, dict[Indicator, IndicatorTable]]:
        """Of the predicted units alone, since the sample's terms can be added exactly."""
        pooling = Pooling(self.study, self.found, self.study.domains.levels[FINEST], with_sample=False)
        return pooling, pooling.tabulate(self._additive, self.context)

    def _level(self, level: str) -> tuple[Pooling, dict[Indicator, IndicatorTable]]:
        if level not in self._levels:
            pooling = Pooling(self.study, self.found, self.study.domains.levels[level])
            self._levels[level] = pooling, pooling.tabulate(self._pooled, self.context)
        return self._levels[level]

    def _with_sample(self, of_terms: Study, predicted: Floats) -> Floats:
        if not self.found.keeps_sample:
            return predicted
        total = of_terms.observed_total[:, None] + of_terms.unsampled[:, None] * predicted
        return np.asarray(total / of_terms.domains.size[:, None])


def ranked(study: Study, grouping: Grouping, weight: Floats) -> Ranked:
    return Ranked(study.sample.y, weight, grouping.member[study.sample.area], len(grouping))


def _with_enumerated(study: Study, indicator: Indicator, grouping: Grouping, estimate: Floats) -> Floats:
    """A row sampled in full has its observed value."""
    if (grouping.total(study.unsampled) > 0).all():
        return estimate
    exact = indicator.of_sample(ranked(study, grouping, study.sample.count))[0]
    return np.where(grouping.total(study.unsampled) > 0, estimate, exact)
