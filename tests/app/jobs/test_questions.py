"""Ratios, rates and the rest through HTTP and the command line. tests/library/questions holds their figures."""

import io

import polars as pl
import pytest

from benchmarks.questions import deaths, prevalence, unemployment
from tests.support.questions import POPULATION, SAMPLE
from tests.support.results import LibraryResult, assert_same_job
from tests.support.service import RefusedError

CASES = {
    "ratio": unemployment(0, areas=10),
    "rate": deaths(0, areas=20, periods=2, ages=3),
    "standardised": prevalence(0, areas=10),
}


def request_of(client, case):
    return {role: client.upload(table) for role, table in case.tables.items()} | case.request()


@pytest.mark.parametrize("name", CASES)
def test_the_service_gives_the_librarys_figures_chances_and_draws(client, name):
    case = CASES[name].but(thresholds=[0.2, 0.3], keep_draws=30)
    served, own = client.run(request_of(client, case)), case.estimate()
    assert_same_job(served, LibraryResult(own))
    assert served.csv() == LibraryResult(own).csv()
    assert set(own.estimates.columns) <= set(served.get("estimates").json()[0])
    for blank in (False, True):
        chances = pl.read_csv(served.file("thresholds.csv", level="region", blank_suppressed=blank), infer_schema=False)
        wanted = own.thresholds_at("region", blank_suppressed=blank)
        assert chances.cast(wanted.schema).equals(wanted)
        draws = pl.read_parquet(io.BytesIO(served.file("draws.parquet", blank_suppressed=blank)))
        assert draws.equals(own.draws_at("area", blank_suppressed=blank))


def test_outcomes_and_adjustments_select_rows_and_a_bad_outcome_is_accepted(client):
    case = CASES["standardised"].but({"outcome": ["y", "z"]})
    served = client.run(request_of(client, case))
    rows = served.csv(outcome="y", adjustment="standardised")
    assert [(row["outcome"], row["adjustment"]) for row in rows] == [("y", "standardised")] * 10
    assert list(served.diagnostics["failed_outcomes"]) == ["z"]
    with pytest.raises(RefusedError, match="no_draws"):
        served.get("draws.parquet")


def test_a_table_of_benchmarks_is_the_agencys_own_and_checked_at_once(client, embedded):
    request, table = request_of(client, CASES["ratio"]), pl.DataFrame({"region": [0, 1], "estimate": [0.17, 0.18]})
    served = client.run(request | {"benchmark": {"table": client.upload(table)}})
    assert [row["estimate"] for row in served.level("region").values()] == pytest.approx([0.17, 0.18])
    for dataset, code in (
        (embedded.agency().upload(table), "dataset_not_found"),
        (client.upload(table.drop("estimate")), "unknown_column"),
    ):
        with pytest.raises(RefusedError, match=code):
            client.submit(request | {"benchmark": {"table": dataset}})


def test_the_command_line_asks_for_them_all(embedded, client, tmp_path):
    table = pl.DataFrame({"outcome": ["y", "twice"], "estimate": [3.7, 7.4]})
    files = {"s.csv": SAMPLE.with_columns(twice=2 * pl.col("y")), "p.csv": POPULATION, "b.csv": table}
    for name, frame in files.items():
        frame.write_csv(tmp_path / name)
    options = (
        "--area area --outcome y,twice --denominator z --thresholds 3.5,7 --keep-draws 5 --standardise sex:f=1,m=3"
    )
    where = ["--url", embedded.url, "--key", client.key, "--out", tmp_path, "--benchmark-table", tmp_path / "b.csv"]
    done = embedded.run("estimate", tmp_path / "s.csv", tmp_path / "p.csv", *options.split(), *where)
    assert "twice, standardised" in done.stdout
    whole = pl.read_csv(tmp_path / "estimates-total.csv").filter(adjustment="crude")
    assert whole["estimate"].to_list() == pytest.approx([3.7, 7.4])
    assert (len(pl.read_csv(tmp_path / "thresholds.csv")), len(pl.read_parquet(tmp_path / "draws.parquet"))) == (
        48,
        120,
    )
