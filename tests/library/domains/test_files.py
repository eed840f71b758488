"""Subgroups, periods, categories, changes and ranks in the files that Python writes."""

import io
import re
from dataclasses import replace

import polars as pl
import pytest
from pysdmx.io import read_sdmx

import smallarea
from smallarea.release.shapes import CHANGES, RANKS
from smallarea.spec.result import COLUMNS
from tests.support.tables import make_tables

BY, RENTING = "<i>tenure", "=<script>"
TABLES = make_tables(areas=6, size=600, sampled=120)
SAMPLE, POPULATION = (
    table.with_columns(pl.col("tenure").replace("rent", RENTING).alias(BY), year=2020 + pl.int_range(pl.len()) % 3)
    for table in (TABLES.sample, TABLES.population)
)
COMMON = {"area": "area", "outcome": "income", "covariates": ["age"]}


@pytest.fixture(scope="module")
def result():
    sample = SAMPLE.with_columns(pl.col("income") + 400 * (pl.col("year") == 2022))
    columns = COMMON | {"period": "year", "longitude": "lon", "latitude": "lat"}
    return smallarea.estimate(
        sample, POPULATION, TABLES.areas, columns=columns, target="mean", by=[BY], groups=["region"]
    )


def stored(result, change):
    estimates = result._estimates
    return smallarea.Result(replace(estimates, levels={name: change(own) for name, own in estimates.levels.items()}))


def sections(page):
    return [name for name in re.findall(r'<section id="([^"]+)"', page) if name != "warnings"]


def test_subgroups_come_by_default_and_add_up_to_the_areas_own_rows(result, written):
    own = result.select(by="none")
    assert (result.estimates.columns, own.estimates.columns) == ([*COLUMNS, "period", BY], [*COLUMNS, "period"])
    summed = result.estimates.group_by("area", "period", maintain_order=True).agg(pl.col("total").sum())
    assert summed["total"].to_list() == pytest.approx(own.estimates["total"].to_list())
    assert [written(each, "xlsx")["Estimates"].dimensions for each in (result, own)] == ["A1:N37", "A1:M19"]
    assert result.select(**{BY: "own"}).estimates.equals(result.estimates.filter(pl.col(BY) == "own"))


def test_changes_are_against_the_period_before_even_if_it_is_not_selected(result):
    assert result.changes.columns == ["area", "period", "change", "rmse", "lower", "upper", BY]
    for level in ("area", "region", "total"):
        differences = result.level(level).select(pl.col("estimate").diff().over("area", BY)).drop_nulls()
        assert result.changes_at(level)["change"].to_list() == pytest.approx(differences["estimate"].to_list())
    assert result.select(period=2022).changes.equals(result.changes.filter(period="2022"))
    assert result.select(period=2020).changes.schema == result.changes.schema


def test_ranks_are_among_the_rows_with_the_same_keys(result):
    ranks = result.ranks
    assert ranks.columns == ["area", "rank", "lower", "upper", "probability_above_total", "period", BY]
    wanted = result.estimates.select(pl.col("estimate").rank("min", descending=True).over("period", BY))
    assert ranks["rank"].to_list() == wanted["estimate"].to_list()
    assert ranks.select(pl.col("rank").is_between("lower", "upper").all()).item()


def test_sdmx_has_every_key_as_a_dimension_and_the_areas_as_totals(result, written):
    (dataset,) = read_sdmx(io.BytesIO(written(result, "sdmx.csv").encode())).data
    read = dataset.data.set_index(["REF_AREA", "I_TENURE", "TIME_PERIOD"])["OBS_VALUE"]
    assert (read.index.is_unique, len(read)) == (True, 54)
    assert float(read["A1", "_T", "2020"]) == pytest.approx(result.select(by="none").estimates["estimate"][0])
    clashing = stored(result, lambda own: own.with_columns(pl.col(f"key:{BY}").replace("own", "_T")))
    codes = pl.read_csv(written(clashing, "sdmx.csv").encode())["I_TENURE"]
    assert dict(codes.value_counts().rows()) == {"T": 18, "script": 18, "_T": 18}


