"""The stored form of some rows: four sets of packed columns, with every cell kept as it was typed.

Names below are for column 3.

- `texts` has `row`, which counts data rows from 1; `line`, if the file has lines; and the cells, `t3`, unless
  another set has them. If `row` or `line` just counts up, `codes` has its first and last in its place.
- `codes` has the cells if they repeat: the distinct values, `v3`, and each cell's position among them, `c3`.
- `numbers` has `n3` if all the cells are plain numbers, to spare every job from parsing them. With `d3`, they are
  stored as whole numbers, to be divided by it. With `k3`, they were read with a decimal comma.
- `spellings` has `t3` for such a column, unless it is in `codes`. It is seldom read. In its place can be only
  the cells `s3`, at the positions `p3`. Any other is spelt as the first one with the same number is.

Schema 0001 stored every set as Parquet, with no `d3` or `k3`, and with repeating cells as an Enum in `texts`.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial, reduce
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from smallarea.tables.readers import numbers
from smallarea.tables.readers.batches import LINE
from smallarea.tables.readers.codes import Codes, factorise, joined
from smallarea.tables.readers.numbers import Reading
from smallarea.tables.readers.packing import PackedColumns, as_arrow, as_parquet
from smallarea.tables.readers.table import Cell, Column, Joined
from smallarea.tables.readers.tallies import Tallies

COLUMN_SETS = {"texts": as_parquet, "codes": as_arrow, "numbers": as_arrow, "spellings": as_parquet}
DIVISORS = (1, 10, 100, 1_000, 10_000, 100_000, 1_000_000)
WIDEST_RANGE = 4
"""Of the rows. Numbers that span more seldom repeat. It is part of the format."""
WHOLE_TYPES = (np.int8, np.int16, np.int32)


def write_chunk(
    path: Path,
    texts: Sequence[pl.Series],
    readings: Iterable[Reading | None],
    repeats: Sequence[Codes | None],
    first_row: int,
    lines: pl.Series | None,
    tallies: Tallies,
) -> dict[str, Path]:
    """Gives each set's file, and adds the cells to `tallies`."""
    rows = pl.int_range(first_row, first_row + len(texts[0]), eager=True).rename("row")
    positions = np.arange(len(rows))
    column_sets: dict[str, list[pl.Series]] = {name: [] for name in COLUMN_SETS}
    for places in [rows] if lines is None else [rows, lines.cast(pl.Int64)]:
        counts_up = not places.null_count() and (np.diff(places.to_numpy()) == 1).all()
        column_sets["codes" if counts_up else "texts"].append(places.gather([0, -1]) if counts_up else places)
    for at, (text, reading, codes) in enumerate(zip(texts, readings, repeats, strict=True)):
        column_sets["numbers"] += (stored := _number_columns(reading, at) if reading else [])
        if codes:
            position = pl.Series(f"c{at}", codes.position.astype(np.min_scalar_type(-len(codes.distinct))))
            column_sets["codes"] += [position, pl.Series(f"v{at}", codes.distinct, pl.String)]
        elif (first := _first_alike(stored[0]) if stored else None) is not None:
            digest = text.hash().to_numpy()
            differs = (digest != digest.take(first)) | (first == positions)
            told = pl.Series(np.flatnonzero(differs).astype(np.uint32))
            told = told.filter(text.gather(told).is_not_null()) if text.null_count() else told
            column_sets["spellings"] += [text.gather(told).rename(f"s{at}"), told.rename(f"p{at}")]
        else:
            column_sets["spellings" if reading else "texts"].append(text.rename(f"t{at}"))
        tallies.add(at, text, codes, first_row)
    files = {name: path.with_suffix(f".{name}") for name in COLUMN_SETS}
    for name, pack in COLUMN_SETS.items():
        files[name].write_bytes(pack(column_sets[name]))
    return files


def _number_columns(reading: Reading, at: int) -> list[pl.Series]:
    columns = [pl.Series(f"k{at}", [True])] if reading.decimal == "," else []
    values = reading.values.to_numpy()
    known = values[~np.isnan(values)] if reading.values.null_count() else values
    largest = max(known.max(initial=0), -known.min(initial=0))
    for divisor in (divisor for divisor in DIVISORS if largest < (2**31 - 1) / divisor):
        if _scaled(known[:100], divisor) is not None and (scaled := _scaled(known, divisor)) is not None:
            narrowest = next(kind for kind in WHOLE_TYPES if round(largest * divisor) <= np.iinfo(kind).max)
            whole = pl.Series(f"n{at}", scaled.astype(narrowest))
            if known is not values:
                whole = pl.Series(f"n{at}", np.rint(values * divisor), nan_to_null=True).cast(whole.dtype)
            return [whole, *columns, pl.Series(f"d{at}", [divisor])]
    return [reading.values.rename(f"n{at}"), *columns]


def _scaled(values: NDArray[Any], divisor: int) -> NDArray[Any] | None:
    """As whole numbers, if the division gives every value back, to the last bit."""
    scaled = values * divisor
    return scaled if (np.rint(scaled, out=scaled) / divisor == values).all() else None


def _first_alike(whole: pl.Series) -> Any:
    """Each row's first with the same number, or itself if it has none. None if the numbers are too many to table."""
    if not whole.dtype.is_integer():
        return None
    filled = whole.fill_null(strategy="min").fill_null(0) if whole.null_count() else whole
    values, rows = filled.to_numpy(), np.arange(len(whole))
    least, most = int(values.min()), int(values.max())
    if most - least > WIDEST_RANGE * len(rows):
        return None
    known = rows[whole.is_not_null().to_numpy()] if whole.null_count() else slice(None)
    key, first = np.subtract(values[known], least, dtype=np.intp), np.full(most - least + 1, len(rows))
    np.minimum.at(first, key, rows[known])
    rows[known] = first.take(key)
    return rows


