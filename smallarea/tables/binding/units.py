"""Find each column that a request names in its tables, from their descriptions alone."""

from collections.abc import Mapping
from dataclasses import dataclass

from smallarea.core.problems import Faults, quote
from smallarea.spec.job import Spec, TableRole
from smallarea.spec.levels import check_unit_level
from smallarea.spec.validation import check_spec
from smallarea.tables.binding.choices import bind_choices
from smallarea.tables.binding.domains import Divider, bind_dividers, check_known_size
from smallarea.tables.binding.finder import Bound, Covariate, Finder
from smallarea.tables.binding.map import MapBinding, bind_map, has_polygons
from smallarea.tables.binding.replicates import check_count
from smallarea.tables.load.outcome import binary_coding, category_coding, is_coded
from smallarea.tables.readers.table import Description


@dataclass(frozen=True)
class Binding:
    area: dict[TableRole, Bound]
    outcome: Bound
    denominator: Bound | None
    line: Bound | None
    covariates: list[Covariate]
    weight: Bound | None
    stratum: Bound | None
    cluster: Bound | None
    unit: Bound | None
    fpc: Bound | None
    replicate_weights: list[Bound]
    count: Bound | None  # or the population's weight
    population_sampled: bool  # whether it is that
    size: dict[TableRole, Bound]  # of the sample and the population, or empty
    groups: dict[str, Bound]
    map: MapBinding
    dividers: dict[str, Divider]  # the period and the subgroups
    rehearsal: dict[str, Bound]  # in the population: its "truth", and any "stratum" and "cluster"


def bind(spec: Spec, tables: Mapping[TableRole, Description], faults: Faults) -> Binding:
    """Raises with every fault found, those already in `faults` included."""
    shapes = tables["areas"].detected.shapes if "areas" in tables else None
    check_unit_level(spec, faults)
    located = bool(spec.columns.longitude or spec.columns.easting or shapes)
    check_spec(spec, located, "neighbours" in tables or has_polygons(tables.get("areas")), faults)
    finder, columns = Finder(spec, tables, faults), spec.columns
    named_by = {"sample": [columns.sample_area]} if columns.sample_area else {}
    area = {
        role: finder.area(named_by.get(role, columns.area_parts), role)
        for role in tables
        if role not in ("neighbours", "benchmark")
    }
    bind_choices(spec, finder)
    outcome, denominator = (finder.require(name, "sample") for name in (columns.outcome_name, columns.denominator))
    line = finder.numeric(finder.require(columns.line, "sample"))
    if denominator:
        _check_amount(denominator, None, finder)
    for name, bound in {"denominator": denominator, "line": line}.items():
        if bound and bound in (outcome, area["sample"]):
            faults.add(
                "invalid_request",
                f"The {bound} is the area or the outcome, so it cannot be columns.{name}.",
                f"columns.{name}",
            )
    if outcome:
        _check_outcome(spec, outcome, finder)
    dividers = bind_dividers(spec, finder, [area["sample"], outcome])
    if outcome and area["population"] and not spec.where:
        check_known_size(spec, area["population"], outcome, dividers, faults)
    covariates = [finder.covariate(name, name in columns.categorical) for name in columns.covariates]
    _check_distinct(covariates, [area["sample"], outcome], faults)
    stratum, cluster, unit = (
        finder.require(name, "sample") for name in (columns.stratum, columns.cluster, columns.unit)
    )
    weight = finder.numeric(finder.require(columns.weight, "sample"))
    count = finder.count(finder.require(columns.count, "population"))
    count = count or finder.numeric(finder.require(columns.population_weight, "population"))
    fpc = finder.numeric(finder.require(columns.fpc, "sample"))
    size = {
        role: finder.numeric(finder.require(columns.size, role)) for role in tables if role in ("sample", "population")
    }
    counted_by = "population_weight" if columns.population_weight else "count"
    for role, other, name in (("sample", weight, "weight"), ("population", count, counted_by)):
        if other and other in size.values():
            faults.add(
                "invalid_request", f"columns.size and columns.{name} are the same column of the {role}.", "columns.size"
            )
    named = [area["sample"], outcome, weight, stratum, cluster, unit, fpc, size["sample"], denominator, line]
    named += [covariate.sample for covariate in covariates if covariate]
    named += [divider.sample for divider in dividers.values()]
    if unit and unit in [area["sample"], outcome, *(divider.sample for divider in dividers.values())]:
        faults.add(
            "invalid_request",
            f"The {unit} is the area, outcome, period or a subgroup, so it is no unit's id.",
            "columns.unit",
        )
    replicate_weights = finder.replicate_weights(columns.replicate_weights, named)
    if spec.replicates and replicate_weights:
        check_count(spec.replicates, [bound.column.name for bound in replicate_weights], faults)
    where = bind_map(spec, tables, finder)
    groups = {level: finder.require(level, "areas", "population") for level in spec.levels()}
    rehearsal = {}
    if spec.validation and (truth := finder.require(spec.validation.truth, "population")):
        _check_outcome(spec, truth, finder)
        design = {"stratum": columns.stratum, "cluster": columns.cluster}
        rehearsal = {role: own for role, name in design.items() if name and (own := finder.find(name, "population"))}
        rehearsal["truth"] = truth
        if truth in [covariate.source for covariate in covariates if covariate]:
            faults.add(
                "invalid_request",
                f"validate.truth is the covariate {quote(truth.column.name)}, so nothing is unknown.",
                "validate.truth",
            )
    faults.raise_any()
    assert outcome is not None
    return Binding(
        {role: bound for role, bound in area.items() if bound},
        outcome,
        denominator,
        line,
        [covariate for covariate in covariates if covariate],
        weight,
        stratum,
        cluster,
        unit,
        fpc,
        replicate_weights,
        count,
        columns.population_weight is not None,
        {role: bound for role, bound in size.items() if bound},
        {level: bound for level, bound in groups.items() if bound},
        where,
        dividers,
        rehearsal,
    )


