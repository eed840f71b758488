"""How the residual variance of a numeric outcome changes with its mean, as it does for incomes."""

import numpy as np
from scipy.special import ndtr

from smallarea.core.arrays import TINY, Floats
from smallarea.numerics.encoding import with_intercept
from smallarea.numerics.equations import ModelMatrix
from smallarea.numerics.guards import LARGEST_EXPONENT
from smallarea.numerics.newton import Objective, minimise

SCORES = np.linspace(-2.5, 2.5, 21)
"""Beyond these normal scores there are too few rows to tell, so the variance stays flat."""
LEAST_SQUARE = 1e-6
"""Of the mean squared residual. Residuals of exactly 0 would drive the log variance down without end."""


class _Gamma:
    """η + y e^−η: the quasi-likelihood of squared residuals y whose mean is e^η."""

    def value(self, y: Floats, eta: Floats) -> Floats:
        return np.asarray(eta + self.curvature(y, eta))

    def slope(self, y: Floats, eta: Floats) -> Floats:
        return 1 - self.curvature(y, eta)

    def curvature(self, y: Floats, eta: Floats) -> Floats:
        return np.asarray(y * np.exp(np.minimum(-eta, LARGEST_EXPONENT)))


class RelativeVariance:
    """exp(b · the normal score of η), scaled so that it averages 1 over the sample.

    b is shrunk by its own standard error, so that an even spread stays even (docs/methods.md, "Errors").
    """

    def __init__(self, eta: Floats, residual: Floats, weight: Floats) -> None:
        self.knots = np.quantile(eta, ndtr(SCORES))
        score, squares = self._score(eta), residual**2 / max(float(np.mean(residual**2)), TINY) + LEAST_SQUARE
        matrix = ModelMatrix(with_intercept(score[:, None]))
        # The intercept is free, and b has a standard normal prior.
        solution = minimise(Objective(matrix, _Gamma(), squares, weight / weight.mean(), np.array([0.0, 1.0])))
        influence = matrix.apply(solution.hessian.solve(np.array([0.0, 1.0]))) * solution.objective.score(solution.eta)
        slope = solution.theta[1]  # b, whose sandwich variance is Σ influence²
        self.slope = float(slope * max(1 - influence @ influence / max(slope**2, TINY), 0))
        self.mean = float(np.average(np.exp(self.slope * score), weights=weight))

    def __call__(self, eta: Floats) -> Floats:
        return np.asarray(np.exp(self.slope * self._score(eta)) / self.mean)

    def _score(self, eta: Floats) -> Floats:
        return np.asarray(np.interp(eta, self.knots, SCORES))
