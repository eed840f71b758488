"""Find the columns of a table of benchmarks: its groups, the job's keys, and its figures."""

from collections.abc import Mapping
from dataclasses import dataclass

from smallarea.core.domains import OUTCOME, PERIOD
from smallarea.core.problems import Faults, quote, quote_some
from smallarea.spec.job import Spec, TableRole
from smallarea.spec.result import COLUMNS, DENOMINATOR
from smallarea.tables.binding.finder import Bound, Finder
from smallarea.tables.readers.table import Description

FIGURE_NAMES = ("estimate", "value", "figure", "target", "benchmark")
TOTAL = "total"


@dataclass(frozen=True)
class BenchmarkBinding:
    group: Bound | None
    keys: dict[str, Bound]
    figure: Bound
    totals: bool  # whether the figures are that
    unused: list[str]


def with_benchmark_level(spec: Spec, tables: Mapping[TableRole, Description]) -> Spec:
    """Without `by`, the groups are the table's finest column that the areas or the population have too."""
    if not (spec.benchmark and spec.benchmark.table) or spec.benchmark.by:
        return spec
    finder = Finder(spec, tables, Faults())
    keys = _keys(spec, finder)
    taken = [*keys.values(), _figure(spec, finder, keys), finder.find(spec.columns.area_name, "benchmark")]
    found = {
        name: len(own.column.values or []) or own.column.distinct or 0
        for name in dict.fromkeys([*spec.groups, *finder.tables["benchmark"]])
        if (own := finder.find(name, "benchmark"))
        and own not in taken
        and name not in COLUMNS
        and _of_areas(name, finder)
    }
    by = max(found, key=lambda name: (name in spec.groups, found[name]), default=None)
    return spec.model_copy(update={"benchmark": spec.benchmark.model_copy(update={"by": by})})


def bind_benchmarks(spec: Spec, tables: Mapping[TableRole, Description], faults: Faults) -> BenchmarkBinding | None:
    assert spec.benchmark
    finder, by = Finder(spec, tables, faults), spec.benchmark.by
    keys = _keys(spec, finder)
    # A result's own file has its groups under `area`.
    group = (
        finder.find(by or "area", "benchmark") or finder.find("area", "benchmark") or finder.require(by, "benchmark")
    )
    if (figure := finder.numeric(_figure(spec, finder, keys))) is None:
        faults.add(
            "unknown_column",
            "The benchmark table needs its figures in a column 'estimate', or else 'total'.",
            "benchmark",
        )
        return None
    taken = [bound.column for bound in (group, figure, *keys.values()) if bound]
    columns = finder.tables["benchmark"].items()
    unused = [name for name, column in columns if column not in taken and name not in (*COLUMNS, DENOMINATOR)]
    if unused and not group:
        faults.add(
            "benchmark_unsuitable",
            f"The benchmark table's {quote_some(unused)} is no group or key of this job. Give it the job's name with "
            "'rename', or take it out.",
        )
    several = {OUTCOME: len(spec.columns.outcomes) > 1, "indicator": len(spec.indicators) > 1}
    several |= {"category": spec.target == "categories"} | dict.fromkeys(spec.by, not keys.keys().isdisjoint(spec.by))
    for name in (name for name, needed in several.items() if needed and name not in keys):
        faults.add(
            "benchmark_unsuitable", f"The benchmark table needs a column {quote(name)}, to tell its figures apart."
        )
    return BenchmarkBinding(group, keys, figure, figure == finder.find(TOTAL, "benchmark"), unused)


def _keys(spec: Spec, finder: Finder) -> dict[str, Bound]:
    """Under the result's names, or those of the job's own columns."""
    names = {OUTCOME: [OUTCOME], **{name: [name] for name in spec.by}}
    names |= {PERIOD: [PERIOD, spec.columns.period]} if spec.columns.period else {}
    names |= {"indicator": ["indicator"]} if spec.indicators else {}
    names |= {"category": ["category", spec.columns.outcome_name]} if spec.target == "categories" else {}
    found = {key: [own for name in listed if (own := finder.find(name, "benchmark"))] for key, listed in names.items()}
    return {key: bounds[0] for key, bounds in found.items() if bounds}


def _figure(spec: Spec, finder: Finder, keys: Mapping[str, Bound]) -> Bound | None:
    """By its name, or as the only other column of numbers."""
    assert spec.benchmark
    others = [
        name
        for name, column in finder.tables["benchmark"].items()
        if column.type == "number" and name not in COLUMNS and not _of_areas(name, finder)
    ]
    named, other = (
        [own for name in names if (own := finder.find(name, "benchmark")) and own not in keys.values()]
        for names in ([*FIGURE_NAMES, spec.columns.outcome_name, TOTAL], others)
    )
    return named[0] if named else other[0] if len(other) == 1 else None


def _of_areas(name: str, finder: Finder) -> bool:
    return bool(finder.find(name, "areas") or finder.find(name, "population"))
