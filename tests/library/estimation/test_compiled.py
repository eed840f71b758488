"""Each compiled loop gives what NumPy gives in double precision."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist
from scipy.special import expit

from smallarea.core import study as studies
from smallarea.core.context import Context
from smallarea.core.families import BERNOULLI
from smallarea.core.lazy import compiled
from smallarea.models.kernel_mixed.fit.evidence import Counts, Fitted
from smallarea.models.kernel_mixed.terms.ranks import Ranks
from smallarea.numerics.kernels import gaussian
from tests.support.studies import first_rows, run, small_frame

numba = pytest.importorskip("numba", reason="Numba has no wheel for this machine")
RANDOM, ROWS = np.random.default_rng(0), [0, 1, 511, 1300]


@pytest.mark.parametrize(
    "turn",
    [
        np.asarray,
        np.sign,
        np.zeros_like,
        lambda x: np.exp(20 * x),
        lambda x: 1.7e9 + x / 1000,
        lambda x: x * 1e-60,
        lambda x: x * 1e60,
        lambda x: np.round(3 * x),
        lambda x: x + 1e9 * (x > 0.5),
    ],
)
def test_ranks_follow_any_values(turn):
    frame = small_frame(areas=10, size=150)
    frame.numeric = turn(frame.numeric)
    study = frame.study(first_rows(frame, 40))
    ranks, units = Ranks(study, Context()), study.population.chunks[0]()
    assert_allclose(ranks(units, np.float32), ranks(units), atol=1e-7)


@pytest.mark.parametrize("rows", ROWS)
def test_a_polynomial_in_a_cosine(rows):
    coefficients, values = RANDOM.random(9, np.float32), np.linspace(0, 1, rows, dtype=np.float32)
    compiled.add_cosine_polynomial(coefficients, values, found := np.ones(rows, np.float32))
    assert_allclose(found - 1, np.polyval(coefficients[::-1], np.cos(np.pi * values.astype(float))), atol=5e-6)


@pytest.mark.parametrize("rows", ROWS)
@pytest.mark.parametrize("reach", [0, 3, 1e4])
def test_sums_of_exponentials(rows, reach):
    slopes, exponents, points = (RANDOM.random(shape, np.float32) for shape in (7, (7, 3), (3, rows)))
    exponents, found = -reach * exponents, np.zeros(rows, np.float32)
    for times in (1, 2):
        compiled.add_exponentials(slopes, exponents, points, found)
        assert_allclose(found, times * slopes @ np.exp2(exponents.astype(float) @ points), rtol=2e-6, atol=1e-12)


def test_a_code_without_an_effect_takes_the_last():
    codes = np.array([1, 0, studies.UNSEEN, 2, 9], np.int32)
    compiled.add_effects(np.array([10, 20, 0], np.float32), codes, found := np.ones(5, np.float32))
    assert found.tolist() == [21, 11, 1, 1, 1]


@pytest.mark.parametrize("rows", ROWS)
@pytest.mark.parametrize("reach", [0.1, 3, 1e3])
@pytest.mark.parametrize(("dtype", "rtol", "atol"), [(np.float32, 0, 1e-6), (np.float64, 1e-12, 1e-300)])
def test_mean_probabilities(rows, reach, dtype, rtol, atol):
    eta, variance = reach * RANDOM.standard_normal(rows, dtype), reach * RANDOM.random(rows, dtype)
    found = BERNOULLI.quick_mean(eta, variance, census=True)
    assert_allclose(found, BERNOULLI.mean(eta.astype(float), variance.astype(float)), rtol, atol)


@pytest.mark.parametrize("rows", [1e-3, 10, 1e4])
def test_the_evidence_on_an_areas_effect(rows):
    random = np.random.default_rng(0)
    share, mean, lost = random.random(300) ** 6, random.normal(size=300), random.random(300) ** 4
    information = rows * share * (1 - share) * lost
    fit = Fitted(mean, 1 / (information + 4), np.zeros(300), information)
    prior, data = np.outer([0.25, 2, 4], np.ones(300)), Counts(BERNOULLI, np.full(300, rows), rows * share)
    quick, plain = (vars(replace(data, census=census).evidence(fit, prior)) for census in (True, False))
    for name, expected in plain.items():
        assert_allclose(quick[name], expected, rtol=1e-4, atol=1e-4)


def test_sums_by_group_stay_within_their_table():
    group, weight, values = RANDOM.integers(5, size=700), RANDOM.random(700), RANDOM.random((3, 700), np.float32)
    compiled.add_by_group(group, weight, values, totals := np.ones((6, 3)))
    assert_allclose(totals.T - 1, [np.bincount(group, weight * own, 6) for own in values])
    for stray in (group - 1, group + 2):
        with pytest.raises(IndexError):
            compiled.add_by_group(stray, weight, values, totals)


def test_a_loop_runs_where_no_folder_can_keep_its_code():
    exec("def doubled(value): return 2 * value", without_a_file := {})
    assert compiled._compiled(numba.float64)(without_a_file["doubled"])(4.0) == 8


@pytest.mark.parametrize("binary", [True, False])
def test_a_census_has_the_same_figures_without_numba(binary, monkeypatch):
    frame = small_frame(areas=30, size=400, binary=binary)
    study, contexts = frame.study(first_rows(frame, 100)), (Context(), Context())
    units = study.population.chunks[0]()
    lacking = (np.arange(len(units)) % 400 >= 300)[:, None]
    units = replace(units, categories=np.where(lacking, studies.UNSEEN, units.categories))
    study = replace(study, population=replace(study.population, rows=10**7, chunks=[lambda: units]))
    quick = run(study, "kernel_mixed", contexts[0], uncertainty=False).levels["area"]
    monkeypatch.setattr(studies, "COMPILES", False)
    plain = run(study, "kernel_mixed", contexts[1], uncertainty=False).levels["area"]
    assert_allclose(quick["estimate"], plain["estimate"], atol=1e-5)
    assert ["population is in single" in " ".join(own.remarks.approximations) for own in contexts] == [True, False]


@pytest.mark.parametrize("rows", ROWS)
@pytest.mark.parametrize("width", [1e-9, 0.01, 1, 1e6])
def test_a_gaussian_kernel_keeps_double_precision(rows, width):
    left, right = RANDOM.normal(size=(rows, 3)), RANDOM.normal(size=(37, 3))
    expected = np.exp(-cdist(left, right, "sqeuclidean") / width)
    assert_allclose(gaussian(left, right, width, census=True), expected, rtol=2e-14 / min(width, 1), atol=1e-300)


@pytest.mark.parametrize("reach", [1, 30, 1e4])
def test_a_step_of_many_logistic_fits(reach):
    length, y, weight = (RANDOM.random(shape, np.float32) for shape in (5, 300, (5, 300)))
    eta, change, curvature = reach * RANDOM.standard_normal((3, 5, 300), np.float32)
    moved = eta + length[:, None] * change.astype(float)
    compiled.logistic_step(length, y, weight, eta, change, curvature)
    assert_allclose(eta, moved, atol=1e-6 * reach)
    p = expit(eta.astype(float))
    assert_allclose([change, curvature], weight * np.array([p - y, p * (1 - p)]), atol=1e-6)
