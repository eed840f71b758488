"""The total of an area's unsampled units: Σ (η + shift + e), where the spread of e follows η."""

import numpy as np

from smallarea.core.arrays import Floats
from smallarea.core.study import Units
from smallarea.models.base import Goal
from smallarea.models.kernel_mixed.predict.domains import AreaDomains
from smallarea.models.kernel_mixed.predict.forecast import Measures, UnitForecast
from smallarea.models.kernel_mixed.predict.shifts import Shifts
from smallarea.models.kernel_mixed.predict.spread import RelativeVariance
from smallarea.numerics.guards import MARGIN

LEAST_RELATIVE_VARIANCE = 0.01
"""The sample need not match the census row for row, so taking its variances away can leave nothing."""


class AmountForecast(UnitForecast):
    responses = 1  # each unit's relative variance

    def __init__(self, domains: AreaDomains, goal: Goal) -> None:
        super().__init__(domains, goal)
        posterior = self.posterior
        rows, area, left_out = domains.rows, posterior.study.sample.area, domains.left_out
        weight = rows.share * rows.smoother.clusters[area]
        self.relative_variance = RelativeVariance(left_out, posterior.y - left_out, weight)

    def _fill(self, found: Measures, eta: Floats, block: Units) -> None:
        found.mean[:] = self.posterior.centre + self.posterior.scale * eta
        if self.goal.draws:
            found.slope[:], found.response[:] = 1, self.relative_variance(eta)

    def _unsampled_total(self, areas: slice, shifts: Shifts, shift: Floats, noise: Floats) -> Floats:
        posterior, rest, expected = self.posterior, self.study.unsampled[areas, None], self.rest.mean[areas, None]
        units = np.maximum(rest, MARGIN)
        relative = np.maximum(self.rest.response[:, areas].T / units, LEAST_RELATIVE_VARIANCE)
        shift *= np.sqrt(relative)
        own_variance = shifts.design_effect[areas, None] * relative * posterior.mode.weighting.noise / units
        shift += shifts.inflation * np.sqrt(own_variance) * noise
        return np.asarray(expected + posterior.scale * rest * shift)
