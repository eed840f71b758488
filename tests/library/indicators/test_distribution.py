"""The default's model of a distribution, against known truths and literal computations."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from benchmarks import indicators as benchmark
from benchmarks.frames import Frame, arrays
from smallarea.core.context import Context
from smallarea.core.distributions import Bins, moved
from smallarea.core.domains import Grouping
from smallarea.core.families import BERNOULLI
from smallarea.core.study import Population, Units
from smallarea.indicators.definitions import indicator_named
from smallarea.indicators.ranked import Ranked
from smallarea.numerics.sampling import skewed, stratified_normal
from smallarea.numerics.shrinkage import shrink
from smallarea.pipeline import estimate_study
from smallarea.spec.options import Options

ALL = ["mean", "head_count", "poverty_gap", "poverty_severity", "gini", "quintile_share", "p10", "median", "p90"]


def run(study, indicators=ALL, line=700.0, level="area", **options):
    """By indicator: estimate, rmse, lower and upper."""
    rows = estimate_study(replace(study, line=line), Options(indicators=indicators, **options), Context()).levels[level]
    columns = ("estimate", "rmse", "lower", "upper")
    return {name: np.array(arrays(rows, *columns))[:, at :: len(indicators)] for at, name in enumerate(indicators)}


def truth(study, name, line=700.0, member=None):
    units = study.population.chunks[0]()
    group = units.area if member is None else member[units.area]
    return indicator_named(name, line).of_sample(Ranked(units.truth, units.count, group, group.max() + 1))[0]


def incomes(seed=0, areas=12, units=200, sampled=15, apart=0.4):
    random = np.random.default_rng(seed)
    area, x = np.repeat(np.arange(areas), units), random.normal(size=(areas * units, 1))
    y = 1000 * np.exp(0.3 * x[:, 0] + apart * np.linspace(-1, 1, areas)[area] + random.normal(0, 0.4, len(x)))
    return Frame(area, y, x), np.flatnonzero(np.arange(len(x)) % units < sampled)


@pytest.mark.parametrize("design", ["unequal_areas", "awkward", "households", "small_areas", "cities", "by_income"])
def test_it_beats_the_direct_estimates_and_covers_the_truth(design):
    for name, found in benchmark.score(benchmark.DESIGNS[design], range(4)).items():
        assert found["over_direct"] < 0.95, name
        assert found["coverage"] > 0.88, name
        assert 0.75 < found["claimed"] < 1.7, name
        assert abs(found["bias"]) < 0.45, name


def test_a_large_sample_overrules_the_model():
    """One area is split into rich and poor, which no shift or scale of the others' shape can give."""
    frame, _ = incomes(areas=10, units=20_000)
    frame.y[:20_000] = np.random.default_rng(1).choice([500, 3000], 20_000, p=[0.3, 0.7]) + frame.y[:20_000] / 50
    study = frame.study(np.flatnonzero(np.arange(len(frame.y)) % 20_000 < np.where(frame.area == 0, 3000, 300)))
    for name, found in run(study, ["mean", "head_count", "poverty_gap", "gini", "p10"], uncertainty=False).items():
        assert found[0, 0] == pytest.approx(truth(study, name)[0], rel=0.07), name


@pytest.mark.parametrize("benchmark", [None, {"to": "direct"}])
def test_poverty_measures_are_in_order(benchmark):
    frame, rows = incomes(units=20, sampled=5, apart=1.5)
    found = run(frame.study(rows), ["poverty_severity", "head_count", "poverty_gap"], benchmark=benchmark)
    assert (found["poverty_severity"][0] <= found["poverty_gap"][0]).all()
    assert (found["poverty_gap"][0] <= found["head_count"][0]).all()


def test_benchmarked_indicators_add_up_to_their_direct_estimates():
    frame, rows = incomes()
    study = frame.study(rows)
    for name, found in run(study, ALL[:4], level="total", benchmark={"to": "direct"}).items():
        assert found[0, 0] == pytest.approx(indicator_named(name, 700.0).term(study.sample.y).mean())


def test_percentiles_are_in_order():
    frame, rows = incomes(units=20, sampled=5)
    found = run(frame.study(rows), [f"p{share}" for share in range(1, 100, 2)], uncertainty=False)
    assert (np.diff([figures[0] for figures in found.values()], axis=0) >= 0).all()


def test_a_groups_figures_come_from_its_pooled_distribution():
    frame, rows = incomes(sampled=60, apart=1.2)
    member = np.minimum(np.arange(12), 1)
    frame.groups = {"region": Grouping(["alone", "rest"], member)}
    study = frame.study(rows)
    regions, areas = run(study, level="region"), run(study)
    for name in ("gini", "median", "quintile_share"):
        assert regions[name][0, 1] == pytest.approx(truth(study, name, member=member)[1], rel=0.06)
        assert regions[name][0, 0] == pytest.approx(areas[name][0, 0], rel=1e-6)
    assert regions["gini"][0, 1] > 1.3 * areas["gini"][0].max()


def test_an_area_sampled_in_full_is_exact():
    frame, rows = incomes(units=40)
    study = frame.study(np.union1d(rows, np.arange(40)))
    for name, found in run(study).items():
        assert_allclose(found[:, 0], truth(study, name)[0] * np.array([1, 0, 1, 1]), err_msg=name)


