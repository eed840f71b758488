import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from smallarea.core import study
from tests.support.questions import SAMPLE, estimate, refused, warnings
from tests.support.results import LibraryResult

ANSWERS = SAMPLE.with_columns(
    high=pl.col("y") > 12,
    large=pl.when(pl.int_range(pl.len()) % 40 > 0).then(pl.col("z") > 3),
    same=pl.col("y") > 12,
    never=0,
)
NAMES = ["high", "never", "large", "same"]


@pytest.fixture(scope="module")
def result():
    return estimate({"outcome": NAMES}, ANSWERS, by=["sex"], keep_draws=300)


@pytest.mark.parametrize("name", ["high", "large"])
def test_an_outcome_has_the_figures_of_a_job_of_its_own(result, name):
    alone, own = estimate({"outcome": name}, ANSWERS, by=["sex"]), result.select(outcome=name)
    for level in ("area", "total"):
        assert_frame_equal(own.level(level).drop("outcome"), alone.level(level), rel_tol=1e-9, abs_tol=1e-9)
    assert own.ranks.drop("outcome").equals(alone.ranks)
    assert result.diagnostics["outcomes"][name]["loocv"] == alone.diagnostics["loocv"]


@pytest.mark.parametrize("names", [["high", "same"], ["large", "high"]])
def test_so_it_has_on_a_census(monkeypatch, names):
    monkeypatch.setattr(study, "CENSUS_ROWS", 1)
    both = estimate({"outcome": names}, ANSWERS)
    for name in names:
        own, alone = both.select(outcome=name).estimates.drop("outcome"), estimate({"outcome": name}, ANSWERS).estimates
        assert_frame_equal(own, alone, rel_tol=1e-9, abs_tol=1e-9)


def test_one_that_cannot_be_fitted_fails_alone(result):
    assert result.estimates["area", "outcome"].rows()[:6:2] == [("0", "high"), ("0", "large"), ("0", "same")]
    assert result.diagnostics["failed_outcomes"]["never"]["code"] == "constant_outcome"
    assert "'never'" in warnings(result)["outcome_failed"]
    assert warnings(result)["rows_left_out"].startswith("For 'large': ")
    assert "is '0'" not in result.blanked().diagnostics["failed_outcomes"]["never"]["message"]


def test_the_report_has_all_or_one(result):
    report = LibraryResult(result).report()
    assert "1 outcome could not be fitted" in report
    assert all(f">{name}, all subgroups" in report for name in ("high", "large", "same"))
    assert "<h1>Proportion with large, by" in LibraryResult(result.select(outcome="large")).report()


def test_outcomes_draws_do_not_move_as_one(result):
    one, twin = (result.select(outcome=name).draws["value"].to_numpy()[:300] for name in ("high", "same"))
    assert np.array_equal(np.sort(one), np.sort(twin))
    assert abs(np.corrcoef(one, twin)[0, 1]) < 0.25


@pytest.mark.parametrize(
    ("fields", "keys"),
    [
        ({"target": "categories"}, ["category", "outcome"]),
        ({"target": "mean", "standardise": {"by": "age"}}, ["outcome", "adjustment"]),
        ({"target": "distribution", "line": {"share_of_median": 0.6}}, ["indicator", "outcome"]),
    ],
)
def test_other_keys_come_first(fields, keys):
    names = ["age", "sex"] if "category" in keys else ["y", "z"]
    found = estimate({"outcome": names}, **fields)
    assert found.estimates.columns[-2:] == keys
    assert "Overview" in LibraryResult(found).report()


@pytest.mark.parametrize(
    ("names", "words"),
    [(["high", "hihg"], "unknown_column.*'high'"), (["never", "y"], "constant_outcome"), (["high"] * 2, "twice")],
)
def test_a_faulty_list_is_refused(names, words):
    with refused(words):
        estimate({"outcome": names}, ANSWERS)


def test_a_subgroup_may_still_be_called_outcome():
    names = {"sex": "outcome"}
    found = estimate(target="mean", by=["outcome"], rename={"sample": names, "population": names})
    assert "outcome: f" in LibraryResult(found).report()
