import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize
from scipy.special import expit

from tests.support.studies import first_rows, fit_method, small_frame, standardised


def design(study):
    """Of full rank: the categories' columns stand in for the intercept."""
    return standardised(study.sample, study.sample)


def test_logistic_mixed_maximises_the_laplace_likelihood():
    frame = small_frame(seed=3, areas=12)
    study = frame.study(first_rows(frame, 25))
    x, y, area = design(study), study.sample.y, study.sample.area

    def deviance(point):
        fixed, variance, effects = x @ point[:-1], np.exp(2 * point[-1]), np.zeros(11)
        for _ in range(30):
            p = expit(fixed + effects[area])
            curvature = np.bincount(area, p * (1 - p))
            effects += (np.bincount(area, y - p) - effects / variance) / (curvature + 1 / variance)
        fit = np.sum(np.log(np.where(y == 1, p, 1 - p)))
        return -fit + np.sum(effects**2 / variance + np.log1p(variance * curvature)) / 2

    best = optimize.minimize(deviance, np.zeros(6))
    summary = fit_method("logistic_mixed", study).summary
    assert summary.area_sd == pytest.approx(np.exp(best.x[-1]), abs=1e-3)
    assert summary.log_likelihood == pytest.approx(-best.fun, abs=1e-4)


def test_logistic_mixed_finds_no_area_variance_where_areas_are_alike():
    frame = small_frame()
    frame.y, frame.numeric, frame.categories = (
        np.concatenate([values[:60]] * 6) for values in (frame.y, frame.numeric, frame.categories)
    )
    summary = fit_method("logistic_mixed", frame.study(first_rows(frame, 40))).summary
    assert summary.converged
    assert summary.area_sd < 1e-3


def test_linear_mixed_matches_dense_reml():
    frame = small_frame(areas=10, binary=False)
    study = frame.study(first_rows(frame))
    x, y, same = design(study), study.sample.y, study.sample.area[:, None] == study.sample.area

    def solve(log_sds):
        shared = np.exp(2 * log_sds[0]) * same
        inverse = np.linalg.inv(shared + np.exp(2 * log_sds[1]) * np.eye(len(y)))
        residual = y - x @ np.linalg.solve(x.T @ inverse @ x, x.T @ inverse @ y)
        criterion = (
            residual @ inverse @ residual - np.linalg.slogdet(inverse)[1] + np.linalg.slogdet(x.T @ inverse @ x)[1]
        )
        return criterion, y - residual + shared @ inverse @ residual

    best = optimize.minimize(lambda point: solve(point)[0], [-1, -1]).x
    fit = fit_method("linear_mixed", study)
    assert_allclose([fit.summary.area_sd, fit.summary.unit_sd], np.exp(best), rtol=1e-3)
    assert_allclose(fit.predict(study.sample), solve(best)[1], atol=1e-4)