def test_the_currency_and_the_seed_move_no_estimate():
    frame, rows = incomes()
    found, in_cents = run(frame.study(rows)), run(replace(frame, y=100 * frame.y).study(rows), line=70_000.0)
    reseeded = run(frame.study(rows), seed=5)
    for name in ALL:
        factor = 100 if name in ("mean", "p10", "median", "p90") else 1
        assert_allclose(in_cents[name][0], factor * found[name][0], rtol=1e-6)
        assert_allclose(in_cents[name][1], factor * found[name][1], rtol=0.02)
        assert_allclose(reseeded[name][0], found[name][0], rtol=1e-9)
        assert np.sqrt(np.mean(np.log(reseeded[name][1] / found[name][1]) ** 2)) < 0.1


def test_cell_counts_equal_the_population_written_out():
    frame, rows = incomes()
    frame.numeric = frame.numeric.round(1)
    study = frame.study(rows)
    cells, count = np.unique(np.column_stack([frame.area, frame.numeric]), axis=0, return_counts=True)
    units = Units(cells[:, 0].astype(int), cells[:, 1:], np.empty((len(cells), 0), int), 1.0 * count)
    counted, written_out = run(replace(study, population=Population([lambda: units], len(units)))), run(study)
    for name in ALL:
        assert_allclose(counted[name][0], written_out[name][0], rtol=1e-6)


def test_zeros_and_a_top_code_are_kept_as_they_are():
    frame, rows = incomes(sampled=60, apart=0.05)
    frame.y = np.minimum(frame.y, 1300) * (frame.y > 800)
    found = run(frame.study(rows), ["p10", "p90"])
    assert_allclose(found["p10"][0], 0, atol=1)
    assert_allclose(found["p90"][0], 1300, atol=1)


def test_one_huge_income_stays_in_its_own_area():
    frame, rows = incomes(sampled=25)
    before = run(frame.study(rows), ["mean"])["mean"][0]
    frame.y[rows[0]] = 1e7
    after = run(frame.study(rows), ["mean"])["mean"][0]
    assert after[0] > 1e7 / 200
    assert_allclose(after[1:], before[1:], rtol=0.08)


def test_a_share_under_a_line_is_the_head_count():
    frame, rows = incomes()
    study = frame.study(rows)
    cut = replace(study.sample, y=1.0 * (study.sample.y < 700), value=study.sample.y)
    areas = estimate_study(replace(study, sample=cut, family=BERNOULLI, line=700.0), Options(), Context()).levels[
        "area"
    ]
    assert_allclose(arrays(areas, "estimate")[0], run(study, ["head_count"])["head_count"][0], rtol=1e-6)


@pytest.mark.parametrize("method", ["kernel_mixed", "linear_mixed", "direct"])
def test_a_mean_that_is_never_negative_has_no_negative_bound(method):
    frame, rows = incomes(sampled=4, apart=2.5)
    areas = estimate_study(frame.study(rows), Options(method=method), Context()).levels["area"]
    assert areas["lower"].min() >= 0


@pytest.mark.parametrize("seed", range(24))
def test_odd_samples_give_ordered_finite_figures(seed):
    random = np.random.default_rng(seed)
    areas = random.choice([1, 2, 5, 30])
    area = np.repeat(np.arange(areas), random.choice([2, 3, 40], areas))
    x = random.normal(size=len(area))
    y = [
        random.lognormal(0, 4, len(x)),
        np.exp(x),
        x,
        1.0 * area,
        np.maximum(x - 1, 0),
        random.poisson(2, len(x)) * 1.0,
    ]
    y, rows = y[seed % 6].copy(), random.choice(len(x), min(len(x), random.choice([2, 3, 8, 60, 250])), replace=False)
    y[rows[:2]] = 0.2, 2.5
    cluster = random.integers(4, size=len(rows)) if random.random() < 0.4 else None
    weight = random.lognormal(0, random.choice([0, 0.5, 3]), len(rows))
    study = Frame(area, y, np.column_stack([x, np.ones(len(x))])[:, : random.integers(3)]).study(rows, weight, cluster)
    for name, (estimate, rmse, lower, upper) in run(study, line=1.0).items():
        given = np.isfinite(estimate)
        assert given.all() or name in ("gini", "quintile_share")
        assert (np.isfinite([rmse, lower, upper]) == given).all(), name
        assert ((lower <= estimate) & (estimate <= upper))[given].all(), name


def test_moving_a_histogram_moves_its_mean_and_loses_nothing():
    bins, random = Bins(0.0, 1.0, 40), np.random.default_rng(0)
    eta = random.uniform(15, 25, 50)
    (found,) = moved(bins.histogram(eta, np.ones(50), np.zeros(50, int), 1), np.array([[-3.3, 0, 7.5, 100, -100]]))
    assert_allclose(found.sum(axis=1), 50)
    assert_allclose(found @ bins.centres / 50, [*(eta.mean() + np.array([-3.3, 0, 7.5])), 39, 0], atol=1e-9)


@pytest.mark.parametrize("skewness", [-1.0, 0.0, 0.5])
def test_skewed_draws_have_their_moments(skewness):
    (draws,) = skewed(stratified_normal(np.random.default_rng(0), 1, 100_000), np.array(skewness))
    assert_allclose([draws.mean(), draws.var(), stats.skew(draws)], [0, 1, skewness], atol=0.02)


def test_shrunk_effects_have_the_errors_that_they_claim():
    random = np.random.default_rng(0)
    effect, variance = random.normal(0.1, 0.15, 3000), random.uniform(0.005, 0.1, 3000)
    found = shrink(effect + np.sqrt(variance) * random.normal(size=3000), 1 / variance, 0.4)
    best = np.mean(1 / (1 / variance + 1 / 0.15**2))
    assert np.mean((found.mean - effect) ** 2) == pytest.approx(best, rel=0.1)
    assert found.variance.mean() == pytest.approx(best, rel=0.15)
