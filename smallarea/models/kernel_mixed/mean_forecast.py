"""The total of an area's unsampled units: Σ (η + shift + e), where the spread of e follows η."""

import numpy as np

from smallarea.core.arrays import Floats
from smallarea.core.study import Units
from smallarea.models.base import Goal
from smallarea.models.kernel_mixed.forecast import Forecast, Measures
from smallarea.models.kernel_mixed.moves import Moves
from smallarea.models.kernel_mixed.spread import RelativeVariance
from smallarea.models.kernel_mixed.subgroups import Whole
from smallarea.numerics.guards import MARGIN

MOST_SKEW = 1.5
"""An error that doubles an area's mean grows by this, if spread is in proportion to level. More would extrapolate."""
LEAST_RELATIVE_VARIANCE = 0.01
"""The sample need not match the census row for row, so taking its variances away can leave nothing."""


class MeanForecast(Forecast):
    responses = 1  # each unit's relative variance

    def __init__(self, domains: Whole, goal: Goal) -> None:
        super().__init__(domains, goal)
        posterior = self.posterior
        likelihood, area, left_out = posterior.likelihood, posterior.study.sample.area, domains.left_out
        weight = likelihood.share * likelihood.smoother.clusters[area]
        self.relative_variance = RelativeVariance(left_out, posterior.y - left_out, weight, likelihood.relative[area])

    def _fill(self, found: Measures, eta: Floats, block: Units) -> None:
        found.mean[:] = self.posterior.centre + self.posterior.scale * eta
        if self.goal.draws:
            found.slope[:], found.response[:] = 1, self.relative_variance(eta)

    def _unsampled_total(self, areas: slice, moves: Moves, move: Floats, noise: Floats) -> Floats:
        posterior, rest, expected = self.posterior, self.study.unsampled[areas, None], self.rest.mean[areas, None]
        units = np.maximum(rest, MARGIN)
        relative = np.maximum(self.rest.response[:, areas].T / units, LEAST_RELATIVE_VARIANCE)
        move *= np.sqrt(relative / posterior.likelihood.relative[self.domains.area[areas], None])
        own_variance = moves.clump[areas, None] * relative * posterior.mode.weighting.noise / units
        move += moves.inflation * np.sqrt(own_variance) * noise
        return np.asarray(expected + posterior.scale * rest * self._skewed(expected / units, move))

    def _skewed(self, mean: Floats, error: Floats) -> Floats:
        """An error towards higher variance is the longer one: each takes the standard deviation half way along it."""
        eta = (mean - self.posterior.centre) / self.posterior.scale
        growth = np.sqrt(self.relative_variance(eta + error / 2) / self.relative_variance(eta))
        error = error * np.minimum(growth, MOST_SKEW)
        return np.asarray(error - error.mean(axis=1, keepdims=True))
