"""The papers' models against their formulas, solved densely and refitted literally."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

from smallarea.core.context import Context
from smallarea.numerics import kernels, lowrank
from tests.support.studies import (
    dense_kernel_logistic,
    first_rows,
    fit_method,
    gaussian,
    run,
    small_frame,
    standardised,
)

OPTIONS = {
    "melr": {},
    "meklr": {"penalty": 0.2, "kernel_width": 4.0},
    "klrmiv": {"penalty": 0.2, "kernel_width": 0.4, "category_width": 1.5},
    "gwklr": {"penalty": 0.2, "kernel_width": 4.0, "bandwidth": 30.0},
}


def literal(name, study, keep, units):
    """The probabilities of `units` from a fit to the sample's rows `keep`."""
    sample, options, weight = study.sample, OPTIONS[name], study.fit_weight[keep]
    train = sample.take(keep)

    def kernel(left, right):
        if name == "klrmiv":
            apart = (np.abs(left.numeric[:, None] - right.numeric) / np.ptp(sample.numeric, axis=0)).mean(axis=2)
            unlike = np.mean(
                [left.categories[:, :1] != right.categories[:, 0], left.area[:, None] != right.area], axis=0
            )
            return np.exp(-apart / options["kernel_width"] - unlike / options["category_width"])
        x, z = standardised(sample, left), standardised(sample, right)
        return x @ z.T if name == "melr" else gaussian(x, z, options["kernel_width"])

    if name in ("klrmiv", "gwklr"):
        p, places = np.empty(len(units)), study.areas.coordinates
        for area in np.unique(units.area) if name == "gwklr" else [0]:
            near = np.exp(-np.linalg.norm(places[train.area] - places[area], axis=1) / options.get("bandwidth", np.inf))
            alpha, b = dense_kernel_logistic(
                kernel(train, train), np.ones((len(train), 1)), train.y, weight * near, options["penalty"]
            )
            served = (units.area == area) | (name == "klrmiv")
            p[served] = expit(kernel(units, train) @ alpha + b)[served]
        return p
    rates = {area: train.y[train.area == area].mean() for area in np.unique(train.area)}
    mixed = [area for area, rate in rates.items() if 0 < rate < 1]
    rows = np.flatnonzero(np.isin(train.area, mixed))
    train, weight = train.take(rows), weight[rows]
    alpha, b = dense_kernel_logistic(
        kernel(train, train), 1.0 * (train.area[:, None] == mixed), train.y, weight, options.get("penalty", 1e-4)
    )
    effect = np.array(
        [
            b[mixed.index(area)] if area in mixed else (rates[area] - 0.5) * np.inf if area in rates else b.mean()
            for area in units.area
        ]
    )
    return expit(kernel(units, train) @ alpha + effect)


@pytest.fixture(params=["unweighted", "weighted"])
def study(request):
    """Area 0 is all 0, area 1 has a single 1, area 2 has one unit, and the last area has none."""
    frame = small_frame(areas=8)
    frame.y[:12], frame.y[60:72] = 0, np.arange(12) == 0
    rows = np.setdiff1d(first_rows(frame), np.arange(121, 132))
    return frame.study(rows, np.random.default_rng(1).uniform(1, 3, len(rows)) if request.param == "weighted" else None)


@pytest.mark.parametrize("name", OPTIONS)
def test_predictions_match_the_dense_solution(study, name):
    fit, units = fit_method(name, study, OPTIONS[name]), study.population.chunks[0]()
    assert_allclose(
        fit.predict(units),
        literal(name, study, np.arange(len(study.sample)), units),
        atol=2e-4 if name == "melr" else 1e-6,
    )


@pytest.mark.parametrize("name", OPTIONS)
def test_a_clustered_sample_leaves_out_whole_clusters(name):
    """Clusters of one to five rows, some of them in two areas."""
    frame = small_frame(areas=5)
    rows, cluster = first_rows(frame, 22), np.repeat(np.arange(40), np.arange(40) % 5 + 1)[:88]
    study, refitted = frame.study(rows, cluster=cluster), np.empty(88)
    for own in map(np.flatnonzero, cluster == np.unique(cluster)[:, None]):
        refitted[own] = literal(name, study, np.delete(np.arange(88), own), study.sample.take(own))
    exact, approximate = (
        fit_method(name, study, OPTIONS[name] | {"loocv": mode}).selection.held_out for mode in ("exact", "approximate")
    )
    assert_allclose(exact, refitted, atol=2e-4 if name == "melr" else 1e-6)
    by_row = fit_method(name, frame.study(rows), OPTIONS[name] | {"loocv": "exact"}).selection.held_out
    assert np.linalg.norm(approximate - refitted) < np.linalg.norm(by_row - refitted) / 3


@pytest.mark.parametrize("name", OPTIONS)
def test_exact_loocv_equals_literal_refitting(study, name):
    everyone = np.arange(len(study.sample))
    refitted = np.concatenate(
        [literal(name, study, np.delete(everyone, row), study.sample.take(everyone[[row]])) for row in everyone]
    )
    selection = fit_method(name, study, OPTIONS[name] | {"loocv": "exact"}).selection
    assert_allclose(selection.held_out, refitted, atol=2e-4 if name == "melr" else 1e-6)
    assert selection.score == pytest.approx(
        np.average((study.sample.y - refitted) ** 2, weights=study.sample.weight), abs=1e-5
    )


