"""The distribution of a unit's transformed outcome t, given its η (docs/methods.md, 10).

    t = η + σ(η) e

σ is a smooth curve, and e is distributed as the standardised leave-out residuals of the rows with a like η.
"""

import numpy as np
from scipy.special import ndtri

from smallarea.core.arrays import TINY, Floats
from smallarea.core.distributions import Bins
from smallarea.core.lazy import ndimage

SCORES = Bins(-3.0, 0.25, 25)
"""The normal scores of η at which the residuals are described. Beyond them there are too few rows to tell."""
ERRORS = Bins(-12.0, 0.025, 961)
"""Of e. Values further out are drawn in, which the calibration to the sample's own outcomes then undoes."""
SPREAD_WINDOW, SHAPE_WINDOW = 2.0, 4.0
"""Bandwidths in scores, times n^−0.2. A shape needs more rows than a spread does."""
SMOOTHING = 0.5
"""The bandwidth in e, times n^−0.2: half the usual, since the spread of η smooths again."""
POOLED_ROWS = 20
"""What all rows together count for in each window, so that a sparse one falls back on them."""
LEAST_OWN = 0.2
"""Of a residual's variance, that is the unit's own and not its area's error."""


class Residuals:
    def __init__(self, t: Floats, eta: Floats, area_variance: Floats, weight: Floats, scale: Floats) -> None:
        """Each is (n,). `eta` and the `area_variance` of its error are from fits without the row's cluster."""
        weight = weight * weight.sum() / (weight @ weight)  # adds up to Kish's effective size
        rows, residual, area_variance = weight.sum(), (t - eta) / scale, area_variance / scale**2
        order = np.argsort(eta, kind="stable")
        heights = (np.cumsum(weight[order]) - weight[order] / 2) / rows
        self._knots = np.interp(SCORES.centres, ndtri(heights), eta[order])
        score = self._score(eta)

        def smooth(sums: Floats, window: float) -> Floats:
            """From (scores, k) sums to local means."""
            nearness = np.exp(-((np.subtract.outer(SCORES.centres, SCORES.centres) / (window * rows**-0.2)) ** 2) / 2)
            nearness += POOLED_ROWS / rows
            return np.asarray(nearness @ sums / (nearness @ by_score(1.0)))

        def by_score(values: Floats | float) -> Floats:
            return SCORES.histogram(score, weight * values, np.zeros(len(t), int), 1).T

        whole = smooth(by_score(residual**2), SPREAD_WINDOW)[:, 0]
        own = np.maximum(whole - smooth(by_score(area_variance), SPREAD_WINDOW)[:, 0], LEAST_OWN * whole)
        self._sd = np.sqrt(np.maximum(own, 1e-8))
        self.standardised = residual / np.sqrt(self.sd(eta) ** 2 + area_variance)  # (n,) e
        nearest = np.round(SCORES.position(score)).astype(int)
        shapes = smooth(ERRORS.histogram(self.standardised, weight, nearest, SCORES.count), SHAPE_WINDOW)
        shapes = ndimage.gaussian_filter1d(shapes, SMOOTHING * rows**-0.2 / ERRORS.width, axis=1)
        self._reached = np.cumsum(shapes, axis=1) / np.maximum(shapes.sum(axis=1, keepdims=True), TINY)

    def sd(self, eta: Floats) -> Floats:
        return np.asarray(np.interp(self._score(eta), SCORES.centres, self._sd))

    def under(self, eta: Floats, edges: Floats, scale: float = 1.0) -> Floats:
        """(len(eta), len(edges)) P(t < edge | η)."""
        errors = (edges - eta[:, None]) / (scale * self.sd(eta)[:, None])
        position = SCORES.position(self._score(eta))
        below = np.minimum(position.astype(int), SCORES.count - 2)
        curves = self._reached[below] + (position - below)[:, None] * np.diff(self._reached, axis=0)[below]
        tops = ERRORS.centres + ERRORS.width / 2
        return np.array([np.interp(row, tops, curve) for row, curve in zip(errors, curves, strict=True)])

    def _score(self, eta: Floats) -> Floats:
        return np.asarray(np.interp(eta, self._knots, SCORES.centres))
