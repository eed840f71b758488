"""Input that reads without fault, but probably not as meant."""

import numpy as np
import polars as pl
import pyreadstat
import pytest
from numpy.testing import assert_allclose

import smallarea
from smallarea.core.remarks import Remarks
from smallarea.tables.binding.finder import Bound
from smallarea.tables.checks.missing_codes import check_missing_codes
from smallarea.tables.readers.table import Column
from tests.support.files import written
from tests.support.tables import TABLES, in_row, make_tables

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


QUICK = {"method": "logistic_mixed", "uncertainty": False}
CELLS = TABLES.but(
    population=TABLES.population.group_by("area", "tenure", "age").len("n").sort("area", "tenure", "age")
)
COUNTED = {"count": "n", "weight": "w"}


@pytest.mark.parametrize("role", ["sample", "population"])
@pytest.mark.parametrize(
    ("codes", "named"),
    [
        ([-666666666], "-666666666"),
        ([-1], "-1"),
        ([997, 998, -8], "-8, 997, 998"),
        ([4321] * 30, "4321"),
        ([999.9], "999.9"),
    ],
)
def test_codes_are_found_by_their_shape(role, codes, named):
    table = getattr(TABLES, role)
    age = table["age"].cast(float).scatter(range(len(codes)), codes)
    result = TABLES.but(**{role: table.with_columns(age)}).estimate(**QUICK)
    assert f"'age' of the {role} holds {named} in {len(codes)} rows" in result.warnings["possible_missing_code"]


def test_a_code_in_the_areas_table():
    result = TABLES.but(
        areas=pl.Series("rent", [410, 520, -9999, 480, 610, 590, 455, 505]).to_frame().hstack(TABLES.areas)
    )
    assert "-9999" in result.estimate({"covariates": ["rent"]}, **QUICK).warnings["possible_missing_code"]


def test_a_lone_extreme_is_not_quoted():
    message = TABLES.but(sample=in_row(1, "age", "4312567")).estimate(**QUICK).warnings["possible_missing_code"]
    assert "far from all the others" in message


def test_long_tails_and_top_codes_are_not_codes():
    random = np.random.default_rng(0)
    for draw in range(300):
        income = np.round(9000 * (1 + random.pareto(2, 500)) if draw % 2 else random.lognormal(9, 1, 500), -(draw % 3))
        income = np.where(
            random.random(500) < 0.05 * (draw % 4), 0, np.minimum(income, 50_000 if draw % 5 == 0 else np.inf)
        )
        check_missing_codes(
            Bound("sample", Column(name="y", type="number", missing=0, position=0)), income, remarks := Remarks()
        )
        assert remarks.warnings == []


@pytest.mark.parametrize(("factor", "advice"), [(1.5, "'where'"), (12, "'where'"), (0.1, "tens or thousands")])
def test_a_population_of_another_size_than_the_weights(factor, advice):
    scaled = CELLS.but(population=pl.col("n") * factor * 100, sample=pl.col("w") * 100)
    assert advice in scaled.estimate(COUNTED, **QUICK).warnings["population_differs_from_weights"]
    assert CELLS.estimate(COUNTED, **QUICK).warnings == {}


@pytest.mark.parametrize(
    "fields",
    [
        {"columns": {"covariates": ["band"], "categorical": ["band"]}},
        {"columns": {"covariates": ["band"]}},
        {"by": ["band"]},
    ],
)
def test_codes_that_run_the_other_way(fields):
    tables, band = make_tables(size=600, sampled=100), 1 + (pl.col("age") > 55) + (pl.col("age") > 72)
    tables = tables.but(sample=band.alias("band"), population=(4 - band).alias("band"))
    assert (
        "'band'" in tables.estimate(**fields, **QUICK, population_includes_sample=False).warnings["covariate_mismatch"]
    )


@pytest.mark.parametrize("totals", [["Việt Nam"], ["North", "South"], ["Việt Nam", "North", "South"]])
def test_totals_among_the_areas(totals):
    cells = CELLS.population.join(TABLES.areas.select("area", "region"), on="area")
    summed = pl.concat([cells.with_columns(area="region"), cells.with_columns(area=pl.lit("Việt Nam"))])
    tables = CELLS.but(population=pl.concat([cells, summed.filter(pl.col("area").is_in(totals))]), areas=None)
    message = tables.estimate({"count": "n"}, **QUICK).warnings["total_row"]
    assert all(f"'{name}'" in message for name in totals)
    assert tables.estimate({"count": "n"}, where={"population": {"area": {"not": totals}}}, **QUICK).warnings == {}


