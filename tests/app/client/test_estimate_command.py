import json

import polars as pl
import pytest

from tests.support.servers import free_port
from tests.support.tables import SHARED, TABLES, in_row, needs_shared


@pytest.fixture
def estimate(embedded, client, tmp_path):
    def run(*options, tables=TABLES):
        files = [tmp_path / "sample.csv", tmp_path / "population.csv"]
        tables.sample.write_csv(files[0])
        tables.population.write_csv(files[1])
        where = ["--url", embedded.url, "--key", client.key, "--out", tmp_path / "out"]
        return embedded.run("estimate", *files, "--area", "area", "--outcome", "y", *where, *options, check=False)

    return run


def test_files_go_to_a_table_a_csv_and_a_report(estimate, client, tmp_path):
    tables = TABLES.renaming({"A2": "[red]A2[/]"}).but(sample=in_row(1, "y", "9"))
    done = estimate(
        "--covariates", "age, tenure", "--read", "sample.missing=y:9", "--job", '{"confidence": 0.9}', tables=tables
    )
    assert done.returncode == 0, done.stderr
    assert "[red]A2[/]" in done.stdout
    assert "Warning: 1 of 140 sample rows" in done.stdout
    assert len(pl.read_csv(tmp_path / "out/estimates.csv")) == 8
    assert "90% interval" in (tmp_path / "out/report.html").read_text()
    assert client.get("/v1/datasets").json()["total"] == 0


def test_a_name_outside_the_terminals_encoding_is_escaped_there_and_kept_in_files(estimate, monkeypatch, tmp_path):
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    done = estimate(tables=TABLES.renaming({"A2": "Łódź"}))
    assert done.returncode == 0, done.stderr
    assert r"\u0141\xf3d\u017a" in done.stdout
    assert "Łódź" in pl.read_csv(tmp_path / "out/estimates.csv")["area"]


def test_a_second_run_replaces_the_first_and_adds_up_repeated_options(estimate, client, tmp_path):
    estimate("--groups", "half", tables=TABLES.but(population=(pl.col("area") < "A5").alias("half")))
    assert (tmp_path / "out/estimates-half.csv").exists()
    estimate("--covariates", "age", "--covariates", "tenure")
    assert not (tmp_path / "out/estimates-half.csv").exists()
    assert client.get("/v1/jobs").json()["items"][0]["request"]["columns"]["covariates"] == ["age", "tenure"]


@pytest.mark.parametrize(
    ("options", "code", "words"),
    [
        (["--job", "{"], 2, "--job"),
        (["--covariates", "agee"], 3, "Did you mean 'age'?"),
        (["--job", '{"benchmark": {"to": 0.9999}}'], 3, "cannot be met"),
        (["--url", "nobody"], 4, "No answer"),
        (["--key", "wrong"], 5, "not known"),
        (["--job", '{"benchmark": {"to": 0.2}}', "--strict"], 6, "checks failed"),
    ],
)
def test_exit_codes(estimate, options, code, words):
    done = estimate(*(f"http://127.0.0.1:{free_port()}" if option == "nobody" else option for option in options))
    assert (done.returncode, words in done.stderr, "Traceback" in done.stderr) == (code, True, False), done.stderr


def test_the_demo_runs_on_its_own(embedded, tmp_path):
    done = embedded.run("demo", tmp_path)
    assert "48 areas by kernel_mixed" in done.stdout
    assert pl.read_csv(tmp_path / "estimates.csv")["estimate"].is_between(0, 1).all()


@needs_shared
def test_austrian_poverty_from_files_to_report(embedded, client, tmp_path):
    folder = SHARED / "data/austria"
    files = [folder / "eusilcA_smp.csv", folder / "eusilcA_pop.csv", "--areas", folder / "district_centroids.csv"]
    options = (
        "--area district --outcome eqIncome --below 10900 --weight weight --longitude lon --latitude lat "
        "--benchmark state"
    )
    where = ["--url", embedded.url, "--key", client.key, "--out", tmp_path]
    embedded.run(
        "estimate", *files, *options.split(), "--covariates", "gender,eqsize,cash,self_empl,unempl_ben,age_ben", *where
    )
    districts, states = pl.read_csv(tmp_path / "estimates.csv"), pl.read_csv(tmp_path / "estimates-state.csv")
    assert (len(districts), (districts["sample_size"] == 0).sum(), len(states)) == (94, 24, 9)
    assert (states["estimate"] - states["direct"]).abs().max() < 1e-10
    assert json.loads((tmp_path / "diagnostics.json").read_text())["fit"]["converged"]


def test_blank_suppressed_holds_for_the_screen_and_every_file(estimate, tmp_path):
    tables, out = TABLES.but(sample=TABLES.sample.slice(19)), tmp_path / "out"
    options, answer = ["--outcome", "income", "--target", "mean", "--method", "direct"], TABLES.sample["income"][19]
    assert f" {answer:,.0f} " in estimate(*options, "--parquet", tables=tables).stdout
    assert pl.read_parquet(out / "estimates.parquet").equals(pl.read_csv(out / "estimates.csv"))
    done = estimate(*options, "--blank-suppressed", tables=tables)
    assert f" {answer:,.0f} " not in done.stdout
    assert "'A1'" not in done.stdout + (out / "diagnostics.json").read_text()
    assert list(out.glob("*.parquet")) == []
