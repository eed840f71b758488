"""Subgroups, periods, categories and comparisons on arrays, against known truths and literal solutions."""

from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks import domains as benchmark
from benchmarks.frames import arrays
from smallarea.core.context import Context
from smallarea.core.families import numeric_family
from smallarea.indicators.definitions import indicator_named
from smallarea.indicators.ranked import Ranked
from smallarea.models.kernel_mixed.predict.domains import _Given
from smallarea.pipeline import estimate_study
from smallarea.release.shapes import RANKS
from smallarea.spec.options import Options

pytestmark = pytest.mark.slow


@cache
def study_of(design):
    return benchmark.DESIGNS[design](0)


def run(study, **options):
    return estimate_study(study, Options(**options), Context())


@pytest.mark.parametrize(
    "design", ["subgroups", "clustered", "clustered_means", "kinds_of_cluster", "periods", "categories"]
)
def test_intervals_cover_the_truth(design):
    found = benchmark.score(map(benchmark.DESIGNS[design], range(3)))
    assert found.pop("over_direct") < 0.85
    assert 0.85 < found.pop("claimed") < 1.2
    assert min(found.values()) >= 0.9, found


def test_the_subgroup_effect_shrinks_away_when_it_is_not_needed():
    needed, alike = (run(benchmark.subgroups(0, sd, binary=False), uncertainty=False).findings.fit for sd in (0.4, 0))
    assert needed.subgroup_sd == pytest.approx(0.4, abs=0.1)
    assert alike.subgroup_sd < 0.1


def test_subgroups_given_their_area_match_the_written_out_normal():
    share, measured, precision = np.array([0.5, 0.3, 0.2]), np.array([0.4, -0.7, 0]), np.array([9.0, 2, 0])
    subgroups = SimpleNamespace(area=np.zeros(3, int), share=share, measured=measured, precision=precision)
    given, centring = _Given(subgroups, slice(None), np.array([0.6])), np.eye(3) - share
    prior = 0.36 * centring @ centring.T
    posterior = prior @ np.linalg.inv(np.eye(3) + precision[:, None] * prior)
    assert_allclose(
        given.conditioned(given.mean, 0.25)[:, 0], 0.25 + posterior @ (precision * (measured - 0.25)), atol=1e-4
    )
    assert_allclose(given.variances()[0][:, 0], np.diag(posterior), atol=1e-4)


@pytest.mark.parametrize(
    "options", [{}, {"benchmark": {"to": "direct"}}, {"method": "logistic_mixed"}, {"method": "direct"}]
)
def test_subgroups_add_up_to_their_area(options):
    levels = run(study_of("clustered"), **options).levels
    (totals,), (wholes,) = arrays(levels["area"], "total"), arrays(levels["total"], "total")
    assert_allclose(totals[:120].reshape(40, 3).sum(axis=1), totals[120:])
    assert_allclose([*totals[:120].reshape(40, 3).sum(axis=0), totals[120:].sum()], wholes)
    if "benchmark" in options:
        assert_allclose(*arrays(levels["total"], "estimate", "direct", at=slice(3)))


def test_indicators_by_subgroup_cover_the_truth():
    study, names = study_of("subgroup_means"), ["head_count", "median", "gini"]
    units = study.population.chunks[0]()
    incomes = np.exp(study.sample.y / 2)
    rows = run(replace(study.with_outcome(incomes, numeric_family(incomes)), line=9.0), indicators=names).levels["area"]
    for at, name in enumerate(names):
        groupings = (study.domains.levels[level] for level in study.domains.published["area"])
        known = (Ranked(np.exp(units.truth / 2), units.count, own.member[units.area], len(own)) for own in groupings)
        truth = np.concatenate([indicator_named(name, 9.0).of_sample(population)[0] for population in known])
        point, lower, upper, direct = arrays(rows, "estimate", "lower", "upper", "direct", at=slice(at, None, 3))
        assert np.mean((lower <= truth) & (truth <= upper)) > 0.88, name
        for own in (slice(120), slice(120, None)):
            assert np.nanmean((point - truth)[own] ** 2) < 0.85 * np.nanmean((direct - truth)[own] ** 2), name


@pytest.mark.parametrize("options", [{}, {"benchmark": {"to": "direct"}}, {"method": "logistic"}])
def test_shares_add_up_to_one(options):
    levels = run(study_of("categories"), **options).levels
    assert_allclose(arrays(levels["area"], "estimate")[0].reshape(40, 4).sum(axis=1), 1, atol=1e-9)
    if "benchmark" in options:
        assert_allclose(*arrays(levels["total"], "estimate", "direct"), atol=1e-9)


def test_two_categories_are_a_proportion_and_its_complement():
    study = study_of("categories")
    single = study.with_outcome(1.0 * (study.sample.y == 0), benchmark.DESIGNS["subgroups"](0).family)
    both, one = run(replace(single, outcome_names=["no", "yes"])), run(replace(single, outcome_names=()))
    (estimate, rmse), wanted = (
        arrays(both.levels["area"], "estimate", "rmse"),
        arrays(one.levels["area"], "estimate", "rmse"),
    )
    assert_allclose(estimate[1::2], wanted[0], atol=1e-3)
    assert_allclose(rmse[::2], rmse[1::2], rtol=1e-3)
    assert_allclose(rmse[1::2], wanted[1], rtol=0.12)


def test_a_change_is_surer_than_its_two_ends_apart():
    rows = run(study_of("period_means")).levels["area"]
    estimate, rmse = (values.reshape(40, 5) for values in arrays(rows, "estimate", "rmse"))
    assert np.isnan(rows["change"]).tolist() == [True, False, False, False, False] * 40
    change, error = (values.reshape(40, 5)[:, 1:] for values in arrays(rows, "change", "change_rmse"))
    assert_allclose(change, np.diff(estimate))
    assert np.mean(error / np.hypot(rmse[:, 1:], rmse[:, :-1])) < 0.9
    assert error[:, 2].mean() > 1.05 * error[:, 1].mean()  # three years against one


def test_ranks_follow_the_estimates_within_each_subgroup():
    rows = run(study_of("subgroups")).levels["area"]
    order = np.argsort(-rows["estimate"])
    for kind in ("0", "2", None):
        rank, lower, upper, above = arrays(rows, *RANKS, at=order[rows["key:kind"][order] == kind])
        assert rank.tolist() == list(range(1, 41))
        assert ((lower <= rank) & (rank <= upper)).all()
        assert above[0] > 0.9 > 0.1 > above[-1]
