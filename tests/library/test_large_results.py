"""What is done a block at a time gives what it gives all at once, and a job too large is refused before it starts."""

import csv
import io
import json

import numpy as np
import openpyxl
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy import sparse

import smallarea
from smallarea import job
from smallarea.core.draws import Draws
from smallarea.release.downloads import write
from smallarea.release.formats.text import write_csv
from smallarea.release.shapes import Download
from smallarea.spec.result import Estimate
from tests.support.tables import TABLES

TIMED = TABLES.but(sample=(2024 + pl.int_range(pl.len()) % 2).alias("year"))


def crossed():
    return TIMED.estimate({"period": "year"}, by=["tenure"], groups=["region"]).result


@pytest.fixture
def in_files(monkeypatch):
    for name, value in {"MOST_HELD_BYTES": 0, "ROWS_PER_BLOCK": 7}.items():
        monkeypatch.setattr(f"smallarea.core.draws.{name}", value)


@pytest.mark.usefixtures("in_files")
def test_draws_in_a_file_are_the_table_that_was_put_there():
    random = np.random.default_rng(0)
    table, matrix = random.normal(size=(30, 150)), sparse.random_array((4, 30), density=0.5, rng=random)
    draws = Draws.stacked(30, np.split(table, [1, 4, 20]))
    assert np.array_equal(np.vstack([draws[rows] for rows in draws.blocks()]), table)
    assert np.allclose(draws.combined(matrix)[:], matrix @ table)
    assert np.array_equal(draws.map(lambda values, _: values.argsort(axis=0))[3:9], table.argsort(axis=0)[3:9])


def test_a_job_is_the_same_with_its_draws_in_files(request):
    held = crossed()
    request.getfixturevalue("in_files")
    filed = crossed()
    for level in ("area", "region"):
        for table in (smallarea.Result.level, smallarea.Result.changes_at, smallarea.Result.ranks_at):
            assert_frame_equal(table(filed, level), table(held, level), rel_tol=1e-12)


def test_every_format_is_the_same_in_small_blocks(monkeypatch, tmp_path):
    result = crossed()

    def files():
        for name in ("estimates.csv", "estimates", "estimates.sdmx.csv"):
            write(result._estimates, Download(name), tmp_path / name)
            yield (tmp_path / name).read_bytes()

    whole = list(files())
    for module in ("text", "records", "sdmx"):
        monkeypatch.setattr(f"smallarea.release.formats.{module}.ROWS_PER_BLOCK", 5)
    assert list(files()) == whole
    rows = json.loads(whole[1])
    assert [{name: row[name] for name in result.estimates.columns} for row in rows] == result.estimates.to_dicts()
    assert all(Estimate.model_validate(row, strict=True).model_extra.keys() == {"period", "tenure"} for row in rows)
    result.write(tmp_path / "all.parquet")
    assert_frame_equal(pl.read_parquet(tmp_path / "all.parquet"), result.estimates)


def test_a_csv_is_what_pythons_own_writer_makes(tmp_path):
    random = np.random.default_rng(0)
    numbers = [
        0.0,
        1e-4,
        1e16,
        3.0,
        *(random.normal(size=3000) * 10.0 ** random.integers(-20, 20, 3000)).tolist(),
        None,
    ]
    texts = random.choice(['a"b', "a,b", "a;b", "a\nb", "a\rb", " a ", "é", "-1"], len(numbers)).tolist()
    write_csv(pl.DataFrame({"^a.*$": texts, "*": numbers}), tmp_path / "made.csv", decimal_comma=False)
    csv.writer(wanted := io.StringIO()).writerows([["^a.*$", "*"], *zip(texts, numbers, strict=True)])
    assert (tmp_path / "made.csv").read_bytes() == wanted.getvalue().encode()


@pytest.mark.parametrize("name", ["*", "^a.*$", "series", "confidential", "key:area", "rank_lower", 'a"b'])
def test_a_subgroup_can_have_any_name(name, tmp_path):
    tables = TABLES.but(**dict.fromkeys(("sample", "population"), pl.col("tenure").alias(name)))
    result = tables.estimate(by=[name], method="direct").result.select(**{name: "own"})
    result.save(tmp_path, blank_suppressed=True)
    for ending in ("xlsx", "parquet", "sdmx.csv"):
        result.write(tmp_path / f"all.{ending}")
    write(result._estimates, Download("estimates"), tmp_path / "all.json")
    assert json.loads((tmp_path / "all.json").read_text())[0][name] == "own"
    assert [row[name] for row in csv.DictReader(io.StringIO((tmp_path / "ranks.csv").read_text()))] == ["own"] * 8


def test_a_workbook_goes_on_to_further_sheets(monkeypatch, tmp_path):
    monkeypatch.setattr("smallarea.release.formats.workbook.ROWS_PER_SHEET", 3)
    result = TABLES.estimate(method="direct").result
    result.write(tmp_path / "all.xlsx")
    book = openpyxl.load_workbook(tmp_path / "all.xlsx")
    assert book.sheetnames == ["Estimates", "Estimates 2", "Estimates 3", "Method"]
    sheets = [list(sheet.values) for sheet in book.worksheets[:3]]
    assert {rows[0] for rows in sheets} == {tuple(result.estimates.columns)}
    assert [row[0] for rows in sheets for row in rows[1:]] == result.estimates["area"].to_list()


def many_areas(areas, **fields):
    random = np.random.default_rng(0)
    y = random.integers(20, size=400) if fields["target"] == "categories" else random.lognormal(size=400)
    sample, population = (
        pl.DataFrame({"area": np.arange(400), "y": y}),
        pl.DataFrame({"area": np.arange(areas), "n": 9}),
    )
    return smallarea.estimate(sample, population, columns={"area": "area", "outcome": "y", "count": "n"}, **fields)


PERCENTILES = {"target": "distribution", "indicators": [f"p{share}" for share in range(1, 100)]}


@pytest.mark.parametrize(("areas", "fields"), [(10_200, PERCENTILES), (51_000, {"target": "categories"})])
@pytest.mark.parametrize("where", [{}, {"population": {"n": 9}}])
def test_indicators_and_categories_count_towards_the_million_rows(monkeypatch, areas, fields, where):
    monkeypatch.setattr(job, "estimate_study", None)
    with pytest.raises(smallarea.ProblemError, match=rf"^crossing_too_large: {areas:,} areas × \d+ figures make 1,0"):
        many_areas(areas, where=where, **fields)


def test_the_result_counts_towards_a_jobs_memory(monkeypatch):
    monkeypatch.setattr("smallarea.core.machine.memory", lambda: 500 * 2**20)
    fields = PERCENTILES | {"method": "direct", "uncertainty": False}
    assert len(many_areas(10_000, **fields | {"indicators": ["median"]}).estimates) == 10_000
    monkeypatch.setattr(job, "estimate_study", None)
    with pytest.raises(smallarea.ProblemError, match=r"^memory_limit"):
        many_areas(10_000, **fields)
