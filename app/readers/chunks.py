"""The stored form of some rows: Parquet, with every cell kept as it was typed.

`t3` is the text of column 3. `n3` is its numbers, if all in the chunk are plain, to spare every job
from parsing them. `row` counts data rows from 1, and `line` is the line in the file, if it has lines.
"""

import io
from collections.abc import Sequence
from pathlib import Path

import polars as pl

from app.readers import numbers
from app.readers.table import LINE, Cell, Column


def write_chunk(
    path: Path, texts: Sequence[pl.Series], quick: Sequence[pl.Series | None], first_row: int, lines: pl.Series | None
) -> None:
    rows = pl.int_range(first_row, first_row + len(texts[0]), eager=True).rename("row")
    columns = [rows, *([] if lines is None else [lines.cast(pl.Int64)])]
    columns += [text.rename(f"t{position}") for position, text in enumerate(texts)]
    columns += [values.rename(f"n{position}") for position, values in enumerate(quick) if values is not None]
    packed = io.BytesIO()
    pl.DataFrame(columns).write_parquet(packed, compression="zstd", compression_level=1, statistics=False)
    path.write_bytes(packed.getbuffer())


class Chunk:
    def __init__(self, parquet: bytes, texts: Sequence[Column] = (), numeric: Sequence[Column] = ()) -> None:
        """Decodes the columns that will be asked for."""
        self._parquet, self._stored = parquet, set(pl.read_parquet_schema(parquet))
        wanted = {f"t{column.position}" for column in texts} | {self._number_source(column) for column in numeric}
        self._frame = pl.read_parquet(parquet, columns=sorted(wanted & self._stored) or ["row"])

    def __len__(self) -> int:
        return len(self._frame)

    def text(self, column: Column) -> pl.Series:
        return self._get(f"t{column.position}")

    def number(self, column: Column) -> pl.Series:
        """Null where the cell is missing or unreadable."""
        source = self._get(self._number_source(column))
        if source.dtype != pl.String:
            return source
        distinct = source.drop_nulls().unique()
        values = numbers.parse(distinct, "," if column.decimal == "," else ".")
        return source.replace_strict(distinct, values, default=None, return_dtype=pl.Float64).cast(pl.Float64)

    def unreadable(self, column: Column, values: pl.Series) -> pl.Series | None:
        """Which cells are neither numbers nor missing, if any may be."""
        if self._number_source(column).startswith("n") or not values.null_count():
            return None
        return values.is_null() & ~numbers.is_missing_mark(self.text(column))

    def cells(self, column: Column, positions: Sequence[int]) -> list[Cell]:
        rows, lines, text = self._get("row"), self._get(LINE), self.text(column)
        return [Cell(row=rows[at], line=lines[at], text=text[at] or "") for at in positions]

    def _number_source(self, column: Column) -> str:
        quick = f"n{column.position}"
        return quick if column.decimal == "." and quick in self._stored else f"t{column.position}"

    def _get(self, name: str) -> pl.Series:
        if name not in self._stored:
            return pl.repeat(None, len(self), dtype=pl.String, eager=True)
        return (
            self._frame[name]
            if name in self._frame.columns
            else pl.read_parquet(self._parquet, columns=[name]).to_series()
        )
