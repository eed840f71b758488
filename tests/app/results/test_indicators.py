"""A distribution's indicators, through HTTP and the command line."""

import io

import openpyxl
import polars as pl
import pytest
from pysdmx.io import read_sdmx
from typer.testing import CliRunner

from app.cli import with_client
from tests.support.service import RefusedError
from tests.support.tables import TABLES

INDICATORS = ["mean", "head_count", "poverty_gap", "median", "gini"]


@pytest.fixture(scope="module")
def result(embedded):
    with embedded.agency() as client:
        yield TABLES.run(client, {"outcome": "income"}, target="distribution", line=1800, groups=["region"])


@pytest.fixture
def estimate(embedded, client, tmp_path, monkeypatch):
    monkeypatch.setattr("signal.signal", lambda *_: None)  # The command runs in this process, which is quicker.
    files = [tmp_path / "sample.csv", tmp_path / "population.csv"]
    TABLES.sample.write_csv(files[0])
    TABLES.population.write_csv(files[1])
    given = [*files, "--area", "area", "--outcome", "income", "--url", embedded.url, "--key", client.key]
    return lambda *options: CliRunner().invoke(
        with_client(), ["estimate", *map(str, given), "--out", str(tmp_path), *options]
    )


def test_csv_and_json_name_each_rows_indicator(result):
    rows = result.csv()
    assert list(rows[0])[11:] == ["quality", "indicator"]
    assert [row["indicator"] for row in rows] == [row["indicator"] for row in result.get("estimates").json()]
    assert [(row["indicator"], bool(row["total"])) for row in rows[:5]] == [
        (name, name not in ("median", "gini")) for name in INDICATORS
    ]


def test_every_download_takes_a_selection(result):
    assert result.csv(indicator=["gini", "mean"]) == [
        row for row in result.csv() if row["indicator"] in ("gini", "mean")
    ]
    assert [row["indicator"] for row in result.get("estimates", indicator="gini", level="region").json()] == [
        "gini"
    ] * 2
    sheet = openpyxl.load_workbook(io.BytesIO(result.get("estimates.xlsx", indicator="gini").content))["Estimates"]
    assert [cell.value for cell in sheet["M"]] == ["indicator", *["gini"] * 8]
    assert result.get("estimates.sdmx.csv", indicator="gini").text.count("\n") == 9
    page = result.get("report", indicator="gini").text
    assert "Gini coefficient" in page
    assert "Poverty gap" not in page


@pytest.mark.parametrize("route", ["estimates", "estimates.csv", "estimates.xlsx", "estimates.sdmx.csv", "report"])
def test_a_selection_of_what_the_job_lacks_is_refused_by_name(result, route):
    with pytest.raises(RefusedError, match=r"invalid_selection.* no indicator 'p10'. It has 'mean', 'head_count'"):
        result.get(route, indicator=["mean", "p10"])
    for key in ("category", "period"):
        with pytest.raises(RefusedError, match=f"no '{key}' to select by. Its rows are told apart by 'indicator'"):
            result.get(route, **{key: "2024"})


def test_sdmx_has_the_indicator_as_a_dimension(result):
    (dataset,) = read_sdmx(io.BytesIO(result.get("estimates.sdmx.csv", time_period="2026").content)).data
    assert list(dataset.data)[:4] == ["REF_AREA", "INDICATOR", "TIME_PERIOD", "OBS_VALUE"]
    read = dataset.data.set_index(["REF_AREA", "INDICATOR"])["OBS_VALUE"]
    assert read.index.is_unique
    for row in result.get("estimates").json():
        if row["quality"] != "suppress":
            assert float(read[row["area"], row["indicator"]]) == pytest.approx(row["estimate"])


def test_the_command_line_gives_a_line_for_each_indicator(estimate, client, tmp_path):
    done = estimate("--indicators", "head_count, p10", "--line", "90%", "--method", "ebp", "--transformation", "log")
    assert done.exit_code == 0, done.output
    request = client.get("/v1/jobs").json()["items"][0]["request"]
    assert (request["target"], request["line"]) == ("distribution", {"share_of_median": 0.9})
    assert pl.read_csv(tmp_path / "estimates.csv")["indicator"].to_list() == ["head_count", "p10"] * 8
    share, amount = pl.read_csv(tmp_path / "estimates-total.csv")["estimate"]
    lines = [line.split()[:2] for line in done.stdout.splitlines()]
    assert ["head_count", f"{share:.3f}"] in lines
    assert ["p10", f"{amount:,.0f}"] in lines
    assert "16 figures for 8 areas by ebp" in done.stdout
    assert "The poverty line is" in done.stdout
    assert "fitted to the logarithm of income" in (tmp_path / "report.html").read_text()


def test_the_defaults_transformation_needs_no_method_named(estimate, client):
    done = estimate("--target", "mean", "--transformation", "normal_scores")
    assert done.exit_code == 0, done.output
    method = client.get("/v1/jobs").json()["items"][0]["request"]["method"]
    assert method == {"name": "kernel_mixed", "transformation": "normal_scores"}


@pytest.mark.parametrize(
    ("options", "code", "words"),
    [
        (["--line", "half"], 2, "Write a number"),
        (["--line", "nan"], 2, "Write a number"),
        (["--transformation", "log"], 2, "needs a --method"),
        (["--line", "0"], 3, "must be above zero"),
        (["--line", "1800", "--target", "mean"], 3, "'line' is for the target 'distribution'"),
        (["--indicators", "ginni"], 3, "Did you mean 'gini'?"),
    ],
)
def test_the_command_line_refuses_by_name(estimate, options, code, words):
    done = estimate(*options)
    assert (done.exit_code, words in done.output) == (code, True), done.output
