"""Panels, and periods that overlap."""

import polars as pl
import pytest
from numpy.testing import assert_allclose

from benchmarks.sources import overlapping, panel
from smallarea import ProblemError
from smallarea.core.remarks import Remarks
from smallarea.tables.geography.periods import timeline
from tests.support.results import LibraryResult
from tests.support.sources import changed

PANEL = panel(0, areas=12, periods=3)
UNNAMED = PANEL.but({"unit": None}, method="direct", uncertainty=False)
SAMPLE = PANEL.tables["sample"]


def warnings(case):
    return {warning["code"]: warning["message"] for warning in case.estimate().diagnostics["warnings"]}


def test_a_panel_is_known_by_its_id_or_by_its_covariates():
    assert "the same 'id'" in warnings(UNNAMED)["panel_not_named"]
    larger = panel(0).but({"unit": None}, method="direct", uncertainty=False)
    without_id = changed(larger, sample=larger.tables["sample"].drop("id"))
    assert "the same covariates" in warnings(without_id)["panel_not_named"]
    assert "panel_not_named" not in warnings(UNNAMED.but({"unit": "id"}))


def test_fresh_samples_whose_row_numbers_start_again_are_no_panel():
    fresh = PANEL.units.sample(fraction=1, shuffle=True, seed=0).group_by("area", "period").head(24)
    numbered = fresh.with_columns(id=pl.int_range(pl.len()).over("area", "period"))
    assert "panel_not_named" not in warnings(changed(UNNAMED, sample=numbered))


def test_the_same_answers_again_say_nothing_new():
    first = SAMPLE.filter(period=2020)
    copies = pl.concat(first.with_columns(period=year) for year in (2020, 2021, 2022))
    once, again = (changed(PANEL, sample=sample).estimate() for sample in (first, copies))
    sizes = [result.diagnostics["fit"]["effective_sample_size"] for result in (once, again)]
    assert sizes[1] == pytest.approx(sizes[0], rel=0.02)
    assert again.estimates["rmse"].mean() == pytest.approx(once.estimates["rmse"].mean(), rel=0.15)


def test_ids_may_start_again_in_each_area():
    local = changed(PANEL, sample=SAMPLE.with_columns(pl.col("id") % 600))
    assert_allclose(local.estimate().estimates["estimate"], PANEL.estimate().estimates["estimate"])


def test_a_households_persons_are_one_cluster():
    case = panel(0, areas=12, periods=3, household=3)
    design = case.but(method="direct").estimate().diagnostics["design"]
    assert design["clusters"] == case.tables["sample"].select("id", "period").n_unique()


@pytest.mark.parametrize(
    ("columns", "words"), [({"period": None}, "needs columns.period"), ({"unit": "area"}, "no unit's id")]
)
def test_a_unit_that_cannot_be_one_is_refused(columns, words):
    with pytest.raises(ProblemError, match=words):
        PANEL.but(columns).estimate()


def test_a_missing_id_is_refused_by_row():
    with pytest.raises(ProblemError, match=r"'id'.* is missing in some rows"):
        changed(PANEL, sample=SAMPLE.with_columns(pl.col("id").shift())).estimate()


@pytest.mark.parametrize(
    ("names", "shared"),
    [
        (["2010-2014", "2011-2015"], 4),
        (["2010-14", "2013-17"], 2),
        (["2019/20", "2020/21"], 0),
        (["2010-2015", "2015-2020"], 0),
        (["2010-2014", "2015-2019"], 0),
    ],
)
def test_spans_overlap_if_they_share_more_than_their_ends(names, shared):
    years = timeline(names, {}, remarks := Remarks()).years
    assert (0 if years is None else years.all(axis=0).sum()) == shared
    assert len(remarks.warnings) == bool(shared)


def test_fay_herriot_is_judged_by_the_draws_where_periods_overlap():
    case = overlapping(0, areas=30).but(method="fay_herriot")
    result = case.estimate()
    rows = result.estimates.join(case.truth(), on=["area", "period"])
    assert rows.select(pl.col("truth").is_between("lower", "upper").mean()).item() > 0.88
    assert "the method&#39;s own" not in (report := LibraryResult(result).report())
    assert "share their sample" in report
