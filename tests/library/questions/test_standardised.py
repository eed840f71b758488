import polars as pl
import pytest
from numpy.testing import assert_allclose

import smallarea
from benchmarks.questions import STANDARD
from tests.support.questions import COLUMNS, POPULATION, SAMPLE, estimate, refused, warnings
from tests.support.results import LibraryResult

BY_AGE = {"target": "mean", "standardise": {"by": "age", "to": STANDARD}}


@pytest.fixture(scope="module")
def result():
    return estimate(**BY_AGE)


def test_the_direct_estimate_and_its_error_are_those_of_svystandardize(result):
    """From R's survey 4.1.1."""
    rows = result.select(adjustment="standardised").estimates
    means = [9.97542239699, 11.24294191687, 12.01334849777, 10.36003517030, 11.31293789334, 12.07886621105]
    errors = [0.108071331018, 0.330343742807, 0.467067308755, 0.241679930903, 0.203671074651, 0.156708722094]
    assert_allclose(rows["direct"], means, rtol=1e-10)
    assert_allclose(rows["direct_se"], errors, rtol=1e-10)


def test_both_figures_are_sums_of_a_job_by_subgroups(result):
    cells = estimate(target="mean", by=["age"])
    assert result.select(adjustment="crude").estimates.drop("adjustment").equals(cells.select(by="none").estimates)
    weighted = (pl.col("estimate") * pl.col("age").replace_strict(STANDARD)).sum()
    rows = result.select(adjustment="standardised").estimates
    assert_allclose(rows["estimate"], cells.estimates.group_by("area", maintain_order=True).agg(weighted)["estimate"])
    assert rows["total"].is_null().all()
    assert result.estimates.columns[-2:] == ["quality", "adjustment"]
    assert "young 50.0%" in LibraryResult(result).report()


def test_at_its_own_mix_the_whole_population_is_unchanged():
    whole = estimate(target="mean", standardise={"by": "age", "to": "population"}).level("total")
    assert_allclose(whole["estimate", "rmse"].row(0), whole["estimate", "rmse"].row(1))


def test_other_subgroups_are_standardised_apart_and_benchmarked_crude():
    found = estimate(**BY_AGE, by=["sex"], benchmark={"by": "region"})
    assert found.estimates.columns[-2:] == ["sex", "adjustment"]
    assert (len(found.estimates), len(found.select(by="none").estimates)) == (24, 12)
    regions = found.select(adjustment="crude").level("region")
    assert_allclose(regions["estimate"], regions["direct"])
    assert len(found.ranks) == 24
    assert b"ADJUSTMENT" in LibraryResult(found).file("a.sdmx.csv")


def test_an_area_without_a_subgroup_has_no_figure_and_a_lone_respondent_no_direct_one():
    old, area = pl.col("age") == "old", pl.col("area")
    sample = SAMPLE.filter(~(old & (area == 0)), ~(old & (area == 1)) | (old.cum_sum().over("area") == 1))
    found = smallarea.estimate(sample, POPULATION.filter(~(old & (area == 0))), columns=COLUMNS, **BY_AGE)
    assert "'0'" in warnings(found)["standardised_undefined"]
    own, public = (view.select(adjustment="standardised").estimates for view in (found, found.blanked()))
    assert own["estimate"].is_null().to_list() == [True] + [False] * 5
    assert (own["direct"][1] is not None, public["direct"][1], public["estimate"][1] is not None) == (True, None, True)


@pytest.mark.parametrize("shares", [{"young": 1, "old": 1}, STANDARD | {"ancient": 0.1}])
def test_a_standard_names_every_subgroup(shares):
    with refused("invalid_standard.*'middle'"):
        estimate(target="mean", standardise={"by": "age", "to": shares})
