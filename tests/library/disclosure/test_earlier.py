"""A result that an earlier release stored is whole, and withholds as much as it can tell to."""

from dataclasses import replace

import polars as pl
import pytest

import smallarea
from smallarea.release.disclosure.earlier import upgraded
from smallarea.release.estimates import as_frames
from smallarea.release.shapes import CHANGES, KEY_PREFIX, RANKS
from smallarea.spec.result import COLUMNS
from tests.support.surveys import Reader, printed, published_rows, survey


def as_stored_before(result):
    """As JSON columns, with nothing marked, and then opened."""

    def table(rows):
        columns = {name: rows[name].to_list() for name in COLUMNS}
        columns |= {"quality": ["release"] * len(rows), "disclosure_risk": [False] * len(rows)}
        for name, parts in (("change_figures", CHANGES), ("rank_figures", RANKS)):
            figures = rows.select(parts).rows() if parts[0] in rows.columns else [[None]] * len(rows)
            columns[name] = [None if own[0] is None else list(own) for own in figures]
        keys = rows.select(pl.selectors.starts_with(KEY_PREFIX))
        return columns | {own.name.removeprefix(KEY_PREFIX): own.to_list() for own in keys}

    now = result._estimates
    stored = {level: table(rows.collect()) for level, rows in now.levels.items()}
    return smallarea.Result(replace(now, levels=as_frames(upgraded(stored, now.spec))))


@pytest.mark.parametrize("seed", range(16))
def test_it_is_whole_and_gives_no_answer_away(seed):
    own, method = survey(seed, "distribution" if seed % 2 else "mean"), "kernel_mixed" if seed % 3 else "direct"
    result = own.estimate(method=method, uncertainty=False)
    opened = as_stored_before(result)
    for level in result.diagnostics["levels"]:
        assert opened.level(level).equals(result.level(level).with_columns(quality=pl.lit("release")))
    assert opened.ranks.equals(result.ranks)
    rows = published_rows(opened, blank_suppressed=True)
    assert Reader(own, rows, method == "direct").solvable() == (0, 0)
    assert printed(own, [str(rows)]) == []
    if "period" in own.fields["columns"]:
        assert opened.changes.equals(result.changes)
        blanked, keys = opened.blanked(), ["area", *result.estimates.columns[len(COLUMNS) :]]
        either = pl.col("estimate").is_null().any().over(set(keys) - {"period"})
        hidden = blanked.changes.join(blanked.estimates.filter(either), keys, "semi")
        assert hidden["change"].null_count() == len(hidden)


def test_with_nothing_at_risk_it_loses_nothing():
    own = survey(0)
    large = own.sample.filter(pl.len().over("area", "year", "kind") >= 8)
    opened = as_stored_before(replace(own, sample=large).estimate(uncertainty=False))
    assert published_rows(opened, blank_suppressed=True) == published_rows(opened)
