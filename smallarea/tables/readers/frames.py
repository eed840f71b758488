"""Typed tables: Parquet files, and polars and pandas frames."""

import base64
import os
import re
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from smallarea.tables.readers.batches import CELLS_PER_BATCH, OFFSET, OpenFile, as_text, text_batch
from smallarea.tables.readers.decoding import known_encoding
from smallarea.tables.readers.table import Detected


def read_parquet(path: Path, encoding: str | None) -> OpenFile:
    """`encoding` is that of any text stored as bytes."""
    schema = base64.b64decode(pl.read_parquet_metadata(path).get("ARROW:schema", ""))
    if re.search(OFFSET.encode(), schema):
        # polars panics on a zone such as +05:30, and has no other switch for that.
        os.environ.setdefault("POLARS_IGNORE_TIMEZONE_PARSE_ERROR", "1")
    frame = pl.scan_parquet(path, glob=False, hive_partitioning=False)
    return read(frame, "parquet", known_encoding(encoding or "utf-8"))


def read(frame: pl.LazyFrame, kind: str, encoding: str = "utf-8") -> OpenFile:
    names, worded = frame.collect_schema().names(), set[int]()
    rows, step = frame.select(pl.len()).collect().item(), _batch_rows(names)
    batches = (
        text_batch(frame.slice(start, step).collect().get_columns(), worded, encoding) for start in range(0, rows, step)
    )
    return OpenFile(names, batches, Detected(format=kind), worded=worded)


def read_pandas(frame: Any) -> OpenFile:
    """A named index counts as a column. polars's own conversion needs pyarrow, and refuses a column of mixed types."""
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    names = [str(name) for name in frame.columns]
    step, worded = _batch_rows(names), set[int]()
    batches = (
        text_batch([_from_pandas(frame.iloc[start : start + step, at]) for at in range(len(names))], worded)
        for start in range(0, len(frame), step)
    )
    return OpenFile(names, batches, Detected(format="pandas"), worded=worded)


def _batch_rows(names: list[str]) -> int:
    return max(2 * CELLS_PER_BATCH // max(len(names), 1), 1)


def _from_pandas(column: Any) -> pl.Series:
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
        return pl.Series(column.to_numpy())
    position, distinct = column.factorize()
    plain = np.asarray(distinct)
    cells = plain.tolist() if plain.dtype == object else distinct.tolist()
    if plain.dtype.kind in "iuf" or all(type(cell) in (int, float) for cell in cells):
        known = pl.Series(plain if plain.dtype != object else cells, strict=False)
    else:
        typed = float | bool | bytes | Decimal
        known = pl.Series([as_text(pl.Series([cell]))[0] if isinstance(cell, typed) else str(cell) for cell in cells])
    return known.clear(1).append(known).gather(position + 1)
