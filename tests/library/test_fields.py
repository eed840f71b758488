"""What each of a job's fields does."""

from functools import partial

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

from smallarea import ProblemError
from tests.support.tables import TABLES


def test_cell_counts_equal_the_population_written_out():
    cells = TABLES.population.group_by("area", "age", "tenure").len("persons")
    counted, written_out = TABLES.but(population=cells).estimate({"count": "persons"}), TABLES.estimate()
    for column in ("population_size", "estimate", "rmse"):
        assert_allclose(counted.column(column), written_out.column(column), atol=1e-9)


def test_a_population_without_its_sample():
    rest = TABLES.population.join(TABLES.sample, on=["area", "income"], how="anti")
    apart, whole = TABLES.but(population=rest).estimate(population_includes_sample=False), TABLES.estimate()
    assert_allclose(apart.column(), whole.column(), atol=1e-9)


def test_without_uncertainty_the_error_cells_are_empty():
    row = TABLES.estimate(uncertainty=False).csv()[0]
    assert {row[name] for name in ("rmse", "cv", "lower", "upper", "quality")} == {""}


@pytest.mark.parametrize(("side", "rule"), [("below", pl.Expr.lt), ("above", pl.Expr.gt)])
def test_a_line_turns_a_number_into_a_proportion(side, rule):
    line = TABLES.sample["income"][0]
    coded = TABLES.but(sample=rule(pl.col("income"), line).alias("y"))
    cut = partial(TABLES.estimate, {"outcome": "income"}, **{side: line})
    assert cut(method="logistic_mixed").column() == coded.estimate(method="logistic_mixed").column()
    # The default keeps the incomes themselves, and so comes nearer.
    truth = TABLES.population.group_by("area").agg(rule(pl.col("income"), line).mean()).sort("area")["income"]
    kept, thrown_away = cut(), coded.estimate()
    assert kept.column("direct") == thrown_away.column("direct")
    assert np.linalg.norm(kept.column() - truth.to_numpy()) < np.linalg.norm(thrown_away.column() - truth.to_numpy())


def test_compare_ranks_methods_on_the_same_sample():
    result = TABLES.estimate(compare=["direct", {"name": "logistic", "loocv": "exact"}])
    ranking = result.diagnostics["compare"]
    assert [entry["rank"] for entry in ranking] == [1, 2, 3]
    assert ranking[-1]["name"] == "direct"
    alone = TABLES.estimate(method={"name": "logistic", "loocv": "exact"}).diagnostics["loocv"]["score"]
    assert {entry["name"]: entry["score"] for entry in ranking}["logistic"] == alone


def test_area_level_covariates_equal_the_same_on_every_unit():
    joined = TABLES.but(
        **{role: getattr(TABLES, role).join(TABLES.areas, on="area") for role in ("sample", "population")}
    )
    columns = {"covariates": ["age", "lat", "region"]}
    assert_allclose(TABLES.estimate(columns).column(), joined.estimate(columns).column(), atol=1e-9)


def test_columns_can_be_renamed_and_differ_by_case():
    tables = TABLES.but(population=TABLES.population.rename({"area": "CNTY", "age": " AGE "}))
    assert tables.estimate(rename={"population": {"CNTY": "area"}}).column() == TABLES.estimate().column()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"benchmark": {"by": "region", "to": {"West": 0.4}}}, "benchmark_unreachable.*'West'"),
        ({"benchmark": {"to": 0.999}}, "benchmark_unreachable.*'total'"),
        ({"groups": ["tenure"]}, "groups_not_nested.*'A1'"),
    ],
)
def test_impossible_groups_and_benchmarks_fail_by_name(options, message):
    with pytest.raises(ProblemError, match=message):
        TABLES.estimate(**options)