def test_a_folder_has_every_table_and_loses_those_of_an_earlier_run(result, tmp_path, monkeypatch):
    monkeypatch.setattr("smallarea.release.report.page.render", lambda *_: "")
    stems = ["estimates", "estimates-region", "estimates-total", "changes", "ranks"]
    names = [f"{stem}{ending}.csv" for ending in ("", "-all-subgroups") for stem in stems]
    assert [path.name for path in result.save(tmp_path)] == [
        *names,
        "explanation.csv",
        "diagnostics.json",
        "report.html",
    ]
    assert pl.read_csv(tmp_path / "ranks-all-subgroups.csv").shape == (18, 6)
    (tmp_path / "changes.csv").write_text("the user's own")
    saved = TABLES.estimate(method="direct").result.save(tmp_path)
    assert set(tmp_path.iterdir()) == {*saved, tmp_path / "changes.csv"}


def test_the_report_has_small_maps_trends_and_the_clear_changes(result, written):
    page = written(result, "html")
    assert sections(page)[:6] == ["verdict", "overview", "checks", "side-by-side-1", "trends", "changes"]
    assert page.count("Map of the estimates") == page.count("Small maps of the subgroups") == 1
    changes = pl.concat([each.changes.select("lower", "upper") for each in (result, result.select(by="none"))])
    rises, falls = (changes["lower"] > 0).sum(), (changes["upper"] < 0).sum()
    assert page.count("▲") == rises >= 12
    for words in ("of 36 subgroup figures", "Of 36 changes", f"{rises} up and {falls} down", "about 2 would by chance"):
        assert words in page
    assert "subgroups by &lt;i&gt;tenure" in page
    assert "<script" not in page
    assert "<i>" not in page


def test_a_confidential_figure_cannot_be_had_from_a_change_or_a_gap_in_the_ranks(written):
    population = POPULATION.filter((pl.col("area") != "A1") | (pl.col("year") != 2021) | (pl.int_range(pl.len()) < 9))
    sample = SAMPLE.filter((pl.col("area") != "A1") | (pl.col("year") != 2021) | (pl.int_range(pl.len()) < 3))
    result = smallarea.estimate(sample, population, columns=COMMON | {"period": "year"}, target="mean")
    assert result.changes["change"].null_count() == 0
    assert result.changes_at("area", blank_suppressed=True).filter(area="A1")["change"].to_list() == [None, None]
    ranks = result.ranks_at("area", blank_suppressed=True).filter(period="2021")["rank"]
    assert ranks[0] is None
    assert sorted(ranks.drop_nulls()) == list(range(1, 1 + ranks.count()))
    left = result.changes_at("area", blank_suppressed=True)["change"].count()
    assert f"Of {left} changes" in written(result, "html")


def test_categories_without_places_are_dot_plots_and_each_has_its_coefficients(written):
    band = pl.when(pl.col("income") < 1800).then(pl.lit("low")).when(pl.col("income") < 2300).then(pl.lit("middle"))
    sample, columns = SAMPLE.with_columns(band=band.otherwise(pl.lit("high"))), COMMON | {"outcome": "band"}
    result = smallarea.estimate(sample, POPULATION, columns=columns, target="categories", method="logistic")
    page = written(result.select(category=["low", "high"]), "html")
    for words in ("Shares of band", "Dot plots of the categories", ">low: age<", "3 categories of band is fitted"):
        assert words in page
    assert ">middle: age<" not in page


def test_a_result_stored_without_comparisons_has_a_report_and_refuses_them(result, written):
    older = stored(result, lambda own: own.drop(*CHANGES, *RANKS)).select(by="none", period=2022)
    assert "<th>Rank" not in written(older, "html")
    for what in ("changes", "ranks"):
        with pytest.raises(smallarea.ProblemError, match=f"^no_{what}.*stored without {what}"):
            getattr(older, what)
