"""The total of an area's unsampled units where the dispersion is known, such as how many have y = 1."""

import numpy as np

from smallarea.core.arrays import Floats
from smallarea.core.families import Family
from smallarea.core.study import Units
from smallarea.models.base import Goal
from smallarea.models.kernel_mixed.predict.domains import AreaDomains
from smallarea.models.kernel_mixed.predict.forecast import Measures, UnitForecast
from smallarea.models.kernel_mixed.predict.shifts import Shifts
from smallarea.numerics.guards import MARGIN, NEGLIGIBLE
from smallarea.numerics.sampling import counts
from smallarea.numerics.triangles import triangle_times

SHIFTS = np.array([-9, -5, -3, -1.5, -0.5, 0.5, 1.5, 3, 5, 9])
"""Each area's expected total is tabulated with its η moved by these: densest where most draws are, and out to 10⁻⁴."""
NEGLIGIBLE_VARIANCE = 0.05
"""Of a unit's η. So little moves a probability by under 0.003, and its differences between units by far less."""
TYPICAL_ROWS = 5000
"""The units' typical variance is only a mean, so no more rows than this go into it."""
LEAST_SLOPE = 1e-3
"""Of an area's logit in the shift. It keeps the curve rising where clipping has made it flat."""
CENTRING_STEPS = 4
"""Of the fixed point that gives the draws the posterior's mean. Each is a pass over them, and shrinks the gap."""


class CountForecast(UnitForecast):
    responses = len(SHIFTS)

    def __init__(self, domains: AreaDomains, goal: Goal) -> None:
        """var η = ‖R x‖² + 2 xᵀ (covariance with its area's shift) + that shift's own variance."""
        super().__init__(domains, goal)
        posterior = self.posterior
        units, hessian, remarks = posterior.units, posterior.mode.conditional.hessian, posterior.context.remarks
        loading, own = hessian.area_shift()
        loading += hessian.root[0].astype(loading.dtype)
        unit_root = hessian.root[1 : posterior.matrix.unit_width]
        area_variance = np.sum(loading**2, axis=1) + own  # (m,)
        sample = posterior.matrix.features[:, 1:]
        sample = sample[:: -(-len(sample) // TYPICAL_ROWS)]
        typical = float(np.mean(np.sum((sample.astype(hessian.dtype) @ unit_root.astype(hessian.dtype)) ** 2, axis=1)))
        self.each_variance = typical > NEGLIGIBLE_VARIANCE
        if self.each_variance:
            self._raw_root = np.asarray(np.linalg.qr((units.transform @ unit_root).T, mode="r"), self.dtype)
            self._covariance = (2 * units.transform @ unit_root @ loading.T).astype(self.dtype)  # (raw, m)
        else:
            area_variance += typical
            if units.width:
                remarks.approximate(
                    "The small posterior variance of the covariates' effects is taken as equal for all units."
                )
        if goal.draws:
            remarks.approximate("Each draw behind the errors moves all of an area's logits by one amount.")
        self._area_variance = area_variance.astype(self.dtype)

    def _fill(self, found: Measures, eta: Floats, block: Units) -> None:
        variance = self._variance(found.features, block)
        found.mean[:] = self.study.expected(eta, variance)
        found.slope[:] = self.study.family.mean_slope(found.mean, variance) + MARGIN
        if self.goal.draws:
            self.study.family.shifted(eta, SHIFTS.astype(self.dtype), found.response)
            found.features *= found.slope

    def _variance(self, raw: Floats, block: Units) -> Floats:
        area = self.domains.area.take(block.area)
        variance: Floats = self._area_variance.take(area)
        if self.each_variance:
            centred = raw - self.posterior.units.raw_centre[:, None].astype(self.dtype)
            with_area = np.einsum("ij,ij->j", centred, self._covariance.take(area, axis=1))
            whitened = triangle_times(self._raw_root, centred, lower=False)
            variance += np.einsum("ij,ij->j", whitened, whitened) + with_area
        return np.maximum(variance, 0)

    def _unsampled_total(self, areas: slice, shifts: Shifts, shift: Floats, noise: Floats) -> Floats:
        family, rest, size = self.study.family, self.study.unsampled[areas, None], shifts.design_effect[areas, None]
        units = np.maximum(rest, MARGIN)
        expected, response = self.rest.mean[areas, None] / units, self.rest.response[:, areas].T / units
        mean, variance = _moments(family, expected, response, shift)
        return np.asarray(
            size * counts(family.reach(rest / size)[1], units * mean / size, units * variance / size, noise)
        )


def _moments(family: Family, expected: Floats, response: Floats, shift: Floats) -> tuple[Floats, Floats]:
    """The units' mean μ and mean V(μ), (areas, draws), centred on the posterior mean `expected`.

    `response` is the mean μ at each of SHIFTS, (areas, shifts). Its link is interpolated, and its slope is the mean V.
    """
    curve, rows = family.link(response, MARGIN), np.arange(len(shift))[:, None]
    # One unit's link moves one for one with the shift, and a mean over unlike units by less.
    slopes = np.clip(np.diff(curve) / np.diff(SHIFTS), LEAST_SLOPE, 1)
    # Counting is quicker than searching.
    segment = np.sum(shift > SHIFTS[1:-1, None, None], axis=0, dtype=np.uint8) + rows * slopes.shape[1]
    slope = slopes.take(segment)
    eta = (curve[:, :-1] - slopes * SHIFTS[:-1]).take(segment) + slope * shift
    at, gap = family.moving(eta), np.zeros_like(expected)
    for _ in range(CENTRING_STEPS):
        gap += family.link(expected, MARGIN) - family.link(at(gap).mean(axis=1, keepdims=True), NEGLIGIBLE)
    mean = at(gap)
    return mean, family.variance(mean) * slope
