from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from scipy.stats import truncnorm

from benchmarks.designs import cities
from benchmarks.questions import deaths
from benchmarks.sources import finer
from benchmarks.validation import RIGHT, clustered, direct_estimates, score, simple
from smallarea.core.area_study import EventStudy
from smallarea.validation import running
from smallarea.validation.held_out import Measured
from smallarea.validation.splits import CERTAIN, split_of
from smallarea.validation.verdicts import judged
from tests.support.questions import SAMPLE, estimate, refused, warnings

FOLDS = {"folds": 3}


def split_in(case, monkeypatch, folds=4):
    """The study of a job, and its split."""
    found = []

    def kept(study, *arguments):
        found.append((study, split_of(study, *arguments)))
        raise StopIteration

    monkeypatch.setattr(running, "split_of", kept)
    with pytest.raises(StopIteration):
        case.but(validate={"folds": folds}).estimate()
    return found[0]


def test_a_fold_is_whole_clusters_spread_over_the_areas_and_the_rest_keep_the_weights_total():
    study, _ = cities(0)
    split = split_of(study, 3, 0)
    rows = pl.DataFrame({"cluster": study.sample.cluster, "area": study.sample.area, "fold": split.fold})
    assert rows.n_unique(["cluster", "fold"]) == rows.n_unique(["cluster"])
    assert set(rows.group_by("area", "fold").agg(n=pl.n_unique("cluster"))["n"]) == {2}
    training = split.without(1).sample
    assert np.array_equal(training.y, study.sample.y[split.fold != 1])
    assert training.weight.sum() == pytest.approx(study.sample.weight.sum(), rel=1e-3)


def test_an_area_counted_in_full_is_never_held_out(monkeypatch):
    case = simple(0, areas=12)
    sample = pl.concat([case.tables["sample"].filter(pl.col("area") > 0), case.units.filter(area=0)])
    case = replace(case, tables=case.tables | {"sample": sample.with_columns(w=300 / pl.len().over("area"))})
    study, split = split_in(case.but({"weight": "w"}), monkeypatch)
    assert np.array_equal(split.fold == CERTAIN, study.unsampled[study.sample.area] == 0)
    assert np.sum(split.fold == CERTAIN) == 300


@pytest.mark.parametrize(
    "case", [direct_estimates(0, areas=2000), direct_estimates(0, True, 2000), deaths(0, 2000, rate=1e-2)]
)
def test_thinned_parts_add_up_and_their_errors_are_independent(case, monkeypatch):
    study, split = split_in(case, monkeypatch)
    whole = np.bincount(split.domain, split.weight * split.y) / np.bincount(split.domain, split.weight)
    assert whole == pytest.approx(study.supplied.estimate)
    truth = dict(case.truth().iter_rows())
    true = np.array([truth[name] for name in study.areas.names])
    held, rest = split.y[split.fold == 0] - true, split.without(0).supplied.estimate - true
    scale = np.sqrt(study.areas.size) if isinstance(study, EventStudy) else 1
    assert abs(np.corrcoef(held * scale, rest * scale)[0, 1]) < 0.08


@pytest.mark.slow
@pytest.mark.parametrize("name", ["mean", "clustered", "direct_proportions"])
def test_the_validated_error_is_the_real_one(name):
    found = score(map(RIGHT[name], range(5)))
    assert (found["said"], found["warns"]) == (pytest.approx(1, abs=0.2), 0)
    assert found["holds"] >= 0.8


def test_clusters_that_are_not_named_are_found_out_and_nothing_is_released():
    case = clustered(0, named=False)
    assert set(case.estimate().estimates["quality"]) == {"release"}
    result = case.but(validate=FOLDS).estimate()
    said = warnings(result.blanked())
    assert "'lot'" in said["clusters_not_named"]
    assert "No row is marked 'release'" in said["errors_understated"]
    assert {*result.estimates["quality"], *result.level("total")["quality"]} == {"caution"}
    named = case.but({"cluster": "lot"}, validate=FOLDS).estimate()
    assert "errors_understated" not in warnings(named)
    assert set(named.estimates["quality"]) == {"release"}


