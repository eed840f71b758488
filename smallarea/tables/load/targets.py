"""A request's benchmarks and standard, under the names that the population gives its groups and subgroups."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from smallarea.core.domains import FINEST, WHOLE, Standard
from smallarea.core.problems import ProblemError, quote, quote_some
from smallarea.core.remarks import Remarks
from smallarea.core.study import Study
from smallarea.spec.job import Standardise
from smallarea.spec.options import Benchmark
from smallarea.tables.binding.finder import Bound
from smallarea.tables.geography.matching import Vocabulary, decimal_key, match


def matched_benchmark(
    asked: Benchmark | None, groups: Mapping[str, Bound], study: Study, remarks: Remarks
) -> Benchmark | None:
    if asked and asked.to != "direct" and study.areas.periods and len(study.areas.periods.names) > 1:
        detail = "A published figure is for one period, and this job has several. Use benchmark.table, or 'direct'."
        raise ProblemError("benchmark_unsuitable", detail)
    if asked is None:
        return None
    if isinstance(figures := asked.to, str):
        return asked.model_copy(update={"by": study.domains.published[asked.level][0]})
    # A published figure is for a group's subgroups together.
    level, rows = asked.level, study.domains.published[asked.level][-1]
    if not isinstance(figures, dict):
        return asked.model_copy(update={"by": rows, "to": {WHOLE: figures}})
    names = list(study.domains.levels[rows].names)
    found = match(Vocabulary(figures, groups[level].column.labels), Vocabulary(names))
    found.warn(remarks, "groups_matched_loosely", "The benchmark's groups")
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
    return asked.model_copy(update={"by": rows, "to": targets})


def with_standard(asked: Standardise, study: Study, codes: Mapping[str, str]) -> Study:
    """`codes` are those of the subgroups that are printed by their labels."""
    values, code = np.unique(np.array(study.domains.levels[FINEST].keys[asked.by], object), return_inverse=True)
    names, shares = values.tolist(), None
    if isinstance(asked.to, dict):
        found = match(
            Vocabulary(asked.to, {own: label for label, own in codes.items()}), Vocabulary(names), decimal_key
        )
        given = {name: asked.to[own] for own, name in found.pairs.items()}
        if len(asked.to) != len(given) or len(given) != len(names):
            raise ProblemError(
                "invalid_standard",
                f"standardise.to names {quote_some(asked.to)}, but {quote(asked.by)} has {quote_some(names)}. Give "
                "each of these one share, which may be 0.",
            )
        shares = np.array([given[name] for name in names])
    return replace(study, domains=study.domains.standardised(Standard(asked.by, code, shares)))
