import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import smallarea
from benchmarks.questions import STANDARD, deaths, standardised
from tests.support.questions import edited, refused, warnings
from tests.support.results import LibraryResult
from tests.support.tables import in_row

CASE = deaths(0, areas=40)
TABLE = CASE.tables["areas"]


@pytest.fixture(scope="module")
def result():
    return CASE.estimate()


def test_direct_rates_are_poissons_and_no_event_is_ordinary(result):
    rows, none = result.estimates, TABLE["y"] == 0
    assert_allclose(rows["direct"], 1e5 * TABLE["y"] / TABLE["years"])
    assert_allclose(rows["direct_se"].fill_null(0), 1e5 * TABLE["y"].sqrt() / TABLE["years"])
    assert rows["population_size"].to_list() == TABLE["years"].to_list()
    assert none.any()
    assert (rows.filter(none)["lower"] > 0).all()
    assert rows["total"].sum() == pytest.approx(TABLE["y"].sum(), rel=0.03)
    assert not warnings(result)
    assert "Rate of y per 100,000 years" in LibraryResult(result).report()


def test_the_direct_method_has_garwoods_intervals():
    rows, events = CASE.but(method="direct").estimate().estimates, TABLE["y"].to_numpy()
    assert_allclose(rows["upper"] * TABLE["years"] / 1e5, stats.chi2.ppf(0.975, 2 * events + 2) / 2)
    assert_allclose(rows["lower"] * TABLE["years"] / 1e5, np.nan_to_num(stats.chi2.ppf(0.025, 2 * events) / 2))


def test_expected_counts_give_the_same_rates_as_a_standardised_ratio(result):
    overall = TABLE["y"].sum() / TABLE["years"].sum()
    ratios = edited(CASE, "areas", pl.col("years") * overall).but(per=None).estimate().estimates
    for name in ("estimate", "rmse"):
        assert_allclose(ratios[name] * overall * 1e5, result.estimates[name], rtol=1e-4)


def test_neighbours_periods_and_subgroups_combine_and_add_up():
    case = deaths(1, areas=20, periods=3, ages=3, rate=2e-3).but(benchmark={"to": "direct"})
    pairs = pl.DataFrame({"from": range(19), "to": range(1, 20)})
    found = smallarea.estimate(**case.tables, neighbours=pairs, **case.request())
    parts = found.estimates.group_by("area", "period", maintain_order=True).agg(pl.sum("total"))
    assert_allclose(parts["total"], found.select(by="none").estimates["total"])
    assert_allclose(found.level("total")["estimate"], found.level("total")["direct"])
    assert len(found.changes) == 20 * 2 * 3
    terms = {block["name"] for block in found.diagnostics["fit"]["blocks"]}
    assert {"spatial:neighbours", "category:age", "category:period", "area:shared"} <= terms
    assert "By age" in LibraryResult(found).report()


def test_a_standardised_direct_rate_has_the_usual_variance():
    case = standardised(deaths)(0, areas=20, ages=3, rate=5e-3)
    share, rate = pl.col("age").replace_strict(STANDARD), 1e5 * pl.col("y") / pl.col("years")
    variance = (share**2 * rate * 1e5 / pl.col("years")).sum()
    wanted = (
        case.tables["areas"].group_by("area").agg(direct=(share * rate).sum(), direct_se=variance.sqrt()).sort("area")
    )
    assert_allclose(
        case.estimate().select(adjustment="standardised").estimates["direct", "direct_se"], wanted.drop("area")
    )


def test_one_or_two_events_are_not_shown_or_left_to_subtraction(result):
    hidden = TABLE.filter(result.blanked().estimates["direct"].is_null())
    assert set(TABLE.filter(pl.col("y").is_between(1, 2))["area"]) <= set(hidden["area"])
    shown = result.blanked().level("region").drop_nulls("direct")["area"].cast(int)
    assert (hidden.filter(pl.col("region").is_in(shown.implode())).group_by("region").agg(pl.sum("y"))["y"] > 2).all()


def test_person_years_as_a_count_and_a_sample_size_lead_to_the_exposure():
    table = TABLE.with_columns(pl.col("y") / pl.col("years"))
    found = smallarea.estimate(
        areas=table, columns={"area": "area", "outcome": "y", "count": "years", "sample_size": "years"}
    )
    assert "columns.exposure" in warnings(found)["areas_enumerated"]
    assert "Review before publishing" in LibraryResult(found).report()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (pl.col("y") / 7, "invalid_events.*multiply"),
        (in_row(1, "y", -1), "invalid_events"),
        (pl.when(pl.col("y") < 5).then("years").otherwise(0), "invalid_exposure.*rows that have events"),
        (in_row(1, "years", None), "invalid_exposure"),
        (pl.lit(0).alias("y"), "constant_outcome"),
    ],
)
def test_bad_counts_are_refused(change, words):
    with refused(words):
        edited(CASE, "areas", change).estimate()
