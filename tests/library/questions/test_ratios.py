import io
import json

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import smallarea
from benchmarks.questions import unemployment
from tests.support.questions import POPULATION, SAMPLE, edited, estimate, refused, warnings
from tests.support.results import LibraryResult

RATIO = {"target": "ratio", "columns": {"denominator": "z"}}
JOBLESS = unemployment(0, areas=10)


@pytest.fixture(scope="module")
def result():
    return estimate(**RATIO, groups=["region"], keep_draws=200)


def test_the_direct_estimate_and_its_error_are_those_of_svyratio(result):
    """From R's survey 4.1.1."""
    ratios = [3.41290665939, 3.68402225379, 3.95723085309, 3.47471472905, 3.73511659436, 4.08799857719, 3.72732907699]
    errors = [0.0107172712792, 0.0519539631249, 0.0589691057963, 0.0321926346151, 0.0290539843909, 0.0890765685279]
    rows = pl.concat([result.estimates, result.level("total")])
    assert_allclose(rows["direct"], ratios, rtol=1e-10)
    assert_allclose(rows["direct_se"], [*errors, 0.0571645514559], rtol=1e-10)


def test_both_totals_add_up_and_their_quotient_is_the_estimate(result):
    areas, regions = result.estimates, result.level("region")
    for name in ("total", "denominator_total"):
        assert_allclose(regions[name], areas[name].to_numpy().reshape(2, 3).sum(axis=1))
    for rows in (areas, regions):
        assert_allclose(rows["total"] / rows["denominator_total"], rows["estimate"])
    assert_allclose(regions["denominator_total"].sum(), POPULATION["z"].sum(), rtol=0.05)
    assert areas["population_size"].to_list() == [600] * 6
    assert areas["sample_size"].to_list() == SAMPLE.group_by("area").len().sort("area")["len"].to_list()


def test_every_file_has_the_ratio(result):
    view = LibraryResult(result)
    assert list(view.csv()[0])[8:11] == ["total", "denominator_total", "direct"]
    assert "Ratio of y to z" in view.report()
    assert pl.read_excel(io.BytesIO(view.file("a.xlsx")))["denominator_total"].len() == 6
    assert "denominator" in json.dumps(result.blanked().diagnostics["fit"])


def test_those_not_asked_are_outside_the_total():
    asked = JOBLESS.estimate()
    assert "outcome_missing" not in warnings(asked)
    assert asked.level("total")["total"].item() == pytest.approx(JOBLESS.units["y"].sum(), rel=0.2)
    plain = JOBLESS.but({"denominator": None}, target="proportion").estimate()
    assert "columns.denominator" in warnings(plain)["outcome_missing"]
    assert "was everyone asked?" in LibraryResult(plain).report()


def test_yes_and_no_count_as_one_and_nought():
    words = edited(JOBLESS, "sample", pl.col("y", "z").replace_strict({0: "No", 1: "Yes"}, return_dtype=pl.String))
    assert words.estimate().estimates.equals(JOBLESS.estimate().estimates)


def test_a_row_without_its_outcome_still_counts_in_the_denominator():
    silent = edited(JOBLESS, "sample", pl.when(pl.int_range(pl.len()) % 3 > 0).then("y")).estimate()
    assert_allclose(silent.estimates["denominator_total"], JOBLESS.estimate().estimates["denominator_total"], rtol=1e-6)
    assert "have a denominator" in warnings(silent)["outcome_missing"]


def test_an_area_counted_in_full_is_exact_or_has_no_ratio_and_is_withheld():
    few = pl.DataFrame({"area": [6] * 4 + [7] * 4, "z": [1.0, 3, 0, 2] + [0] * 4, "y": [2.0, 5, 0, 2] + [0] * 4})
    few = SAMPLE.head(8).with_columns(*few, block=pl.lit(99, int), w=pl.lit(1, int))
    columns = {"area": "area", "outcome": "y", "denominator": "z", "weight": "w"}
    found = smallarea.estimate(pl.concat([SAMPLE, few]), pl.concat([POPULATION, few]), columns=columns, target="ratio")
    rows = found.estimates.select("estimate", "rmse", "denominator_total").rows()[6:]
    assert rows == [(pytest.approx(1.5), 0, 6), (None, None, 0)]
    assert "'7'" in warnings(found)["indicator_undefined"]
    assert found.blanked().estimates[6:].select("estimate", "total", "denominator_total").null_count().row(0) == (
        2,
        2,
        2,
    )


def test_a_ratio_is_benchmarked_to_a_published_total():
    table = pl.DataFrame({"region": [0, 1], "total": [19000.0, 21000.0]})
    assert_allclose(estimate(**RATIO, benchmark={"table": table}).level("region")["total"], table["total"])


def test_a_groups_draws_are_weighted_by_each_draws_denominators(result):
    areas, whole = (result.draws_at(level)["value"].to_numpy().reshape(-1, 200) for level in ("area", "total"))
    fixed = np.average(areas, axis=0, weights=result.estimates["denominator_total"])
    assert np.corrcoef(fixed, whole[0])[0, 1] > 0.9
    assert np.abs(fixed - whole[0]).max() > 1e-4


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ((-pl.col("z")), "invalid_denominator.*negative"),
        (pl.col("y") + 1, "invalid_denominator.*not 0 where the denominator is"),
        (pl.lit(2).alias("z"), "invalid_denominator.*is 2 in every row"),
        ((2 * pl.col("z")).alias("y"), "constant_outcome"),
    ],
)
def test_bad_denominators_are_refused(change, words):
    with refused(words):
        estimate(**RATIO, sample=SAMPLE.with_columns(change))


def test_codes_that_are_added_up_are_warned_of():
    assert "codes_as_amounts" in warnings(estimate(**RATIO, sample=SAMPLE.with_columns(z=1 + (pl.col("z") > 2))))
