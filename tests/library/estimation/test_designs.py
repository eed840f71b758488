"""Estimates and intervals hold against known truth under the designs of `benchmarks.designs`."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

from benchmarks import designs
from benchmarks.frames import Frame
from tests.support.studies import first_rows, run, small_frame

pytestmark = pytest.mark.slow


@cache
def scored(name, method="kernel_mixed", samples=20):
    return designs.score(map(designs.DESIGNS[name], range(500, 500 + samples)), method)


@pytest.mark.parametrize(
    "name",
    [
        "cities",
        "cities_binary",
        "persons",
        "persons_binary",
        "sized_households",
        "businesses",
        "small_case_control",
        "by_income",
        "pairs",
        "villages",
        "crossing_clusters",
        "noisy_weights",
        "half_sampled",
        "incomes",
    ],
)
def test_the_default_covers_and_beats_the_direct_estimate(name):
    found = scored(name)
    assert 0.9 <= found["coverage"] <= 0.99
    assert found["total_coverage"] >= 0.75
    assert abs(found["bias"]) < 0.25
    assert found["over_direct"] < 0.95


def test_unknown_cluster_sizes_err_on_the_wide_side():
    largest, small = scored("villages_without_fpc"), scored("two_stage")
    assert largest["claimed"] >= 1
    assert largest["coverage"] == pytest.approx(0.95, abs=0.015)
    assert 0.95 <= small["coverage"] <= 0.985


def test_outlying_areas_are_not_shrunk_away():
    found = scored("outlying_areas")
    assert found["top_coverage"] >= 0.75
    assert found["top_over_direct"] < 1.4


@pytest.mark.parametrize(
    ("method", "name"),
    [
        ("logistic_mixed", "persons_binary"),
        ("logistic_mixed", "small_case_control"),
        ("linear_mixed", "cities"),
        ("linear_mixed", "businesses"),
    ],
)
def test_other_methods_cover_too(method, name):
    found = scored(name, method)
    assert found["coverage"] >= 0.88
    assert abs(found["bias"]) < 0.25


@pytest.mark.parametrize("binary", [True, False])
def test_a_large_sample_gives_the_direct_estimate_whatever_the_model_lacks(binary):
    """The slope differs by area, one area is far out, and weights and clusters' sizes follow the outcome."""
    random = np.random.default_rng(0)
    size = random.integers(1, 6, 120_000)
    cluster = np.repeat(np.arange(len(size)), size)
    area, x = cluster % 4, random.normal(size=len(cluster))
    shared = random.normal(size=len(size)) - 0.4 * size
    eta = np.array([-1, 0, 1, 2])[area] * x + shared[cluster] + 3 * (area == 0)
    y = 1.0 * (random.random(len(x)) < expit(eta)) if binary else eta + random.normal(size=len(x))
    chance = np.where(shared > -1, 0.05, 0.01)
    rows = np.flatnonzero((random.random(len(size)) < chance)[cluster])
    frame = Frame(area, y, x[:, None])
    found = run(frame.study(rows, 1 / chance[cluster[rows]], cluster[rows])).levels["area"]
    assert (np.abs(found["estimate"] - found["direct"]) < found["direct_se"]).all()
    assert (np.abs(found["estimate"] - frame.truth) < 3 * found["rmse"]).all()
    assert_allclose(found["rmse"], found["direct_se"], rtol=0.25)


def test_certainty_units_say_nothing_of_the_rest():
    study, _ = designs.businesses(0)
    certain = study.sample.weight == 1
    richer = replace(study, sample=replace(study.sample, y=study.sample.y * np.where(certain, 2, 1)))
    gain = run(richer).levels["area"]["estimate"] - (before := run(study).levels["area"])["estimate"]
    own_gain = study.total(study.sample.y * certain) / study.areas.size
    assert (np.abs(gain - own_gain) < 0.2 * before["rmse"]).all()


def test_one_area_has_the_textbook_error_of_its_mean():
    frame = small_frame(areas=2, size=3000, binary=False)
    rows = first_rows(frame, 300)
    found = run(Frame(frame.area, frame.y, frame.numeric[:, :0]).study(rows)).levels["area"]
    assert found["rmse"][0] == pytest.approx(frame.y[rows].std(ddof=1) * np.sqrt(0.9 / 300), rel=0.07)


@pytest.mark.parametrize("seed", range(4))
def test_areas_that_are_all_yes_or_all_no_leave_the_fit_settled(seed):
    random = np.random.default_rng(seed)
    area = np.repeat(np.arange(12), 300)
    y = 1.0 * (random.random(len(area)) < expit(4 * random.standard_t(2, 12))[area])
    frame = Frame(area, y, random.normal(size=(len(area), 1)))
    found = run(frame.study(np.arange(0, len(area), 2)))
    assert found.diagnostics["fit"]["converged"]
    assert_allclose(found.levels["area"]["estimate"], found.levels["area"]["direct"], atol=0.02)


def test_taking_every_yes_with_certainty_leaves_almost_none_to_predict():
    random = np.random.default_rng(0)
    area, x = np.repeat(np.arange(6), 400), random.normal(size=2400)
    frame = Frame(area, 1.0 * (random.random(2400) < expit(4 * x - 2)), x[:, None])
    chance = np.where(frame.y == 1, 1, 0.4)
    rows = np.flatnonzero(random.random(2400) < chance)
    found = run(frame.study(rows, 1 / chance[rows]))
    assert found.diagnostics["fit"]["converged"]
    assert_allclose(found.levels["area"]["estimate"], frame.truth, atol=0.01)
