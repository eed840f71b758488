"""`where` and joined areas through HTTP and the command line, and what the page reads of a result."""

import subprocess

import polars as pl
import pytest

from tests.support.service import COMMAND, RefusedError
from tests.support.tables import TABLES, in_row

QUICK = {"method": "logistic_mixed", "uncertainty": False}


def test_a_fault_that_where_mends_is_not_refused_at_submission(either):
    totals = TABLES.population.head(1).with_columns(age=pl.lit("All ages"))
    tables = TABLES.but(population=pl.concat([TABLES.population.cast({"age": str}), totals]))
    where = {"population": {"age": {"not": ["All ages"]}}}
    with pytest.raises(RefusedError, match="'where'"):
        either.submit(tables.request(either, **QUICK))
    result = tables.run(either, where=where, **QUICK)
    assert result.column() == pytest.approx(TABLES.estimate(**QUICK).column())
    assert either.state(result.job)["request"]["where"] == where


def test_a_fault_that_it_leaves_fails_the_job_and_a_misspelt_column_is_refused_at_once(client):
    request = TABLES.but(population=in_row(1, "age", "old")).request(client, **QUICK)
    job = client.submit(request | {"where": {"sample": {"tenure": ["own", "rent"]}}})
    assert client.ended(job)["error"]["code"] == "not_a_number"
    with pytest.raises(RefusedError, match="Did you mean 'tenure'"):
        client.submit(request | {"where": {"sample": {"tenur": ["own"]}}})


def test_the_command_line_chooses_rows_and_joins_columns(embedded, client, tmp_path):
    files = TABLES.but(areas=None).write(tmp_path).values()
    options = ["--within", "area", "--area", "age", "--outcome", "y", "--method", "direct"]
    options += ["--area", "tenure"]  # the last counts, so that a script can override its own default
    options += ["--where", "population.area!=A8,A7", "--where", "sample.area=A1,A2", "--url", embedded.url]
    subprocess.run([*COMMAND, "estimate", *files, *options, "--key", client.key], cwd=tmp_path, check=True)
    rows = pl.read_csv(tmp_path / "results/estimates.csv")
    assert (len(rows), rows["area"][1], rows["sample_size"].sum()) == (12, "A1/rent", 40)


def test_a_results_summary_map_and_codes(client):
    result = TABLES.run(client, by=["tenure"], groups=["region"], method="logistic_mixed")
    summary, places = (result.get(route).json() for route in ("summary", "map"))
    assert (summary["keys"], summary["levels"]) == ({"tenure": ["own", "rent"]}, ["area", "region", "total"])
    assert summary["verdict"] in result.report()
    assert dict(zip(places["areas"], places["points"], strict=True))["A3"] == list(TABLES.areas.row(2)[1:3])
    assert result.rows["A3"]["code"] == "A3"
    assert TABLES.but(areas=None).run(client, **QUICK).get("map").json() is None
    for period, status in {
        "2026-Q4": 200,
        "2026-02-28": 200,
        "2026-Q9": 422,
        "2026-13": 422,
        "2026-04-31": 422,
    }.items():
        assert (
            client.get(f"/v1/jobs/{result.job}/estimates.sdmx.csv", params={"time_period": period}).status_code
            == status
        )
