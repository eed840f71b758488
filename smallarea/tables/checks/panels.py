"""Warn where the periods' samples look like the same units, and no column says so."""

from collections.abc import Iterator
from itertools import islice

import numpy as np
import polars as pl

from smallarea.core.arrays import TINY
from smallarea.core.problems import quote
from smallarea.core.remarks import Remarks
from smallarea.tables.binding.finder import Bound
from smallarea.tables.binding.units import Binding
from smallarea.tables.source import Source

BEYOND_CHANCE = 5.0
"""Standard errors. Many columns may be tried, and clusters make rows less than independent."""
LEAST_SHARE = 0.1
"""Of the rows, that recur in the next period. Fewer would hardly change an error."""
MOST_COLUMNS = 20
"""That are tried as ids, in the file's order."""


def check_panel(binding: Binding, source: Source, rows: pl.DataFrame, remarks: Remarks) -> bool:
    """Whether it looks like one. `rows` has each row's `area`, `period` and `y`, and then its own covariates."""
    usable = (pl.col("area") >= 0) & (pl.col("period") >= 0) & pl.col("y").is_not_nan()
    sign = None
    for bound in islice(
        unused_columns(binding, source, LEAST_SHARE * source.description.rows / rows["period"].n_unique()), MOST_COLUMNS
    ):
        if _outcomes_follow(rows.select("area", "period", "y", id=source.text(bound)).filter(usable).drop_nulls()):
            sign = f"rows with the same {quote(bound.column.name)} answer alike from one period to the next"
            break
    if sign is None and rows.width > 3 and _covariates_recur(rows.filter(usable).drop("y")):
        sign = "an area's rows have the same covariates from one period to the next, more often than by chance"
    if sign:
        remarks.warn(
            "panel_not_named",
            f"The sample looks like a panel: {sign}. Name the person's or household's id in columns.unit. Until then, "
            "errors of figures are too narrow, and those of changes too wide.",
        )
    return sign is not None


def unused_columns(binding: Binding, source: Source, fewest: float) -> Iterator[Bound]:
    """Of the sample, with at least so many values."""
    used = [binding.area["sample"], binding.outcome, binding.weight, binding.cluster, *binding.replicate_weights]
    used += [binding.denominator, binding.line]
    taken = [bound.column for bound in (*used, *(item.sample for item in binding.covariates)) if bound]
    for column in source.description.columns:
        distinct = column.distinct or len(column.values or []) or source.description.rows
        if column not in taken and distinct >= fewest:
            yield Bound("sample", column)


def _outcomes_follow(rows: pl.DataFrame) -> bool:
    """Row numbers that start again in each period recur too, but with unrelated outcomes."""
    centred = rows.with_columns(pl.col("y") - pl.col("y").mean().over("area", "period"))
    units = centred.group_by("area", "period", "id").agg(pl.col("y").sum())
    matched = units.join(units.with_columns(pl.col("period") + 1), on=["area", "period", "id"])
    products = (matched["y"] * matched["y_right"]).to_numpy()
    beyond = products.sum() > BEYOND_CHANCE * np.sqrt(products @ products)
    return bool(beyond and len(matched) >= LEAST_SHARE * len(units))


def _covariates_recur(rows: pl.DataFrame) -> bool:
    """Fresh samples make two rows of an area alike as often between periods as within one."""
    keys = ["area", "period"]
    rows = rows.select(*keys, like=pl.struct(pl.exclude(keys)).rank("dense"))
    cells = rows.group_by(*keys, "like").agg(n=pl.len().cast(float))
    areas = cells.group_by(keys).agg(pl.sum("n"), alike=(pl.col("n") * (pl.col("n") - 1)).sum())

    def with_next(table: pl.DataFrame, on: list[str]) -> pl.DataFrame:
        return table.join(table.with_columns(pl.col("period") + 1), on=on)

    across = with_next(cells, [*keys, "like"]).group_by(keys).agg(found=(pl.col("n") * pl.col("n_right")).sum())
    both = (
        with_next(areas, keys)
        .join(across, on=keys, how="left")
        .fill_null(0)
        .filter(pl.max_horizontal("n", "n_right") > 1)
    )
    one, other, alike, alike_too, found = both.select("n", "n_right", "alike", "alike_right", "found").to_numpy().T
    excess = found - one * other * (alike + alike_too) / np.maximum(one * (one - 1) + other * (other - 1), TINY)
    return bool(excess.sum() > max(BEYOND_CHANCE * np.sqrt(excess @ excess), LEAST_SHARE * one.sum()))
