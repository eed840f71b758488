from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from scipy.special import expit, ndtri

from benchmarks.frames import Frame, score
from benchmarks.simulations import binary_frame, paper_means, rare_outcome, two_stage
from smallarea.core.context import Context
from smallarea.core.families import BERNOULLI
from smallarea.core.study import Population, SurveyDesign
from smallarea.models.base import Goal
from smallarea.models.kernel_mixed.fit.posterior import Posterior
from smallarea.models.kernel_mixed.fit.pseudo_data import about_cavity, about_mode
from smallarea.models.kernel_mixed.observations.rows import SurveyRows
from smallarea.models.kernel_mixed.predict.counts import CountForecast
from smallarea.models.kernel_mixed.predict.domains import AreaDomains
from smallarea.numerics import sampling
from tests.support.studies import first_rows, fit_method, run, small_frame


@pytest.mark.parametrize(
    ("y", "weight", "mean", "variance"), [(1, 1, 0, 1), (0, 1, 2, 0.1), (1, 2.5, -3, 2), (0, 0.3, -1, 4)]
)
@pytest.mark.parametrize("match", [about_cavity, about_mode])
def test_pseudo_data_give_the_moments_of_numerical_integration(match, y, weight, mean, variance):
    def moment(power):
        return integrate.quad(
            lambda eta: eta**power * expit((2 * y - 1) * eta) ** weight * stats.norm.pdf(eta, mean, variance**0.5),
            -30,
            30,
            points=[mean],
        )[0]

    site, _ = match(BERNOULLI, *(np.array([value], float) for value in (y, weight, mean, variance)))
    precision = 1 / variance + site.precision[0]
    assert (mean / variance + site.shift[0]) / precision == pytest.approx(moment(1) / moment(0), abs=1e-3)
    assert 1 / precision == pytest.approx(moment(2) / moment(0) - (moment(1) / moment(0)) ** 2, rel=2e-3)


def test_mean_probability_matches_numerical_integration():
    wanted = [stats.norm(mean, 1.5).expect(expit) for mean in (-5, 0.7)]
    assert_allclose(BERNOULLI.mean(np.array([-5, 0.7]), np.full(2, 1.5**2)), wanted, rtol=1e-3)


def test_small_counts_are_binomial():
    noise = ndtri((np.arange(20_000) + 0.5) / 20_000)[None]
    counts = sampling.counts(
        np.array([[12.0]]), np.full(noise.shape, 12 * 0.8), np.full(noise.shape, 12 * 0.8 * 0.2), noise
    )
    assert_allclose(
        np.bincount(counts.round().astype(int)[0]) / 20_000, stats.binom.pmf(np.arange(13), 12, 0.8), atol=1e-3
    )


def test_area_draws_match_simulating_every_unit():
    frame, random = small_frame(areas=10, size=100), np.random.default_rng(0)
    rows = first_rows(frame, 20)
    study = frame.study(rows)
    posterior = Posterior(SurveyRows(study), Context(), 2048, random)
    forecast = CountForecast(AreaDomains(posterior), Goal(draws=True))
    forecast.run()
    quick = forecast.draws(random)[:]

    rest = study.population.chunks[0]().take(np.setdiff1d(np.arange(1000), rows))
    raw = np.empty((posterior.units.width, len(rest)))
    posterior.units.fill(raw, rest)
    slopes, shifts = posterior.reduce(posterior.mean[:, None])
    eta = (raw.T - posterior.units.raw_centre) @ (slopes + posterior.slope_draws) + (shifts + posterior.shift_draws)[
        rest.area
    ]
    literal = (study.observed_total[:, None] + np.eye(10)[rest.area].T @ (random.random(eta.shape) < expit(eta))) / 100
    assert_allclose(quick.mean(axis=1), literal.mean(axis=1), atol=0.006)
    assert_allclose(quick.std(axis=1), literal.std(axis=1), rtol=0.08)


@pytest.mark.parametrize(
    "simulate", [two_stage, rare_outcome, partial(paper_means, curve="sine")], ids=["two-stage", "rare", "means"]
)
def test_intervals_hold(simulate):
    found = score(map(simulate, range(100, 112)))
    assert found["coverage"] >= 0.9
    assert 0.75 < found["claimed"] < 1.35


def test_ignoring_clusters_would_understate_the_errors():
    study, _ = two_stage(0)
    n = len(study.sample)
    unclustered = replace(
        study, sample=replace(study.sample, cluster=np.arange(n)), design=SurveyDesign(np.zeros(n, int))
    )
    with_clusters, without = run(study), run(unclustered)
    assert with_clusters.diagnostics["fit"]["cluster_sd"] == pytest.approx(0.8, abs=0.25)
    assert with_clusters.levels["total"]["rmse"] > 1.15 * without.levels["total"]["rmse"]


def test_strata_that_explain_the_outcome_narrow_the_errors():
    frame = small_frame(areas=2, size=3000, binary=False)
    stratum = np.arange(6000) % 4
    frame.y = frame.y + 3 * stratum
    rows = first_rows(frame, 200)
    stratified, plain = (
        run(frame.study(rows, stratum=codes)).levels["area"]["rmse"][0] for codes in (stratum[rows], None)
    )
    assert stratified < 0.85 * plain


def test_a_biased_methods_errors_include_its_bias():
    def survey(seed):
        random = np.random.default_rng(seed)
        frame = binary_frame(random, np.repeat(np.arange(30), 400), 0.4, area_sd=1.0)
        return frame.study(random.choice(12_000, 900, replace=False)), frame.truth

    surveys = list(map(survey, range(4)))
    pooled = score(surveys, "logistic")
    assert pooled["rmse"] > 1.8 * score(surveys)["rmse"]
    assert pooled["coverage"] >= 0.9
    assert pooled["claimed"] == pytest.approx(1, abs=0.15)


def test_weights_undo_sampling_that_depends_on_the_outcome():
    random = np.random.default_rng(0)
    frame = binary_frame(random, np.repeat(np.arange(30), 2000), 0.3)
    chance = 0.02 * (1 + 2 * frame.y)
    rows = np.flatnonzero(random.random(60_000) < chance)
    assert abs(score([(frame.study(rows, 1 / chance[rows]), frame.truth)])["bias"]) < 0.025
    assert score([(frame.study(rows), frame.truth)])["bias"] > 0.15


def test_an_oversampled_area_keeps_its_whole_sample():
    frame = small_frame()
    rows = first_rows(frame)
    posterior = fit_method("kernel_mixed", frame.study(rows, 1.0 + frame.area[rows])).forecast.posterior
    assert_allclose(posterior.mode.weighting.weight, 1)


def test_errors_follow_a_spread_that_grows_with_the_level():
    random, area = np.random.default_rng(0), np.repeat(np.arange(30), 200)
    x = area / 10 + random.normal(0, 0.2, 6000)
    frame = Frame(area, np.exp(x + random.normal(0, 0.3, 6000)), x[:, None])
    rmse = run(frame.study(np.arange(0, 6000, 10))).levels["area"]["rmse"]
    assert rmse[-5:].mean() > 2 * rmse[:5].mean()


def test_the_single_precision_pass_keeps_the_answers():
    frame = small_frame()
    study = frame.study(first_rows(frame))
    census = replace(study, population=Population(study.population.chunks, rows=10**7))
    # Rounding can move one draw's count by one, and an rmse with it.
    for column, tolerance in (("estimate", 1e-5), ("rmse", 1e-4)):
        assert_allclose(run(census).levels["area"][column], run(study).levels["area"][column], atol=tolerance)
