"""Rows that are told apart by a key, in every file that Python writes."""

import csv
import io
import re
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from pysdmx.io import read_sdmx

import smallarea
from smallarea.core.diagnostics import Check, FitSummary
from smallarea.release.estimates import as_frames
from smallarea.spec.result import COLUMNS, FIGURES
from tests.support.tables import TABLES

INDICATORS = ["gini", "head_count", "mean", "p2.5"]


def run(**fields):
    columns = {"area": "area", "outcome": "income", "covariates": ["age"], "longitude": "lon", "latitude": "lat"}
    return smallarea.estimate(TABLES.sample, TABLES.population, TABLES.areas, columns=columns, **fields)


@pytest.fixture(scope="module")
def result():
    return run(target="distribution", line={"share_of_median": 0.9}, indicators=INDICATORS, groups=["region"])


@pytest.fixture(scope="module")
def plain():
    return run(target="mean", method="direct")


def changed(result, table=lambda columns: columns, **diagnostics):
    estimates = result._estimates
    stored = {level: rows.drop("series").collect() for level, rows in estimates.levels.items()}
    levels = as_frames({level: table({own.name: own.to_numpy() for own in rows}) for level, rows in stored.items()})
    return smallarea.Result(
        replace(estimates, levels=levels, diagnostics=estimates.diagnostics.model_copy(update=diagnostics))
    )


def keyed(result, keys):
    """Each row once for each position in the keys' lists of values."""
    copies = len(next(iter(keys.values())))

    def table(columns):
        added = {f"key:{name}": np.array(values * len(columns["area"]), object) for name, values in keys.items()}
        return {name: values.repeat(copies) for name, values in columns.items()} | added

    return changed(result, table)


def sections(page):
    return re.findall(r'<section id="([^"]+)"', page)


def test_the_key_follows_the_twelve_columns(result, written):
    assert result.estimates.columns == [*COLUMNS, "indicator"]
    assert result.estimates["indicator"].to_list() == INDICATORS * 8
    assert result.level("region")["indicator"].to_list() == INDICATORS * 2
    assert pl.read_csv(io.StringIO(written(result, "csv"))).equals(result.estimates)


def test_a_job_without_keys_has_no_further_column(plain, written):
    assert plain.estimates.columns == written(plain, "csv").splitlines()[0].split(",") == list(COLUMNS)
    assert ",REF_AREA,OBS_VALUE," in written(plain, "sdmx.csv")
    with pytest.raises(smallarea.ProblemError, match=r"no 'indicator' to select by. It has one row for each area"):
        plain.select(indicator="mean")


def test_a_selection_holds_at_every_level(result):
    chosen = result.select(indicator=["mean", "gini"])
    assert chosen.estimates.equals(result.estimates.filter(pl.col("indicator").is_in(["mean", "gini"])))
    assert chosen.level("total")["indicator"].to_list() == ["gini", "mean"]
    for nothing in ("median", []):
        with pytest.raises(smallarea.ProblemError, match="It has 'gini', 'head_count', 'mean'"):
            result.select(indicator=nothing)


def test_the_workbook_formats_each_indicator(result, written):
    book = written(result, "xlsx")
    rows = list(book["Estimates"].iter_rows(min_row=2, max_row=5))
    assert [row[12].value for row in rows] == INDICATORS
    assert [row[3].number_format for row in rows] == ["0.0000", "0.0000", "#,##0.00", "#,##0.00"]
    assert {row[5].number_format for row in rows} == {"0.0000"}
    assert "under the line of" in dict(book["Method"].values)["head_count"]


def test_users_own_keys_stay_text(plain, written):
    keys = {"=A1": ["=1+1", None], "<b>âge</b>": ["<script>", "{=A1}"], "obs value": ["a", "b"], "copy": ["c", "d"]}
    result = keyed(plain, keys | {"성별": ["f", "m"], "연령": ["1", "2"]})
    header, first, *_ = csv.reader(io.StringIO(written(result, "csv")))
    assert (header[12], first[12], first[15]) == ("'=A1", "'=1+1", "c")
    assert "f" not in {cell.data_type for row in written(result, "xlsx")["Estimates"] for cell in row}
    (dataset,) = read_sdmx(io.BytesIO(written(result, "sdmx.csv").encode())).data
    assert list(dataset.data)[:7] == ["REF_AREA", "A1", "B_AGE_B", "OBS_VALUE_2", "COPY", "DIM", "DIM_2"]
    assert list(dataset.data["A1"][:2]) == ["1_1", "_T"]
    page = written(result.select(copy="c"), "html")
    assert "<script" not in page
    assert "<b>âge" not in page
    assert "&lt;script&gt;" in page


@pytest.mark.parametrize(("periods", "dimension"), [(["2024", "2025-Q1"], "TIME_PERIOD"), (["old", "new"], "PERIOD")])
def test_periods_are_the_time_dimension_if_sdmx_can_read_them(plain, written, periods, dimension):
    result = keyed(plain, {"period": periods, "category": ["a", "b"]})
    rows = list(csv.DictReader(io.StringIO(written(result, "sdmx.csv"))))
    assert [(row[dimension], row["CATEGORY"]) for row in rows[:2]] == list(zip(periods, "ab", strict=True))


def test_the_report_has_a_section_for_each_indicator_in_its_own_numbers(result, written):
    page = written(result, "html")
    series = [f"series-{number}" for number in (1, 2, 3, 4)]
    expected = ["verdict", "overview", "checks", "distribution", *series, "explanation", "loocv", "method"]
    assert [name for name in sections(page) if name != "warnings"] == expected
    assert all(f'href="#{name}"' in page for name in series)
    gini, _, mean, _ = result.level("total")["estimate"]
    assert f"<dd>{gini:.3f} " in page.split('id="series-1"')[1].split("</section>")[0]
    assert f"<dd>{mean:,.0f} " in page.split('id="series-3"')[1].split("</section>")[0]
    for words in ("of 32 area figures", "Percentile 2.5", "90% of the sample&#39;s median", "pooled distribution"):
        assert words in page


def test_the_report_names_a_failed_check_an_undefined_figure_and_the_transformation(result, written):
    def undefined(columns):
        figures = {name: np.append(np.nan, columns[name][1:]) for name in FIGURES if name != "direct"}
        return columns | figures | {"quality": np.append(None, columns["quality"][1:])}

    found, failure = result._estimates.diagnostics, {"bias": Check(passed=False, message="Too high.")}
    result = changed(
        result,
        undefined,
        checks=found.checks | failure,
        checks_by_series=found.checks_by_series | {"mean": found.checks_by_series["mean"] | failure},
        fit=FitSummary(transformation="box_cox", **{"lambda": 0.25}),
    )
    page = written(result.select(indicator="gini"), "html")
    assert "of 8 area figures" in page
    for words in (
        "checks failed: bias",
        "Too high.",
        "<dt>Undefined",
        "Box–Cox transformation of income (lambda 0.25)",
    ):
        assert words in page


def test_of_many_percentiles_some_are_drawn_and_all_are_listed(plain, written, monkeypatch):
    monkeypatch.setattr("smallarea.release.report.sections.MOST_SECTIONS", 3)
    page = written(keyed(plain, {"indicator": [*(f"p{percent}" for percent in range(1, 100)), "gini"]}), "html")
    assert [name for name in sections(page) if "series" in name] == ["series-25", "series-75", "series-100"]
    assert all(f">Percentile {percent}<" in page for percent in range(1, 100))
    assert "97 more" in page
    assert "The percentiles of the whole population" in page
