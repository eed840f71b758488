"""What each format's reader gives: a table's cells as text, some rows at a time."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import polars as pl

from smallarea.tables.readers.table import Detected

LINE = "line"
"""The column of a batch that holds each row's line in a text file, or its row in a sheet."""

BORDERS = "(borders of the features)"
"""The column that says which of a GeoJSON file's polygons touch. It is stored, but not listed."""

CELLS_PER_BATCH = 1_000_000


@dataclass
class Table:
    """A file being read. A batch has a text column for each name, in order, and may end with LINE."""

    names: list[str]
    batches: Iterator[pl.DataFrame]
    detected: Detected
    labels: dict[str, dict[str, str]] = field(default_factory=dict)


def as_text(values: pl.Series) -> pl.Series:
    """Typed cells as the shortest text that reads back the same; a whole number has no decimal point."""
    if values.dtype.is_float():
        return values.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
    if values.dtype.is_nested() or values.dtype in (pl.Object, pl.Binary) or isinstance(values.dtype, pl.Duration):
        return pl.Series(values.name, [None if value is None else str(value) for value in values.to_list()], pl.String)
    return values.cast(pl.String)


def text_batch(columns: list[pl.Series]) -> pl.DataFrame:
    return pl.DataFrame([as_text(values).rename(str(position)) for position, values in enumerate(columns)])
