"""A whole job on arrays: fit, predict, adjust, judge the errors, and check."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from smallarea.core.area_study import AreaStudy
from smallarea.core.context import Context
from smallarea.core.diagnostics import Comparison, DistributionSummary, Findings, MethodUsed
from smallarea.core.problems import ProblemError
from smallarea.core.study import Study, canonical_order
from smallarea.indicators.definitions import ADDITIVE, Additive, Mean, Poverty, indicator_named
from smallarea.indicators.figures import Figures, figures_of
from smallarea.models.base import Fit, Goal, Model
from smallarea.models.kernel_mixed.model import KernelMixed
from smallarea.numerics.search import loocv_score
from smallarea.release.checks.review import summarised
from smallarea.release.density import density
from smallarea.release.estimates import Estimate
from smallarea.release.rows import graded_rows
from smallarea.release.series import Series, Tabulated, Tabulator
from smallarea.spec.options import Options

REFERENCE = KernelMixed()
"""Every method's errors are judged against this model's draws, and so include its bias."""


@dataclass(frozen=True)
class Estimated:
    levels: dict[str, list[Estimate]]
    findings: Findings


def estimate_study(study: Study, options: Options, context: Context) -> Estimated:
    if not isinstance(study, AreaStudy):
        study = replace(study, sample=canonical_order(study.sample))
    return _Run(study, options, context).result()


def _series(study: Study, options: Options) -> list[Series]:
    """In the order in which they are worked out. The first is additive, so that every job is checked."""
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
        study, options, progress = self.study, self.options, self.context.progress
        with progress.stage("fitting", 0.6):
            fit = self._fit(options.method)
            figures = self._figures(fit)
        truth = figures if self.goal.draws else None
        if truth and not (options.method.own_errors or self._is_reference(options.method)):
            with progress.stage("measuring errors", 0.75):
                truth = self._figures(self._reference)
        tabulated: list[Tabulated] = []
        with progress.stage("predicting", 0.93):
            for done, series in enumerate(self.series, start=1):
                with progress.step(done / len(self.series)):
                    tabulated.append(Tabulator(figures, truth, options, self.context)(series, tabulated))
        loocv, ranking = fit.selection.describe(self.context.remarks), []
        if options.compare:
            with progress.stage("comparing methods", 0.97):
                ranking = self._ranking(fit)
        with progress.stage("checking", 0.98):
            checks = {item.series.label: item.review.checks for item in tabulated if item.review}
            findings = Findings(
                method=MethodUsed(name=options.method.name, **fit.selection.best),
                loocv=loocv,
                fit=fit.summary,
                compare=ranking,
                checks=summarised(checks),
                checks_by_series=checks if self.series[0].key else None,
            )
            if self.goal.distribution:
                findings.distribution = DistributionSummary(line=study.line, density=density(study, figures))
            return Estimated(
                {
                    level: [row for name in names for row in self._rows(name, tabulated)]
                    for level, names in study.domains.published.items()
                },
                findings,
            )

    @cached_property
    def _reference(self) -> Fit:
        method = self.options.method
        return (method if isinstance(method, KernelMixed) else REFERENCE).fit(self.study, self.goal, self.context)

    def _is_reference(self, method: Model) -> bool:
        """The default's own posterior serves, whatever its options."""
        own = self.options.method
        return method == (own if isinstance(own, KernelMixed) else REFERENCE)

    def _fit(self, method: Model) -> Fit:
        return self._reference if self._is_reference(method) else method.fit(self.study, self.goal, self.context)

    def _figures(self, fit: Fit) -> Figures:
        return figures_of(fit, self.study, [series.indicator for series in self.series], self.goal, self.context)

    def _rows(self, level: str, tabulated: list[Tabulated]) -> list[Estimate]:
        """An area's rows stand together, in the order asked for. What is not checked shares any other's doubt."""
        doubted = np.any([item.review.disputed[level] for item in tabulated if item.review], axis=0)
        if asked := self.options.indicators:
            tabulated = [next(item for item in tabulated if item.series.label == name) for name in asked]
        rule, remarks = self.options.release_rule, self.context.remarks
        rows = [
            graded_rows(
                level,
                item.tables[level],
                rule,
                item.review.disputed[level] if item.review else doubted,
                item.series.key,
                remarks,
            )
            for item in tabulated
        ]
        return [row for of_area in zip(*rows, strict=True) for row in of_area]

    def _ranking(self, own: Fit) -> list[Comparison]:
        """Every method by its squared leave-one-out error, whichever loss chose its hyperparameters."""
        selections, failed = [(self.options.method.name, own.selection)], []
        for method in (method for method in self.options.compare if method != self.options.method):
            try:
                with self.context.remarks.dropped():
                    selections.append((method.name, self._fit(method).selection))
            except ProblemError as problem:
                failed.append(Comparison(name=method.name, rank=None, score=None, error=problem.detail))
        scored = [(loocv_score(self.study, selection.held_out), name, selection) for name, selection in selections]
        return [
            Comparison(name=name, rank=rank, score=score, mode=selection.mode, **selection.best)
            for rank, (score, name, selection) in enumerate(sorted(scored, key=lambda item: item[0]), start=1)
        ] + failed
