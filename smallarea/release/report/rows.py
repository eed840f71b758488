"""The rows of one series, as the charts and the templates read them."""

from typing import NamedTuple

import polars as pl

from smallarea.release.shapes import RANKS
from smallarea.spec.result import Quality, Rank


class Row(NamedTuple):
    area: str
    population_size: float | None
    sample_size: int | None
    estimate: float | None
    rmse: float | None
    cv: float | None
    lower: float | None
    upper: float | None
    direct: float | None
    direct_se: float | None
    quality: Quality | None
    disclosure_risk: bool
    rank_figures: Rank | None


def as_rows(table: pl.DataFrame) -> list[Row]:
    ranks = table.select(RANKS).rows() if "rank" in table.columns else [(None,)] * len(table)
    return [
        Row._make((*row, None if rank[0] is None else Rank(*rank)))
        for row, rank in zip(table.select(Row._fields[:-1]).iter_rows(), ranks, strict=True)
    ]
