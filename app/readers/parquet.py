"""Parquet files."""

from pathlib import Path

import polars as pl

from app.readers.batches import CELLS_PER_BATCH, Table, text_batch
from app.readers.table import Detected


def read(path: Path) -> Table:
    scan = pl.scan_parquet(path, glob=False, hive_partitioning=False)
    names = scan.collect_schema().names()
    rows, step = scan.select(pl.len()).collect().item(), max(2 * CELLS_PER_BATCH // max(len(names), 1), 1)
    batches = (text_batch(scan.slice(start, step).collect().get_columns()) for start in range(0, rows, step))
    return Table(names, batches, Detected(format="parquet"))
