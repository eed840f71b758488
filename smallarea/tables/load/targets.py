"""A benchmark's figures, under the names that the population gives its groups."""

from collections.abc import Mapping

from smallarea.core.domains import WHOLE, margin
from smallarea.core.problems import ProblemError, quote, quote_some
from smallarea.core.remarks import Remarks
from smallarea.core.study import Study
from smallarea.spec.options import Benchmark
from smallarea.tables.binding.finder import Bound
from smallarea.tables.geography.matching import Vocabulary, match


def matched_benchmark(
    asked: Benchmark | None, groups: Mapping[str, Bound], study: Study, remarks: Remarks
) -> Benchmark | None:
    if asked and asked.to != "direct" and study.areas.periods and len(study.areas.periods.names) > 1:
        detail = "A published figure is for one period, and this job has several. Benchmark to 'direct'."
        raise ProblemError("benchmark_unsuitable", detail)
    if asked is None or isinstance(figures := asked.to, str):
        return asked
    # A published figure is for a group's subgroups together.
    level, rows = asked.level, margin(asked.level) if study.undivided else asked.level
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
