"""`smallarea.estimate` as a notebook calls it. tests/app/jobs/test_end_to_end.py compares it with the service."""

import hashlib
import json
import pickle
import subprocess
import sys
import tempfile
import tracemalloc
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from polars.testing import assert_frame_equal

import smallarea
from app.client.example import write_example
from smallarea import ProblemError
from smallarea.tables.readers import frames
from smallarea.tables.readers.table import Limits
from tests.support.results import LibraryResult, assert_same_job
from tests.support.tables import TABLES, in_row

CODED = TABLES.renaming({f"A{number}": f"0{number}" for number in range(1, 9)})
GAPPY = CODED.but(sample=CODED.sample.clone(), population=CODED.population.clone())
GAPPY.sample[0, "age"] = GAPPY.sample[1, "tenure"] = GAPPY.sample[2, "y"] = GAPPY.population[30, "age"] = None
FIELDS = {"columns": TABLES.columns({"weight": "w"}), "groups": ["region"], "method": "logistic", "uncertainty": False}


def estimate(tables=TABLES, convert=lambda frame: frame, **fields):
    return smallarea.estimate(*map(convert, vars(tables).values()), **FIELDS | fields)


def in_pandas(frame):
    """As pandas does by default: whole numbers with a gap become floats with NaN."""
    return pd.DataFrame(frame.to_dict(as_series=False))


KINDS = {
    "polars": lambda frame: frame,
    "lazy": pl.DataFrame.lazy,
    "polars-categorical": lambda frame: frame.with_columns(pl.col(pl.String).cast(pl.Categorical)),
    "polars-nan": lambda frame: frame.with_columns(pl.col(pl.Int64).cast(pl.Float64).fill_null(np.nan)),
    "pandas": in_pandas,
    "pandas-nullable": lambda frame: in_pandas(frame).convert_dtypes(),
    # A covariate of categories is fitted as such, even if they are numbers.
    "pandas-categorical": lambda frame: in_pandas(frame).astype(dict.fromkeys({*frame.columns} - {"age"}, "category")),
    "pandas-object": lambda frame: in_pandas(frame).astype(object),
    "pandas-named-index": lambda frame: in_pandas(frame).set_index("area"),
    "pandas-index-and-column": lambda frame: in_pandas(frame).set_index("area", drop=False),
    "pandas-repeated-index": lambda frame: in_pandas(frame).set_axis([0] * len(frame)),
}


@pytest.fixture(scope="module")
def from_files():
    return GAPPY.estimate(**FIELDS)


@pytest.fixture(scope="module")
def result():
    """With a warning, a failed check, and suppressed figures."""
    return estimate(
        GAPPY, uncertainty=True, benchmark={"to": 0.8}, release_rule={"release_cv": 1e-6, "caution_cv": 1e-6}
    )


@pytest.mark.parametrize("kind", KINDS)
def test_frames_give_what_their_files_give(from_files, kind):
    found = LibraryResult(estimate(GAPPY, KINDS[kind]))
    assert_same_job(found, from_files)
    assert next(iter(found.rows)) == "01"
    assert "3 of 140 sample rows" in found.warnings["rows_left_out"]


@pytest.mark.parametrize("dtype", ["bool", "boolean"])
def test_a_pandas_outcome_may_be_true_and_false(dtype):
    found = smallarea.estimate(in_pandas(TABLES.sample).astype({"y": dtype}), TABLES.population, TABLES.areas, **FIELDS)
    assert_frame_equal(found.estimates, estimate().estimates)


@pytest.mark.parametrize("kind", ["polars", "pandas"])
def test_a_frames_faults_are_named_by_row(kind):
    with pytest.raises(ProblemError, match=r"^not_a_number.*'12O' in row 7\b"):
        estimate(TABLES.but(sample=in_row(7, "age", "12O")), KINDS[kind])


