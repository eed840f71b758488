"""A job's whole result, confidential figures included. Formats get it only through `disclosure.policy`."""

import io
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import polars as pl

from smallarea.core.diagnostics import Diagnostics
from smallarea.core.domains import WHOLE
from smallarea.release.shapes import KEY_PREFIX, RANKS, Columns, Places
from smallarea.spec.job import Spec

WHOLE_NUMBERS = ("sample_size", *RANKS[:3])
ROWS_PER_PIECE, VALUES_PER_PIECE = 50_000, 1_250_000
"""About 5 MB, which is as much of a result as the API process holds at once."""


@dataclass(frozen=True)
class Estimates:
    spec: Spec
    levels: Mapping[str, pl.LazyFrame]  # as `as_frames` makes them; only those at hand, but always WHOLE
    diagnostics: Diagnostics
    places: Places | None
    record: Mapping[str, str]  # what identifies this run, such as when it finished


def as_frames(levels: Mapping[str, Columns]) -> dict[str, pl.LazyFrame]:
    """With null for what is not finite, and a column `series`: the whole population's row with the same keys."""
    frames = {level: _frame(columns) for level, columns in levels.items()}
    if not (keys := [name for name in frames[WHOLE].columns if name.startswith(KEY_PREFIX)]):
        return {level: frame.with_columns(series=pl.lit(0, pl.UInt32)).lazy() for level, frame in frames.items()}
    series = frames[WHOLE].select(keys).with_row_index("series")
    return {
        level: frame.join(series, keys, "left", nulls_equal=True, maintain_order="left").lazy()
        for level, frame in frames.items()
    }


def packed(rows: pl.LazyFrame) -> Iterator[bytes]:
    """A level's rows as they are stored: in order, each piece a Parquet file."""
    table = rows.collect()
    width = sum(kind.size if isinstance(kind, pl.Array) else 0 for kind in table.dtypes)
    for some in table.iter_slices(min(ROWS_PER_PIECE, VALUES_PER_PIECE // max(width, 1))):
        some.write_parquet(piece := io.BytesIO(), compression="lz4")
        yield piece.getvalue()


def _frame(columns: Columns) -> pl.DataFrame:
    frame = pl.DataFrame(
        pl.Series(name, values.tolist(), pl.String) if values.dtype == object else pl.Series(name, values)
        for name, values in columns.items()
    )
    numbers, size = pl.col(pl.Float64), pl.col("population_size")
    return frame.with_columns(pl.when(numbers.is_finite()).then(numbers)).with_columns(
        # A sum of counts is whole but for rounding.
        pl.when((size - size.round()).abs() < 1e-6).then(size.round()).otherwise(size),
        *(pl.col(name).round().cast(pl.Int64) for name in WHOLE_NUMBERS if name in columns),
    )
