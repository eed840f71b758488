"""The fits of one job to one outcome: its method's, the reference model's, and any others' that it compares."""

from collections.abc import Sequence

from smallarea.core.cached import cached_property
from smallarea.core.context import Context
from smallarea.core.diagnostics import CensusSummary, Comparison
from smallarea.core.problems import ProblemError
from smallarea.core.study import Study
from smallarea.indicators.definitions import Indicator
from smallarea.indicators.figures import Figures, figures_of
from smallarea.models.base import Fit, Goal, Model
from smallarea.models.kernel_mixed.model import KernelMixed
from smallarea.numerics.search import loocv_score
from smallarea.spec.options import Options

REFERENCE = KernelMixed()
"""Every method's errors are judged against this model's draws, and so include its bias."""


class Fits:
    def __init__(
        self, study: Study, indicators: Sequence[Indicator], options: Options, goal: Goal, context: Context
    ) -> None:
        self.study, self._indicators, self._goal, self._context = study, indicators, goal, context
        self._method, self._own_errors = options.method, options.method.keeps_own_errors(study)
        self._reference_model = options.method if isinstance(options.method, KernelMixed) else REFERENCE
        with context.with_chore(self.census):
            self.own = self.of(options.method)
        self.figures = figures_of(self.own, study, indicators, goal, context)

    def of(self, method: Model) -> Fit:
        if method == self._reference_model:
            return self._reference
        return method.fit(self.study.coarse, self._goal, self._context)

    def truth(self) -> Figures:
        """Whose draws the errors are judged by."""
        if self._own_errors or self._method == self._reference_model:
            return self.figures
        return figures_of(self._reference, self.study, self._indicators, self._goal, self._context)

    def census(self) -> CensusSummary | None:
        """From the reference model, if the job has fitted it."""
        fitted = self._method == self._reference_model or (self._goal.draws and not self._own_errors)
        return self._reference.census() if fitted else None

    @cached_property
    def _reference(self) -> Fit:
        return self._reference_model.fit(self.study, self._goal, self._context)


def ranking(fits: Sequence[Fits], options: Options, context: Context) -> list[Comparison]:
    """Every method by its squared leave-one-out error, added over the outcomes, whichever loss tuned it."""
    scored, failed = [], []
    for method in [options.method, *(other for other in options.compare if other != options.method)]:
        try:
            with context.remarks.dropped():
                selections = [(one.own if method == options.method else one.of(method)).selection for one in fits]
        except ProblemError as problem:
            failed.append(Comparison(name=method.name, rank=None, score=None, error=problem.detail))
            continue
        score = sum(loocv_score(one.study, selection.held_out) for one, selection in zip(fits, selections, strict=True))
        scored.append((score, method.name, selections[0]))
    return [
        Comparison(name=name, rank=rank, score=score, mode=selection.mode, **selection.best)
        for rank, (score, name, selection) in enumerate(sorted(scored, key=lambda item: item[0]), start=1)
    ] + failed
