import csv
import io

import openpyxl
import polars as pl
import pytest
from pysdmx.io import read_sdmx

from smallarea.release.downloads import FORMATS
from tests.support.sdmx import read_with_structure
from tests.support.service import RefusedError
from tests.support.tables import TABLES

NAMES = {"A1": "=SUM(A1)", "A2": "<script>alert(1)</script>", "A3": "-1", "A4": "{=A1}", "A5": 'a;"b",\nc', "A6": "@x"}


@pytest.fixture(scope="module")
def result(embedded):
    client, tables = embedded.agency(), TABLES.renaming(NAMES)
    cvs = sorted(tables.run(client).column("cv"))
    found = tables.run(client, groups=["region"], release_rule={"release_cv": cvs[2], "caution_cv": cvs[5]})
    assert set(found.column("quality")) == {"release", "caution", "suppress"}
    return found


def test_formulas_stay_text_in_csv(result):
    assert {row["area"] for row in result.csv()} >= {"'=SUM(A1)", "'@x", "-1", NAMES["A2"], NAMES["A5"]}
    assert result.rows.keys() >= set(NAMES.values())


def test_semicolons_and_decimal_commas(result):
    rows = list(
        csv.DictReader(io.StringIO(result.get("estimates.csv", decimal=",").content.decode("utf-8-sig")), delimiter=";")
    )
    assert [float(row["estimate"].replace(",", ".")) for row in rows] == result.column()
    assert "." not in "".join(row["estimate"] for row in rows)


def test_suppressed_figures_can_be_blanked(result):
    for shown, full in zip(result.csv(blank_suppressed=True), result.csv(), strict=True):
        kept = ("area", "population_size", "sample_size", "quality") if full["quality"] == "suppress" else full
        assert shown == {name: value if name in kept else "" for name, value in full.items()}


def test_the_workbook_holds_numbers_text_and_provenance(result):
    book = openpyxl.load_workbook(io.BytesIO(result.get("estimates.xlsx").content))
    cells = list(book["Estimates"].iter_rows(min_row=2))
    assert [(row[0].value, row[0].data_type) for row in cells] == [(area, "s") for area in result.rows]
    assert [row[3].value for row in cells] == pytest.approx(result.column(), rel=1e-14)
    about = " ".join(text for _, text in book["Method"].values)
    assert result.diagnostics["provenance"]["datasets"]["sample"]["sha256"] in about
    assert "kernel_mixed" in about


def test_sdmx_is_read_with_the_structure_of_the_same_options(result):
    options = {"dataflow": "AT1.SOC:POVERTY(2.0.1)", "time_period": "2026", "level": "region"}
    data, structure = (result.get(name, **options) for name in ("estimates.sdmx.csv", "structure.sdmx.json"))
    assert structure.headers["content-type"] == "application/vnd.sdmx.structure+json; version=2.0.0"
    dataset = read_with_structure(io.BytesIO(data.content), io.BytesIO(structure.content))
    assert [own.id for own in dataset.structure.components.dimensions] == ["REF_AREA", "TIME_PERIOD"]
    assert {code.id for code in dataset.structure.components["REF_AREA"].enumeration} == {"North", "South"}


def test_sdmx_is_read_back_by_pysdmx(result):
    answer = result.get("estimates.sdmx.csv", dataflow="AT1:POVERTY(2.0)", time_period="2026")
    assert answer.headers["content-type"] == "application/vnd.sdmx.data+csv; version=2.1.0"
    (dataset,) = read_sdmx(io.BytesIO(answer.content)).data
    assert dataset.short_urn == "Dataflow=AT1:POVERTY(2.0)"
    assert list(dataset.data["OBS_STATUS"]) == [
        {"release": "E", "caution": "U", "suppress": "Q"}[grade] for grade in result.column("quality")
    ]
    for written, row in zip(csv.DictReader(io.StringIO(answer.text)), result.rows.values(), strict=True):
        assert written["OBS_VALUE"] == ("NaN" if row["quality"] == "suppress" else repr(row["estimate"]))
    assert "dataflow,SMALLAREA:ESTIMATES(1.0),R,North," in result.get("estimates.sdmx.csv", level="region").text


def test_the_report_escapes_names(result):
    page = result.get("report").text
    assert "<script" not in page
    assert "&lt;script&gt;alert(1)" in page


def test_a_lone_respondents_answer_is_not_published(client):
    result = TABLES.but(sample=TABLES.sample.slice(19)).run(client, {"outcome": "income"}, target="mean")
    answer = TABLES.sample["income"][19]
    assert (result.rows["A1"]["direct"], result.rows["A1"]["quality"]) == (pytest.approx(answer), "release")
    assert result.csv(blank_suppressed=True)[0]["direct"] == ""
    assert f">{answer:,.0f}<" not in result.get("report").text.split(">A1<")[1].split("</tr>")[0]


def test_a_misspelt_option_is_refused_not_ignored(result):
    with pytest.raises(RefusedError, match="Did you mean 'blank_suppressed'"):
        result.get("estimates.csv", blank_supressed=True)


def test_parquet_has_the_csvs_table(result):
    for options in ({}, {"blank_suppressed": True, "level": "region"}):
        answer = result.get("estimates.parquet", **options)
        assert answer.headers["content-type"] == "application/vnd.apache.parquet"
        assert int(answer.headers["content-length"]) == len(answer.content)
        table, rows = pl.read_parquet(answer.content), result.get("estimates", **options).json()
        assert table.to_dicts() == [{name: row[name] for name in result.csv()[0]} for row in rows]


def test_no_route_gives_a_respondent_away(client):
    tables = TABLES.but(sample=TABLES.sample.slice(19))
    everything = {"thresholds": [1], "keep_draws": 9, "validate": {"folds": 2}}
    result = tables.run(client, {"outcome": "income"}, target="mean", method="direct", **everything)
    answer, blank = f"{TABLES.sample['income'][19]}", {"blank_suppressed": True}
    assert (result.rows["A1"]["quality"], answer in result.get("estimates.csv").text) == ("suppress", True)
    assert "'A1'" in result.warnings["disclosure_risk"]
    paths = client.get("/openapi.json").json()["paths"]
    routes = {path.rpartition("/")[2]: own["get"] for path, own in paths.items() if "{id}/" in path and "get" in own}
    assert routes.keys() >= FORMATS.keys()
    for route in FORMATS.keys() - {"changes.csv", "estimates.xlsx", "estimates.parquet", "draws.parquet"}:
        taken = {parameter["name"] for parameter in routes[route]["parameters"]}
        wanted = blank | {"previous": result.job, "sentences": True}
        options = {name: value for name, value in wanted.items() if name in taken}
        text = result.get(route, **options).text
        assert answer[:-1] not in text, route
        assert "'A1'" not in text, route
    assert openpyxl.load_workbook(io.BytesIO(result.file("estimates.xlsx", **blank)))["Estimates"]["D2"].value is None
    assert pl.read_parquet(result.file("estimates.parquet", **blank))["estimate"][0] is None
    assert "A1" not in pl.read_parquet(result.file("draws.parquet", **blank))["area"]
    assert "A1,1.0,\r\n" in result.get("thresholds.csv", **blank).text


def test_a_download_leaves_nothing_in_the_data_folder(embedded, result):
    assert result.file("estimates.xlsx")
    with pytest.raises(RefusedError, match=r"unknown_level.*It has 'area', 'region', 'total'"):
        result.get("estimates.csv", level="county")
    assert list(embedded.settings["data_dir"].glob("upload-*")) == []
