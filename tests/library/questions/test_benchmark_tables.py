import polars as pl
import pytest
from numpy.testing import assert_allclose

from tests.support.questions import SAMPLE, estimate, refused, warnings

YEARS = SAMPLE.with_columns(year=2020 + pl.col("block") % 2)
BY_YEAR = {"columns": {"period": "year"}, "sample": YEARS, "target": "mean"}
TABLE = pl.DataFrame({"region": [0, 0, 1, 1], "year": [2020, 2021] * 2, "rate": [11.0, 11.2, 11.5, 11.1]})


def test_by_group_and_period_with_its_level_found_and_spare_years_named():
    spare = pl.DataFrame({"region": 0, "year": 2019, "rate": 9.0}, TABLE.schema)
    result = estimate(**BY_YEAR, by=["sex"], benchmark={"table": pl.concat([spare, TABLE.reverse()])})
    assert_allclose(result.select(by="none").level("region")["estimate"], TABLE["rate"])
    assert "'2019'" in warnings(result)["benchmark_unused"]
    assert result.diagnostics["provenance"]["datasets"]["benchmark"]["rows"] == 5


def test_another_jobs_own_file_serves_by_subgroup():
    published = estimate(target="mean", by=["sex"], groups=["region"], method="direct").level("region")
    result = estimate(target="mean", by=["sex"], benchmark={"by": "region", "table": published})
    assert_allclose(result.level("region")["estimate"], published["estimate"])


def test_rounded_shares_of_categories_are_met_and_add_up():
    table = pl.DataFrame({"age": ["middle", "old", "young"], "value": [0.36, 0.28, 0.35]})
    result = estimate({"outcome": "age"}, target="categories", benchmark={"table": table})
    assert_allclose(result.level("total")["estimate"], table["value"] / 0.99)
    assert_allclose(result.estimates.group_by("area").agg(pl.sum("estimate"))["estimate"], 1)
    partly = estimate({"outcome": "age"}, target="categories", benchmark={"table": table.head(1)}).level("total")
    assert_allclose([partly["estimate"][0], partly["estimate"].sum()], [0.36, 1])
    with refused("add up to 1.2"):
        estimate({"outcome": "age"}, target="categories", benchmark={"table": table.with_columns(value=0.4)})


def test_by_outcome_and_indicator_leaving_the_others_alone():
    table = pl.DataFrame(
        {"outcome": ["y", "y", "z"], "indicator": ["mean", "head_count", "mean"], "estimate": [11.4, 0.15, 3.1]}
    )
    fields = {"target": "distribution", "line": 1.2, "indicators": ["mean", "head_count", "gini"]}
    result = estimate({"outcome": ["y", "z"]}, benchmark={"table": table}, **fields)
    assert_allclose(
        table.join(result.level("total"), on=["outcome", "indicator"]).select(
            pl.col("estimate") - pl.col("estimate_right")
        ),
        0,
        atol=1e-9,
    )
    assert "For 'z': No target of 'head_count'" in warnings(result)["benchmark_partial"]
    with refused("'gini' cannot be benchmarked"):
        estimate(benchmark={"table": pl.DataFrame({"indicator": "gini", "estimate": 0.3})}, **fields)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (TABLE.head(1).drop("year"), "needs a column 'period'"),
        (pl.concat([TABLE, TABLE.head(1)]), "several figures for '0, 2020'"),
        (TABLE.with_columns(pl.col("region") + 1), "has '2', but the job has"),
        (TABLE.head(2).rename({"region": "zone", "rate": "estimate"}), "'zone' is no group or key"),
        (TABLE.with_columns(other=1.0), "figures in a column 'estimate'"),
        (TABLE.with_columns(pl.col("year") + 5), "No row of the benchmark table"),
        (TABLE.with_columns(pl.col("year").replace(2021, None)), "missing in some rows"),
    ],
)
def test_a_table_that_is_unclear_is_refused(table, words):
    with refused(words):
        estimate(**BY_YEAR, benchmark={"table": table})
