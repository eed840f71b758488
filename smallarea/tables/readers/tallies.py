"""How often each text occurs in a whole column. It spares most jobs a pass over the population.

Packed as `tallies`, at position 0: for column 3, the texts `v3` (null for missing) and their counts `f3`.
A column whose texts hardly repeat has none, and nor does a table stored under schema 0001.
"""

from collections import Counter

import polars as pl

from smallarea.tables.readers.codes import Codes, factorise
from smallarea.tables.readers.packing import PackedColumns, as_arrow
from smallarea.tables.readers.table import Column

TALLIES = "tallies"
MOST_TEXTS = 100_000


class Tallies:
    """Of the columns whose cells repeat in the first chunk."""

    def __init__(self) -> None:
        self._counts: dict[int, Counter[str | None]] = {}

    def add(self, at: int, text: pl.Series, codes: Codes | None, first_row: int) -> None:
        if first_row == 1 and codes:
            self._counts[at] = Counter()
        if at in self._counts:
            codes = codes or factorise(text)
            distinct, rows = codes.distinct, codes.counts().tolist()
            self._counts[at].update({cell: times for cell, times in zip([None, *distinct], rows, strict=True) if times})
            if len(self._counts[at]) > MOST_TEXTS:
                del self._counts[at]

    def distinct(self, at: int) -> int | None:
        return len(self._counts[at].keys() - {None}) if at in self._counts else None

    def pack(self) -> bytes:
        columns = []
        for at, counts in self._counts.items():
            columns += [pl.Series(f"v{at}", list(counts), pl.String), pl.Series(f"f{at}", list(counts.values()))]
        return as_arrow(columns)


def read_tally(packed: PackedColumns, column: Column) -> dict[str | None, int] | None:
    if f"v{column.position}" not in packed:
        return None
    return dict(zip(packed[f"v{column.position}"].to_list(), packed[f"f{column.position}"].to_list(), strict=True))
