"""How many of an area's unsampled units have y = 1: a sum of unlike Bernoulli variables, given the shift in η."""

import numpy as np
from scipy.special import logit

from smallarea.core.arrays import Floats
from smallarea.core.families import BERNOULLI, expit
from smallarea.core.study import Units
from smallarea.models.base import Goal
from smallarea.models.kernel_mixed.forecast import Forecast, Measures
from smallarea.models.kernel_mixed.moves import Moves
from smallarea.models.kernel_mixed.subgroups import Whole
from smallarea.numerics.guards import MARGIN, NEGLIGIBLE
from smallarea.numerics.sampling import counts

SHIFTS = np.array([-9, -5, -3, -1.5, -0.5, 0.5, 1.5, 3, 5, 9])
"""Each area's total probability is tabulated with its logits moved by these amounts."""
NEGLIGIBLE_VARIANCE = 0.05
"""Of a unit's η. So little moves a probability by under 0.003, and its differences between units by far less."""
TYPICAL_ROWS = 5000
"""The units' typical variance is only a mean, so no more rows than this go into it."""
LARGEST_LOGIT = 30
"""Beyond it a probability is as good as 0 or 1, and within it the odds fit in single precision."""
LEAST_SLOPE = 1e-3
"""Of an area's logit in the shift. It keeps the curve rising where clipping has made it flat."""
CENTRING_STEPS = 4
"""Of the fixed point that gives the draws the posterior's mean. Each is a pass over them, and shrinks the gap."""


class CountForecast(Forecast):
    responses = len(SHIFTS)

    def __init__(self, domains: Whole, goal: Goal) -> None:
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
        typical = float(np.mean(np.sum((sample @ unit_root) ** 2, axis=1)))
        self._own_variances = typical > NEGLIGIBLE_VARIANCE
        if self._own_variances:
            self._raw_root = np.asarray(np.linalg.qr((units.transform @ unit_root).T, mode="r"), self.dtype)
            self._covariance = (2 * loading @ (units.transform @ unit_root).T).astype(self.dtype)  # (m, raw)
            self.tables = 4
        else:
            area_variance += typical
            if units.width:
                remarks.approximate(
                    "The small posterior variance of the covariates' effects is taken as equal for all units."
                )
        if goal.draws:
            remarks.approximate("Each draw behind the errors moves all of an area's logits by one amount.")
        self._area_variance = area_variance.astype(self.dtype)
        self._odds = np.exp(-SHIFTS).astype(self.dtype)[:, None]

    def _fill(self, found: Measures, eta: Floats, block: Units) -> None:
        variance = self._variance(found.features, block)
        found.mean[:] = BERNOULLI.mean(eta, variance)
        if self.goal.draws:
            # The slope of expit(η / √(1 + π var / 8)), the usual approximation to that mean.
            found.slope[:] = found.mean * (1 - found.mean) / np.sqrt(1 + np.pi / 8 * variance) + MARGIN
            # expit(η + shift), in place since this is the pass's largest table but one.
            response = np.multiply(self._odds, np.exp(np.clip(-eta, -LARGEST_LOGIT, LARGEST_LOGIT)), out=found.response)
            np.reciprocal(np.add(response, 1, out=response), out=response)
            found.features *= found.slope

    def _variance(self, raw: Floats, block: Units) -> Floats:
        area = self.domains.area[block.area]
        variance: Floats = self._area_variance[area]
        if self._own_variances:
            centred = raw - self.posterior.units.raw_centre[:, None].astype(self.dtype)
            whitened = self._raw_root @ centred
            with_area = np.einsum("ij,ji->j", centred, self._covariance[area])
            variance += np.einsum("ij,ij->j", whitened, whitened) + with_area
        return np.maximum(variance, 0)

    def _unsampled_total(self, areas: slice, moves: Moves, move: Floats, noise: Floats) -> Floats:
        rest, size = self.study.unsampled[areas, None], moves.clump[areas, None]
        mean, variance = _expected_counts(rest, self.rest.mean[areas, None], self.rest.response[:, areas].T, move)
        return np.asarray(size * counts(rest / size, mean / size, variance / size, noise))


def _expected_counts(rest: Floats, expected: Floats, response: Floats, move: Floats) -> tuple[Floats, Floats]:
    """Σ p and Σ p (1 − p) of the unsampled units, (areas, draws), centred on the posterior mean `expected`.

    `response` is Σ p at each of SHIFTS, (areas, shifts). Its logit is interpolated, and Σ p (1 − p) = ∂ Σ p / ∂ shift.
    """
    units = np.maximum(rest, MARGIN)
    curve = logit(np.clip(response / units, MARGIN, 1 - MARGIN))
    slopes = np.clip(np.diff(curve) / np.diff(SHIFTS), LEAST_SLOPE, 1)
    target = np.clip(expected / units, MARGIN, 1 - MARGIN)
    rows = np.arange(len(move))[:, None]
    segment = np.clip(np.searchsorted(SHIFTS, move) - 1, 0, len(SHIFTS) - 2)
    slope = slopes[rows, segment]
    log_odds = curve[rows, segment] + slope * (move - SHIFTS[segment])
    for _ in range(CENTRING_STEPS):
        reached = np.clip(expit(log_odds).mean(axis=1, keepdims=True), NEGLIGIBLE, 1 - NEGLIGIBLE)
        log_odds += logit(target) - logit(reached)
    share = expit(log_odds)
    return units * share, units * share * (1 - share) * slope
