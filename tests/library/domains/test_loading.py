"""Subgroups, periods and categories, from the user's tables."""

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import smallarea
from smallarea.spec.result import Estimate
from smallarea.tables.binding.domains import RESULT_COLUMNS
from tests.support.tables import make_tables

TABLES = make_tables(areas=6, size=900, sampled=240)
ROW = pl.int_range(pl.len())
SAMPLE, POPULATION = (
    table.with_columns(wave=pl.Series(["2024-Q4", "2025-Q1", "2025-Q3"]).gather([at % 3 for at in range(len(table))]))
    for table in (TABLES.sample, TABLES.population)
)
COLUMNS = {"area": "area", "outcome": "y", "covariates": ["age"]}
QUICK = {"method": "logistic_mixed", "uncertainty": False}


def run(sample=SAMPLE, population=POPULATION, columns=None, **fields):
    return smallarea.estimate(sample, population, TABLES.areas, columns=COLUMNS | (columns or {}), **(QUICK | fields))


def refusal(*tables, **fields):
    with pytest.raises(smallarea.ProblemError) as raised:
        run(*tables, **fields)
    return raised.value


def warnings(result):
    return {warning["code"] for warning in result.diagnostics["warnings"]}


def counted(table, *keys):
    return {row[:-1]: row[-1] for row in table.group_by(*keys).len().rows()}


def column(frame, name, *keys):
    return {row[:-1]: row[-1] for row in frame.select(*keys, name).rows()}


def test_each_row_has_the_units_and_the_direct_estimate_of_its_own_cell():
    rows, keys = run(by=["tenure"], columns={"period": "wave"}).estimates, ("area", "period", "tenure")
    assert column(rows, "population_size", *keys) == counted(POPULATION, "area", "wave", "tenure")
    direct = SAMPLE.group_by("area", "wave", "tenure").agg(pl.col("y").mean())
    assert column(rows.drop_nulls("direct"), "direct", *keys) == pytest.approx({r[:3]: r[3] for r in direct.rows()})


def test_cell_counts_give_what_unit_rows_give():
    cells = POPULATION.group_by("area", "wave", "tenure", "age").len("n")
    cells = pl.concat([cells, cells.head(1).with_columns(tenure=None, n=pl.lit(0, cells["n"].dtype))])
    fields = {"by": ["tenure"], "columns": {"period": "wave"}}
    counts = run(population=cells, by=["tenure"], columns={"period": "wave", "count": "n"})
    assert_frame_equal(counts.estimates, run(**fields).estimates, rel_tol=1e-6)


def test_a_population_given_once_serves_each_period():
    once = POPULATION.drop("wave")
    stacked = pl.concat(once.with_columns(wave=pl.lit(wave)) for wave in SAMPLE["wave"].unique())
    fields = {"by": ["tenure"], "columns": {"period": "wave"}}
    assert_frame_equal(run(population=once, **fields).estimates, run(population=stacked, **fields).estimates)


@pytest.mark.parametrize("once", [False, True])
def test_a_sample_outside_the_population_joins_its_own_cell(once):
    population = POPULATION.drop("wave") if once else POPULATION
    fields = {"by": ["tenure"], "columns": {"period": "wave"}, "population": population}
    inside, outside = (run(**fields, population_includes_sample=flag).estimates for flag in (True, False))
    assert outside["population_size"].to_list() == (inside["population_size"] + inside["sample_size"]).to_list()


def test_households_count_their_persons_in_each_subgroup():
    sample, population = (table.with_columns(persons=1 + (pl.col("age") > 40)) for table in (SAMPLE, POPULATION))
    rows = run(sample, population, {"size": "persons"}, by=["tenure"]).estimates
    persons = population.group_by("area", "tenure").agg(pl.col("persons").sum())
    assert column(rows, "population_size", "area", "tenure") == column(persons, "persons", "area", "tenure")


def test_periods_and_subgroups_are_matched_across_spellings():
    sample = SAMPLE.with_columns(pl.col("wave").str.replace(r"(.*)-(.*)", "$2 $1"), pl.col("tenure").str.to_uppercase())
    fields = {"by": ["tenure"], "columns": {"period": "wave"}}
    rows = run(sample, **fields).estimates
    assert_frame_equal(rows, run(**fields).estimates)
    assert rows["period"].unique(maintain_order=True).to_list() == ["2024-Q4", "2025-Q1", "2025-Q3"]


def test_the_scale_of_one_periods_weights_does_not_matter():
    weighted, columns = SAMPLE.with_columns(w=2.0 + ROW % 4), {"period": "wave", "weight": "w"}
    scaled = weighted.with_columns(w=pl.col("w") * pl.when(pl.col("wave") == "2025-Q1").then(1e-3).otherwise(1))
    assert_frame_equal(run(scaled, columns=columns).estimates, run(weighted, columns=columns).estimates)


