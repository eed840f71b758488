"""Each quick route gives what the plain one gives."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from smallarea.core.study import UNSEEN, canonical_order
from smallarea.models.kernel_mixed.fit.inference import find_mode
from smallarea.numerics import leave_one_out
from smallarea.numerics.encoding import Standardiser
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
