"""Find each column that a request names in its tables, from their descriptions alone."""

from collections.abc import Mapping
from dataclasses import dataclass

from smallarea.core.problems import Faults, quote, some, suggest
from smallarea.spec.job import Spec, TableRole
from smallarea.spec.validation import check_spec
from smallarea.tables.outcome import binary_coding
from smallarea.tables.readers.table import Column, Description, header_key
from smallarea.tables.replicate_columns import check_count, matching_names


@dataclass(frozen=True)
class Bound:
    table: TableRole
    column: Column

    def __str__(self) -> str:
        return f"column {quote(self.column.name)} of the {self.table}" + " table" * (self.table == "areas")


@dataclass(frozen=True)
class Covariate:
    name: str
    categorical: bool
    sample: Bound | None  # None for an area-level covariate
    source: Bound  # in the population, or in the areas table


@dataclass(frozen=True)
class Binding:
    area: dict[TableRole, Bound]
    outcome: Bound
    covariates: list[Covariate]
    weight: Bound | None
    stratum: Bound | None
    cluster: Bound | None
    fpc: Bound | None
    replicate_weights: list[Bound]
    count: Bound | None
    size: dict[TableRole, Bound]  # of the sample and the population, or empty
    coordinates: list[Bound]
    spherical: bool
    groups: dict[str, Bound]
    geometry: Bound | None


def bind(spec: Spec, tables: Mapping[TableRole, Description], faults: Faults) -> Binding:
    """Raises with every fault found, those already in `faults` included."""
    shapes = tables["areas"].detected.shapes if "areas" in tables else None
    check_spec(spec, bool(spec.columns.longitude or spec.columns.easting or shapes), faults)
    finder, columns = _Finder(spec, tables, faults), spec.columns
    area = {role: finder.require(columns.area, role) for role in tables}
    outcome = finder.require(columns.outcome, "sample")
    if outcome and spec.numeric:
        finder.numeric(outcome)
    elif outcome and outcome.column.values is not None:
        binary_coding(outcome.column, str(outcome), spec.positive, faults)
    elif outcome:
        faults.add(
            "outcome_not_binary",
            f"The outcome, {outcome}, is not binary: it has many values. For a numeric outcome set 'target' to "
            "'mean', or give a line in 'below' or 'above'.",
        )
    covariates = [finder.covariate(name, name in columns.categorical) for name in columns.covariates]
    _check_distinct(covariates, [area["sample"], outcome], faults)
    stratum, cluster = (finder.require(name, "sample") for name in (columns.stratum, columns.cluster))
    weight = finder.numeric(finder.require(columns.weight, "sample"))
    count = finder.numeric(finder.require(columns.count, "population"))
    fpc = finder.numeric(finder.require(columns.fpc, "sample"))
    size = {role: finder.numeric(finder.require(columns.size, role)) for role in tables if role != "areas"}
    for role, other, name in (("sample", weight, "weight"), ("population", count, "count")):
        if other and other in size.values():
            faults.add("invalid_request", f"columns.size and columns.{name} are the same column of the {role}.")
    named = [area["sample"], outcome, weight, stratum, cluster, fpc, size["sample"]]
    named += [covariate.sample for covariate in covariates if covariate]
    replicate_weights = finder.replicate_weights(columns.replicate_weights, named)
    if spec.replicates and replicate_weights:
        check_count(spec.replicates, [bound.column.name for bound in replicate_weights], faults)
    names, geometry = [columns.longitude or columns.easting, columns.latitude or columns.northing], None
    spherical = columns.easting is None
    if shapes:
        geometry = Bound("areas", finder.by_stored_name(shapes.geometry))
        if not any(names):
            names, spherical = [finder.renamed("areas", shapes.x), finder.renamed("areas", shapes.y)], shapes.spherical
    coordinates = [finder.numeric(finder.require(name, "areas")) for name in names]
    groups = {level: finder.require(level, "areas", "population") for level in spec.levels()}
    faults.raise_any()
    assert outcome is not None
    return Binding(
        {role: bound for role, bound in area.items() if bound},
        outcome,
        [covariate for covariate in covariates if covariate],
        weight,
        stratum,
        cluster,
        fpc,
        replicate_weights,
        count,
        {role: bound for role, bound in size.items() if bound},
        [bound for bound in coordinates if bound],
        spherical,
        {level: bound for level, bound in groups.items() if bound},
        geometry,
    )


def _check_distinct(covariates: list[Covariate | None], reserved: list[Bound | None], faults: Faults) -> None:
    if reserved[0] and reserved[0] == reserved[1]:
        faults.add("invalid_request", "The area and the outcome are the same column.")
    seen = []
    for covariate in filter(None, covariates):
        if covariate.sample and covariate.sample in reserved:
            faults.add(
                "invalid_request", f"{quote(covariate.name)} is the area or the outcome, so it cannot be a covariate."
            )
        if covariate.source in seen:
            faults.add("invalid_request", f"The covariate {quote(covariate.name)} is listed twice.")
        seen.append(covariate.source)


