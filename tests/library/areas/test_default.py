"""The default on direct estimates alone."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.spatial import Delaunay
from scipy.special import expit

import smallarea
from benchmarks import areas as benchmark
from smallarea.models.kernel_mixed.terms import graph
from smallarea.models.kernel_mixed.terms.graph import graph_features

ROW = pl.int_range(pl.len())


def estimate(request, without=(), **changes):
    columns = {role: name for role, name in benchmark.COLUMNS.items() if role not in without}
    return smallarea.estimate(**request | {"areas": request["areas"].with_columns(**changes)}, columns=columns)


def first(value, column):
    return pl.when(ROW == 0).then(value).otherwise(pl.col(column))


def codes(result):
    return {warning["code"] for warning in result.diagnostics["warnings"]}


@pytest.mark.parametrize(
    ("design", "most"), [("rare", 0.9), ("curved", 0.9), ("spatial", 0.95), ("outlying_means", 0.9)]
)
def test_it_beats_fay_herriot_and_covers_the_truth(design, most):
    own, usual = (
        benchmark.score(map(benchmark.DESIGNS[design], range(4)), name) for name in ("kernel_mixed", "fay_herriot")
    )
    assert own["rmse"] < most * usual["rmse"]
    assert 0.9 < own["coverage"] < 0.99


def test_the_areas_variance_never_collapses():
    request, _ = benchmark.means(0, sd=0)
    result = estimate(request, direct=10 + 0.5 * pl.col("x"))
    assert result.diagnostics["fit"]["area_sd"] > 0
    assert result.estimates["rmse"].min() > 0.02


@pytest.mark.parametrize("without", [(), ("sample_size",), ("variance",), ("sample_size", "count")])
def test_no_case_in_a_few_units_is_weak_evidence(without):
    request, _ = benchmark.proportions(0)
    result = estimate(request, without, direct=first(0.0, "direct"), variance=first(0.0, "variance"), n=first(3, "n"))
    area = result.estimates.row(0, named=True)
    assert area["estimate"] > 0.1
    assert area["rmse"] > 0.04
    assert ("zero_variance" in codes(result)) == ("variance" not in without)


def test_a_variance_that_is_tiny_by_chance_is_smoothed_unless_that_is_turned_off():
    request, _ = benchmark.means(0)
    changes = {"direct": first(12.5, "direct"), "variance": first(1e-6, "variance"), "n": first(2, "n")}
    smoothed = estimate(request, **changes)
    given = estimate(request | {"method": {"name": "kernel_mixed", "smooth_variances": False}}, **changes)
    assert (smoothed.diagnostics["fit"]["variances"], given.diagnostics["fit"]["variances"]) == (
        "smoothed",
        "as supplied",
    )
    assert smoothed.estimates["estimate"][0] < 11.5
    assert given.estimates["estimate"][0] == pytest.approx(12.5, abs=0.01)


@pytest.mark.parametrize("design", ["proportions", "means"])
@pytest.mark.parametrize("without", [(), ("sample_size",)])
def test_an_enumerated_area_stays_as_it_is(design, without):
    request, _ = benchmark.DESIGNS[design](0)
    changes = {"direct": first(0.4, "direct"), "variance": first(0.0, "variance"), "n": first(pl.col("count"), "n")}
    result = estimate(request, without, **changes)
    assert result.estimates.select("estimate", "rmse", "lower", "upper").row(0) == pytest.approx((0.4, 0, 0.4, 0.4))
    assert ("taken_as_enumerated" in codes(result)) == bool(without)


def test_a_precise_estimate_is_kept_with_its_own_error():
    request, _ = benchmark.proportions(0)
    changes = {"direct": first(0.9, "direct"), "n": first(10_000, "n")}
    area = estimate(request, ("variance", "count"), **changes).estimates.row(0, named=True)
    assert area["estimate"] == pytest.approx(0.9, abs=0.002)
    assert area["rmse"] == pytest.approx(0.003, rel=0.15)


def test_names_and_order_move_no_estimate():
    request, _ = benchmark.proportions(0)
    renamed = request["areas"].with_columns(area=1000 - pl.col("area")).sample(fraction=1, shuffle=True, seed=0)
    assert_allclose(
        estimate({"areas": renamed}).estimates["estimate"][::-1], estimate(request).estimates["estimate"], atol=1e-6
    )


def panel(seed):
    """The squared errors of one job and of one that takes each area and year apart, and the first's coverage."""
    random, years = np.random.default_rng(seed), np.array([2015, 2016, 2017, 2020, 2021])
    truth = expit(random.normal(0, 0.7, (40, 1)) + np.cumsum(random.normal(0, 0.08, (40, 5)), axis=1)).ravel()
    table = pl.DataFrame({"area": np.arange(200) // 5, "year": np.tile(years, 40)})
    table = table.with_columns(direct=random.binomial(12, truth) / 12, n=12)
    columns = {"area": "area", "outcome": "direct", "sample_size": "n"}
    joint = smallarea.estimate(areas=table, columns=columns | {"period": "year"}).estimates
    apart = smallarea.estimate(areas=table.with_columns(area=ROW), columns=columns, uncertainty=False).estimates
    errors = (np.mean((found["estimate"].to_numpy() - truth) ** 2) for found in (joint, apart))
    return *errors, np.mean((joint["lower"].to_numpy() <= truth) & (truth <= joint["upper"].to_numpy()))


def test_periods_borrow_from_each_other():
    joint, apart, coverage = np.mean([panel(seed) for seed in range(5)], axis=0)
    assert joint < 0.5 * apart
    assert 0.91 < coverage < 0.99


def test_a_gap_in_the_total_that_is_small_beside_the_areas_errors_leaves_their_grades():
    """The imprecise areas are a little higher, which the model cannot see and the total can."""
    random, areas = np.random.default_rng(0), 4000
    variance = np.where(np.arange(areas) % 2, 1.0, 0.01)
    direct = 20 + 0.2 * (variance == 1) + random.normal(0, np.sqrt(variance + 0.01))
    table = pl.DataFrame({"area": np.arange(areas), "direct": direct, "variance": variance})
    columns = {"area": "area", "outcome": "direct", "variance": "variance"}
    result = smallarea.estimate(areas=table, columns=columns, target="mean")
    assert "survey_disagrees" in codes(result)
    assert result.level("total")["quality"][0] == "caution"
    assert result.estimates["quality"].eq("release").all()


@pytest.mark.parametrize("side", [6, 20])
def test_graph_features_have_an_intrinsic_autoregressions_covariance(side):
    """A grid, a separate pair, and an island."""
    chain = sparse.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(side, side))
    weights = sparse.block_diag([sparse.kronsum(chain, chain), [[0, 1], [1, 0]], [[0]]]).toarray()
    features, exact = graph_features(sparse.csr_array(weights)), np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights)
    assert np.linalg.norm(features @ features.T - exact) < (1e-6 if side == 6 else 0.12) * np.linalg.norm(exact)
    assert_allclose(features[-1], 0, atol=1e-9)


def test_a_coarser_graph_gives_nearly_the_same_features(monkeypatch):
    """An irregular map, pairs that stand apart, and an island."""
    corners = Delaunay(np.random.default_rng(0).normal(size=(3000, 2))).simplices
    starts, ends = corners.ravel(), np.roll(corners, 1, axis=1).ravel()
    borders = sparse.csr_array((np.ones(len(starts)), (starts, ends)))
    weights = sparse.csr_array(sparse.block_diag([borders, *[[[0, 1], [1, 0]]] * 30, [[0]]]))
    monkeypatch.setattr(graph, "RANK", 18)  # as many places to a pattern as the least such graph has
    exact = graph_features(weights)
    monkeypatch.setattr(graph, "MANY_PLACES", 0)
    coarse = graph_features(weights)
    assert 0.98 < np.sum((np.linalg.qr(coarse)[0].T @ exact) ** 2) / np.sum(exact**2) < 1 - 1e-6
    own, wanted = (features @ features.T / np.sum(features**2) for features in (coarse, exact))
    assert np.linalg.norm(own - wanted) < 0.1 * np.linalg.norm(wanted)
    assert_allclose(coarse[-1], 0, atol=1e-9)
