"""The pairs in a table of neighbours: one to a row, several across a row, or the cells of a matrix."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import polars as pl

from smallarea.core.arrays import Floats
from smallarea.core.problems import Faults, quote, quote_some
from smallarea.tables.binding.finder import Bound
from smallarea.tables.binding.map import ROW_NAMES, PairColumns
from smallarea.tables.geography.areas import AreaCodes
from smallarea.tables.geography.matching import number_key
from smallarea.tables.readers.table import MISSING_MARKS, text_key
from smallarea.tables.source import BadCells, Source

PADDING = MISSING_MARKS | {"0", "-1"}
"""What fills a short row of neighbours, unless an area has that code."""
TELLING_COLUMNS = 5
"""A matrix and a list across rows differ within their first few."""
SHORT_NUMBER = r"^[0-9]{1,3}$"
"""A code that could as well be a count or a weight."""


class Pairs(NamedTuple):
    start: pl.Series
    end: pl.Series  # null where a row only says that its area exists
    weight: Floats | None


def _key(text: str) -> str:
    return number_key(text) or text_key(text)


def _stem(bound: Bound) -> str:
    """The same for neighbour1 and Neighbour_2. Empty for a column with no name."""
    return re.sub(r"^\(column .*|[\W\d_]", "", bound.column.name.casefold())


class NeighboursTable:
    """Names seldom tell the forms apart, so they are known by which cells hold areas' codes."""

    def __init__(self, source: Source, columns: PairColumns, areas: AreaCodes, faults: Faults) -> None:
        self._columns, self._areas, self._faults = columns, areas, faults
        self._header_row = source.description.detected.header_row or 1
        self._chunks = source.whole([columns.start, columns.end], [columns.weight])
        self._own = {_key(code) for code in {*areas.codes, *areas.names, *areas.left_out}}
        self._known = self._own | set(map(_key, self._text(columns.start).drop_nulls().unique().to_list()))

    def pairs(self) -> Pairs:
        if self._columns.guessed and (matrix := self._matrix()):
            return matrix
        return self._across(ends) if (ends := self._several_ends()) else self._listed()

    def _text(self, bound: Bound) -> pl.Series:
        return pl.concat([chunk.text(bound.column) for chunk in self._chunks])

    def _unpadded(self, cells: pl.Series) -> pl.Series:
        fills = [
            text for text in cells.drop_nulls().unique() if _key(text) in PADDING and _key(text) not in self._known
        ]
        return cells.set(cells.is_in(fills).fill_null(False), None) if fills else cells

    def _are_codes(self, cells: pl.Series, known: Iterable[str]) -> bool:
        """Whether most are."""
        counts, known = cells.drop_nulls().rename("cell").value_counts().rows(), set(known)
        return 2 * sum(times for cell, times in counts if cell in known or _key(cell) in known) > cells.count()

    def _guess(self, message: str) -> None:
        self._areas.remarks.warn("neighbours_by_position", message)

    def _is_headless(self, ends: list[Bound]) -> bool:
        names = (_key(bound.column.name) for bound in (self._columns.start, ends[0]))
        return self._columns.guessed and all(name in self._known for name in names)

    def _listed(self) -> Pairs:
        columns, bad, weights = self._columns, BadCells(), []
        start, end = self._text(columns.start), self._text(columns.end)
        for chunk in self._chunks:
            paired = chunk.text(columns.end.column).is_not_null().to_numpy()
            unnamed = chunk.text(columns.start.column).is_null().to_numpy()
            bad.required(chunk, columns.start, "missing_area", paired & unnamed)
            weights.append(bad.amounts(chunk, columns.weight, "weight", paired))
        bad.report(self._faults)
        used = [bound.column.name for bound in (columns.start, columns.end, columns.weight) if bound]
        if len(columns.every) == 2 and self._is_headless([columns.end]):
            start, end = start.append(pl.Series(used[:1])), end.append(pl.Series(used[1:]))
        elif columns.guessed:
            roles = quote_some(["from", "to", "weight"][: len(used)])
            self._guess(f"The neighbours table's columns {quote_some(used)} are taken as {roles}.")
        if columns.weight:
            return Pairs(start, end, np.concatenate(weights))
        # One cell may list all of an area's neighbours.
        parts = end.str.extract_all(r"""[^\s,;|\[\]'"]+""")
        if not self._are_codes(end, self._known) and self._are_codes(parts.explode(), self._known):
            rows = np.repeat(np.arange(len(start)), parts.list.len().fill_null(0).clip(1))
            return Pairs(start.gather(rows), parts.explode(empty_as_null=True, keep_nulls=True), None)
        return Pairs(start, end, None)

    def _several_ends(self) -> list[Bound]:
        """The columns of neighbours, if there are more than one."""
        columns = self._columns
        if columns.weight and columns.weight.column.name.casefold() == "weight":
            return []
        rest = [bound for bound in columns.every if bound != columns.start and bound.column.name != ROW_NAMES]
        if len(rest) < 2:
            return []
        cells = [self._unpadded(self._text(bound)) for bound in rest]
        filled = pl.Series(np.sum([own.is_not_null().to_numpy() for own in cells[1:]], axis=0)).cast(pl.String)
        if len(rest) > 2 and (self._text(rest[0]) == filled).fill_null(False).all():
            rest, cells = rest[1:], cells[1:]  # It counts the others.
        coded = [at for at, own in enumerate(cells) if self._are_codes(own, self._known)]
        if not coded:
            return []
        first, one_row_each = rest[coded[0]], self._text(columns.start).is_unique().all()

        def continues(at: int) -> bool:
            alike = _stem(rest[at]) in (_stem(first), "")
            if cells[at].str.contains(SHORT_NUMBER).all():
                return one_row_each and (alike or (columns.guessed and len(coded) > 2))
            return alike or columns.guessed

        further = [at for at in coded[1:] if continues(at)]
        ends = [
            bound
            for at, bound in enumerate(rest)
            if at == coded[0] or at in further or (at > coded[0] and _stem(bound) in (_stem(first), ""))
        ]
        return ends if further else []

    def _across(self, ends: list[Bound]) -> Pairs:
        own, bad = self._columns.start, BadCells()
        for chunk in self._chunks:
            bad.required(chunk, own, "missing_area", chunk.text(own.column).is_null().to_numpy())
        bad.report(self._faults)
        start, end = pl.concat([self._text(own)] * len(ends)), pl.concat(list(map(self._text, ends)))
        if self._is_headless(ends):
            if self._header_row > 1:
                self._faults.add(
                    "invalid_neighbours",
                    f"The neighbours table was read from line {self._header_row}, which holds areas. Give it a header "
                    "that names every column.",
                )
            named = [bound.column.name for bound in ends if not bound.column.name.startswith("(column ")]
            start, end = start.append(pl.Series([own.column.name] * len(named))), end.append(pl.Series(named))
        unused = [bound.column.name for bound in self._columns.every if bound != own and bound not in ends]
        self._guess(
            f"Each row of the neighbours table is taken as an area, in {quote(own.column.name)}, and its neighbours, "
            f"in {quote_some((bound.column.name for bound in ends), 3)}."
            + (f" Not used: {quote_some(unused)}." if unused else "")
        )
        return Pairs(start, self._unpadded(end), None)

    def _matrix(self) -> Pairs | None:
        every, rows = self._columns.every, sum(map(len, self._chunks))
        if len(every) == rows + 2 and every[0].column.name == ROW_NAMES:
            every = every[1:]
        if len(every) < 3 or any(bound.column.type not in ("number", "empty") for bound in every[1:]):
            return None
        # 0 and 1 may be areas too, but here they speak for a matrix.
        telling = pl.concat([self._text(bound) for bound in every[1 : 1 + TELLING_COLUMNS]])
        if self._are_codes(telling, self._known - {"0", "1"}):
            return None
        side, known = self._text(every[0]), self._own
        sided = len(every) == rows + 1 or every[0].column.type == "text" or self._are_codes(side, known - {"0", "1"})
        if sided:
            every, known = every[1:], known | set(map(_key, side.drop_nulls()))
        # R puts an X before a name that begins with a digit.
        names = [bound.column.name for bound in every]
        names = [name[1:] if re.match("X[0-9]", name) and _key(name) not in known else name for name in names]
        top, square = pl.Series(names), len(every) == rows
        headed = 2 * len(self._own & set(map(_key, names))) > min(len(self._areas.codes), len(names))
        if not headed and not square:
            return None
        if not (sided or square) or not (sided or headed):
            self._faults.add(
                "invalid_neighbours",
                f"The neighbours table is a matrix of {rows:,} rows and {len(every):,} columns. It must be square, "
                "with the areas' codes along its top or down its side.",
            )
            return Pairs(top.clear(), top.clear(), None)
        if not headed:
            top = side
            self._guess("The columns of the neighbours' matrix are taken to be in the order of its rows.")
        elif not sided or (square and self._are_row_numbers(side, names)):
            side = top
        return self._cells(every, side, top)

    @staticmethod
    def _are_row_numbers(side: pl.Series, names: list[str]) -> bool:
        counts = any(side.to_list() == list(map(str, range(first, first + len(side)))) for first in (0, 1))
        return counts and set(side) != set(map(_key, names))

    def _cells(self, columns: list[Bound], side: pl.Series, top: pl.Series) -> Pairs:
        """An empty cell is 0."""
        bad, rows, weights = BadCells(), [], []
        for bound in columns:
            parts = []
            for chunk in self._chunks:
                parts.append(values := np.nan_to_num(bad.numbers(chunk, bound)))
                bad.note("invalid_weight", "has negative weights", chunk, bound, values < 0)
            if bound.column.decimal == "ambiguous":
                self._faults.add("ambiguous_number", f"The {bound} needs the upload option 'decimal'.")
            values = np.concatenate(parts)
            rows.append(np.flatnonzero(values > 0))
            weights.append(values[rows[-1]])
        bad.report(self._faults)
        if side.has_nulls() or not side.is_unique().all():
            self._faults.add("invalid_neighbours", "Each row of the neighbours' matrix must have a code of its own.")
        weight = np.concatenate(weights)
        weighted = bool((weight != 1).any())
        if weighted and len(weight) >= len(side) * (len(top) - 1):
            self._guess("The neighbours' matrix pairs all areas. Its numbers are taken as weights, not as distances.")
        start = side.gather(np.concatenate(rows)).append(side)
        end = top.gather(np.repeat(np.arange(len(top)), list(map(len, rows)))).extend_constant(None, len(side))
        return Pairs(start, end, np.append(weight, np.ones(len(side))) if weighted else None)
