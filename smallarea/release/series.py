"""One series, such as an indicator, taken from a fit's figures to its checked tables at every level."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from smallarea.core.arrays import Floats
from smallarea.core.context import Context
from smallarea.core.domains import FINEST, WHOLE
from smallarea.core.draws import Draws
from smallarea.core.problems import name_some
from smallarea.core.study import Study
from smallarea.indicators.definitions import Additive, Indicator, Poverty
from smallarea.indicators.figures import Figures
from smallarea.release.adjusting import adjust
from smallarea.release.checks.review import Review, SampleFit, review
from smallarea.release.comparisons import with_comparisons
from smallarea.release.levels import LevelTable, design_errors, level_draws, tabulate, tabulate_pooled, with_own_errors
from smallarea.release.quality import NCHS_CONFIDENCE
from smallarea.spec.options import Options


@dataclass(frozen=True)
class Series:
    indicator: Indicator
    study: Study  # for an additive indicator, with its term as the outcome
    key: Mapping[str, str] = field(default_factory=dict)  # the columns that tell it from the job's others

    @property
    def label(self) -> str:
        return ", ".join(self.key.values())


@dataclass(frozen=True)
class Tabulated:
    series: Series
    tables: dict[str, LevelTable]
    review: Review | None = None  # only an additive one is checked


@dataclass(frozen=True)
class Tabulator:
    figures: Figures
    truth: Figures | None  # whose draws the errors are judged by
    options: Options
    context: Context

    def __call__(self, series: Series, earlier: list[Tabulated]) -> Tabulated:
        if isinstance(series.indicator, Additive):
            return self._additive(series, series.indicator, _ceiling(series, earlier))
        truth = self.truth if self.options.uncertainty else None
        draws = (
            {level: truth.pooled_draws(series.indicator, level) for level in series.study.domains.levels}
            if truth
            else {}
        )
        tables = {level: self._pooled(series, level, draws.get(level)) for level in series.study.domains.levels}
        return Tabulated(
            series,
            with_comparisons(
                series.study,
                tables,
                draws.__getitem__ if draws else None,
                self.options.confidence,
                self.context.threads,
            ),
        )

    def _additive(self, series: Series, indicator: Additive, ceiling: Floats | None) -> Tabulated:
        study, options, remarks = series.study, self.options, self.context.remarks
        predicted = self.figures.additive(indicator, study)
        draws = self.truth.additive_draws(indicator, study) if self.truth else None
        point = adjust(study, options, predicted.point, draws, remarks, ceiling)
        if not np.isfinite(point).all():
            raise FloatingPointError("an estimate is not a finite number")
        design_based = options.method.design_based

        def at(confidence: float) -> dict[str, LevelTable]:
            tables = {
                level: tabulate(study, grouping, point, draws if options.uncertainty else None, confidence)
                for level, grouping in study.domains.levels.items()
            }
            if options.uncertainty and point is predicted.point:
                finest = replace(tables[FINEST], design_based=design_based)
                own = self.figures.own_errors(confidence) if options.method.keeps_own_errors(study) else None
                own = design_errors(finest, confidence) if design_based else own
                tables[FINEST] = with_own_errors(finest, study, own) if own else finest
            return tables

        tables = at(options.confidence)
        if options.release_rule.name == "nchs" and options.confidence != NCHS_CONFIDENCE:
            for level, standard in at(NCHS_CONFIDENCE).items():
                tables[level] = replace(tables[level], standard_width=standard.errors.upper - standard.errors.lower)

        def draws_of(level: str) -> Draws:
            assert draws
            return level_draws(study, study.domains.levels[level], draws)

        tables = with_comparisons(
            study, tables, draws_of if options.uncertainty else None, options.confidence, self.context.threads
        )
        of_sample = SampleFit(predicted.fitted, predicted.held_out, predicted.reliance, not design_based)
        return Tabulated(series, tables, review(study, tables, of_sample, options.benchmark, remarks, series.label))

    def _pooled(self, series: Series, level: str, draws: Draws | None) -> LevelTable:
        study, options, grouping = series.study, self.options, series.study.domains.levels[level]
        estimate = self.figures.pooled(series.indicator, level)
        if (undefined := np.isnan(estimate)).any():
            where = (
                "the whole population"
                if level == WHOLE and len(grouping) == 1
                else f"{level} {name_some(grouping.labels, undefined)}"
            )
            self.context.remarks.warn(
                "indicator_undefined",
                f"'{series.label}' is left empty for {where}: a total that it is a ratio of is, or may well be, zero "
                "or less.",
            )
        table = tabulate_pooled(study, series.indicator, grouping, estimate, draws, options.confidence)
        own_errors = options.method.design_based and options.uncertainty
        return with_own_errors(table, study, design_errors(table, options.confidence)) if own_errors else table


def _ceiling(series: Series, earlier: list[Tabulated]) -> Floats | None:
    """The unsampled units' poverty measure of the next lower power, which bounds this one unless y can be negative."""
    own = series.indicator
    if not isinstance(own, Poverty) or series.study.family.highest > 1:
        return None
    for item in reversed(earlier):
        if isinstance(other := item.series.indicator, Poverty) and other.power < own.power:
            study = item.series.study
            rest = item.tables[FINEST].estimate * study.domains.size - study.observed_total
            return np.asarray(np.clip(rest / np.where(study.unsampled > 0, study.unsampled, np.inf), 0, 1))
    return None
