"""The fit against a long run of an independent sampler, on small problems of each family and kind of observation."""

import json

import numpy as np
import pytest
from scipy.optimize import approx_fprime

from benchmarks.sampler import PROBLEMS, STORED, Model, fitted
from smallarea.models.base import Goal
from smallarea.models.kernel_mixed.predict.areas import AreaForecast
from smallarea.models.kernel_mixed.predict.domains import AreaDomains


@pytest.mark.parametrize("problem", PROBLEMS)
def test_each_areas_posterior_is_the_samplers(problem):
    (posterior, centred), reference = fitted(problem), json.loads(STORED.read_text())[problem]
    slopes, shifts = posterior.reduce(posterior.mean)
    eta, family = shifts + centred @ slopes, posterior.study.family
    draws = eta[:, None] + posterior.shift_draws + centred @ posterior.slope_draws
    estimate = family.mean(eta, posterior.variance_at(centred + posterior.units.raw_centre))
    if not posterior.study.of_units:
        published = AreaForecast(AreaDomains(posterior), Goal(), None).run().final
        estimate = (published - posterior.centre) / posterior.scale
    for name, mean, drawn in (("eta", draws.mean(axis=1), draws), ("mu", estimate, family.inverse(draws))):
        wanted, sd = reference[name]
        assert np.abs((mean - wanted) / sd).max() < 0.1
        assert np.abs(drawn.std(axis=1) / sd - 1).max() < 0.1


@pytest.mark.parametrize("problem", list(PROBLEMS)[1::2])
def test_the_samplers_gradient_is_that_of_its_density(problem):
    model = Model(*fitted(problem))
    position = 0.3 * np.random.default_rng(0).standard_normal(model.ends[-1] + 1)
    wanted = approx_fprime(position, lambda moved: model.log_density(moved[None])[0][0], 1e-7)
    assert model.log_density(position[None])[1][0] == pytest.approx(wanted, rel=1e-3, abs=1e-2)