def test_a_periods_direct_errors_are_those_of_its_own_survey():
    sample = SAMPLE.with_columns(psu=ROW // 12, layer=ROW // 60, of=pl.lit(8))
    design = {"cluster": "psu", "stratum": "layer", "fpc": "of"}
    joint = run(sample, columns=design | {"period": "wave"})
    alone = run(*(table.filter(wave="2025-Q1") for table in (sample, POPULATION)), design)
    assert joint.estimates.filter(period="2025-Q1")["direct_se"].to_list() == pytest.approx(
        alone.estimates["direct_se"].to_list()
    )
    assert any("panel" in text for text in joint.diagnostics["approximations"])


def test_an_area_may_be_missing_from_a_period_and_a_period_from_the_sample():
    gone = (pl.col("area") == POPULATION["area"][0]) & (pl.col("wave") == "2025-Q1")
    sample = SAMPLE.filter(~gone, pl.col("wave") != "2025-Q3")
    result = run(sample, POPULATION.filter(~gone), {"period": "wave"}, method="kernel_mixed", uncertainty=True)
    assert len(result.estimates) == 17
    assert "period_not_sampled" in warnings(result)
    errors = column(result.level("total"), "rmse", "period")
    assert errors["2025-Q3",] > errors["2024-Q4",]


def test_a_published_figure_is_for_a_groups_subgroups_together():
    region = TABLES.areas["region"][0]
    whole = run(by=["tenure"], benchmark={"to": 0.4}).select(by="none")
    assert whole.level("total")["estimate"].item() == pytest.approx(0.4)
    grouped = run(by=["tenure"], benchmark={"by": "region", "to": {region: 0.4}})
    assert grouped.select(by="none").level("region").filter(area=region)["estimate"].item() == pytest.approx(0.4)
    assert grouped.level("region").filter(area=region)["estimate"].n_unique() > 1


def test_categories_add_up_to_one_and_leave_out_missing_answers():
    status = (
        pl.when(ROW < 5)
        .then(pl.lit("NA"))
        .otherwise(pl.col("income").rank().floordiv(len(SAMPLE) // 3 + 1).cast(int).cast(str))
    )
    result = run(SAMPLE.with_columns(status=status), columns={"outcome": "status"}, target="categories")
    assert result.estimates["category"].to_list() == ["0", "1", "2"] * 6
    assert result.estimates.group_by("area").agg(pl.col("estimate").sum())["estimate"].to_list() == pytest.approx(
        [1] * 6
    )
    assert result.level("total")["sample_size"].to_list() == [len(SAMPLE) - 5] * 3


@pytest.mark.parametrize(
    ("sample", "population", "fields", "code", "words"),
    [
        ({}, {}, {"by": ["region"]}, "invalid_request", "'groups'"),
        ({}, {}, {"by": ["tenure", "tenure"]}, "invalid_request", "twice"),
        ({}, {}, {"by": ["area"]}, "invalid_request", "rename"),
        ({}, {}, {"by": ["w"]}, "unknown_column", "population"),
        ({"id": ROW}, {"id": ROW}, {"by": ["id", "tenure"]}, "crossing_too_large", "5,400 of 'id'"),
        ({"tenure": pl.lit("9")}, {}, {"by": ["tenure"]}, "subgroup_not_in_population", "'9'"),
        ({}, {"tenure": pl.when(ROW > 2).then("tenure")}, {"by": ["tenure"]}, "missing_subgroup", "3 rows"),
        ({"g": ROW % 2}, {"g": (ROW < 3).cast(int)}, {"by": ["g"]}, "sample_exceeds_population", ", 1' has"),
        ({"wave": pl.lit("2026-Q1")}, {}, {"columns": {"period": "wave"}}, "period_not_in_population", "2026-Q1"),
        ({"wave": pl.when(ROW > 0).then("wave")}, {}, {"columns": {"period": "wave"}}, "missing_period", "row 1"),
        ({}, {}, {"columns": {"outcome": "income"}, "target": "categories"}, "too_many_categories", "'mean'"),
        ({}, {}, {"target": "categories", "benchmark": {"to": 0.2}}, "benchmark_unsuitable", "'direct'"),
        ({}, {}, {"target": "categories", "positive": 1}, "invalid_request", "'positive'"),
    ],
)
def test_what_cannot_be_divided_is_refused_by_name(sample, population, fields, code, words):
    problem = refusal(SAMPLE.with_columns(**sample), POPULATION.with_columns(**population), **fields)
    assert problem.code == code
    assert words in problem.detail


def test_no_subgroup_can_take_the_name_of_a_results_field():
    assert set(Estimate.model_fields) <= set(RESULT_COLUMNS)


def direct_estimates(periods):
    rows = [(f"A{at}", at // 4, when, 0.1 + 0.05 * at, 80) for at in range(8) for when in periods]
    return pl.DataFrame(rows, ["area", "region", "year", "p", "n"], orient="row")


OF_AREAS = {"columns": {"area": "area", "period": "year", "outcome": "p", "sample_size": "n"}, "method": "direct"}


def test_a_group_that_loses_an_area_has_no_change():
    areas = direct_estimates([2020, 2021, 2022]).remove(area="A7", year=2022)
    result = smallarea.estimate(areas=areas, groups=["region"], **OF_AREAS)
    assert result.changes_at("total")["period"].to_list() == ["2021"]
    assert result.changes_at("region").select("area", "period").rows() == [("0", "2021"), ("0", "2022"), ("1", "2021")]
    assert "areas_differ_by_period" in warnings(result)


def test_periods_that_only_look_like_months_or_mix_lengths(tmp_path):
    smallarea.estimate(areas=direct_estimates(["2010-11", "2011-12"]), **OF_AREAS).write(
        path := tmp_path / "a.sdmx.csv"
    )
    assert "TIME_PERIOD" not in path.read_text()
    mixed = smallarea.estimate(areas=direct_estimates(["2022", "2022-Q1"]), **OF_AREAS)
    assert "periods_of_mixed_length" in warnings(mixed)
