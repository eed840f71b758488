"""Find each column that an area-level request names, from its tables' descriptions alone."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

from smallarea.core.problems import Faults, ProblemError, quote
from smallarea.spec.job import Spec, TableRole
from smallarea.spec.levels import check_area_level
from smallarea.spec.questions import check_questions
from smallarea.spec.validation import check_spec
from smallarea.tables.binding.benchmarks import bind_benchmarks, with_benchmark_level
from smallarea.tables.binding.choices import OF_ROWS, bind_choices
from smallarea.tables.binding.domains import free_names
from smallarea.tables.binding.finder import Bound, Covariate, Finder
from smallarea.tables.binding.map import MapBinding, bind_map, has_polygons
from smallarea.tables.binding.units import Binding, bind
from smallarea.tables.readers import acs
from smallarea.tables.readers.table import Description

OF_REQUEST = ("invalid_request", "unknown_column")
"""Faults that are the whole job's, even if they name one of its outcomes."""


@dataclass(frozen=True)
class AreaBinding:
    area: Bound
    period: Bound | None
    outcome: Bound
    error: Bound | None  # the variance, standard error, margin of error, cv or lower limit
    upper: Bound | None
    sample_size: Bound | None
    count: Bound | None  # or the exposure
    by: dict[str, Bound]
    covariates: list[Covariate]
    groups: dict[str, Bound]
    map: MapBinding


def bind_job(spec: Spec, tables: Mapping[TableRole, Description], faults: Faults) -> Binding | AreaBinding:
    """Raises with every fault found, those already in `faults` included."""
    return bind(spec, tables, faults) if "sample" in tables else _bind_areas(spec, tables, faults)


def check_job(spec: Spec, tables: Mapping[TableRole, Description], faults: Faults) -> None:
    """Before any row is read. What `where` may yet mend is left for the job to find."""
    spec, found = with_benchmark_level(spec, tables), []
    check_questions(spec, faults)
    for name in spec.columns.outcomes:
        with suppress(ProblemError):
            bind_job(spec.of_outcome(name), tables, own := Faults())
        found.append([fault for fault in own.found if not (any(spec.where.values()) and fault.code in OF_ROWS)])
    # An outcome that cannot be fitted fails alone, when the job runs.
    for fault in (fault for own in found for fault in own if all(found) or fault.code in OF_REQUEST):
        faults.add(fault.code, fault.detail, fault.field)
    if spec.benchmark and spec.benchmark.table:
        bind_benchmarks(spec, tables, faults)
    faults.raise_any()


def _bind_areas(spec: Spec, tables: Mapping[TableRole, Description], faults: Faults) -> AreaBinding:
    columns, shaped = spec.columns, any(table.detected.shapes for table in tables.values())
    check_area_level(spec, faults)
    located = bool(columns.longitude or columns.easting or shaped)
    check_spec(spec, located, "neighbours" in tables or has_polygons(tables["areas"]), faults)
    finder = Finder(spec, tables, faults)
    area, period = finder.area(columns.area_parts, "areas"), finder.require(columns.period, "areas")
    errors = [getattr(columns, field) for field in columns.errors]
    outcome = finder.numeric(finder.require(columns.outcome_name, "areas"))
    error, upper = (_precision(finder, name) for name in (errors[0] if errors else None, columns.upper))
    sample_size, count = (
        finder.numeric(finder.require(name, "areas"))
        for name in (columns.sample_size, columns.exposure or columns.count)
    )
    finder.count(None if columns.exposure else count)
    by = {name: bound for name in free_names(spec, faults) if (bound := finder.require(name, "areas"))}
    bind_choices(spec, finder)
    covariates = [
        finder.covariate(name, name in columns.categorical)
        for name in columns.covariates
        if finder.require(name, "areas")
    ]
    roles = {"area": area, "outcome": outcome, **dict.fromkeys(columns.errors[:1], error), "upper": upper}
    others = {"period": period, "sample_size": sample_size, "exposure" if columns.exposure else "count": count}
    _check_distinct(roles, others, covariates, faults)
    if len(
        {bound.column.position for bound in by.values()}
        - {own.column.position for own in (area, outcome, period, count) if own}
    ) < len(by):
        faults.add("invalid_request", "A column in 'by' is listed twice, or has another role in the job.", "by")
    groups = {level: finder.require(level, "areas") for level in spec.levels()}
    where = bind_map(spec, tables, finder)
    faults.raise_any()
    assert area is not None
    assert outcome is not None
    return AreaBinding(
        area,
        period,
        outcome,
        error,
        upper,
        sample_size,
        count,
        by,
        [covariate for covariate in covariates if covariate],
        {level: bound for level, bound in groups.items() if bound},
        where,
    )


def _precision(finder: Finder, name: str | None) -> Bound | None:
    """The ACS's asterisks have a meaning here. Words beyond the column's examples are found when it is read."""
    if (bound := finder.require(name, "areas")) is None:
        return None
    column = bound.column
    words = [cell for cell in column.unreadable_examples if cell.text.strip() not in acs.MARKS]
    if len(words) < len(column.unreadable_examples):
        column = column.model_copy(update={"unreadable": len(words), "unreadable_examples": words})
    finder.numeric(replace(bound, column=column))
    return bound


def _check_distinct(
    sole: dict[str, Bound | None], others: dict[str, Bound | None], covariates: list[Covariate | None], faults: Faults
) -> None:
    """A column in `sole` can have no other role."""
    taken: dict[int, str] = {}
    for role, bound in (sole | others).items():
        if bound and bound.column.position in taken:
            faults.add(
                "invalid_request",
                f"columns.{taken[bound.column.position]} and columns.{role} are the same.",
                f"columns.{role}",
            )
        elif bound and role in sole:
            taken[bound.column.position] = role
    seen = set()
    for covariate in filter(None, covariates):
        name, position = quote(covariate.name), covariate.source.column.position
        if taken.get(position) in ("area", "outcome"):
            faults.add(
                "invalid_request",
                f"{name} is the area or the outcome, so it cannot be a covariate.",
                "columns.covariates",
            )
        if position in seen:
            faults.add("invalid_request", f"The covariate {name} is listed twice.", "columns.covariates")
        seen.add(position)
