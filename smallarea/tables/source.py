"""Reading a stored table's columns, and noting its faulty cells."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial
from itertools import repeat
from threading import Lock

import numpy as np
import polars as pl

from smallarea.core.arrays import Floats, Ints, Mask
from smallarea.core.diagnostics import Origin
from smallarea.core.problems import MOST_EXAMPLES, Faults, quote, some
from smallarea.tables.binding.finder import Bound
from smallarea.tables.readers import acs
from smallarea.tables.readers.chunks import Chunk
from smallarea.tables.readers.codes import Codes, factorise
from smallarea.tables.readers.packing import PackedColumns
from smallarea.tables.readers.table import LARGEST_NUMBER, Cell, Description
from smallarea.tables.readers.tallies import TALLIES, read_tally


@dataclass(frozen=True)
class Source:
    """A stored table, wherever it is kept."""

    description: Description
    origin: Origin
    chunks: int
    fetch: Callable[[int, str], bytes]  # a chunk's packed columns, by its position and their name
    chosen: Callable[[int], Ints] | None = None  # a chunk's rows, if not all are read

    def chunk(self, position: int, texts: Iterable[Bound | None], numeric: Iterable[Bound | None]) -> Chunk:
        return Chunk(
            partial(self.fetch, position),
            [item.column for item in texts if item],
            [item.column for item in numeric if item],
            self.chosen(position) if self.chosen else None,
        )

    def tallies(self, columns: Iterable[Bound]) -> list[dict[str | None, int] | None]:
        if self.chosen:
            return [None for _ in columns]
        packed = PackedColumns(partial(self.fetch, 0, TALLIES), wanted=set())
        return [read_tally(packed, item.column) for item in columns]

    def text(self, bound: Bound) -> pl.Series:
        return pl.concat([chunk.text(bound.column) for chunk in self.whole([bound], [])])

    def whole(self, texts: list[Bound | None], numeric: list[Bound | None]) -> list[Chunk]:
        return [self.chunk(position, texts, numeric) for position in range(self.chunks)]


@dataclass
class _Tally:
    count: int = 0
    examples: list[Cell] = field(default_factory=list)


class BadCells:
    """Counts faulty cells over all chunks, and keeps the first few of each kind."""

    def __init__(self) -> None:
        self._tallies: dict[tuple[str, str, str], _Tally] = defaultdict(_Tally)
        self._lock = Lock()

    def note(self, code: str, complaint: str, chunk: Chunk, bound: Bound, bad: Mask) -> None:
        if bad.any():
            cells = chunk.cells(bound.column, np.flatnonzero(bad)[:MOST_EXAMPLES].tolist())
            with self._lock:
                tally = self._tallies[code, f"The {bound} {complaint}", bound.field]
                tally.count += int(bad.sum())
                tally.examples = sorted([*tally.examples, *cells], key=lambda cell: cell.row)[:MOST_EXAMPLES]

    def __bool__(self) -> bool:
        return bool(self._tallies)

    def report(self, faults: Faults) -> None:
        for (code, complaint, named_in), tally in sorted(self._tallies.items()):
            places = (f"{quote(cell.text)} in {cell.place}" if cell.text else cell.place for cell in tally.examples)
            marks = [cell.text for cell in tally.examples if is_dash(cell.text)]
            advice = f" If {quote(marks[0])} means none, declare it with the upload option 'zero'." if marks else ""
            faults.add(code, f"{complaint}: {some(places, total=tally.count)}.{advice}", named_in)

    def numbers(self, chunk: Chunk, bound: Bound, marked: Mask | None = None) -> Floats:
        """NaN where a cell is missing or faulty. Those `marked` hold no number, and are no fault."""
        values = chunk.number(bound.column)
        if (unreadable := chunk.unreadable(bound.column, values)) is not None:
            unreadable = unreadable if marked is None else unreadable & ~marked
            complaint = f"has cells that are not numbers with the decimal mark '{bound.column.decimal}'"
            self.note("not_a_number", complaint, chunk, bound, unreadable)
        if bound.table == "areas":
            values = np.where(acs.is_code(values), np.nan, values)
        infinite = np.abs(values) > LARGEST_NUMBER
        self.note("infinite_value", "has infinite values", chunk, bound, infinite)
        return np.where(infinite, np.nan, values) if infinite.any() else values

    def amounts(self, chunk: Chunk, bound: Bound | None, kind: str, needed: Mask | bool = True) -> Floats:
        """Weights, counts or sizes: 1 without a column, and 0 where a cell is faulty. Only a `needed` one is noted."""
        if bound is None:
            return np.ones(len(chunk))
        values = chunk.number(bound.column)
        valid = (values >= 0) & (values <= LARGEST_NUMBER)
        complaint = f"has {kind}s that are missing, negative or infinite"
        self.note(f"invalid_{kind}", complaint, chunk, bound, ~valid & needed)
        return np.where(valid, values, 0.0)

    def required(self, chunk: Chunk, bound: Bound, code: str, missing: Mask) -> None:
        self.note(code, "is missing in some rows", chunk, bound, missing)


def is_dash(text: str) -> bool:
    """Statistical tables write one for nil, and other files for unknown."""
    return bool(text.strip()) and not text.strip(" -–—−")


class Coder:
    """Looks cells up in a table of codes; −1 for the rest."""

    def __init__(self, codes: dict[str, int]) -> None:
        self._codes = codes

    def __call__(self, cells: pl.Series | Codes) -> Ints:
        distinct, position = cells if isinstance(cells, Codes) else factorise(cells)
        return np.array([*map(self._codes.get, distinct, repeat(-1)), -1], np.int32).take(position)