def _check_outcome(spec: Spec, outcome: Bound, finder: Finder) -> None:
    if spec.target == "categories":
        category_coding(outcome.column, str(outcome), finder.faults)
    elif spec.target == "ratio":
        _check_amount(outcome, spec.positive, finder)
    elif spec.numeric:
        cut = spec.above is not None or spec.below is not None
        finder.numeric(outcome, "; for the chance that an area's share is past a value, use 'thresholds'" * cut)
    elif outcome.column.values is not None:
        binary_coding(outcome.column, str(outcome), spec.positive, finder.faults)
    else:
        finder.faults.add(
            "outcome_not_binary",
            f"The outcome, {outcome}, is not binary: it has many values. For a numeric outcome set 'target' to "
            "'mean', or give a line in 'below' or 'above'.",
            outcome.field,
        )


def _check_amount(bound: Bound, positive: object, finder: Finder) -> None:
    if is_coded(bound.column, positive):
        binary_coding(bound.column, str(bound), positive, finder.faults)
    else:
        finder.numeric(bound)


def _check_distinct(covariates: list[Covariate | None], reserved: list[Bound | None], faults: Faults) -> None:
    if reserved[0] and reserved[0] == reserved[1]:
        faults.add("invalid_request", "The area and the outcome are the same column.", "columns.outcome")
    seen = []
    for covariate in filter(None, covariates):
        if covariate.sample and covariate.sample in reserved:
            faults.add(
                "invalid_request",
                f"{quote(covariate.name)} is the area or the outcome, so it cannot be a covariate.",
                "columns.covariates",
            )
        if covariate.source in seen:
            faults.add(
                "invalid_request", f"The covariate {quote(covariate.name)} is listed twice.", "columns.covariates"
            )
        seen.append(covariate.source)
