"""Replicate weights, from the request to the errors."""

import json
import re

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

from smallarea import ProblemError
from tests.support.replicates import METHODS, clustered_tables, replicate_factors, with_replicates
from tests.support.tables import SHARED, Tables, in_row, needs_shared

PLAIN = clustered_tables()
FACTORS, FAY = replicate_factors("fay", PLAIN.sample["psu"].to_numpy())
TABLES = with_replicates(PLAIN, FACTORS)
NAMES = [f"rep{number}" for number in range(1, FACTORS.shape[1] + 1)]
EACH = pl.col(r"^rep\d+$")


def run(tables=TABLES, columns=None, **options):
    columns = {"covariates": ["x"], "weight": "w", "replicate_weights": "rep*"} | (columns or {})
    return tables.estimate(columns, **{"target": "mean", "method": "direct", "replicates": FAY} | options)


@pytest.fixture(scope="module")
def clean():
    return run()


@pytest.fixture(scope="module")
def without_replicates():
    """The default model's mean rmse, by the part of the design that is named."""
    options = {"replicates": None, "method": "kernel_mixed"}
    designs = {"none": {}, "clusters": {"cluster": "psu"}, "pairs": {"cluster": "psu", "stratum": "pair"}}
    return {
        name: np.mean(run(PLAIN, {"replicate_weights": None, **columns}, **options).column("rmse"))
        for name, columns in designs.items()
    }


@needs_shared
@pytest.mark.parametrize("method", METHODS)
def test_standard_errors_agree_with_survey(method):
    folder, file = SHARED / "reference/peers/replicates", {"successive_difference": "sdr"}.get(method, method)
    values = json.loads((folder / "replicates.json").read_text())[file]
    fields = {"method": method} | {"fay": {"rho": 0.5}, "jkn": {"factors": values["rscales"]}}.get(method, {})
    tables = Tables((folder / f"{file}.csv").read_bytes(), (SHARED / "data/california_schools/apipop.csv").read_bytes())
    columns = {"area": "cname", "outcome": "api00", "weight": "pw", "covariates": []}
    for entry, replicates in (
        ("centred_on_estimate", fields),
        ("centred_on_replicate_mean", {"scale": values["scale"], "factors": values["rscales"], "centre": "mean"}),
    ):
        result, wanted = run(tables, columns, replicates=replicates, uncertainty=False), values[entry]["api00"]
        found = [result.rows[area]["direct_se"] or 0 for area in wanted["cname"]["area"]]
        assert found == pytest.approx(wanted["cname"]["se"], abs=1e-6)
        assert result.level("total")["total"]["direct_se"] == pytest.approx(wanted["total"]["se"])
        assert "replicates_mismatch" not in result.warnings


@pytest.mark.parametrize("method", METHODS)
def test_the_models_errors_are_those_of_the_clusters_behind_the_replicates(without_replicates, method):
    factors, fields = replicate_factors(method, PLAIN.sample["psu"].to_numpy())
    result = run(with_replicates(PLAIN, factors), replicates=fields, method="kernel_mixed")
    rmse, named = np.mean(result.column("rmse")), "pairs" if method in ("jkn", "brr", "fay") else "clusters"
    tolerance = {"bootstrap": 0.1, "successive_difference": 0.2}.get(method, 0.03)
    assert rmse == pytest.approx(without_replicates[named], rel=tolerance)
    assert rmse > 1.3 * without_replicates["none"]
    design = result.diagnostics["design"]
    assert (design["variance"], design["clusters"], design["replicates"]) == ("replicates", 60, factors.shape[1])


def test_replicates_of_single_rows_reveal_no_cluster():
    factors, fields = replicate_factors("bootstrap", np.arange(len(PLAIN.sample)), 50)
    design = run(with_replicates(PLAIN, factors), replicates=fields).diagnostics["design"]
    assert design["clusters"] is None
    assert "move no two rows" in " ".join(design["assumptions"])


def test_the_report_says_what_was_used(clean):
    assert clean.warnings == {}
    assert "64 Fay replicate weights" in clean.report()
    assert "every replicate moves together" in clean.report()


@pytest.mark.parametrize(
    ("tables", "columns", "options"),
    [
        (TABLES, {"replicate_weights": NAMES}, {}),
        (TABLES, {"replicate_weights": "REP*"}, {}),
        (TABLES, {"stratum": "pair", "cluster": "psu"}, {}),
        (TABLES, {"stratum": "psu"}, {}),
        (TABLES, {}, {"replicates": {"scale": 4 / 64}}),
        (TABLES.but(sample=TABLES.sample.rename({"w": "rep"})), {"weight": "rep"}, {}),
        (TABLES.but(sample=TABLES.sample.rename({"w": "rep0"})), {"weight": "REP0"}, {}),
        (TABLES.but(sample=pl.col("x").alias("reply")), {"replicate_weights": "rep[0-9]*"}, {}),
        (TABLES.but(sample=pl.col(r"^(w|rep\d+)$") / 1000), {}, {}),
    ],
)
def test_other_ways_to_say_the_same(clean, tables, columns, options):
    result = run(tables, columns, **options)
    assert_allclose(result.column("direct_se"), clean.column("direct_se"), rtol=1e-9)
    assert result.warnings == {}