class _Finder:
    def __init__(self, spec: Spec, tables: Mapping[TableRole, Description], faults: Faults) -> None:
        self.faults = faults
        self.tables = {role: {column.name: column for column in table.columns} for role, table in tables.items()}
        for role, renames in spec.rename.items():
            moved = {new: self.require(old, role) for old, new in renames.items()}
            if len(moved) < len(renames):
                faults.add("invalid_request", f"rename.{role} gives two columns the same name.")
            if role in self.tables:
                renamed = {new: bound.column for new, bound in moved.items() if bound}
                kept = {name: column for name, column in self.tables[role].items() if column not in renamed.values()}
                self.tables[role] = kept | renamed

    def by_stored_name(self, name: str) -> Column:
        return next(column for column in self.tables["areas"].values() if column.name == name)

    def renamed(self, role: TableRole, stored: str) -> str:
        return next((name for name, column in self.tables[role].items() if column.name == stored), stored)

    def find(self, name: str, role: TableRole) -> Bound | None:
        """The column of that name, or else the only one that differs from it just by case or spaces."""
        table = self.tables.get(role, {})
        alike = [name] if name in table else [other for other in table if header_key(other) == header_key(name)]
        return Bound(role, table[alike[0]]) if len(alike) == 1 else None

    def require(self, name: str | None, *roles: TableRole) -> Bound | None:
        """From the first of `roles` that has it."""
        if name is None:
            return None
        found = next(filter(None, (self.find(name, role) for role in roles)), None)
        present = [role for role in roles if role in self.tables]
        if not present:
            self.faults.add(
                "unknown_column", f"The column {quote(name)} belongs in an areas table, but the job has no 'areas'."
            )
        elif found is None:
            known = [other for role in present for other in self.tables[role]]
            self.faults.add(
                "unknown_column",
                f"The {' or '.join(present)} table has no column {quote(name)}. {suggest(name, known)}",
            )
        return found

    def numeric(self, bound: Bound | None, advice: str = "") -> Bound | None:
        if bound is None:
            return None
        column = bound.column
        if column.type == "empty":
            self.faults.add("missing_values", f"The {bound} has no values.")
        elif column.unreadable:
            if column.unreadable_examples[0].row == 1 and column.type == "number":
                advice += "; a row of labels under the header is skipped by the upload option 'skip_rows'"
            examples = some(
                (f"{quote(cell.text)} in {cell.place}" for cell in column.unreadable_examples), total=column.unreadable
            )
            self.faults.add(
                "not_a_number",
                f"The {bound} must hold numbers, but has {examples}. Correct these, or declare them with the upload "
                f"option 'missing'{advice}.",
            )
        elif column.decimal == "ambiguous":
            self.faults.add(
                "ambiguous_number",
                f"In {bound}, the mark in {quote(column.ambiguous_example)} could be a decimal mark or a thousands "
                "separator. Upload the file again with the option decimal=. or decimal=, to say which is its "
                "decimal mark.",
            )
        return bound

    def replicate_weights(self, given: str | list[str] | None, named: list[Bound | None]) -> list[Bound]:
        """In the list's order, or the file's; none if any is not found. A pattern passes over the `named` columns."""
        taken = {bound.column.position for bound in named if bound}
        if isinstance(given, str):
            table = self.tables["sample"]
            free = sorted((column.position, name) for name, column in table.items() if column.position not in taken)
            given = matching_names(given, [name for _, name in free], self.faults)
        found = []
        for name in given or []:
            if (bound := self.numeric(self.require(name, "sample"))) is None:
                continue
            if bound.column.position in taken:
                self.faults.add(
                    "invalid_replicates",
                    f"{quote(name)} is listed twice in columns.replicate_weights, or has another role in the job.",
                )
            taken.add(bound.column.position)
            found.append(bound)
        return found if len(found) == len(given or []) else []

    def covariate(self, name: str, categorical: bool) -> Covariate | None:
        sample, source = self.find(name, "sample"), self.find(name, "population")
        if not (sample and source):
            sample, source = None, self.find(name, "areas")
        if source is None:
            self.require(name, "sample")
            self.require(name, "population")
            return None
        sides = [side for side in (sample, source) if side]
        # Text in one table against plain numbers in the other is a fault to report, not a category.
        categorical |= all(side.column.type in ("text", "empty") for side in sides) or any(
            side.column.type == "labelled" for side in sides
        )
        for side in sides:
            if not categorical or side.column.type == "empty":
                self.numeric(side, "; if they are categories, list the column in columns.categorical")
        return Covariate(name, categorical, sample, source)
