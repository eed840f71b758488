"""A job's tables with only the rows that `where` chooses. They are still read from storage, a chunk at a time."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from smallarea.core.arrays import Ints
from smallarea.core.problems import Faults, ProblemError, quote_some
from smallarea.core.remarks import Remarks
from smallarea.spec.job import Choice, Spec, TableRole, Without
from smallarea.tables.binding.choices import bind_choices
from smallarea.tables.binding.finder import Bound, Finder
from smallarea.tables.geography.matching import decimal_key, natural_order
from smallarea.tables.readers.profile import Profile
from smallarea.tables.readers.table import Column, text_key
from smallarea.tables.source import Source


def chosen_rows(spec: Spec, sources: Mapping[TableRole, Source], remarks: Remarks) -> dict[TableRole, Source]:
    narrowed = dict(sources)
    if not spec.where:
        return narrowed
    finder = Finder(spec, {role: source.description for role, source in sources.items()}, Faults())
    choices = bind_choices(spec, finder)
    finder.faults.raise_any()
    for role, source in sources.items():
        if own := [(bound, _kept(source, bound, choice, remarks)) for bound, choice in choices if bound.table == role]:
            names = [*spec.columns.outcomes, *filter(None, [spec.columns.denominator])]
            answers = [bound.column for name in names if (bound := finder.find(name, role))]
            narrowed[role] = _described(_narrowed(source, own), role, answers)
    return narrowed


def _kept(source: Source, bound: Bound, choice: Choice, remarks: Remarks) -> set[str | None]:
    """The cells that pass. Text is matched as a number only if no cell is spelt so, since 01 and 1 may differ."""
    cells: set[str] = set()
    for position in range(source.chunks):
        cells.update(source.chunk(position, [bound], []).codes(bound.column).distinct)
    by_text: dict[str, set[str]] = {}
    by_number: dict[str | None, set[str]] = {}
    for cell in cells:
        by_number.setdefault(decimal_key(cell), set()).add(cell)
        for text in (cell, bound.column.labels.get(cell, cell)):
            by_text.setdefault(text_key(text), set()).add(cell)
    by_number.pop(None, None)
    named: set[str | None] = set()
    absent = []
    for value in choice.values if isinstance(choice, Without) else choice:
        spelt, equal = by_text.get(text_key(str(value)), set()), by_number.get(decimal_key(str(value)), set())
        found = {None} if value is None else (spelt or equal) if isinstance(value, str) else spelt | equal
        named |= found
        absent += [] if found else [value]
    if absent:
        # Not the column's values, which may be microdata: the report prints warnings.
        message = f"'where' names {quote_some(absent)}, but no row has that in {bound}."
        if not named and not isinstance(choice, Without):
            raise ProblemError(
                "no_rows_chosen", f"{message} It has {quote_some(sorted(cells, key=natural_order), 10)}."
            )
        remarks.warn("where_unmatched", message)
    return {None, *cells} - named if isinstance(choice, Without) else named


def _narrowed(source: Source, kept: list[tuple[Bound, set[str | None]]]) -> Source:
    positions, masks, rows = [], [], 0
    for position in range(source.chunks):
        chunk, passes = source.chunk(position, [bound for bound, _ in kept], []), []
        for bound, cells in kept:
            distinct, code = chunk.codes(bound.column)
            passes.append(np.array([cell in cells for cell in [*distinct, None]])[code])
        if (mask := np.logical_and.reduce(passes)).any():
            positions.append(position)
            masks.append(np.packbits(mask))
            rows += int(mask.sum())
    if not rows:
        raise ProblemError("no_rows_chosen", f"No row of the {kept[0][0].table} table meets all of 'where'.")

    def chosen(at: int) -> Ints:
        return np.flatnonzero(np.unpackbits(masks[at]))

    description = replace(source.description, rows=rows)
    return Source(
        description, source.origin, len(positions), lambda at, name: source.fetch(positions[at], name), chosen
    )


def _described(source: Source, role: TableRole, answers: list[Column]) -> Source:
    """The outcomes, and columns that mix words with numbers, are described afresh."""
    uploaded, columns = source.origin.rows, []
    for column in source.description.columns:
        mixed = 0 < column.unreadable < uploaded - column.missing
        if mixed or column in answers:
            columns.append(_profiled(source, Bound(role, column)))
        else:
            columns.append(column.model_copy(update={"extent": None}))
    return replace(source, description=replace(source.description, columns=columns))


def _profiled(source: Source, bound: Bound) -> Column:
    column, profile = bound.column, Profile(0, bound.column.labels)
    for position in range(source.chunks):
        chunk, known = source.chunk(position, [bound], []), len(profile.examples)
        profile.add(chunk.text(column), 0, None)
        if places := [cell.row for cell in profile.examples[known:]]:
            profile.examples[known:] = chunk.cells(column, places)
    again = profile.column(column.name, column.position, column.decimal)
    return again.model_copy(update={"ambiguous_example": column.ambiguous_example})
