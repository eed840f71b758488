"""Subgroups, changes and ranks, through HTTP and the command line."""

import io

import openpyxl
import polars as pl
import pytest
from typer.testing import CliRunner

from app.cli import with_client
from tests.support.service import RefusedError
from tests.support.tables import TABLES

PANEL = TABLES.but(sample=(2024 + pl.int_range(pl.len()) % 2).alias("year"))


@pytest.fixture(scope="module")
def result(embedded):
    with embedded.agency() as client:
        yield PANEL.run(
            client, {"outcome": "income", "period": "year"}, target="mean", by=["tenure"], groups=["region"]
        )


def table(result, route, **query):
    return pl.read_csv(result.get(route, **query).content, separator=";" if query.get("decimal") else ",")


@pytest.mark.parametrize(("route", "rows"), [("estimates.csv", 32), ("changes.csv", 16), ("ranks.csv", 32)])
def test_each_table_takes_the_same_options(result, route, rows):
    whole, own = table(result, route), table(result, route, by="none")
    assert (len(whole), whole.columns[-1]) == (rows, "tenure")
    assert (len(own), own.columns) == (rows // 2, whole.columns[:-1])
    chosen = table(result, route, level="region", period="2025", by="none", decimal=",", blank_suppressed=True)
    assert sorted(chosen["area"]) == ["North", "South"]


def test_every_other_download_takes_by(result):
    assert [len(result.get("estimates", **query).json()) for query in ({}, {"by": "none"})] == [32, 16]
    assert openpyxl.load_workbook(io.BytesIO(result.get("estimates.xlsx", by="none").content)).active.max_row == 17
    assert set(table(result, "estimates.sdmx.csv")["TENURE"]) == {"own", "rent", "_T"}
    assert "TENURE" not in table(result, "estimates.sdmx.csv", by="none").columns
    assert 'id="side-by-side' not in result.get("report", by="none", period="2025").text


def test_what_a_job_lacks_is_refused_by_name(result, client):
    with pytest.raises(RefusedError, match="no_ranks"):
        result.get("ranks.csv", level="total")
    with pytest.raises(RefusedError, match="invalid_request"):
        result.get("estimates.csv", by="tenure")
    plain = TABLES.run(client, method="direct")
    assert plain.csv(by="none") == plain.csv()
    with pytest.raises(RefusedError, match=r"no_periods.*columns.period"):
        plain.get("changes.csv")


def test_the_command_line_saves_and_sums_up_a_whole_table(embedded, client, tmp_path, monkeypatch):
    monkeypatch.setattr("signal.signal", lambda *_: None)  # The command runs in this process, which is quicker.
    files = PANEL.write(tmp_path)
    given = [files["sample"], files["population"], "--url", embedded.url, "--key", client.key, "--out", tmp_path]
    options = "--area area --outcome y --target categories --by tenure --period year --method logistic"
    done = CliRunner().invoke(with_client(), ["estimate", *map(str, given), *options.split()])
    assert done.exit_code == 0, done.output
    assert "64 figures for 8 areas" in done.stdout
    assert "Of 32 changes" in done.stdout
    names = ("estimates", "changes", "ranks", "estimates-all-subgroups", "changes-all-subgroups")
    assert [len(pl.read_csv(tmp_path / f"{name}.csv")) for name in names] == [64, 32, 64, 32, 16]