@pytest.mark.parametrize("name", OPTIONS)
def test_approximate_loocv_is_close_to_exact(study, name):
    exact, approximate = (
        fit_method(name, study, OPTIONS[name] | {"loocv": mode}).selection.score for mode in ("exact", "approximate")
    )
    assert approximate == pytest.approx(exact, rel=0.03)


@pytest.mark.parametrize("predictor", ["expected", "classified", "bias_adjusted"])
def test_predictors_follow_their_formulas(study, predictor):
    sample, units = study.sample, study.population.chunks[0]()
    whole, fitted = (literal("klrmiv", study, np.arange(len(sample)), rows) for rows in (units, sample))
    if predictor != "expected":
        whole, fitted = whole.round(), fitted.round()
    wanted = []
    for area in range(8):
        residual, weight = (sample.y - fitted)[sample.area == area], sample.weight[sample.area == area]
        correction = (
            np.average(residual, weights=weight)
            if predictor == "bias_adjusted" and len(weight)
            else residual.sum() / 60
        )
        wanted.append(np.clip(whole[units.area == area].mean() + correction, 0, 1))
    found = run(study, {"name": "klrmiv"} | OPTIONS["klrmiv"], predictor=predictor, uncertainty=False)
    assert_allclose(found.levels["area"]["estimate"], wanted, atol=1e-6)


def test_logistic_matches_scikit_learn(study):
    x = standardised(study.sample, study.sample)
    unsampled = study.sample.weight * study.areas.size.sum() / study.sample.weight.sum() - 1
    theirs = LogisticRegression(C=1e9, tol=1e-10, max_iter=1000).fit(x, study.sample.y, unsampled)
    assert_allclose(fit_method("logistic", study).predict(study.sample), theirs.predict_proba(x)[:, 1], atol=1e-5)


@pytest.mark.parametrize(("name", "bound"), [("meklr", 0.001), ("gwklr", 0.002), ("klrmiv", 0.02)])
def test_low_rank_estimates_stay_near_the_dense_solution(name, bound):
    frame = small_frame(areas=21, size=120)
    study, context = frame.study(first_rows(frame, 52)), Context()
    assert len(study.sample) > lowrank.DENSE_UNITS
    found = run(study, {"name": name, "loocv": "approximate"} | OPTIONS[name], context, uncertainty=False)
    everyone = study.population.chunks[0]()
    # gwklr needs a dense fit for each area, so only two are checked.
    areas = [0, 20] if name == "gwklr" else range(21)
    units = everyone.take(
        np.flatnonzero(np.isin(everyone.area, areas) & ((np.arange(len(everyone)) % 120 >= 52) | (everyone.area == 20)))
    )
    rest = np.bincount(units.area, literal(name, study, np.arange(len(study.sample)), units), 21)
    assert np.abs(found.levels["area"]["estimate"] - (study.observed_total + rest) / 120)[areas].max() < bound
    assert found.diagnostics["fit"]["rank"] <= 500
    assert found.diagnostics["fit"]["unexplained_trace"] < 1e-8 or any(
        "rank" in note for note in context.remarks.approximations
    )


def test_many_local_fits_at_once_match_one_at_a_time():
    frame = small_frame(areas=40, size=40)
    study = frame.study(first_rows(frame, 30))
    batched, checked = (
        fit_method("gwklr", study, OPTIONS["gwklr"] | {"loocv": mode}) for mode in ("approximate", "exact")
    )
    assert batched.selection.score == pytest.approx(checked.selection.score, rel=0.005)


def test_a_far_unsampled_area_takes_its_nearest_neighbours_rate():
    frame = small_frame()
    frame.coordinates = np.array([[0, 0], [1e3, 0], [2e3, 0], [3e3, 0], [4e3, 0], [1e6, 0.0]])
    study = frame.study(first_rows(frame))
    found = run(study, {"name": "gwklr"} | OPTIONS["gwklr"], uncertainty=False).levels["area"]
    assert found["estimate"][5] == pytest.approx(found["direct"][4], abs=1e-4)


def test_the_search_takes_the_best_listed_candidate_and_warns_at_an_edge(study):
    penalties, context = [1e-3, 1e-2, 1e-1], Context()
    options = {"kernel_width": 4.0, "loocv": "exact"}
    scores = [fit_method("meklr", study, options | {"penalty": penalty}).selection.score for penalty in penalties]
    selection = fit_method("meklr", study, options | {"penalty": penalties}, context).selection
    assert [item["score"] for item in selection.candidates] == scores
    assert selection.best["penalty"] == penalties[np.argmin(scores)] == 0.1
    assert any(item.code == "search_edge" and "penalty" in item.message for item in context.remarks.warnings)


def test_the_search_scales_with_the_coordinates(study):
    in_metres = replace(study, areas=replace(study.areas, coordinates=1000 * study.areas.coordinates))
    first, second = (fit_method("gwklr", item).selection for item in (study, in_metres))
    assert second.best["bandwidth"] == pytest.approx(1000 * first.best["bandwidth"])
    assert second.score == pytest.approx(first.score)


def test_great_circle_distance():
    equator, pole = np.array([[179.5, 0.0]]), np.array([[20.0, 90.0], [-179.5, 0.0]])
    assert_allclose(kernels.distances(equator, pole, spherical=True), 6371.0088 * np.radians([[90, 1]]))
