"""A population table that has aged, or is a sample."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal

from benchmarks.sources import aged, sampled
from smallarea import ProblemError
from smallarea.models.kernel_mixed.census import layer
from tests.support.results import LibraryResult
from tests.support.sources import changed

COVARIATES = {"covariates": ["x", "sex"]}


def test_a_layer_is_the_dense_normal_posterior(monkeypatch):
    monkeypatch.setattr(layer, "WIDER", 1.0)
    random, parent = np.random.default_rng(0), np.repeat([0, 1, 2], [6, 5, 1])
    measured, variance, known = random.normal(0, 0.4, 12), random.uniform(0.02, 0.1, 12), random.uniform(0, 0.02, 12)
    found = layer.Layer(layer.Nodes(measured, 1 / variance, known), parent, np.ones((12, 1)), df=1e14)
    taus, same = np.append(0, layer.SCALES), parent[:, None] == parent
    slab = layer.SCALES * np.exp(-layer.SCALES / layer.TYPICAL)
    likelihood = [
        multivariate_normal(cov=1e5 * same + np.diag(variance + known + tau**2)).pdf(measured) for tau in taus
    ]
    chance = np.append(1, slab / slab.sum()) * likelihood
    chance /= chance.sum()
    assert found.chance_of_drift == pytest.approx(1 - chance[0], abs=1e-4)
    reliance = 1 - variance / (variance + known + taus[:, None] ** 2)
    deviations = found.deviations(np.zeros(3))
    assert_allclose(deviations.mean, chance @ reliance * measured, atol=1e-3)
    assert_allclose(
        deviations.variance + deviations.mean**2, chance @ (reliance * variance + (reliance * measured) ** 2), atol=1e-3
    )


def test_the_diagnostics_name_the_stale_covariate():
    result = LibraryResult(aged(0).but(COVARIATES).estimate())
    census = result.diagnostics["census"]
    assert census["chance"] > 0.99 > census["covariates"]["sex"]["chance"]
    assert census["drift_sd"] == pytest.approx(0.35 / 1.17, rel=0.3)
    assert census["shift"] == pytest.approx(0.175 / 1.17, abs=0.1)
    assert "most in 'x':" in result.warnings["census_aged"]
    assert "It is beyond doubt in x." in result.report()
    assert result.result.blanked().diagnostics["census"]["chance"] == pytest.approx(census["chance"], abs=1e-3)


def test_a_current_census_loses_next_to_nothing(monkeypatch):
    case = aged(0, drift=0).but(COVARIATES)
    result = LibraryResult(case.estimate())
    monkeypatch.setattr(layer, "CURRENT", 1 - 1e-15)
    trusting = LibraryResult(case.estimate())
    assert "census_aged" not in result.warnings
    assert np.abs(np.subtract(result.column(), trusting.column()) / trusting.column("rmse")).mean() < 0.1
    assert np.median(np.divide(result.column("rmse"), trusting.column("rmse"))) < 1.1


def test_an_unsampled_area_takes_the_common_drift_and_the_error_of_its_own():
    case = aged(1)
    rows = case.estimate().estimates.join(case.truth(), on="area").filter(pl.col("sample_size") == 0)
    assert (rows["rmse"] > 0.35).all()
    assert rows.select(pl.col("truth").is_between("lower", "upper").sum()).item() >= len(rows) - 1
    stale = case.but(method="linear_mixed", uncertainty=False).estimate().estimates.filter(pl.col("sample_size") == 0)
    assert (rows["estimate"].mean() - stale["estimate"].mean()) == pytest.approx(0.175, abs=0.1)


def test_a_sample_that_is_unlike_a_current_census_is_still_corrected_by_it():
    case = aged(0, drift=0)
    chosen = np.random.default_rng(0).random(len(case.units)) < 0.05 * np.exp(0.5 * case.units["x"].to_numpy())
    whole = changed(case, sample=case.units.filter(chosen)).estimate().level("total").row(0, named=True)
    truth = case.units["y"].mean()
    assert abs(whole["estimate"] - truth) < abs(whole["direct"] - truth) / 4


def test_another_method_is_told_that_only_its_errors_allow_for_it():
    result = LibraryResult(aged(0).but(method="linear_mixed").estimate())
    assert "this method's estimates do not" in result.warnings["census_aged"]


@pytest.mark.parametrize("kind", ["binary", "income"])
def test_estimates_do_not_depend_on_whether_errors_are_asked_for(kind):
    case = aged(0, kind=kind, areas=20)
    assert_allclose(*(case.but(uncertainty=wanted).estimate().estimates["estimate"] for wanted in (True, False)))


def test_a_subgroup_that_a_sampled_table_missed_is_estimated_from_the_survey():
    case = sampled(0, areas=12).but(by=["sex"])
    table = case.tables["population"].filter((pl.col("area") > 0) | (pl.col("sex") == "f"))
    row = changed(case, population=table).estimate().estimates.filter(area="0", sex="m").row(0, named=True)
    assert row["population_size"] > 10 * row["sample_size"] > 0
    assert row["rmse"] > 0.1


def test_a_sampled_table_adds_the_variance_of_its_own_mean(monkeypatch):
    """One row to an area is too few to see that error by. The covariate has a slope and a variance of 1."""
    monkeypatch.setattr(layer, "CURRENT", 1 - 1e-15)
    case = sampled(0, areas=200)
    case = changed(case, sample=case.tables["sample"].unique("area", maintain_order=True))
    named, counted = (
        (own.estimate().estimates["rmse"] ** 2).mean()
        for own in (case, case.but({"population_weight": None, "count": "w"}))
    )
    assert named - counted == pytest.approx(1 / 30, rel=0.4)


def test_weights_that_were_rescaled_are_warned_of():
    case = sampled(0, areas=12)
    result = LibraryResult(changed(case, population=case.tables["population"].with_columns(w=1.0)).estimate())
    assert "weights average 1" in result.warnings["population_differs_from_weights"]


def test_a_table_has_counts_or_weights():
    with pytest.raises(ProblemError, match="not both"):
        sampled(0, areas=12).but({"count": "w"}).estimate()
