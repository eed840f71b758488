"""A benchmark's figures, under the names that the population gives its groups."""

from smallarea.core.problems import ProblemError, quote, quote_some
from smallarea.core.remarks import Remarks
from smallarea.core.study import Study
from smallarea.spec.options import Benchmark
from smallarea.tables.binding import Binding
from smallarea.tables.matching import Vocabulary, match


def matched_benchmark(asked: Benchmark | None, binding: Binding, study: Study, remarks: Remarks) -> Benchmark | None:
    if asked is None or not isinstance(figures := asked.to, dict):
        return asked
    level = asked.level
    names = list(study.domains.levels[level].names)
    found = match(Vocabulary(figures, binding.groups[level].column.labels), Vocabulary(names))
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
    return asked.model_copy(update={"to": targets})
