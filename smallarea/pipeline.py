"""A whole job on arrays: fit, predict, adjust, judge the errors, and check."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from smallarea.core.arrays import Floats
from smallarea.core.context import Context
from smallarea.core.diagnostics import Comparison, Findings, MethodUsed
from smallarea.core.domains import FINEST
from smallarea.core.problems import ProblemError
from smallarea.core.study import Study, canonical_order
from smallarea.indicators.predictors import area_estimates, reliance_with_predictor
from smallarea.models.base import Fit, Goal, Model
from smallarea.models.kernel_mixed.model import KernelMixed, PosteriorFit
from smallarea.numerics.search import loocv_score
from smallarea.release.adjusting import adjust
from smallarea.release.checks.review import SampleFit, review
from smallarea.release.estimates import Estimate
from smallarea.release.levels import tabulate, with_design_errors
from smallarea.release.rows import graded_rows
from smallarea.spec.options import Options

REFERENCE = KernelMixed()
"""Every method's errors are judged against this model's draws, and so include its bias."""


@dataclass(frozen=True)
class Figures:
    levels: dict[str, list[Estimate]]
    findings: Findings


def estimate_study(study: Study, options: Options, context: Context) -> Figures:
    return _Run(replace(study, sample=canonical_order(study.sample)), options, context).figures()


class _Run:
    def __init__(self, study: Study, options: Options, context: Context) -> None:
        self.study, self.options, self.context = study, options, context
        self.goal = Goal(options.predictor, options.needs_draws, options.seed)

    def figures(self) -> Figures:
        study, options, goal, method = self.study, self.options, self.goal, self.options.method
        progress, remarks = self.context.progress, self.context.remarks
        with progress.stage("fitting", 0.55):
            fit = self._fit(method)
        with progress.stage("predicting", 0.75):
            predictions = fit.predictions(study, goal, self.context)
            point = area_estimates(study, goal, predictions, remarks)
        draws = None
        if goal.draws:
            with progress.stage("measuring errors", 0.9):
                draws = self._reference.draws()
        adjusted = adjust(study, options, point, draws, remarks)
        _require_finite(adjusted, draws)
        loocv, ranking = fit.selection.describe(remarks), []
        if options.compare:
            with progress.stage("comparing methods", 0.95):
                ranking = self._ranking(fit)
        with progress.stage("checking", 0.98):
            tables = {
                level: tabulate(study, grouping, adjusted, draws if options.uncertainty else None, options.confidence)
                for level, grouping in study.domains.levels.items()
            }
            reliance = fit.reliance
            if not method.design_based:
                reliance = reliance_with_predictor(study, goal, reliance)
            elif options.uncertainty and adjusted is point:
                tables[FINEST] = with_design_errors(tables[FINEST], study, options.confidence)
            of_sample = SampleFit(predictions.fitted, fit.selection.held_out, reliance, not method.design_based)
            reviewed = review(study, tables, of_sample, options.benchmark, remarks)
            levels = {
                level: graded_rows(level, table, study.family, options.release_rule, reviewed.disputed[level], remarks)
                for level, table in tables.items()
            }
        used = MethodUsed(name=method.name, **fit.selection.best)
        return Figures(
            levels, Findings(method=used, loocv=loocv, fit=fit.summary, compare=ranking, checks=reviewed.checks)
        )

    @cached_property
    def _reference(self) -> PosteriorFit:
        return REFERENCE.fit(self.study, self.goal, self.context)

    def _fit(self, method: Model) -> Fit:
        return self._reference if method == REFERENCE else method.fit(self.study, self.goal, self.context)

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


def _require_finite(*tables: Floats | None) -> None:
    if not all(table is None or np.isfinite(table).all() for table in tables):
        raise FloatingPointError("an estimate or a draw is not a finite number")
