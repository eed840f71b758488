"""The linear models' coefficients and their errors, against emdi's values and literal computations."""

import json
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

from smallarea import estimate
from tests.support.studies import first_rows, fit_method, small_frame
from tests.support.tables import OUTCOMES, SHARED, TABLES, needs_shared

LINEAR = {"logistic": True, "logistic_mixed": True, "melr": True, "linear_mixed": False, "ebp": False}


def made_up(binary, weighted=False, clustered=False, areas=10):
    """A study, and its columns as R codes them."""
    frame, random = small_frame(binary=binary, areas=areas), np.random.default_rng(3)
    frame.numeric = frame.numeric * [10, 0.01] + [50, -1]
    rows = first_rows(frame, 30)
    cluster = np.arange(len(rows)) // 5 if clustered else None
    weight = random.uniform(1, 4, len(rows)) if weighted else None
    study = frame.study(rows, weight, cluster, cluster % 3 if clustered else None)
    sample = study.sample
    return study, np.column_stack([np.ones(len(rows)), sample.numeric, sample.categories == [1, 2]])


def reported(method, study):
    summary = fit_method(method, study, {"transformation": "none"} if method == "ebp" else None).summary
    figures = np.array([[item.estimate, item.standard_error] for item in summary.coefficients], float)
    return summary, *figures.T


def logit(x, y, weight):
    """β, the inverse of the information, and each row's score."""
    beta = np.zeros(x.shape[1])
    for _ in range(30):
        p = expit(x @ beta)
        inverse, scores = np.linalg.inv((x.T * weight * p * (1 - p)) @ x), x * (weight * (y - p))[:, None]
        beta += inverse @ scores.sum(axis=0)
    return beta, inverse, scores


@pytest.mark.parametrize("method", ["logistic", "melr"])
@pytest.mark.parametrize(("weighted", "clustered"), [(False, False), (True, False), (True, True)])
def test_a_logit_has_the_usual_errors_or_the_designs(method, weighted, clustered):
    study, x = made_up(True, weighted, clustered)
    if method == "melr":
        x = np.column_stack([x[:, 1:], np.eye(9)[study.sample.area]])
    beta, covariance, scores = logit(x, study.sample.y, study.fit_weight)
    if weighted:
        totals = np.array([np.bincount(study.sample.cluster, column) for column in scores.T]).T
        strata = [totals[study.design.cluster_stratum == code] for code in set(study.design.cluster_stratum)]
        covariance = covariance @ sum(len(rows) * np.cov(rows.T) for rows in strata) @ covariance
    summary, estimates, errors = reported(method, study)
    assert summary.coefficient_errors == ("design" if weighted else "model")
    assert_allclose([estimates, errors], np.array([beta, np.sqrt(np.diag(covariance))])[:, : len(errors)], rtol=1e-4)


@pytest.mark.parametrize("method", ["linear_mixed", "ebp"])
@pytest.mark.parametrize("weighted", [False, True])
def test_a_nested_error_model_has_the_errors_of_its_weighted_least_squares(method, weighted):
    study, x = made_up(False, weighted)
    summary, estimates, errors = reported(method, study)
    same = study.sample.area[:, None] == study.sample.area
    weight = study.fit_weight if method == "linear_mixed" else study.sample.weight
    own = 1 / weight if method == "linear_mixed" else (same @ weight**2) / (same @ weight) / weight
    true, working = (summary.area_sd**2 * same + summary.unit_sd**2 * np.diag(d) for d in (np.ones(len(x)), own))
    left = np.linalg.solve(working, x).T
    if method == "ebp":
        left = left * (own * weight)
    gain = np.linalg.solve(left @ x, left)
    assert_allclose([estimates, errors], [gain @ study.sample.y, np.sqrt(np.diag(gain @ true @ gain.T))], rtol=1e-6)


def test_a_mixed_logit_has_the_errors_of_its_equations():
    study, x = made_up(True)
    summary, estimates, errors = reported("logistic_mixed", study)
    p = fit_method("logistic_mixed", study).predict(study.sample)
    assert_allclose(np.ptp((np.log(p / (1 - p)) - x @ estimates).reshape(9, 30), axis=1), 0, atol=1e-9)
    v = summary.area_sd**2 * (study.sample.area[:, None] == study.sample.area) + np.diag(1 / (p * (1 - p)))
    assert_allclose(errors, np.sqrt(np.diag(np.linalg.inv(x.T @ np.linalg.solve(v, x)))), rtol=5e-3)


@pytest.mark.parametrize("method", LINEAR)
def test_what_the_data_do_not_determine_is_null(method):
    study, _ = made_up(LINEAR[method])
    _, *wanted = reported(method, study)

    def widened(units):
        return replace(units, numeric=np.column_stack([units.numeric, 3 * units.numeric[:, 1], 0 * units.area + 5]))

    units = widened(study.population.chunks[0]())
    population = replace(study.population, chunks=[lambda: units])
    wide = replace(study, sample=widened(study.sample), population=population, numeric_names=["x0", "x1", "x2", "x3"])
    summary, *found = reported(method, wide)
    assert [item.name for item in summary.coefficients if item.estimate is None] == ["x1", "x2", "x3"]
    assert_allclose(np.array(found)[:, ~np.isnan(found[0])], np.delete(wanted, -3, axis=1), rtol=1e-3)


@pytest.mark.parametrize("method", [*LINEAR, "fay_herriot"])
def test_categories_are_named_with_their_reference(method):
    target = "proportion" if LINEAR.get(method) else "mean"
    fit = TABLES.estimate({"outcome": OUTCOMES[target]}, method=method, target=target, uncertainty=False).diagnostics
    names = [item["name"] for item in fit["fit"]["coefficients"]]
    assert names == ["intercept"] * (method != "melr") + ["age", "tenure: rent (against own)"]


def test_fixed_area_effects_absorb_a_covariate_of_areas():
    tables = TABLES.but(areas=pl.col("lon").alias("height"))
    fit = tables.estimate({"covariates": ["age", "height"]}, method="melr", uncertainty=False).diagnostics["fit"]
    assert {item["name"]: item["estimate"] is None for item in fit["coefficients"]} == {"age": False, "height": True}


@needs_shared
@pytest.mark.parametrize("run", ["log", "log_weighted", "box_cox"])
def test_ebps_are_emdis(run):
    peer, folder = json.loads((SHARED / f"reference/peers/ebp/{run}.json").read_text()), SHARED / "data/austria"
    columns = {"area": "district", "outcome": "eqIncome", "covariates": peer["arguments"]["covariates"].split(",")}
    fit = estimate(
        folder / "eusilcA_smp.csv",
        folder / "eusilcA_pop.csv",
        columns=columns | {"weight": "weight" if run == "log_weighted" else None},
        target="mean",
        method={"name": "ebp", "transformation": run.removesuffix("_weighted")},
        uncertainty=False,
    ).diagnostics["fit"]
    found = {item["name"]: item["estimate"] for item in fit["coefficients"]}
    # R's reference is the first category in the alphabet, and ours the commonest.
    female = found.pop("gender: female (against male)")
    found |= {"(Intercept)": found.pop("intercept") + female, "gendermale": -female}
    assert found == pytest.approx(peer["beta_weighted"] or peer["beta"], rel=2e-3 if run == "box_cox" else 1e-4)
