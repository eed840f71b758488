"""The total of an area's unsampled units: Σ (η + shift + e), where the spread of e follows η."""

import numpy as np
from scipy.special import ndtr

from smallarea.core.arrays import TINY, Floats
from smallarea.core.lazy import optimize
from smallarea.core.study import Units
from smallarea.models.base import Goal
from smallarea.models.kernel_mixed.predict.domains import AreaDomains
from smallarea.models.kernel_mixed.predict.forecast import Measures, UnitForecast
from smallarea.models.kernel_mixed.predict.shifts import Shifts
from smallarea.numerics.guards import MARGIN

LEAST_RELATIVE_VARIANCE = 0.01
"""The sample need not match the census row for row, so taking its variances away can leave nothing."""
SCORES = np.linspace(-2.5, 2.5, 21)
"""Beyond these normal scores there are too few rows to tell, so the variance stays flat."""
STEEPEST = 20
"""It brackets b. The variance would then span a factor of e¹⁰⁰, and squares are kept within 1 / MARGIN of the usual."""


class RelativeVariance:
    """exp(b · the normal score of η), scaled to average 1 over the sample (docs/methods.md, "Errors")."""

    def __init__(self, eta: Floats, residual: Floats, weight: Floats) -> None:
        self.knots, weight = np.quantile(eta, ndtr(SCORES)), weight / weight.mean()
        score, squares = np.interp(eta, self.knots, SCORES), residual**2 / (np.mean(residual**2) + TINY) + MARGIN
        centred = score - np.average(score, weights=weight)

        def ratio(slope: float) -> Floats:
            return np.asarray((found := squares * np.exp(-slope * centred)) / np.average(found, weights=weight))

        # A gamma regression of the squares, with a standard normal prior on b.
        slope = optimize.brentq(lambda b: (weight * centred) @ ratio(b) - b, -STEEPEST, STEEPEST)
        influence = weight * centred * (ratio(slope) - 1) / (1 + (weight * centred**2) @ ratio(slope))
        # b is shrunk by its sandwich variance, so that an even spread stays even.
        self.slope = float(slope * max(1 - influence @ influence / max(slope**2, TINY), 0))
        self.mean = float(np.average(np.exp(self.slope * score), weights=weight))

    def __call__(self, eta: Floats) -> Floats:
        return np.asarray(np.exp(self.slope * np.interp(eta, self.knots, SCORES)) / self.mean)


class AmountForecast(UnitForecast):
    responses = 1  # each unit's relative variance

    def __init__(self, domains: AreaDomains, goal: Goal) -> None:
        super().__init__(domains, goal)
        posterior = self.posterior
        rows, area, left_out = domains.rows, posterior.study.sample.area, domains.left_out
        weight = rows.share * rows.smoother.clusters[area]
        self.relative_variance = RelativeVariance(left_out, posterior.y - left_out, weight)

    def _fill(self, found: Measures, eta: Floats, block: Units) -> None:
        found.mean[:], found.slope[:] = self.posterior.centre + self.posterior.scale * eta, 1
        if self.goal.draws:
            found.response[:] = self.relative_variance(eta)

    def _relative_sd(self, areas: slice) -> Floats:
        units = np.maximum(self.study.unsampled[areas, None], MARGIN)
        return np.asarray(np.sqrt(np.maximum(self.rest.response[:, areas].T / units, LEAST_RELATIVE_VARIANCE)))

    def _unsampled_total(self, areas: slice, shifts: Shifts, shift: Floats, noise: Floats) -> Floats:
        posterior, rest, expected = self.posterior, self.study.unsampled[areas, None], self.rest.mean[areas, None]
        own_variance = shifts.design_effect[areas, None] * posterior.mode.weighting.noise / np.maximum(rest, MARGIN)
        shift += shifts.inflation * self._relative_sd(areas) * np.sqrt(own_variance) * noise
        return np.asarray(expected + posterior.scale * rest * shift)