def test_a_path_may_be_text_and_is_left_as_it_was(tmp_path, from_files):
    paths = GAPPY.write(tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    found = LibraryResult(smallarea.estimate(*map(str, paths.values()), **FIELDS))
    assert_same_job(found, from_files)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
    digest = hashlib.sha256(before[paths["sample"]]).hexdigest()
    assert found.diagnostics["provenance"]["datasets"]["sample"] == {
        "name": "sample.csv",
        "rows": 140,
        "sha256": digest,
    }


def test_what_is_no_table_is_refused(tmp_path):
    with pytest.raises(FileNotFoundError):
        smallarea.estimate(tmp_path / "absent.csv", TABLES.population, **FIELDS)
    with pytest.raises(TypeError, match="not list"):
        smallarea.estimate(TABLES.sample.to_dicts(), TABLES.population, **FIELDS)
    for kind in ("polars", "pandas"):
        with pytest.raises(ProblemError, match=r"^empty_file: In the population table"):
            estimate(TABLES.but(population=TABLES.population.clear()), KINDS[kind])


@pytest.mark.parametrize("kind", ["polars", "pandas"])
def test_read_options_apply_to_frames(kind):
    coded = TABLES.but(sample=pl.when(pl.int_range(pl.len()) == 0).then(9).otherwise("y").alias("y"))
    found = estimate(coded, KINDS[kind], read={"sample": {"missing": ["y:9"]}})
    assert_frame_equal(found.estimates, estimate(TABLES.but(sample=in_row(1, "y", None))).estimates)


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"read": {"census": {}}}, "'read' names 'census'"),
        ({"read": {"sample": {"decimal": ";"}}}, "read.sample.decimal"),
        ({"predicter": "expected"}, r"Did you mean 'predictor'\?$"),
        ({"callback_url": "anywhere"}, "Unknown field 'callback_url'"),
    ],
)
def test_bad_arguments_are_named(fields, words):
    with pytest.raises(ProblemError, match=f"^invalid_request.*{words}"):
        estimate(**fields)


def test_progress_goes_forward_through_the_stages(capsys):
    seen = []
    estimate(uncertainty=True, progress=lambda stage, done: seen.append((stage, done)))
    stages, shares = zip(*seen, strict=True)
    assert list(dict.fromkeys(stages)) == [
        "reading",
        "loading",
        "fitting",
        "measuring errors",
        "predicting",
        "checking",
    ]
    assert list(shares) == sorted(shares)
    assert (shares[0], 0.9 < shares[-1] <= 1) == (0, True)
    assert capsys.readouterr() == ("", "")


def test_the_bar_goes_to_standard_error(capsys):
    estimate(progress=True)
    printed = capsys.readouterr()
    assert (printed.out, "100%" in printed.err) == ("", True)


class StopError(Exception):
    pass


@pytest.mark.parametrize(
    ("changes", "stop", "error"),
    [
        ({}, None, None),
        ({"areas": TABLES.areas.clear()}, None, ProblemError),
        ({"sample": in_row(1, "area", "Atlantis")}, None, ProblemError),
        ({}, StopError, StopError),
        ({}, KeyboardInterrupt, KeyboardInterrupt),
    ],
    ids=["succeeds", "unreadable", "refused", "stopped", "interrupted"],
)
def test_scratch_files_are_private_and_removed(tmp_path, monkeypatch, changes, stop, error):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    modes = set()

    def watch(stage, _):
        modes.update(folder.stat().st_mode & 0o777 for folder in tmp_path.iterdir())
        if stop and stage == "fitting":
            raise stop

    with pytest.raises(error) if error else nullcontext():
        estimate(TABLES.but(**changes), progress=watch)
    assert (modes, list(tmp_path.iterdir())) == ({0o700}, [])


@pytest.mark.parametrize("kind", ["parquet", "lazy", "pandas"])
def test_a_census_is_streamed_in_chunks(tmp_path, monkeypatch, kind):
    """Chunks are 12,000 rows here. NumPy's arrays are traced, from when the tables have been copied."""
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(frames, "CELLS_PER_BATCH", 18_000)
    monkeypatch.setattr("smallarea.tables.load.population.CACHED_CELLS", 0)
    monkeypatch.setattr("smallarea.core.machine.cores", lambda: 1)

    def peak_bytes(copies):
        census, chunks = pl.concat([TABLES.population.select("area", "age", "tenure")] * copies), set()
        census.write_parquet(path := tmp_path / "census.parquet")
        given = in_pandas(census) if kind == "pandas" else pl.scan_parquet(path) if kind == "lazy" else path

        def watch(stage, _):
            if stage == "loading" and not chunks:
                chunks.update(file.stem for file in tmp_path.glob("*/population/chunk-*"))
                tracemalloc.start()

        try:
            found = smallarea.estimate(TABLES.sample, given, TABLES.areas, progress=watch, **FIELDS)
            _, peak = tracemalloc.get_traced_memory()
        finally:
            tracemalloc.stop()
        counted = estimate(TABLES.but(population=pl.lit(copies).alias("n")), columns=FIELDS["columns"] | {"count": "n"})
        assert_allclose(found.estimates["estimate"], counted.estimates["estimate"], atol=1e-6)
        assert len(chunks) == copies / 10
        return peak

    assert peak_bytes(160) < 1.25 * peak_bytes(40)


