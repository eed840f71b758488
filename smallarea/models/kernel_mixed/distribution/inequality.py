"""How an area's units differ among themselves, where that is not as in other areas (docs/methods.md, 11 and 13).

    t = cₐ + (1 + bₐ) (η − cₐ) + exp(sₐ) σ(η) e

cₐ is the area's mean η. So bₐ says how much more the covariates matter there, and sₐ how much more all else does.
"""

import numpy as np
from scipy.special import eval_legendre, ndtri

from smallarea.core.arrays import TINY, Floats, Ints
from smallarea.numerics.guards import MARGIN
from smallarea.numerics.shrinkage import Shrunk, shrink
from smallarea.survey.smoothing import Smoother

WIDEST = 0.4
"""The most that b, s or κ can vary between areas. A typical area's spread would then be off by half."""
FURTHEST = 3.0
"""In standard deviations. No one row, however far out, decides its area's slope."""
NUDGE = 0.1
"""The change in log scale over which the measure of spread is differentiated."""
SHAPE_DEGREES = (3, 4, 5)
"""Of Legendre's polynomials in a residual's rank. The first two, location and spread, have effects of their own."""


class Measurer:
    """Weighted means of the sample by area, with their design variances."""

    def __init__(self, smoother: Smoother, correlation: float) -> None:
        self.smoother, self.study, self.correlation = smoother, smoother.study, correlation

    def slopes(self, residual: Floats, sd: Floats, eta: Floats) -> Shrunk:
        """bₐ, from each row's residual, its standard deviation and its η, each within its area."""
        distance, error = (self.smoother.centre(values)[0] / sd for values in (eta, residual))
        leverage = np.clip(distance, -FURTHEST, FURTHEST)
        score, variance = self._mean(leverage * np.clip(error, -FURTHEST, FURTHEST), leverage**2 + MARGIN)
        information = self.study.total(self.smoother.share * leverage * distance)
        return shrink(score / np.where(information > MARGIN, information, 1), information**2 / variance, WIDEST)

    def scales(self, residual: Floats, sd: Floats, so_far: Floats) -> Shrunk:
        """sₐ, from the mean |normal score| of the area's centred residuals. `sd` has the sₐ found `so_far`."""
        centred, left = self.smoother.centre(residual)
        standardised, weight = centred / (sd * np.sqrt(np.maximum(left, MARGIN))), self.study.fit_weight * left + TINY
        order, heights = _heights(standardised, weight)
        scores = ndtri(np.clip(heights, MARGIN, 1 - MARGIN))

        def size(log_scale: float) -> Floats:
            return np.asarray(np.abs(np.interp(standardised * np.exp(log_scale), standardised[order], scores)))

        usual, wider, narrower = (np.average(size(at), weights=weight) for at in (0, NUDGE, -NUDGE))
        slope = max(float(wider - narrower) / (2 * NUDGE), MARGIN)
        excess, variance = self._mean(size(0) - usual, np.full(len(order), 1 - 2 / np.pi))
        # Centring takes one of the area's rows.
        return shrink(so_far + excess / slope, slope**2 / variance * np.maximum(1 - 1 / self.smoother.rows, 0), WIDEST)

    def shapes(self, standardised: Floats, with_spread: bool) -> tuple[Floats, Floats]:
        """(m,) γₐ = κ² / (κ² + Dₐ), and what is then left of κ².

        An area's mean of any further unit-variance function of e varies by κ², and its sample's by Dₐ about that.
        `with_spread` is for areas that have no sₐ.
        """
        order, heights = _heights(standardised, self.study.fit_weight)
        rank = np.empty(len(order))
        rank[order] = 2 * heights - 1
        degrees = np.subtract(SHAPE_DEGREES, with_spread)
        polynomials = (eval_legendre(degree, rank) * np.sqrt(2 * degree + 1) for degree in degrees)
        means, variances = np.stack([self._mean(values, np.ones(len(rank))) for values in polynomials], axis=1)
        kappa = shrink(means.ravel(), 1 / variances.ravel(), WIDEST, centred=True)
        prior = float(np.mean(kappa.variance + kappa.mean**2))
        reliance = prior / (prior + variances.mean(axis=0))
        return reliance, prior * (1 - reliance)

    def _mean(self, values: Floats, variance: Floats) -> tuple[Floats, Floats]:
        """The design variance is infinite where there is no sample, and never under that of unclustered rows."""
        smoother = self.smoother
        found, plain = smoother(values, variance, self.correlation), self.study.total(smoother.share**2 * variance)
        error = np.where(smoother.sampled, np.maximum(found.within + found.between, plain), np.inf)
        return self.study.total(smoother.share * values), error


def _heights(values: Floats, weight: Floats) -> tuple[Ints, Floats]:
    """The order of the values, and the share of the weight under the middle of each."""
    order = np.argsort(values, kind="stable")
    return order, (np.cumsum(weight[order]) - weight[order] / 2) / weight.sum()
