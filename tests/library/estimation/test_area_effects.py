"""The mixture prior of the areas' effects, against numerical integration."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, log_expit

from smallarea.core.families import BERNOULLI
from smallarea.models.kernel_mixed.fit.evidence import Amounts, Counts, Fitted
from smallarea.models.kernel_mixed.fit.outliers import AreaEffects

GRID = np.linspace(-25, 25, 20_001)


def assert_matches(effects, fit, log_likelihood, tolerance):
    mixture = effects.given(fit, 0.3).at(0.3)
    shares = [stats.beta(0.9, 29.1).expect(lambda e, k=k: e**k * (1 - e), ub=0.1) for k in range(3)]
    prior = sum(shares[k] * stats.norm.pdf(GRID, scale=np.sqrt(mixture.prior[k, 0])) for k in range(3))
    density = prior * np.exp(log_likelihood - log_likelihood.max())
    mean = np.average(GRID, weights=density)
    assert mixture.average(mixture.mean)[0] == pytest.approx(mean, abs=tolerance)
    assert mixture.average(mixture.variance + (mixture.mean - mean) ** 2)[0] == pytest.approx(
        np.average((GRID - mean) ** 2, weights=density), rel=tolerance
    )


@pytest.mark.parametrize("observed", [0.1, 1.5, -4])
def test_a_normal_likelihood(observed):
    one = np.ones(1)
    effects = AreaEffects(0 * one, Amounts(one))
    assert_matches(effects, Fitted(0 * one, one, 5 * observed * one, 5 * one), -5 * (GRID - observed) ** 2 / 2, 0.005)


@pytest.mark.parametrize(("ones", "rows", "level"), [(0, 20, -3), (8, 20, -3), (30, 60, -1.7), (5, 5, 0)])
def test_a_binomial_likelihood(ones, rows, level):
    one, p = np.ones(1), expit(level)
    effects = AreaEffects(0 * one, Counts(BERNOULLI, rows * one, rows * p * one))
    fit = Fitted(0 * one, 1e-9 * one, (ones - rows * p) * one, rows * p * (1 - p) * one)
    assert_matches(effects, fit, ones * log_expit(level + GRID) + (rows - ones) * log_expit(-level - GRID), 0.01)
