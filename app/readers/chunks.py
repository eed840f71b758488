"""The stored form of some rows: three Parquet pieces, with every cell kept as it was typed.

`texts` has `row`, which counts data rows from 1; `line`, if the file has lines; and `t3` for the text of column 3.
`numbers` has `n3` if all of that column's cells in the chunk are plain numbers, to spare every job from parsing them.
`spellings` has such a column's `t3` instead, unless it is a few repeated codes. It is large, and seldom read.
"""

import io
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from app.readers import numbers
from app.readers.table import LINE, Cell, Column

PIECES = ("texts", "numbers", "spellings")


def piece_path(chunk: Path, piece: str) -> Path:
    return chunk.with_suffix(f".{piece}")


def write_chunk(
    path: Path, texts: Sequence[pl.Series], quick: Sequence[pl.Series | None], first_row: int, lines: pl.Series | None
) -> None:
    rows = pl.int_range(first_row, first_row + len(texts[0]), eager=True).rename("row")
    # Parquet needs a column, so the other pieces open with one that takes no room.
    filler = pl.repeat(True, len(rows), eager=True).rename("present")
    pieces = {
        "texts": [rows, *([] if lines is None else [lines.cast(pl.Int64)])],
        "numbers": [filler],
        "spellings": [filler],
    }
    for position, (text, values) in enumerate(zip(texts, quick, strict=True)):
        stored = _compact(text, values).rename(f"t{position}")
        pieces["spellings" if values is not None and stored.dtype == pl.String else "texts"].append(stored)
        if values is not None:
            pieces["numbers"].append(values.rename(f"n{position}"))
    for piece, columns in pieces.items():
        packed = io.BytesIO()
        pl.DataFrame(columns).write_parquet(packed, compression="zstd", compression_level=1, statistics=False)
        piece_path(path, piece).write_bytes(packed.getbuffer())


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
    position = text.to_physical().to_numpy()
    position = np.nan_to_num(position, nan=-1) if text.null_count() else position
    return text.dtype.categories.to_list(), position.astype(np.int32)


class _Piece:
    def __init__(self, parquet: bytes, wanted: set[str]) -> None:
        """Decodes the `wanted` columns together, and any other when it is asked for."""
        self._parquet, self.names = parquet, set(pl.read_parquet_schema(parquet))
        self._columns = {column.name: column for column in self._read(wanted & self.names)}

    def __getitem__(self, name: str) -> pl.Series:
        return self._columns[name] if name in self._columns else self._read({name})[0]

    def _read(self, names: set[str]) -> list[pl.Series]:
        return pl.read_parquet(self._parquet, columns=sorted(names)).get_columns() if names else []


class Chunk:
    def __init__(
        self, fetch: Callable[[str], bytes], texts: Sequence[Column] = (), numeric: Sequence[Column] = ()
    ) -> None:
        """`fetch` gives a piece by name, and is called only for those that are needed."""
        wanted = {"row", *(f"t{column.position}" for column in texts), *(f"n{column.position}" for column in numeric)}
        self._piece = cache(lambda piece: _Piece(fetch(piece), wanted))

    def __len__(self) -> int:
        return len(self._get("row"))

    def text(self, column: Column) -> pl.Series:
        return self.codes(column).cast(pl.String)

    def codes(self, column: Column) -> pl.Series:
        """The text as it is stored, for `factorise`."""
        return self._get(f"t{column.position}")

    def number(self, column: Column) -> pl.Series:
        """Null where the cell is missing or unreadable."""
        if self._has_numbers(column):
            return self._piece("numbers")[f"n{column.position}"]
        source = self.text(column)
        distinct = source.drop_nulls().unique()
        values = numbers.parse(distinct, "," if column.decimal == "," else ".")
        return source.replace_strict(distinct, values, default=None, return_dtype=pl.Float64).cast(pl.Float64)

    def unreadable(self, column: Column, values: pl.Series) -> pl.Series | None:
        """Which cells are neither numbers nor missing, if any may be."""
        if self._has_numbers(column) or not values.null_count():
            return None
        return values.is_null() & ~numbers.is_missing_mark(self.text(column))

    def cells(self, column: Column, positions: Sequence[int]) -> list[Cell]:
        rows, lines, text = self._get("row"), self._get(LINE), self.text(column)
        return [Cell(row=rows[at], line=lines[at], text=text[at] or "") for at in positions]

    def _has_numbers(self, column: Column) -> bool:
        return column.decimal == "." and f"n{column.position}" in self._piece("numbers").names

    def _get(self, name: str) -> pl.Series:
        for piece in ("texts", "spellings"):
            if name in self._piece(piece).names:
                return self._piece(piece)[name]
        return pl.repeat(None, len(self), dtype=pl.String, eager=True)
