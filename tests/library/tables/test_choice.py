"""Rows chosen by `where`, and areas named by several columns."""

import polars as pl
import pyreadstat
import pytest

import smallarea
from smallarea.tables.readers import frames
from tests.support.files import written
from tests.support.tables import TABLES

QUICK = {"method": "logistic_mixed", "uncertainty": False}
PARTS = [
    pl.format("0{}", pl.col("area").str.slice(1).cast(int).add(3) // 4).alias("state"),
    pl.format("00{}", pl.col("area").str.slice(1).cast(int).add(3) % 4).alias("county"),
]
SPLIT = TABLES.but(**{role: table.with_columns(PARTS).drop("area") for role, table in vars(TABLES).items()})
JOINED = {"area": ["state", "county"]}


@pytest.fixture(scope="module")
def clean():
    return TABLES.estimate(**QUICK)


def test_chosen_rows_give_what_a_table_of_them_gives(clean, monkeypatch):
    monkeypatch.setattr(frames, "CELLS_PER_BATCH", 1000)
    population = TABLES.population.with_columns(pl.col("age").cast(str), year=2022)
    totals = population.head(30).with_columns(age=pl.lit("Total"), area=pl.lit("Nation"))
    population = pl.concat([population.with_columns(year=2021, age=pl.lit("7")), population, totals]).sample(
        fraction=1, seed=1
    )
    sample = pl.concat([TABLES.sample.head(5).with_columns(y=pl.lit(9, pl.Int64)), TABLES.sample])
    areas = pl.concat(
        [TABLES.areas.with_columns(old=pl.lit("x"), lon=0.0), TABLES.areas.with_columns(old=pl.lit(None, str))]
    )
    where = {
        "population": {"Year": [2022], "age": {"not": ["total"]}},
        "sample": {"y": ["0", 1.0]},
        "areas": {"old": [None]},
    }
    result = smallarea.estimate(sample, population, areas, columns=TABLES.columns(), where=where, **QUICK)
    assert result.estimates["estimate"].to_list() == pytest.approx(clean.column())
    assert result.estimates["population_size"].to_list() == clean.column("population_size")
    assert result.diagnostics["warnings"] == []


def test_a_fault_is_named_by_its_row_in_the_file():
    age = pl.when(pl.int_range(pl.len()).is_in([0, 200])).then(pl.lit("old")).otherwise(pl.col("age").cast(str))
    with pytest.raises(smallarea.ProblemError, match=r"has 'old' in row 201 \(line 202\)\. "):
        TABLES.but(population=age.alias("age")).estimate(where={"population": {"area": {"not": ["A1"]}}}, **QUICK)


def test_a_value_that_no_row_has():
    with pytest.raises(smallarea.ProblemError, match=r"no_rows_chosen.*'own', 'rent'"):
        TABLES.estimate(where={"population": {"tenure": ["owner"]}}, **QUICK)
    result = TABLES.estimate(where={"population": {"tenure": {"not": ["Total"]}}}, **QUICK)
    assert "'Total'" in result.warnings["where_unmatched"]


def test_rows_of_direct_estimates_can_be_chosen():
    areas = pl.DataFrame({"state": [1, 1, 2, 2] * 2, "county": [1, 3] * 4, "p": [0.1, 0.2, 0.3, 0.4] * 2, "n": 50})
    areas = areas.with_columns(sex=pl.Series(list("FFFFMMMM")))
    fields = {"columns": JOINED | {"outcome": "p", "sample_size": "n"}, "method": "direct"}
    with pytest.raises(smallarea.ProblemError, match="'where'"):
        smallarea.estimate(areas=areas, **fields)
    rows = smallarea.estimate(areas=areas, where={"areas": {"sex": ["F"]}}, **fields).estimates
    assert rows.select("area", "direct").rows() == [("1/1", 0.1), ("1/3", 0.2), ("2/1", 0.3), ("2/3", 0.4)]


def test_an_area_named_by_two_columns(clean):
    tables = SPLIT.but(sample=SPLIT.sample.cast({"state": int, "county": int}))
    result = tables.estimate(JOINED, groups=["state"], **QUICK)
    assert list(result.rows) == [f"0{state}/00{county}" for state in (1, 2) for county in range(4)]
    assert result.column() == pytest.approx(clean.column())
    assert list(result.level("state")) == ["01", "02"]
    assert "state/county" in result.report()


def test_a_labelled_part_matches_its_labels(clean):
    population = SPLIT.population.cast({"state": int})
    population = written(pyreadstat.write_dta, population, variable_value_labels={"state": {1: "East", 2: "West"}})
    named = pl.col("state").replace({"01": "East", "02": "West"})
    result = SPLIT.but(population=population, sample=named, areas=named).estimate(JOINED, **QUICK)
    assert result.rows["West/000"]["estimate"] == pytest.approx(clean.rows["A5"]["estimate"])


def test_parts_that_hold_the_separator_stay_apart():
    areas = pl.DataFrame({"a": ["x/y", "x", "z"], "b": ["z", "y/z", "z"], "p": [0.1, 0.2, 0.3], "n": 50})
    result = smallarea.estimate(
        areas=areas, columns={"area": ["a", "b"], "outcome": "p", "sample_size": "n"}, method="direct"
    )
    assert result.estimates["area"].n_unique() == 3


def test_a_missing_part_is_a_missing_area():
    with pytest.raises(smallarea.ProblemError, match=r"missing_area.*row 1 "):
        SPLIT.but(sample=pl.when(pl.int_range(pl.len()) > 0).then("county")).estimate(JOINED, **QUICK)


def test_where_takes_the_names_that_messages_use_and_the_report_says_so():
    tables = SPLIT.but(population=SPLIT.population.rename({"tenure": "home"}))
    where = {"population": {"state/county": {"not": "02/003"}, "home": ["own", "rent"]}}
    result = tables.estimate(
        {"area": ["state", "county"]}, where=where, rename={"population": {"home": "tenure"}}, **QUICK
    )
    assert len(result.rows) == 7
    assert "only the population rows where state/county is not 02/003 and home is own, rent" in result.report()


def test_columns_listed_with_commas_are_joined():
    assert len(SPLIT.estimate({"area": "state,county"}, **QUICK).rows) == 8
