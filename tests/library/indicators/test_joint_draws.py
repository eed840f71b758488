"""Draws are joint over indicators, as their real errors are."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.indicators import Incomes
from smallarea.core.context import Context
from smallarea.indicators.definitions import Additive, indicator_named
from smallarea.indicators.figures import OfDistributions
from smallarea.indicators.ranked import Ranked
from smallarea.models.base import Goal
from smallarea.models.kernel_mixed.model import KernelMixed

LINE = 700.0
INDICATORS = [indicator_named(name, LINE) for name in ("mean", "head_count", "poverty_gap", "gini", "p10", "p90")]


@pytest.fixture(scope="module")
def drawn():
    """(indicators, areas, draws), and the true values."""
    land = Incomes(0, 500, 60)
    study = replace(land.survey(land.income(), land.some(land.area, 20))[0], line=LINE)
    fit = KernelMixed().fit(study, Goal(draws=True, distribution=True), Context())
    figures, units, y = OfDistributions(fit, INDICATORS, Context()), study.population.chunks[0](), study.sample.y
    draws = [
        figures.additive_draws(own, study.with_outcome(own.term(y), own.family(y)))
        if isinstance(own, Additive)
        else figures.pooled_draws(own, "area")
        for own in INDICATORS
    ]
    known = Ranked(units.truth, units.count, units.area, 500)
    return np.array([table[:] for table in draws]), np.array([own.of_sample(known)[0] for own in INDICATORS])


def test_two_indicators_draws_correlate_as_their_real_errors_do(drawn):
    draws, truth = drawn
    mean, sd = draws.mean(axis=2, keepdims=True), draws.std(axis=2, keepdims=True)
    claimed, real = (np.corrcoef(((own - mean) / sd).reshape(len(own), -1)) for own in (draws, truth[..., None]))
    assert_allclose(claimed, real, atol=0.15)


def test_areas_stay_nearly_independent(drawn):
    assert np.abs(np.triu(np.corrcoef(drawn[0][3, :30]), 1)).mean() < 0.05


def test_no_draw_has_a_poverty_gap_without_any_poor(drawn):
    head_count, gap = drawn[0][1:3]
    assert (head_count == 0).any()
    assert not gap[head_count == 0].any()