def test_methods_are_ranked_by_their_areas_and_the_figures_stay_as_they_were():
    case = simple(1, areas=80, sampled=8)
    result = case.but(validate=FOLDS, compare=["direct"]).estimate()
    assert result.estimates.equals(case.estimate().estimates)
    rows = result.validation
    assert rows.columns == "method level sample_scale rank rmse lower upper coverage claimed_rmse".split()  # noqa: SIM905
    areas = rows.filter(level="area")
    assert areas.select("method", "rank").rows() == [("kernel_mixed", 1), ("direct", 2)]
    real = result.estimates.join(case.truth(), on="area").select(
        ((pl.col("estimate", "direct") - pl.col("truth")) ** 2).mean().sqrt()
    )
    assert areas["rmse"].to_list() == pytest.approx(real.row(0), rel=0.3)
    found = result.diagnostics
    assert [own["validated_rmse"] for own in found["compare"]] == areas["rmse"].to_list()
    precision, own = found["checks"]["precision"], areas.row(0, named=True)
    assert precision["validated_gain"] == pytest.approx(precision["gain"] * (own["claimed_rmse"] / own["rmse"]) ** 2)
    assert precision["message"].startswith("By their validated errors")


def test_each_level_and_indicator_has_rows_whatever_the_order_of_the_file():
    fields = {"groups": ["region"], "target": "distribution", "line": 8, "validate": FOLDS}
    fields["indicators"] = ["mean", "head_count", "gini"]
    rows = estimate(**fields).validation
    assert set(rows.select("level", "indicator").rows()) == {
        (level, name) for level in ("area", "region", "total") for name in ("mean", "head_count")
    }
    again = estimate(sample=SAMPLE.reverse(), **fields).validation
    assert again["rmse"].to_list() == pytest.approx(rows["rmse"].to_list(), rel=1e-3)


def test_a_sample_with_one_unit_to_an_area_cannot_tell():
    result = simple(0, sampled=1).but(validate=FOLDS).estimate()
    row = result.diagnostics["validation"]["rows"][0]
    assert (row["level"], row["verdict"], row["rmse"]) == ("area", "cannot_tell", None)
    assert "validated_gain" not in result.diagnostics["checks"]["precision"]


def test_areas_finer_than_the_sample_names_are_not_said_to_be_validated():
    result = finer(0).but(validate=FOLDS).estimate()
    assert "area" not in result.validation["level"]
    assert "cannot be validated" in result.diagnostics["validation"]["assumptions"][-1]


def test_an_interval_is_that_of_the_normal_where_the_error_is_well_measured():
    row = judged(Measured(4.0, 0.01), 2.0, 0.95)
    wanted = np.sqrt(truncnorm.ppf([0.025, 0.5, 0.975], -40, np.inf, 4, 0.1))
    assert [row["lower"], row["rmse"], row["upper"]] == pytest.approx(wanted, rel=1e-3)
    assert row["coverage"] == pytest.approx(0.95, abs=1e-3)


@pytest.mark.parametrize(
    ("mse", "variance", "verdict"),
    [(1, 0.01, "hold"), (4, 0.01, "too_small"), (0.25, 0.001, "too_large"), (4, 25, "cannot_tell"), (-1, 1, "hold")],
)
def test_a_verdict_needs_evidence(mse, variance, verdict):
    row = judged(Measured(mse, variance), 1.0, 0.95)
    assert row["verdict"] == verdict
    assert 0 <= row["lower"] < row["rmse"] < row["upper"]


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"validate": {}}, "either 'folds' or 'truth'"),
        ({"validate": {"folds": 3, "samples": 5}}, "for a rehearsal"),
        ({"validate": {"folds": 20}}, "20 folds need 40 clusters"),
        ({"validate": FOLDS, "uncertainty": False}, "needs 'uncertainty'"),
    ],
)
def test_what_cannot_be_validated_is_refused(fields, words):
    with refused(words):
        estimate(target="mean", **fields)


def test_a_job_that_was_not_validated_says_so():
    with refused("was not validated"):
        _ = estimate(target="mean").validation