def test_levels_are_frames_with_the_csvs_columns(result, tmp_path):
    assert result.diagnostics["levels"] == ["area", "region", "total"]
    assert_frame_equal(result.estimates, result.level("area"))
    assert result.level("region")["area"].to_list() == ["North", "South"]
    for level in result.diagnostics["levels"]:
        result.write(tmp_path / "level.csv", level=level)
        assert_frame_equal(
            result.level(level), pl.read_csv(tmp_path / "level.csv", schema_overrides={"area": pl.String})
        )
    with pytest.raises(ProblemError, match=r"^unknown_level.*'region'"):
        result.level("state")


def test_columns_keep_their_types_when_they_are_empty(result, from_files):
    assert from_files.result.estimates["rmse"].null_count() == 8
    assert from_files.result.estimates.schema == result.estimates.schema


def test_sizes_that_are_not_whole_are_kept():
    count = pl.when(pl.col("area") == "A8").then(1.001).otherwise(1).alias("n")
    found = estimate(TABLES.but(population=count), columns=FIELDS["columns"] | {"count": "n"})
    assert found.estimates["population_size"].to_list() == pytest.approx([150] * 7 + [150.15])


def test_suppressed_figures_can_be_blanked_everywhere(result, tmp_path):
    result.save(tmp_path, blank_suppressed=True)
    result.write(tmp_path / "one.csv", blank_suppressed=True)
    saved = (pl.read_csv(tmp_path / name) for name in ("estimates.csv", "one.csv"))
    for table in (result.level("area", blank_suppressed=True), *saved):
        assert table["estimate"].null_count() == 8
    figure = f">{result.estimates['estimate'][0]:.3f}<"
    assert figure not in (tmp_path / "report.html").read_text()
    assert figure in LibraryResult(result).report()


def test_save_writes_what_the_command_line_does(result, tmp_path):
    paths = result.save(str(folder := tmp_path / "new/out"))
    names = [
        "estimates.csv",
        "estimates-region.csv",
        "estimates-total.csv",
        "ranks.csv",
        "explanation.csv",
        "diagnostics.json",
        "report.html",
    ]
    assert paths == [folder / name for name in names]
    assert json.loads((folder / "diagnostics.json").read_text()) == result.diagnostics
    assert "sample rows were left out" in (folder / "report.html").read_text()
    assert set(estimate(groups=[]).save(folder)) == set(folder.iterdir()) == set(paths) - {paths[1]}


def test_write_goes_by_the_files_ending(result, tmp_path):
    result.write(tmp_path / "regions.XLSX", level="region")
    with (tmp_path / "regions.XLSX").open("rb") as file:
        assert [row[0] for row in openpyxl.load_workbook(file)["Estimates"].values] == ["area", "North", "South"]
    result.write(tmp_path / "areas.sdmx.csv")
    assert (tmp_path / "areas.sdmx.csv").read_text().startswith("STRUCTURE,")
    with pytest.raises(ValueError, match=r"must end in.*'\.txt'"):
        result.write(tmp_path / "areas.txt")
    assert not (tmp_path / "areas.txt").exists()


def test_printing_shows_warnings_and_failed_checks(result):
    text = repr(result)
    assert text.startswith("Estimates by logistic\nshape: (8, 12)")
    assert "\nWarning: 3 of 140 sample rows" in text
    assert f"\nCheck failed: {result.diagnostics['checks']['total']['message']}" in text


@pytest.mark.parametrize(
    ("columns", "codes"),
    [({"weight": "weigt", "outcome": "why"}, ["unknown_column"] * 2), ({"categorical": ["age"]}, ["limit_exceeded"])],
)
def test_a_problem_can_cross_between_processes(monkeypatch, columns, codes):
    monkeypatch.setattr("smallarea.api.Limits", lambda: Limits(max_categories=3))
    with pytest.raises(ProblemError) as caught:
        estimate(columns=FIELDS["columns"] | columns)
    copy = pickle.loads(pickle.dumps(caught.value))
    assert (type(copy), str(copy), vars(copy)) == (type(caught.value), str(caught.value), vars(caught.value))
    assert [fault.code for fault in copy.errors] == codes


def test_three_names_are_public():
    assert dir(smallarea) == ["ProblemError", "Result", "estimate"]
    assert isinstance(estimate(), smallarea.Result)
    assert not hasattr(smallarea, "run_job")


def test_the_example_runs_on_the_demos_files(tmp_path):
    write_example(tmp_path)
    example = Path(__file__).parents[2] / "docs/examples/library.py"
    assert "shape: (3, 12)" in subprocess.check_output([sys.executable, example], cwd=tmp_path, text=True)
    areas = pl.read_csv(tmp_path / "results/estimates.csv")
    assert (len(areas), areas["estimate"].is_between(0, 1).all()) == (48, True)
