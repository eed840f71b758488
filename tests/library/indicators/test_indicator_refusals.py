"""What the target `distribution` refuses, and what it leaves empty."""

import polars as pl
import pytest

from smallarea import ProblemError, estimate
from tests.support.tables import TABLES

COLUMNS = {"area": "area", "outcome": "income", "covariates": ["age", "tenure"]}
METHODS = ("kernel_mixed", "direct", "ebp")


def run(sample=TABLES.sample, **fields):
    return estimate(sample, TABLES.population, **{"columns": COLUMNS, "target": "distribution"} | fields)


def warnings(result, code):
    return [warning["message"] for warning in result.diagnostics["warnings"] if warning["code"] == code]


@pytest.mark.parametrize(
    ("fields", "code", "named"),
    [
        ({"indicators": ["poverty_gap"], "line": 0}, "invalid_line", "'poverty_gap'"),
        ({"indicators": ["mean", "poverty_severity"], "line": -5.0}, "invalid_line", "'poverty_severity'"),
        ({"indicators": ["head_count"]}, "invalid_line", "'head_count'"),
        ({"line": 1.5}, "invalid_line", "No sampled outcome"),
        ({"line": 1e6}, "invalid_line", "Every sampled outcome"),
        ({"line": {"share_of_median": 0}}, "invalid_request", "share_of_median"),
        ({"columns": COLUMNS | {"outcome": "tenure", "covariates": ["age"]}}, "not_a_number", "'tenure'"),
        ({"method": "linear_mixed"}, "method_unsuitable", "'ebp'"),
        ({"method": "logistic"}, "method_unsuitable", "'logistic'"),
        ({"compare": ["mqkr"]}, "method_unsuitable", "'mqkr'"),
        ({"indicators": ["mean", "gini"], "benchmark": {}}, "benchmark_unsuitable", "'gini'"),
        ({"indicators": ["p10"], "benchmark": {"to": 1500}}, "benchmark_unsuitable", "'p10'"),
        (
            {"indicators": ["mean", "head_count"], "line": 1600, "benchmark": {"to": 0.2}},
            "benchmark_unsuitable",
            "one indicator",
        ),
        ({"indicators": []}, "invalid_request", "at least one"),
        ({"indicators": ["gini", "gini"]}, "invalid_request", "twice"),
        ({"indicators": ["ginni"]}, "invalid_request", "Did you mean 'gini'"),
        ({"indicators": ["p0"]}, "invalid_request", "'p0'"),
        ({"indicators": ["p100"]}, "invalid_request", "'p100'"),
        ({"target": "mean", "indicators": ["gini"]}, "invalid_request", "'indicators'"),
        ({"target": "mean", "line": 1600}, "invalid_request", "'line'"),
        ({"below": 1600}, "invalid_request", "'below'"),
        ({"predictor": "bias_adjusted"}, "invalid_request", "'predictor'"),
        ({"shrinkage": "relative_error"}, "invalid_request", "'shrinkage'"),
        ({"release_rule": {"name": "nchs"}}, "invalid_request", "'nchs'"),
    ],
)
def test_bad_requests_are_refused_by_name(fields, code, named):
    with pytest.raises(ProblemError) as refusal:
        run(**fields)
    assert refusal.value.code == code
    assert named in refusal.value.detail


@pytest.mark.parametrize(
    ("income", "code"), [(pl.col("income") - 2500, "invalid_line"), (pl.lit(1000), "constant_outcome")]
)
def test_a_relative_line_needs_a_median_above_zero_and_outcomes_that_vary(income, code):
    with pytest.raises(ProblemError) as refusal:
        run(TABLES.sample.with_columns(income=income), line={"share_of_median": 0.6})
    assert refusal.value.code == code


@pytest.mark.parametrize("method", METHODS)
def test_a_head_count_may_have_a_line_of_zero(method):
    sample = TABLES.sample.with_columns(pl.col("income") - 1800)
    result = run(sample, method=method, indicators=["head_count"], line=0, uncertainty=False)
    assert result.level("total")["estimate"].item() == pytest.approx((sample["income"] < 0).mean(), abs=0.06)


@pytest.mark.parametrize("method", METHODS)
def test_an_undefined_indicator_is_an_empty_cell_with_a_warning(method):
    sample = TABLES.sample.with_columns(pl.col("income") - pl.when(area="A1").then(2600).otherwise(0))
    result = run(sample, method=method, indicators=["mean", "gini", "quintile_share"])
    for name in ("gini", "quintile_share"):
        rows = result.estimates.filter(indicator=name)
        empty = rows.filter(area="A1").select("estimate", "rmse", "cv", "lower", "upper", "direct", "direct_se")
        assert set(empty.row(0)) == {None}
        assert rows.filter(area="A1")["quality"].item() != "release"
        assert rows.filter(area="A2")["estimate"].item() > 0
        assert any(f"'{name}'" in text and "'A1'" in text for text in warnings(result, "indicator_undefined"))
    assert result.estimates.filter(indicator="mean")["estimate"].null_count() == 0
    assert warnings(result, "negative_outcomes")
