"""Input that reads without fault, but probably not as meant."""

import polars as pl
import pyreadstat
import pytest
from numpy.testing import assert_allclose

from tests.support.files import written
from tests.support.tables import TABLES, in_row

MEAN = {"columns": {"outcome": "income", "covariates": ["age"], "count": "n"}, "target": "mean"}


@pytest.mark.parametrize(("column", "code"), [("income", "-9"), ("income", "999999"), ("age", "999")])
def test_an_undeclared_missing_code(column, code):
    result = TABLES.but(sample=in_row(1, column, code)).estimate({"outcome": "income"}, below=2000)
    assert f"'{column}' of the sample holds {code} in 1 rows" in result.warnings["possible_missing_code"]


def test_a_labelled_value_among_numbers():
    sample = written(
        pyreadstat.write_sav,
        TABLES.sample.with_columns(age=pl.col("age").replace(TABLES.sample["age"][0], 0)),
        variable_value_labels={"age": {0: "Refused"}},
    )
    assert "0 ('Refused')" in TABLES.but(sample=sample).estimate().warnings["possible_missing_code"]


def test_a_guess_at_upload_reaches_the_job():
    result = TABLES.but(sample=b"Survey of 2026\n" + TABLES.sample.write_csv().encode()).estimate()
    assert "sample" in result.warnings["upload_notes"]


def test_cells_whose_count_is_not_named():
    assert "'Freq'" in TABLES.but(population=pl.lit(5).alias("Freq")).estimate().warnings["count_not_named"]
    assert "weights add up" in TABLES.but(sample=pl.col("w") * 5).estimate({"weight": "w"}).warnings["count_not_named"]


@pytest.mark.parametrize("method", ["linear_mixed", "kernel_mixed"])
def test_linear_models_need_only_area_means(method):
    means = TABLES.but(population=TABLES.population.group_by("area").agg(pl.mean("age"), n=pl.len()))
    brief, full = (
        tables.estimate(method=method, **MEAN) for tables in (means, TABLES.but(population=pl.lit(1).alias("n")))
    )
    assert_allclose(brief.column(), full.column(), atol=15)
    assert_allclose(brief.column("rmse"), full.column("rmse"), rtol=0.25)
    assert brief.warnings == {}
    assert "population_of_means" in means.estimate(method="mqkr", **MEAN).warnings


def test_a_benchmark_in_the_wrong_unit():
    assert "benchmark_far" in TABLES.estimate({"outcome": "income"}, target="mean", benchmark={"to": 2.4e6}).warnings
