"""Areas that are finer than the sample names."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

from benchmarks.sources import finer
from smallarea import ProblemError
from tests.support.results import LibraryResult
from tests.support.sources import changed

CASE, INCOMES = finer(0, areas=72), finer(0, "income", areas=72)
AREAS = pl.DataFrame({"area": range(72)}).with_columns(
    lon=pl.col("area") % 9 * 1.0,
    lat=pl.col("area") // 9 * 1.0,
    coast=pl.col("area") // 6 % 2,
    ward=(pl.col("area") + 3) // 6,
)
IN_YEARS = changed(CASE, sample=CASE.tables["sample"].with_columns(year=2020 + pl.int_range(pl.len()) // 2 % 3))
JOBS = {
    "a proportion": CASE,
    "a skewed mean": INCOMES,
    "a share under a line": INCOMES.but(target="proportion", below=1.0),
    "indicators by subgroup": INCOMES.but(target="distribution", indicators=["mean", "gini"], by=["sex"]),
    "subgroups and periods": IN_YEARS.but({"period": "year"}, by=["sex"]),
    "categories": changed(CASE, sample=CASE.tables["sample"].with_columns(pl.col("y") + (pl.col("x") > 1))).but(
        target="categories"
    ),
    "a map and crossing groups": changed(CASE, areas=AREAS).but(
        {"longitude": "lon", "latitude": "lat", "covariates": ["x", "coast"]}, groups=["county", "ward"]
    ),
    "a benchmark": CASE.but(benchmark={"by": "county"}),
    "another method": CASE.but(method="logistic_mixed", predictor="bias_adjusted", compare=["logistic"]),
}


@pytest.mark.parametrize("job", JOBS)
def test_areas_have_no_direct_estimate_and_add_up_to_the_samples_own(job, tmp_path):
    result = JOBS[job].estimate()
    areas, counties = result.estimates, result.level("county")
    assert areas["direct"].is_null().all()
    assert (areas["sample_size"] == 0).all()
    assert (areas["rmse"] > 0).all()
    assert counties["direct"].is_not_null().all()
    keys = ["area", *areas.columns[areas.columns.index("quality") + 1 :]]
    added = areas.with_columns((pl.col("area").cast(int) // 6).cast(str)).group_by(keys).agg(parts=pl.sum("total"))
    both = counties.join(added, on=keys).drop_nulls("total")
    assert_allclose(both["parts"], both["total"])
    assert any("names only 'county'" in text for text in result.diagnostics["design"]["assumptions"])
    assert tmp_path / "report.html" in result.save(tmp_path, blank_suppressed=True)


def test_the_samples_own_areas_are_nearly_as_in_a_job_of_theirs():
    counties, alone = CASE.estimate(), CASE.but({"area": "county", "sample_area": None}, groups=["state"]).estimate()
    for column in ("direct", "direct_se", "sample_size"):
        assert_allclose(counties.level("county")[column], alone.estimates[column])
    assert_allclose(counties.level("county")["estimate"], alone.estimates["estimate"], atol=0.01)
    assert counties.diagnostics["loocv"]["score"] == pytest.approx(alone.diagnostics["loocv"]["score"])
    assert "names only county" in LibraryResult(counties).report()


def test_neither_the_seed_nor_the_errors_move_an_estimate():
    usual = INCOMES.estimate().estimates["estimate"]
    for fields in ({"seed": 3}, {"uncertainty": False}):
        assert_allclose(INCOMES.but(**fields).estimate().estimates["estimate"], usual)


def test_a_withheld_county_takes_its_areas_and_the_groups_that_cut_it():
    sample = INCOMES.tables["sample"]
    thin = pl.concat([sample.filter(pl.col("county") != 2), sample.filter(county=2).head(1)])
    case = changed(INCOMES, sample=thin, areas=AREAS).but(
        groups=["county", "ward"], release_rule={"protect_estimates": True}
    )
    result = case.estimate().blanked()

    def blank(level):
        return set(result.level(level).filter(pl.col("estimate").is_null())["area"].cast(int))

    assert 2 in blank("county")
    assert {area for area in range(72) if area // 6 in blank("county")} <= blank("area")
    assert {2, 3} <= blank("ward")
    assert len(blank("area")) < 36


@pytest.mark.parametrize(
    ("case", "code", "words"),
    [
        (CASE.but(groups=[]), "invalid_request", "list that in 'groups'"),
        (CASE.but(method="direct"), "method_unsuitable", "own area"),
        (CASE.but(population_includes_sample=False), "invalid_request", "must include the sample"),
        (changed(CASE, areas=AREAS).but({"covariates": ["lon"]}), "covariate_within_sample_area", "'lon' differs"),
        (changed(CASE, areas=AREAS).but(benchmark={"by": "ward"}), "benchmark_unsuitable", "cuts across"),
        (
            changed(CASE, sample=CASE.tables["sample"].with_columns(pl.col("county") + 1)),
            "area_not_in_population",
            "'12'",
        ),
        (
            changed(CASE, sample=pl.concat([CASE.tables["sample"]] * 16)),
            "sample_exceeds_population",
            "960 sampled but 900",
        ),
    ],
)
def test_what_cannot_be_done_is_refused_by_name(case, code, words):
    with pytest.raises(ProblemError, match=words) as refusal:
        case.estimate()
    assert refusal.value.code == code


def test_a_subgroup_may_be_missing_from_some_of_a_countys_areas():
    population = CASE.tables["population"].filter((pl.col("area") % 6 > 0) | (pl.col("sex") == "f"))
    rows = changed(CASE, population=population).but(by=["sex"]).estimate().estimates
    assert len(rows) == 72 + 60
    assert np.isfinite(rows["rmse"].to_numpy()).all()
