"""One series, such as an indicator, taken from a fit's figures to its checked tables at every level."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from smallarea.core.arrays import Floats, Mask
from smallarea.core.context import Context
from smallarea.core.domains import FINEST, WHOLE, Grouping
from smallarea.core.draws import Draws
from smallarea.core.problems import name_some
from smallarea.core.study import Study
from smallarea.indicators.definitions import Additive, Indicator, Poverty
from smallarea.indicators.figures import Figures
from smallarea.models.kernel_mixed.model import KernelMixed
from smallarea.release.adjusting import adjust
from smallarea.release.checks.review import Review, SampleFit, review
from smallarea.release.comparisons import with_comparisons
from smallarea.release.levels import (
    LevelTable,
    design_errors,
    left_empty,
    level_draws,
    tabulate,
    tabulate_pooled,
    with_own_errors,
)
from smallarea.release.quality import NCHS_CONFIDENCE
from smallarea.release.standardising import Standardised
from smallarea.release.thresholds import with_draws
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
    standardised: dict[str, LevelTable] | None = None  # of the printed levels


@dataclass(frozen=True)
class Tabulator:
    figures: Figures
    truth: Figures | None  # whose draws the errors are judged by
    options: Options
    context: Context

    def __call__(self, series: Series, earlier: list[Tabulated]) -> Tabulated:
        if isinstance(series.indicator, Additive):
            return self._additive(series, series.indicator, _ceiling(series, earlier))
        truth, levels = self.truth if self.options.uncertainty else None, series.study.domains.levels
        draws = {level: truth.pooled_draws(series.indicator, level) if truth else None for level in levels}
        tables = {level: self._pooled(series, level, draws[level]) for level in levels}
        return Tabulated(series, self._finished(series.study, tables, draws.__getitem__))

    def _additive(self, series: Series, indicator: Additive, ceiling: Floats | None) -> Tabulated:
        study, options, remarks = series.study, self.options, self.context.remarks
        predicted = self.figures.additive(indicator, study)
        draws = self.truth.additive_draws(indicator, study) if self.truth else None
        point = adjust(study, options, predicted.point, draws, remarks, ceiling, series.label)
        if not np.isfinite(point).all():
            raise FloatingPointError("an estimate is not a finite number")
        design_based, levels = options.method.design_based, study.domains.levels
        draws = draws if options.uncertainty else None

        parts = np.column_stack([predicted.parts, point - predicted.point])

        def at(level: str, confidence: float) -> LevelTable:
            table = tabulate(study, levels[level], point, draws, confidence, self.context.threads)
            table = replace(table, parts=study.domains.averaging(levels[level]) @ parts)
            if level != FINEST or not options.uncertainty or point is not predicted.point:
                return table
            own = self.figures.own_errors(confidence) if options.method.keeps_own_errors(study) else None
            own = design_errors(table, confidence) if design_based else own
            return with_own_errors(table, study, own) if own else table

        tables = {level: self._for_rule(partial(at, level)) for level in levels}
        of_sample = SampleFit(predicted.fitted, predicted.held_out, predicted.reliance, not design_based)
        reviewed = review(study, tables, of_sample, options.benchmark, remarks, series.label)
        standardised = self._standardised(study, tables, point, draws) if study.domains.standard else None
        if (denominators := study.denominators) is not None:
            self._warn_undefined("The ratio", FINEST, levels[FINEST], denominators == 0)
            tables = {level: left_empty(own, own.grouping.total(denominators) == 0) for level, own in tables.items()}
        tables = self._finished(study, tables, lambda level: draws and level_draws(study, levels[level], draws))
        return Tabulated(series, tables, reviewed, standardised)

    def _standardised(
        self, study: Study, crude: Mapping[str, LevelTable], point: Floats, draws: Draws | None
    ) -> dict[str, LevelTable]:
        found = {
            level: Standardised(study, crude[level], point, crude[FINEST].parts, draws)
            for level in study.domains.printed
        }
        if (lacking := found[finest := study.domains.printed[0]].lacking).any():
            self.context.remarks.warn(
                "standardised_undefined",
                f"A subgroup of the standard has nobody in {name_some(crude[finest].grouping.labels, lacking)}, so the "
                "standardised figure is left empty there. Use wider bands.",
            )
        tables = {level: self._for_rule(own.at) for level, own in found.items()}
        return self._finished(study, tables, lambda level: found[level].draws)

    def _for_rule(self, at: Callable[[float], LevelTable]) -> LevelTable:
        """At the job's confidence, with all else that its release rule judges by."""
        table = replace(at(self.options.confidence), design_based=self.options.method.design_based)
        if self.options.release_rule.name != "nchs" or self.options.confidence == NCHS_CONFIDENCE:
            return table
        standard = at(NCHS_CONFIDENCE).errors
        return replace(table, standard_width=standard.upper - standard.lower)

    def _finished(
        self, study: Study, tables: dict[str, LevelTable], draws_of: Callable[[str], Draws | None]
    ) -> dict[str, LevelTable]:
        """With all that the printed levels take from their draws."""
        options, printed = self.options, {level: tables[level] for level in study.domains.printed}
        printed = with_comparisons(study, printed, draws_of, options.confidence, self.context.threads)
        adjusted = options.benchmark or options.shrinkage != "none" or options.predictor != "expected"
        centred = isinstance(options.method, KernelMixed) and not adjusted
        for level, table in printed.items() if options.thresholds or options.keep_draws else ():
            if draws := draws_of(level):
                printed[level] = with_draws(table, draws, options, centred)
        return tables | printed

    def _pooled(self, series: Series, level: str, draws: Draws | None) -> LevelTable:
        study, options, grouping = series.study, self.options, series.study.domains.levels[level]
        estimate = self.figures.pooled(series.indicator, level)
        self._warn_undefined(f"'{series.label}'", level, grouping, np.isnan(estimate))
        table = tabulate_pooled(study, series.indicator, grouping, estimate, draws, options.confidence)
        table = replace(
            table, parts=np.column_stack([self.figures.pooled_parts(series.indicator, level), 0 * estimate])
        )
        own_errors = options.method.design_based and options.uncertainty
        return with_own_errors(table, study, design_errors(table, options.confidence)) if own_errors else table

    def _warn_undefined(self, what: str, level: str, grouping: Grouping, rows: Mask) -> None:
        if rows.any():
            whole = level == WHOLE and len(grouping) == 1
            where = "the whole population" if whole else f"{level} {name_some(grouping.labels, rows)}"
            self.context.remarks.warn(
                "indicator_undefined",
                f"{what} is left empty for {where}: a total that it is a ratio of is, or may well be, zero or less.",
            )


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