@pytest.mark.parametrize("covariates", [["age"], ["age", "tenure"]])
def test_a_total_among_a_columns_values(covariates):
    population = pl.concat([CELLS.population, CELLS.population.with_columns(tenure=pl.lit("Yhteensä"))])
    result = CELLS.but(population=population).estimate({"count": "n", "covariates": covariates}, **QUICK)
    assert "'tenure' of the population, 'Yhteensä'" in result.warnings["total_row"]


def test_a_nation_among_direct_estimates():
    areas = pl.DataFrame({"area": list("abcdN"), "p": [0.1, 0.2, 0.3, 0.4, 0.3], "n": [50, 60, 70, 80, 260]})
    result = smallarea.estimate(
        areas=areas, columns={"area": "area", "outcome": "p", "sample_size": "n"}, method="direct"
    )
    assert any(
        warning["code"] == "total_row" and "'N'" in warning["message"] for warning in result.diagnostics["warnings"]
    )


@pytest.mark.parametrize(
    ("extra", "counted"), [({"AT": 90_000}, True), ({"AT": 90_000}, False), ({"EU27": 9 * 10**6, "AT": 90_000}, True)]
)
def test_countries_among_their_regions(extra, counted):
    sizes = {
        f"{country}{at}": 4_500 + 1000 * at + 77 * len(country) - 154 for country in ("AT", "BEL") for at in range(10)
    } | extra
    areas = pl.DataFrame({"geo": list(sizes), "people": list(sizes.values())}).with_columns(
        p=pl.col("people") % 7 / 10 + 0.1, se=0.02
    )
    columns = {"area": "geo", "outcome": "p", "standard_error": "se", "count": "people" if counted else None}
    warnings = smallarea.estimate(areas=areas, columns=columns, method="direct").diagnostics["warnings"]
    (message,) = [warning["message"] for warning in warnings if warning["code"] == "total_row"]
    assert f"name of {', '.join(map(repr, sorted(extra)))} suggests" in message


@pytest.mark.parametrize(("target", "code"), [("categories", -9), ("categories", 99), ("mean", 8)])
def test_a_code_beside_a_short_scale(target, code):
    answer = pl.when(pl.int_range(pl.len()) % 10 == 0).then(code).otherwise(1 + pl.col("age") % 5)
    result = TABLES.but(sample=answer.alias("y")).estimate(target=target, method="direct", uncertainty=False)
    assert f"holds {code} in 14 rows" in result.warnings["possible_missing_code"]


def test_stacked_years_without_weights():
    tables = TABLES.but(population=pl.concat(TABLES.population.with_columns(TIME_PERIOD=year) for year in (2021, 2022)))
    assert "'TIME_PERIOD'" in tables.estimate(**QUICK).warnings["stacked_periods"]
    assert tables.estimate(where={"population": {"TIME_PERIOD": 2022}}, **QUICK).warnings == {}


def test_python_has_the_notes_on_reading():
    result = TABLES.but(sample=TABLES.sample.write_csv().encode() + b"\nSource: the agency\n").estimate(**QUICK).result
    assert "'Source: the agency'" in result.select(by="none").notes[0]


def test_county_codes_that_start_again_in_each_state():
    number = pl.col("area").str.slice(1).cast(int) - 1
    split = {"STATEFP": number // 4, "county": number % 4}
    tables = TABLES.but(
        sample=TABLES.sample.with_columns(**split), population=TABLES.population.with_columns(**split), areas=None
    )
    assert "'STATEFP'" in tables.estimate({"area": "county"}, **QUICK).warnings["area_codes_reused"]
    for area, fields in [
        (["STATEFP", "county"], {}),
        ("area", {}),
        ("county", {"by": ["STATEFP"]}),
        ("county", {"where": {role: {"STATEFP": 0} for role in ("sample", "population")}}),
    ]:
        assert tables.estimate({"area": area}, **fields, **QUICK).warnings == {}


def test_areas_that_hold_regions_or_just_cross_a_border_are_in_order():
    astride = pl.when(pl.int_range(pl.len()) % 10 == 0).then(pl.lit("A1")).otherwise("area")
    for region in (pl.col("area") + pl.col("tenure"), astride):
        assert TABLES.but(sample=region.alias("region")).estimate(**QUICK).warnings == {}
