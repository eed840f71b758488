"""Each quick route gives what the plain one gives."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import bisect
from scipy.special import ndtr
from scipy.stats import kstest

from smallarea.core.context import Context
from smallarea.core.families import BERNOULLI, POISSON
from smallarea.core.study import UNSEEN, canonical_order
from smallarea.models.kernel_mixed.fit.inference import find_mode
from smallarea.models.kernel_mixed.fit.modes import modes
from smallarea.models.kernel_mixed.fit.pseudo_data import about_cavity
from smallarea.models.kernel_mixed.terms.ranks import Ranks
from smallarea.numerics import leave_one_out
from smallarea.numerics.encoding import Standardiser
from smallarea.numerics.sampling import tabulated_normal
from tests.support.studies import first_rows, fit_method, small_frame, standardised


@pytest.fixture
def sample():
    frame = small_frame()
    return frame.study(first_rows(frame, 60)).sample


def test_a_linear_predictor_needs_no_columns(sample):
    sample = replace(sample, numeric=sample.numeric * [1e3, 1e-4] + [1.7e9, 0])
    coefficients = np.array([0.5, -2, 1, 3, -4])
    columns = standardised(sample, sample)
    columns[::7, 2:], categories = 0, sample.categories.copy()
    categories[::7] = UNSEEN
    product = Standardiser(sample).product(replace(sample, categories=categories), coefficients)
    assert_allclose(product, columns @ coefficients, atol=1e-8)


@pytest.mark.parametrize("decimals", [-1, 0, 1, 9])
def test_the_order_of_rows_is_that_of_sorting_on_every_column(sample, decimals):
    sample = replace(sample, numeric=sample.numeric.round(decimals))
    codes = sample.categories[:, 0]
    keys = [sample.cluster, sample.area, sample.weight, sample.y, codes, np.bincount(codes)[codes], *sample.numeric.T]
    assert_array_equal(canonical_order(sample).cluster, sample.cluster[np.lexsort(keys)])


def test_leaving_units_of_little_influence_unrefitted_keeps_the_score(monkeypatch):
    frame = small_frame(areas=100, size=70)
    study = frame.study(first_rows(frame, 60))
    quick = fit_method("logistic_mixed", study).selection
    monkeypatch.setattr(leave_one_out, "NEGLIGIBLE_GAIN", 0)
    thorough = fit_method("logistic_mixed", study).selection
    assert (quick.held_out != thorough.held_out).any()
    assert quick.score == pytest.approx(thorough.score, abs=1e-5)


@pytest.mark.parametrize("binary", [True, False])
@pytest.mark.parametrize("seed", range(3))
def test_leaping_scales_reach_the_mode_of_plain_steps_sooner(binary, seed):
    frame = small_frame(seed, areas=150, size=20, binary=binary)
    posterior = fit_method("kernel_mixed", frame.study(first_rows(frame, 8))).forecast.posterior
    problem = (posterior.matrix, posterior.mode.conditional.prior, posterior.observations)
    plain, settled = find_mode(*problem), find_mode(*problem, tolerance=1e-5)
    posterior.matrix.heavy = True
    leaping = find_mode(*problem)
    assert leaping.rounds < plain.rounds
    assert_allclose(leaping.conditional.scales, settled.conditional.scales, rtol=0.05)
    assert_allclose(leaping.eta, settled.eta, atol=0.01)


def test_a_heavy_fit_reaches_the_mode_where_each_area_says_little():
    frame = small_frame(areas=1500, size=6)
    posterior = fit_method("kernel_mixed", frame.study(first_rows(frame, 2))).forecast.posterior
    posterior.matrix.heavy = True
    mode = find_mode(posterior.matrix, posterior.mode.conditional.prior, posterior.observations)
    nudged = mode.conditional.scales * np.append(np.ones(len(posterior.terms) - 1), 1.05)
    below, above = (mode.conditional.at(own).gradient()[-1] for own in (mode.conditional.scales**2 / nudged, nudged))
    assert mode.rounds < 10
    assert below > 0 > above


@pytest.mark.parametrize("weight", [0.01, 1, 4, 100])
@pytest.mark.parametrize("reach", [1e-4, 0.5, 2])
def test_a_narrow_cavity_needs_fewer_nodes(weight, reach):
    y, mean = np.array(list(product([0, 1], np.linspace(-6, 6, 25)))).T
    rows = (y, np.full(len(y), weight), mean, np.full(len(y), reach / max(weight, 1) ** 2))
    (quick, expected), (plain, exactly) = (about_cavity(BERNOULLI, *rows, dtype) for dtype in (np.float32, float))
    assert_allclose([quick.precision / weight, expected], [plain.precision / weight, exactly], atol=2e-6)


def test_ranks_count_single_units_as_they_do_cells():
    frame = small_frame(areas=10, size=150)
    frame.numeric = frame.numeric.round(1)
    study = frame.study(first_rows(frame, 40))
    ranks, units = Ranks(study, Context()), study.population.chunks[0]()
    assert_allclose(ranks._counts(units), ranks._counts(replace(units, count=2 * units.count)) / 2)


@pytest.mark.parametrize("columns", [1, 43, 512, 70_000])
def test_tabulated_normal_draws_fill_each_stratum(columns):
    draws = tabulated_normal(np.random.default_rng(0), 5, columns).astype(float)
    assert_allclose(np.sort(ndtr(draws)) * columns - np.arange(columns), 0.5, atol=0.5)


def test_tabulated_normal_draws_are_normal_in_every_column_and_independent_between_rows():
    draws = tabulated_normal(np.random.default_rng(0), 20_000, 40)
    assert min(kstest(column, "norm").pvalue for column in draws.T) > 1e-4
    assert draws.reshape(200, 100, 40).sum(axis=1).var() == pytest.approx(100, rel=0.06)


@pytest.mark.parametrize("family", [BERNOULLI, POISSON])
def test_newtons_steps_find_the_modes_that_bisection_does(family):
    cases = np.array(list(product([0, 1e-4, 0.5, 1], [1e-3, 10, 1e9], [-25, 0, 8], [1e-6, 1, 1e4]))).T
    y, rows, start, prior = cases
    found, sd = modes(family, y * rows, rows, start, 1.0, prior, np.zeros(len(y)))

    def slope(u, y, rows, start, prior):
        return rows * (y - family.inverse(np.array(start + u))) - u / prior

    assert_allclose((found - [bisect(slope, -1e3, 1e3, tuple(case)) for case in cases.T]) / sd, 0, atol=1e-3)
