"""A request in the estimators' terms."""

import numpy as np

from app.jobs.binding import Binding
from app.jobs.schemas import JobRequest
from app.problems import ProblemError, quote, quote_some
from worker.estimation.context import Context
from worker.estimation.data import Study
from worker.estimation.plan import WHOLE, Benchmark, Plan, ReleaseRule
from worker.loading.matching import Vocabulary, match


def make_plan(request: JobRequest, binding: Binding, study: Study, context: Context) -> Plan:
    others = [method.model_dump() for method in request.compare if method != request.method]
    return Plan(
        method=request.method.model_dump(),
        compare=others if request.compare else None,
        predictor=request.predictor,
        shrinkage=request.shrinkage,
        benchmark=_benchmark(request, binding, study, context),
        release_rule=ReleaseRule(**request.release_rule.model_dump()),
        uncertainty=request.uncertainty,
        confidence=request.confidence,
        seed=request.seed,
    )


def _benchmark(request: JobRequest, binding: Binding, study: Study, context: Context) -> Benchmark | None:
    if request.benchmark is None:
        return None
    level, figures = request.benchmark.by or WHOLE, request.benchmark.to
    if not isinstance(figures, dict):
        return Benchmark(level, None if isinstance(figures, str) else np.array([figures]))
    names = list(study.groups[level].names)
    found = match(Vocabulary(figures, binding.groups[level].column.labels), Vocabulary(names))
    found.warn(context, "groups_matched_loosely", "The benchmark's groups")
    if found.unmatched:
        detail = (
            f"The benchmark names {quote_some(found.unmatched)}, but the groups of {quote(level)} are "
            f"{quote_some(names)}."
        )
        raise ProblemError("benchmark_unreachable", detail)
    targets = {name: figures[given] for given, name in found.pairs.items()}
    if len(targets) < len(figures):
        raise ProblemError(
            "benchmark_unreachable", f"The benchmark names a group twice, among {quote_some(found.loose)}."
        )
    return Benchmark(level, np.array([targets.get(name, np.nan) for name in names]))
