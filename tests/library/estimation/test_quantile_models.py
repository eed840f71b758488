from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

from benchmarks.frames import score
from benchmarks.simulations import paper_means
from smallarea.core.context import Context
from smallarea.models.shared import quantile_kernel
from tests.support.studies import first_rows, fit_method, gaussian, run, small_frame, standardised

OPTIONS = {"cost": 2.0, "kernel_width": 5.0}


@pytest.fixture
def study():
    frame = small_frame(binary=False)
    return frame.study(first_rows(frame))


def dense_mqkr(kernel, y, order):
    """The papers' iteratively reweighted least squares, with the scale updated at each step."""
    fitted, scale, n = np.zeros(len(y)), 1.0, len(y)
    for _ in range(3000):
        residual = y - fitted
        scale += 0.2 * (np.median(np.abs(residual)) / 0.6745 - scale)
        weight = (
            np.where(residual >= 0, order, 1 - order)
            * np.minimum(1, 1.345 * scale / np.abs(residual))
            * OPTIONS["cost"]
            / scale**2
        )
        solution = np.linalg.solve(
            np.block([[kernel + np.diag(1 / weight), np.ones((n, 1))], [np.ones(n), 0]]), np.append(y, 0)
        )
        fitted = kernel @ solution[:n] + solution[n]
        if np.abs(y - fitted - residual).max() < 1e-9:
            break
    return fitted


def dense_svqr(kernel, y, order):
    """The dual quadratic programme."""
    bounds = [(OPTIONS["cost"] * (order - 1), OPTIONS["cost"] * order)] * len(y)
    dual = optimize.minimize(
        lambda alpha: (alpha @ kernel @ alpha / 2 - y @ alpha, kernel @ alpha - y),
        np.zeros(len(y)),
        jac=True,
        method="SLSQP",
        bounds=bounds,
        constraints={"type": "eq", "fun": np.sum},
        options={"ftol": 1e-12, "maxiter": 1000},
    ).x
    free = (dual > bounds[0][0] + 1e-4) & (dual < bounds[0][1] - 1e-4)
    return kernel @ dual + np.mean((y - kernel @ dual)[free])


@pytest.mark.parametrize(("name", "dense", "tolerance"), [("mqkr", dense_mqkr, 5e-4), ("svqr", dense_svqr, 0.05)])
def test_each_area_is_predicted_by_the_dense_fit_at_its_order(study, name, dense, tolerance):
    sample, fit = study.sample, fit_method(name, study, OPTIONS)
    x, y = standardised(sample, sample), (sample.y - sample.y.mean()) / sample.y.std()
    orders = list(fit.summary.area_order.values())
    assert orders[-1] == 0.5
    assert fit.summary.converged
    for area in range(5):
        wanted = sample.y.mean() + sample.y.std() * dense(gaussian(x, x, 5.0), y, orders[area])
        assert_allclose(fit.predict(sample)[sample.area == area], wanted[sample.area == area], atol=tolerance)


def test_an_areas_order_is_the_mean_of_its_units_nearest_orders(study):
    sample, orders = study.sample, np.arange(1, 100) / 100
    x, y = standardised(sample, sample), (sample.y - sample.y.mean()) / sample.y.std()
    fitted = np.column_stack([dense_mqkr(gaussian(x, x, 5.0), y, order) for order in orders])
    wanted = np.bincount(sample.area, orders[np.abs(fitted - y[:, None]).argmin(axis=1)]) / 12
    assert_allclose(list(fit_method("mqkr", study, OPTIONS).summary.area_order.values())[:5], wanted, atol=2e-3)


def test_interpolating_between_orders_changes_little(study, monkeypatch):
    refitted = run(study, {"name": "mqkr"} | OPTIONS, uncertainty=False)
    monkeypatch.setattr(quantile_kernel, "REFITTED_ORDERS", 0)
    interpolated = run(study, {"name": "mqkr"} | OPTIONS, uncertainty=False)
    assert_allclose(interpolated.levels["area"]["estimate"], refitted.levels["area"]["estimate"], atol=1e-3)


def test_mqkr_beats_linear_mixed_on_gross_outliers():
    surveys = list(map(partial(paper_means, curve="linear", outliers=0.05), range(4)))
    assert (
        score(surveys, "mqkr", uncertainty=False)["rmse"]
        < 0.5 * score(surveys, "linear_mixed", uncertainty=False)["rmse"]
    )


@pytest.mark.parametrize(
    ("skewed", "predictor", "warned"),
    [(True, "expected", True), (True, "bias_adjusted", False), (False, "expected", False)],
)
def test_a_skewed_outcome_gets_a_warning(skewed, predictor, warned):
    frame, context = small_frame(binary=False), Context()
    frame.y = np.exp(1.5 * frame.y) if skewed else frame.y
    run(frame.study(first_rows(frame, 40)), {"name": "mqkr"} | OPTIONS, context, predictor=predictor, uncertainty=False)
    assert any(warning.code == "skewed_outcome" for warning in context.remarks.warnings) == warned
