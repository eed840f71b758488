"""The true values of areas known by direct estimates: μ itself, or the total of their units where those are counted."""

import numpy as np

from smallarea.core.arrays import Floats
from smallarea.models.base import Goal, Predictions
from smallarea.models.kernel_mixed.predict.domains import AreaDomains
from smallarea.models.kernel_mixed.predict.forecast import Forecast
from smallarea.models.kernel_mixed.predict.shifts import Shifts
from smallarea.numerics.sampling import counts


class AreaForecast(Forecast):
    def __init__(self, domains: AreaDomains, goal: Goal, known_units: Floats | None) -> None:
        super().__init__(domains, goal)
        self.features, self._known = np.empty((len(self.study.areas), 0)), known_units
        self.has_noise = known_units is not None
        self._eta = self.posterior.reduce(self.posterior.mean)[1][:, None]

    def run(self) -> Predictions:
        eta, variance = self._eta[:, 0], self.posterior.variance_at(self.features)
        mean = sum(
            chance * self.study.family.mean(eta + moved, np.maximum(variance + wider, 0))
            for chance, moved, wider in zip(*self.posterior.mode.conditional.components(), strict=True)
        )
        self._mean = np.reshape(mean, (-1, 1))
        estimates = self._value(slice(None), self._mean, None)[:, 0]
        return Predictions(estimates * self.study.areas.size, estimates[self.study.sample.area], estimates)

    def _true_values(self, areas: slice, shifts: Shifts, shift: Floats, noise: Floats) -> Floats:
        return self._value(areas, self.study.family.drawn(self._mean[areas], self._eta[areas], shift), noise)

    def _value(self, areas: slice, mean: Floats, noise: Floats | None) -> Floats:
        """Given μ: expected, or drawn from as many standard normal numbers."""
        if self._known is None:
            return self.posterior.centre + self.posterior.scale * mean
        study, family, size = self.study, self.study.family, self.study.areas.size[areas, None]
        rest = np.maximum(size - self._known[areas, None], 0)
        total, most = rest * mean, family.reach(rest)[1]
        if noise is not None:
            total = np.clip(counts(most, total, rest * family.variance(mean), noise), 0, most)
        return np.asarray(((study.total(study.sample.y) * self._known)[areas, None] + total) / size)
