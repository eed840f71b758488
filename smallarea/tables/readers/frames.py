"""Typed tables: Parquet files, and polars and pandas frames."""

import base64
import json
import os
import re
from contextlib import suppress
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from smallarea.tables.readers import geoframes
from smallarea.tables.readers.batches import CELLS_PER_BATCH, OFFSET, OpenFile, as_text, text_batch
from smallarea.tables.readers.decoding import known_encoding
from smallarea.tables.readers.table import Detected, Limits


def read_parquet(path: Path, encoding: str | None, limits: Limits) -> OpenFile:
    """`encoding` is that of any text stored as bytes."""
    metadata = pl.read_parquet_metadata(path)
    schema = base64.b64decode(metadata.get("ARROW:schema", ""))
    if re.search(OFFSET.encode(), schema):
        # polars panics on a zone such as +05:30, and has no other switch for that.
        os.environ.setdefault("POLARS_IGNORE_TIMEZONE_PARSE_ERROR", "1")
    frame = pl.scan_parquet(path, glob=False, hive_partitioning=False)
    table = read(frame, "parquet", known_encoding(encoding or "utf-8"))
    # Categories that are numbers are stored as plain ones, and only pandas's own entry tells.
    with suppress(KeyError, TypeError, ValueError, RecursionError):
        described = json.loads(metadata["pandas"])["columns"]
        table.categorical |= {column["field_name"] for column in described if column["pandas_type"] == "categorical"}
    return geoframes.of_parquet(table, frame, metadata["geo"], limits) if "geo" in metadata else table


def run_once(query: pl.LazyFrame, path: Path) -> pl.LazyFrame:
    """Each run of a query may order its rows differently. They go to a file, since they need not fit in memory."""
    if pl.Object in query.collect_schema().dtypes():
        return query.collect().lazy()
    query.sink_parquet(path, compression="lz4", statistics=False)
    return pl.scan_parquet(path, glob=False, hive_partitioning=False)


def read(frame: pl.LazyFrame, kind: str, encoding: str = "utf-8") -> OpenFile:
    """The frame is read in slices, so its rows must have a fixed order."""
    schema, worded = frame.collect_schema(), set[int]()
    names, categorical = schema.names(), {name for name in schema if isinstance(schema[name], pl.Categorical | pl.Enum)}
    rows, step = frame.select(pl.len()).collect().item(), _batch_rows(names)
    batches = (
        text_batch(frame.slice(start, step).collect().get_columns(), worded, encoding) for start in range(0, rows, step)
    )
    return OpenFile(names, batches, Detected(format=kind), worded=worded, categorical=categorical)


def read_pandas(frame: Any, limits: Limits) -> OpenFile:
    """A named index counts as a column. polars's own conversion needs pyarrow, and refuses a column of mixed types."""
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    names = [str(name) for name in frame.columns]
    step, worded = _batch_rows(names), set[int]()
    batches = (
        text_batch([_from_pandas(frame.iloc[start : start + step, at]) for at in range(len(names))], worded)
        for start in range(0, len(frame), step)
    )
    categorical = {name for name, kind in zip(names, frame.dtypes, strict=True) if kind.name == "category"}
    table = OpenFile(names, batches, Detected(format="pandas"), worded=worded, categorical=categorical)
    return geoframes.of_pandas(table, frame, limits)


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
