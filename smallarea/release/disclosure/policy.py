"""The one gate between a stored result and its reader. A column that is not listed here does not get through."""

from collections.abc import Sequence
from enum import Enum, auto
from functools import reduce

import polars as pl

from smallarea.core.domains import FINEST, WHOLE
from smallarea.release.disclosure.findings import discreet
from smallarea.release.estimates import Estimates
from smallarea.release.published import Published
from smallarea.release.shapes import CHANCES, CHANGES, DRAWS, KEY_PREFIX, PARTS, RANKS, UNADJUSTED, Selection
from smallarea.spec.result import DENOMINATOR

OPEN = ("area", "series", "population_size", "sample_size")
"""With the keys. They come from the population and the sample's design, and not from any answer."""
OF_ROW = ("estimate", "rmse", "cv", "lower", "upper", "total", DENOMINATOR, UNADJUSTED, CHANCES, *RANKS)
OF_SAMPLE = ("direct", "direct_se")
OF_FINEST = (DRAWS, *PARTS)
"""These can be undone to the sample's figure. They add up too, and have no complements of their own."""


class Withholding(Enum):
    NOTHING = auto()  # for the agency's own eyes
    CONFIDENTIAL = auto()  # whatever could give a respondent away
    SUPPRESSED = auto()  # and the figures that are too imprecise


def publish(
    estimates: Estimates, withholding: Withholding, selections: Sequence[Selection] = (), draws: bool = False
) -> Published:
    """The `draws` are large, so they come only if asked for."""
    diagnostics, hidden_totals = estimates.diagnostics, []
    stored = {level: rows if draws else rows.drop(DRAWS, strict=False) for level, rows in estimates.levels.items()}
    if withholding is not Withholding.NOTHING:
        whole = stored[WHOLE].collect()
        hidden_totals = whole.filter(_row_hidden(withholding))["series"].to_list()
        diagnostics = discreet(diagnostics, estimates.spec, whole)
    levels = {
        level: _shown(rows, level, withholding, diagnostics.codes.get(level, {}), hidden_totals)
        for level, rows in stored.items()
    }
    everything = Published(
        estimates.spec, levels, diagnostics, estimates.places, estimates.record, withholding is not Withholding.NOTHING
    )
    return reduce(Published.select, selections, everything)


def _row_hidden(withholding: Withholding) -> pl.Expr:
    return pl.col("confidential") | (pl.col("quality").eq_missing("suppress") & (withholding is Withholding.SUPPRESSED))


def _shown(
    rows: pl.LazyFrame, level: str, withholding: Withholding, codes: dict[str, str], hidden_totals: list[int]
) -> pl.LazyFrame:
    stored, hidden = rows.collect_schema().names(), _row_hidden(withholding)
    before = "before_suppressed" if withholding is Withholding.SUPPRESSED else "before_confidential"
    guards = dict.fromkeys(OF_ROW, hidden) | dict.fromkeys(OF_SAMPLE, hidden | pl.col("direct_discloses"))
    sums = pl.any_horizontal(
        level != FINEST, *(pl.col(name).is_null() for name in stored if name.startswith(KEY_PREFIX))
    )
    guards |= dict.fromkeys(OF_FINEST, guards["direct"] | sums)
    guards |= dict.fromkeys(CHANGES, hidden | pl.col(before))
    figures = {name: pl.col(name) for name in guards if name in stored}
    grades = {name: pl.col(name) for name in ("quality", "disclosure_risk", "disclosure_complement")}
    if withholding is not Withholding.NOTHING:
        figures |= _closed_ranks(hidden, hidden_totals) if "rank" in stored else {}
        figures = {name: pl.when(~guards[name]).then(figure) for name, figure in figures.items()}
        # To know that a large area is a risk, and not a complement, would say that it is unanimous or dominated.
        grades |= {"disclosure_risk": pl.col("confidential"), "disclosure_complement": pl.lit(False)}
        grades["quality"] = pl.when("confidential").then(pl.lit("suppress")).otherwise("quality")
    return rows.select(
        *OPEN,
        *(name for name in stored if name.startswith(KEY_PREFIX)),
        *[pl.col("change").is_not_null().alias("has_change")] * ("change" in stored),
        code=pl.col("area").replace(codes) if codes else pl.col("area"),
        **grades,
        **figures,
    )


def _closed_ranks(hidden: pl.Expr, hidden_totals: list[int]) -> dict[str, pl.Expr]:
    """Among the rows that are left, since a gap would place a withheld figure between two others."""
    gaps = pl.col("rank").filter(hidden).drop_nulls().sort()
    rank, lower, upper = (
        pl.col(name) - gaps.search_sorted(pl.col(name), "right" if name == "rank_upper" else "left").over("series")
        for name in RANKS[:3]
    )
    # The chance of exceeding a withheld total would bracket it.
    chance = pl.when(~pl.col("series").is_in(hidden_totals)).then("probability_above_total")
    return dict(zip(RANKS, (rank, lower.clip(1, rank), upper.clip(rank), chance), strict=True))
