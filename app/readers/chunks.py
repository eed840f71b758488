"""The stored form of some rows: Parquet, with every cell kept as it was typed.

`t3` is the text of column 3, as strings or as a dictionary of them. `n3` is its numbers, if all in the chunk
are plain, to spare every job from parsing them.
`row` counts data rows from 1, and `line` is the line in the file, if it has lines.
"""

import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import polars as pl
from numpy.typing import NDArray

from app.readers import numbers
from app.readers.table import LINE, Cell, Column


def write_chunk(
    path: Path, texts: Sequence[pl.Series], quick: Sequence[pl.Series | None], first_row: int, lines: pl.Series | None
) -> None:
    rows = pl.int_range(first_row, first_row + len(texts[0]), eager=True).rename("row")
    columns = [rows, *([] if lines is None else [lines.cast(pl.Int64)])]
    columns += [
        _compact(text, values).rename(f"t{position}")
        for position, (text, values) in enumerate(zip(texts, quick, strict=True))
    ]
    columns += [values.rename(f"n{position}") for position, values in enumerate(quick) if values is not None]
    packed = io.BytesIO()
    pl.DataFrame(columns).write_parquet(packed, compression="zstd", compression_level=1, statistics=False)
    path.write_bytes(packed.getbuffer())


def _compact(text: pl.Series, values: pl.Series | None) -> pl.Series:
    """Repeated codes as a dictionary, so that a job looks up each once and not in every row."""
    if len(text) < 10_000 or (values is not None and (values.head(100) % 1 != 0).any()):
        return text
    distinct = text.drop_nulls().unique()
    return text.cast(pl.Enum(distinct)) if 0 < len(distinct) <= len(text) // 4 else text


def factorise(text: pl.Series) -> tuple[list[str], NDArray[Any]]:
    """The distinct texts, and each cell's position among them; −1 for a missing cell."""
    if not isinstance(text.dtype, pl.Enum):
        text = text.cast(pl.String)
        text = text.cast(pl.Enum(text.drop_nulls().unique().sort()))
    assert isinstance(text.dtype, pl.Enum)
    return text.dtype.categories.to_list(), text.to_physical().cast(pl.Int32).fill_null(-1).to_numpy()


class Chunk:
    def __init__(self, parquet: bytes, texts: Sequence[Column] = (), numeric: Sequence[Column] = ()) -> None:
        """Decodes the columns that will be asked for."""
        self._parquet, self._stored = parquet, set(pl.read_parquet_schema(parquet))
        wanted = {f"t{column.position}" for column in texts} | {self._number_source(column) for column in numeric}
        self._frame = pl.read_parquet(parquet, columns=sorted(wanted & self._stored) or ["row"])

    def __len__(self) -> int:
        return len(self._frame)

    def text(self, column: Column) -> pl.Series:
        return self.codes(column).cast(pl.String)

    def codes(self, column: Column) -> pl.Series:
        """The text as it is stored, for `factorise`."""
        return self._get(f"t{column.position}")

    def number(self, column: Column) -> pl.Series:
        """Null where the cell is missing or unreadable."""
        if (name := self._number_source(column)).startswith("n"):
            return self._get(name)
        source = self.text(column)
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
