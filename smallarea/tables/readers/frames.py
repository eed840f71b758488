"""Typed tables: Parquet files, and polars and pandas frames."""

from typing import Any

import numpy as np
import polars as pl

from smallarea.tables.readers.batches import CELLS_PER_BATCH, Table, as_text, text_batch
from smallarea.tables.readers.table import Detected


def read(frame: pl.LazyFrame, kind: str) -> Table:
    names = frame.collect_schema().names()
    rows, step = frame.select(pl.len()).collect().item(), _batch_rows(names)
    batches = (text_batch(frame.slice(start, step).collect().get_columns()) for start in range(0, rows, step))
    return Table(names, batches, Detected(format=kind))


def read_pandas(frame: Any) -> Table:
    """A named index counts as a column. polars's own conversion needs pyarrow, and refuses a column of mixed types."""
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    names = [str(name) for name in frame.columns]
    step = _batch_rows(names)
    batches = (
        text_batch([_from_pandas(frame.iloc[start : start + step, at]) for at in range(len(names))])
        for start in range(0, len(frame), step)
    )
    return Table(names, batches, Detected(format="pandas"))


def _batch_rows(names: list[str]) -> int:
    return max(2 * CELLS_PER_BATCH // max(len(names), 1), 1)


def _from_pandas(column: Any) -> pl.Series:
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
        return pl.Series(column.to_numpy())
    position, distinct = column.factorize()
    texts = [
        as_text(pl.Series([cell]))[0] if isinstance(cell, float | bool) else str(cell) for cell in distinct.tolist()
    ]
    return pl.Series([None, *texts], dtype=pl.String).gather(position + 1)
