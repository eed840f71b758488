"""Find a column by the name that a request gives it, and check that it can play its role."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from smallarea.core.problems import Faults, quote, some, suggest
from smallarea.spec.job import Spec, TableRole
from smallarea.tables.binding.replicates import matching_names
from smallarea.tables.readers.table import Column, Description, Joined, header_key


@dataclass(frozen=True)
class Bound:
    table: TableRole
    column: Column
    named_in: str | None = dataclasses.field(default=None, compare=False)  # the request's field

    @property
    def field(self) -> str:
        """Where in the request a fault of this column belongs."""
        return self.named_in or self.table

    def __str__(self) -> str:
        return f"column {quote(self.column.name)} of the {self.table}" + " table" * (
            self.table in ("areas", "neighbours", "benchmark")
        )


@dataclass(frozen=True)
class Covariate:
    name: str
    categorical: bool
    sample: Bound | None  # None for an area-level covariate
    source: Bound  # in the population, or in the areas table


class Finder:
    def __init__(self, spec: Spec, tables: Mapping[TableRole, Description], faults: Faults) -> None:
        self.faults, self._field_of = faults, _fields_by_column(spec)
        self.tables = {role: {column.name: column for column in table.columns} for role, table in tables.items()}
        for role, renames in spec.rename.items():
            moved = {new: self.require(old, role) for old, new in renames.items()}
            if len(moved) < len(renames):
                faults.add("invalid_request", f"rename.{role} gives two columns the same name.", f"rename.{role}")
            if role in self.tables:
                renamed = {new: bound.column for new, bound in moved.items() if bound}
                kept = {name: column for name, column in self.tables[role].items() if column not in renamed.values()}
                self.tables[role] = kept | renamed

    def stored(self, role: TableRole, name: str) -> Bound | None:
        return next((Bound(role, column) for column in self.tables[role].values() if column.name == name), None)

    def renamed(self, role: TableRole, stored: str) -> str:
        return next((name for name, column in self.tables[role].items() if column.name == stored), stored)

    def find(self, name: str, role: TableRole) -> Bound | None:
        """The column of that name, or else the only one that differs from it just by case or spaces."""
        table = self.tables.get(role, {})
        alike = [name] if name in table else [other for other in table if header_key(other) == header_key(name)]
        return Bound(role, table[alike[0]], self._field_of.get(name)) if len(alike) == 1 else None

    def require(self, name: str | None, *roles: TableRole) -> Bound | None:
        """From the first of `roles` that has it."""
        if name is None:
            return None
        found = next(filter(None, (self.find(name, role) for role in roles)), None)
        present = [role for role in roles if role in self.tables]
        if not present:
            table = "an areas table" if roles[0] == "areas" else f"a {roles[0]} table"
            self.faults.add(
                "unknown_column",
                f"The column {quote(name)} belongs in {table}, but the job has no '{roles[0]}'.",
                self._field_of.get(name),
            )
        elif found is None:
            known = [other for role in present for other in self.tables[role]]
            self.faults.add(
                "unknown_column",
                f"The {' or '.join(present)} table has no column {quote(name)}. {suggest(name, known)}",
                self._field_of.get(name),
            )
        return found

    def area(self, names: list[str], role: TableRole) -> Bound | None:
        """A table may also have several names already joined, in a column called as `state/county`."""
        listed = [part.strip() for part in names[0].split(",")]
        if len(names) == 1 and not self.find(names[0], role) and all(self.find(part, role) for part in listed):
            names = listed
        name = "/".join(names)
        if len(names) == 1 or self.find(name, role):
            return self.require(name, role)
        parts = [bound.column for part in names if (bound := self.require(part, role))]
        if len(parts) < len(names):
            return None
        return Bound(role, Joined(name=name, type="text", missing=0, position=-1, parts=parts), "columns.area")

    def count(self, bound: Bound | None) -> Bound | None:
        """Units seldom come in thousandths, so a guess that 3.007 is about three is not enough."""
        if bound and bound.column.ambiguous_example:
            self.numeric(replace(bound, column=bound.column.model_copy(update={"decimal": "ambiguous"})))
        return self.numeric(bound)

    def numeric(self, bound: Bound | None, advice: str = "") -> Bound | None:
        if bound is None:
            return None
        column = bound.column
        if column.type == "empty":
            self.faults.add("missing_values", f"The {bound} has no values.", bound.field)
        elif column.unreadable:
            if column.unreadable_examples[0].row == 1 and column.type == "number":
                advice += "; a row of labels under the header is skipped by the upload option 'skip_rows'"
            examples = some(
                (f"{quote(cell.text)} in {cell.place}" for cell in column.unreadable_examples), total=column.unreadable
            )
            self.faults.add(
                "not_a_number",
                f"The {bound} must hold numbers, but has {examples}. Correct these, declare them with the upload "
                f"option 'missing', or leave their rows out with 'where'{advice}.",
                bound.field,
            )
        elif column.decimal == "ambiguous":
            self.faults.add(
                "ambiguous_number",
                f"In {bound}, the mark in {quote(column.ambiguous_example)} could be a decimal mark or a thousands "
                "separator. Upload the file again with the option decimal=. or decimal=, to say which is its "
                "decimal mark.",
                bound.field,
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
            side.column.type == "labelled" or side.column.categorical or _is_boolean(side.column) for side in sides
        )
        for side in sides:
            if not categorical or side.column.type == "empty":
                self.numeric(side, "; if they are categories, list the column in columns.categorical")
        return Covariate(name, categorical, sample, source)


def _fields_by_column(spec: Spec) -> dict[str, str]:
    """The field that names each column. Of several, it is the last here, which has the narrowest role."""
    named: dict[str, Any] = {
        f"{key}.{role}": list(own) for key in ("rename", "where") for role, own in getattr(spec, key).items()
    }
    named["benchmark.by"] = spec.benchmark and spec.benchmark.by
    named["standardise.by"] = spec.standardise and spec.standardise.by
    named["validate.truth"] = spec.validation and spec.validation.truth
    named |= {"groups": spec.groups, "by": spec.by}
    columns = sorted(spec.columns, key=lambda pair: pair[0] not in ("area", "outcome") and isinstance(pair[1], list))
    named |= {f"columns.{role}": own for role, own in reversed(columns)}
    return {name: path for path, own in named.items() for name in ([own] if isinstance(own, str) else own or [])}


def _is_boolean(column: Column) -> bool:
    """The other table may have such a column as 0 and 1."""
    return column.type == "text" and {text.strip().lower() for text in column.values or [""]} <= {"true", "false"}