def test_factors_follow_the_files_order_or_the_lists():
    fields = {"scale": 4 / 64, "factors": np.linspace(0.5, 1.5, 64).tolist()}
    backwards = TABLES.but(sample=TABLES.sample.select(TABLES.sample.columns[::-1]))
    listed = run(TABLES, {"replicate_weights": NAMES[::-1]}, replicates=fields).column("direct_se")
    renamed = run(backwards, replicates=fields, rename={"sample": {"rep60": "rep060"}})
    assert_allclose(renamed.column("direct_se"), listed)
    assert not np.allclose(run(replicates=fields).column("direct_se"), listed)


def test_negative_replicate_weights_count_and_rows_left_out_need_none():
    changed = TABLES.but(sample=in_row(1, "rep1", "-3.5")).but(sample=in_row(2, "w", "0"))
    sample = changed.but(sample=in_row(2, "rep1", None)).but(sample=in_row(3, "y", None)).sample
    used = sample.cast(pl.Float64).filter(pl.col("area") == 0, pl.col("w") > 0, pl.col("y").is_not_null())
    means = np.array([np.average(used["y"], weights=used[name]) for name in ("w", *NAMES)])
    found = run(TABLES.but(sample=sample)).rows["0"]["direct_se"]
    assert found == pytest.approx(np.sqrt(4 * np.mean((means[1:] - means[0]) ** 2)))


def test_the_wrong_method_gets_a_warning():
    assert "about 0.25 times" in run(replicates={"method": "brr"}).warnings["replicates_mismatch"]


@pytest.mark.parametrize(
    ("change", "columns", "replicates", "words"),
    [
        (None, {}, None, "invalid_request: columns.replicate_weights needs 'replicates'"),
        (None, {"replicate_weights": None}, FAY, "'replicates' needs columns.replicate_weights"),
        (None, {"weight": None}, FAY, "needs columns.weight"),
        (None, {"fpc": "pair"}, FAY, "not both"),
        (None, {}, {}, "either 'method' or 'scale'"),
        (None, {}, {"method": "brr", "scale": 1}, "either 'method' or 'scale'"),
        (None, {}, {"method": "fay"}, "needs 'rho'"),
        (None, {}, {"method": "fay", "rho": 1}, "replicates.rho"),
        (None, {}, {"method": "brr", "rho": 0.5}, "only for the method 'fay'"),
        (None, {}, {"method": "jkn"}, "needs 'factors'"),
        (None, {}, {"method": "jkn", "factors": [0.5] * 3}, "has 3 numbers, but there are 64"),
        (None, {"replicate_weights": "wt*"}, FAY, "unknown_column: The pattern 'wt*'"),
        (None, {"replicate_weights": "rep1"}, FAY, "matches 1 column but not 'rep2'"),
        (None, {"replicate_weights": ["rep1"]}, FAY, "gives 1: 'rep1'"),
        (None, {"replicate_weights": ["rep1", "repp2"]}, FAY, "Did you mean 'rep2'?"),
        (None, {"replicate_weights": ["rep1", "rep1"]}, FAY, "'rep1' is listed twice"),
        (None, {"replicate_weights": ["w", *NAMES]}, FAY, "'w' is listed twice in columns.replicate_weights, or has"),
        (pl.col("w").alias("rep_final"), {}, FAY, "but also 'rep_final'"),
        (in_row(7, "rep3", None), {}, FAY, "'rep3' of the sample lacks a replicate weight in some rows: row 7"),
        (in_row(7, "rep3", "12O"), {}, FAY, "'12O' in row 7"),
        (in_row(7, "rep3", "inf"), {}, FAY, "'inf' in row 7"),
        (EACH / pl.col("w"), {}, FAY, "'rep1', 'rep2', 'rep3' and 61 more average about 1"),
        (pl.col("rep9") / pl.col("w"), {}, FAY, "Unlike the other replicate weights, 'rep9'"),
        (pl.col("w") / 3, {}, FAY, "add up to 3 times"),
        (EACH * 0 + pl.col("w"), {}, FAY, "never differ from the weight"),
    ],
)
def test_refusals_name_their_cause(change, columns, replicates, words):
    with pytest.raises(ProblemError, match=re.escape(words)):
        run(TABLES if change is None else TABLES.but(sample=change), columns, replicates=replicates)