class Chunk:
    def __init__(
        self,
        fetch: Callable[[str], bytes],
        texts: Sequence[Column] = (),
        numeric: Sequence[Column] = (),
        rows: NDArray[Any] | None = None,
    ) -> None:
        """`fetch` gives a set by name, and is called only for those that are needed. Only `rows` are read, if given."""
        stored = [part for column in texts for part in (column.parts if isinstance(column, Joined) else [column])]
        wanted = {f"{kind}{column.position}" for column in stored for kind in "tspcv"}
        wanted |= {f"{kind}{column.position}" for column in numeric for kind in "nd"}
        self._texts, self._codes, self._numbers, self._spellings = (
            PackedColumns(partial(fetch, name), wanted) for name in COLUMN_SETS
        )
        self._rows = rows

    def __len__(self) -> int:
        return self._stored_rows() if self._rows is None else len(self._rows)

    def text(self, column: Column) -> pl.Series:
        if isinstance(column, Joined) or f"c{column.position}" in self._codes:
            return self.codes(column).text()
        return self._chosen(self._typed(f"t{column.position}")).cast(pl.String)

    def codes(self, column: Column) -> Codes:
        at = column.position
        if isinstance(column, Joined):
            return self._joined(column)
        if f"c{at}" in self._codes:
            codes = Codes(self._codes[f"v{at}"].to_list(), self._codes[f"c{at}"].to_numpy().astype(np.intp))
        else:
            codes = factorise(self._typed(f"t{at}"))
        return codes if self._rows is None else codes.take(self._rows)

    def number(self, column: Column, out: NDArray[Any] | None = None) -> NDArray[Any]:
        """NaN where the cell is missing or unreadable."""
        if self._has_numbers(column):
            at = column.position
            divisor = self._numbers[f"d{at}"].item() if f"d{at}" in self._numbers else 1
            return np.asarray(np.divide(self._chosen(self._numbers[f"n{at}"]).to_numpy(), divisor, out, dtype=float))
        distinct, position = self.codes(column)
        values = numbers.parse(pl.Series(distinct, dtype=pl.String), "," if column.decimal == "," else ".")
        return np.append(values.to_numpy(), np.nan).take(position, out=out)

    def unreadable(self, column: Column, values: NDArray[Any]) -> NDArray[Any] | None:
        """Which cells are neither numbers nor missing, if any may be."""
        if self._has_numbers(column) or not (unread := np.isnan(values)).any():
            return None
        return np.asarray(unread & ~numbers.is_missing_mark(self.text(column)).to_numpy())

    def cells(self, column: Column, positions: Sequence[int]) -> list[Cell]:
        rows, lines, text = self._places("row"), self._places(LINE), self.text(column)
        return [Cell(row=rows[at], line=lines[at], text=text[at] or "") for at in positions]

    def _joined(self, column: Joined) -> Codes:
        """Only the rows show which combinations there are, so this also gives the column their labels."""
        parts = [self.codes(part) for part in column.parts]

        def spelt(labels: Sequence[Mapping[str, str]]) -> Codes:
            # Escaped, so that 'a/b' and 'c' are not 'a' and 'b/c'.
            texts = [
                Codes([own.get(text, text).strip().replace("/", "\\/") for text in codes.distinct], codes.position)
                for codes, own in zip(parts, labels, strict=True)
            ]
            return reduce(joined, texts)

        codes = spelt([{}] * len(parts))
        if any(part.labels for part in column.parts):
            named = spelt([part.labels for part in column.parts])
            column.labels.update(zip(codes.distinct, named.distinct, strict=True))
        distinct, position = factorise(pl.Series(codes.distinct, dtype=pl.String))
        return Codes(distinct, np.append(position, -1)[codes.position])

    def _counted(self, name: str) -> range | None:
        return range(self._codes[name][0], self._codes[name][1] + 1) if name in self._codes else None

    def _places(self, name: str) -> pl.Series:
        return self._chosen(pl.Series(counted) if (counted := self._counted(name)) else self._typed(name))

    def _stored_rows(self) -> int:
        at_hand = (cells for name, cells in (self._codes.decoded | self._numbers.decoded).items() if name[0] in "cn")
        return next(map(len, at_hand), None) or len(self._counted("row") or self._texts["row"])

    def _chosen(self, cells: pl.Series) -> pl.Series:
        return cells if self._rows is None else cells.gather(self._rows)

    def _has_numbers(self, column: Column) -> bool:
        at = column.position
        return f"n{at}" in self._numbers and column.decimal == ("," if f"k{at}" in self._numbers else ".")

    def _typed(self, name: str) -> pl.Series:
        for packed in (self._texts, self._spellings):
            if name in packed:
                return packed[name]
        if name != LINE and f"s{name[1:]}" in self._spellings:
            positions = self._spellings[f"p{name[1:]}"].drop_nulls()
            told = pl.repeat(None, self._stored_rows(), dtype=pl.String, eager=True)
            told = told.scatter(positions, self._spellings[f"s{name[1:]}"].head(len(positions)))
            return told.zip_with(told.is_not_null(), told[_first_alike(self._numbers[f"n{name[1:]}"])])
        return pl.repeat(None, self._stored_rows(), dtype=pl.String, eager=True)
