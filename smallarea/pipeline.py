"""A whole job on arrays: fit, predict, adjust, judge the errors, and check."""

from dataclasses import dataclass, replace

import numpy as np

from smallarea.core.context import Context
from smallarea.core.diagnostics import DistributionSummary, Findings, FitSummary, MethodUsed
from smallarea.core.families import BERNOULLI
from smallarea.core.study import Study, canonical_order
from smallarea.fitting import REFERENCE, Fits, ranking
from smallarea.indicators.definitions import ADDITIVE, Additive, Mean, Poverty, indicator_named
from smallarea.indicators.figures import Figures
from smallarea.indicators.shares import OfShares, Share
from smallarea.models.base import Goal
from smallarea.release.benchmark import rake
from smallarea.release.checks.review import summarised
from smallarea.release.checks.staleness import stalest
from smallarea.release.comparisons import warn_of_missing_periods
from smallarea.release.density import density
from smallarea.release.disclosure.evidence import withheld_in
from smallarea.release.rows import graded_rows, warn_of_disclosure
from smallarea.release.series import Series, Tabulated, Tabulator
from smallarea.release.shapes import Columns
from smallarea.spec.options import Benchmark, Options


@dataclass(frozen=True)
class Estimated:
    levels: dict[str, Columns]
    findings: Findings


def estimate_study(study: Study, options: Options, context: Context) -> Estimated:
    if study.of_units:
        study = replace(study, sample=canonical_order(study.sample))
    return _Run(study, options, context).result()


def _series(study: Study, options: Options) -> list[Series]:
    """In the order in which they are worked out. The first is additive, so that every job is checked."""
    if study.outcome_names:
        shares = {name: Share(at) for at, name in enumerate(study.outcome_names)}
        return [
            Series(share, study.with_outcome(share.term(study.sample.y), BERNOULLI), {"category": name})
            for name, share in shares.items()
        ]
    if not options.indicators:
        cut = study.line is not None and study.sample.value is not None
        return [Series(Poverty(study.line or 0) if cut else Mean(), study)]
    names = [name for name in ADDITIVE if name in options.indicators] or ["mean"]
    found = []
    for name in dict.fromkeys([*names, *options.indicators]):
        indicator, y, own = indicator_named(name, study.line), study.sample.y, study
        if isinstance(indicator, Additive):
            own = study.with_outcome(indicator.term(y), indicator.family(y))
        found.append(Series(indicator, own, {"indicator": name}))
    return found


class _Run:
    def __init__(self, study: Study, options: Options, context: Context) -> None:
        self.study, self.options, self.context = study, options, context
        self.goal = Goal(options.predictor, options.needs_draws, options.seed, bool(options.indicators))
        self.series = _series(study, options)

    def result(self) -> Estimated:
        # The fits and their draws are gone before the rows are made.
        tabulated, findings = self._tabulated()
        with self.context.progress.stage("checking", 0.98):
            return Estimated(self._rows(tabulated), findings)

    def _tabulated(self) -> tuple[list[Tabulated], Findings]:
        options, progress = self.options, self.context.progress
        with progress.stage("fitting", 0.6):
            fits = self._fits()
        truths = None
        if self.goal.draws:
            with progress.stage("measuring errors", 0.7):
                truths = [one.truth() for one in fits]
        tabulated: list[Tabulated] = []
        with progress.stage("predicting", 0.93):
            figures = self._joined([one.figures for one in fits], options.benchmark)
            tabulator = Tabulator(figures, self._joined(truths) if truths else None, options, self.context)
            for done, series in enumerate(self.series, start=1):
                with progress.step(done / len(self.series)):
                    tabulated.append(tabulator(series, tabulated))
        warn_of_missing_periods(self.study, self.context.remarks)
        findings = self._findings(fits, tabulated)
        findings.census = stalest(
            [one.census() for one in fits], options.method.name == REFERENCE.name, self.context.remarks
        )
        if options.compare:
            with progress.stage("comparing methods", 0.97):
                findings.compare = ranking(fits, options, self.context)
        if self.goal.distribution:
            findings.distribution = DistributionSummary(line=self.study.line, density=density(self.study, figures))
        return tabulated, findings

    def _fits(self) -> list[Fits]:
        """One, or one for each category, with draws of its own."""
        options, context = self.options, self.context
        if not self.study.outcome_names:
            return [Fits(self.study, [series.indicator for series in self.series], options, self.goal, context)]
        fits = []
        for at, series in enumerate(self.series):
            with context.progress.step((at + 1) / len(self.series)):
                goal = replace(self.goal, seed=self.goal.seed * len(self.series) + at)
                fits.append(Fits(series.study, [series.indicator], options, goal, context))
        return fits

    def _joined(self, apart: list[Figures], benchmark: Benchmark | None = None) -> Figures:
        """Categories are benchmarked together, so that they still add up to one."""
        if len(apart) == 1:
            return apart[0]
        shares = OfShares([series.study for series in self.series], apart)
        if benchmark:
            shares.rest = rake(shares.studies, self.study.domains.levels[benchmark.level], shares.rest)
        return shares

    def _findings(self, fits: list[Fits], tabulated: list[Tabulated]) -> Findings:
        first = fits[0].own
        checks = {item.series.label: item.review.checks for item in tabulated if item.review}
        loocv, summary = first.selection.describe(self.context.remarks), first.summary
        if len(fits) > 1:
            each = {series.label: one.own.summary for series, one in zip(self.series, fits, strict=True)}
            summary = FitSummary(converged=all(own.converged is not False for own in each.values()), categories=each)
            loocv.score = sum(one.own.selection.score for one in fits)
            loocv.candidates = [{**first.selection.best, "score": loocv.score}]
        return Findings(
            method=MethodUsed(name=self.options.method.name, **first.selection.best),
            loocv=loocv,
            fit=summary,
            checks=summarised(checks),
            checks_by_series=checks if self.series[0].key else None,
        )

    def _asked(self, tabulated: list[Tabulated]) -> list[Tabulated]:
        asked = self.options.indicators
        return [next(item for item in tabulated if item.series.label == name) for name in asked] or tabulated

    def _rows(self, tabulated: list[Tabulated]) -> dict[str, Columns]:
        domains, asked = self.study.domains, self._asked(tabulated)
        reviews = [item.review for item in tabulated if item.review]
        doubted = {level: np.any([own.disputed[level] for own in reviews], axis=0) for level in domains.levels}
        hidden = withheld_in(self.study, asked, self.options)
        warn_of_disclosure(domains, hidden, self.context.remarks)
        return graded_rows(domains, asked, doubted, hidden, self.options.release_rule)
