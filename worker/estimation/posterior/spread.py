"""How the residual variance of a numeric outcome changes with its level, as it does for incomes."""

import numpy as np

from worker.estimation.data import Floats
from worker.estimation.encoding import with_intercept
from worker.estimation.equations import Design
from worker.estimation.newton import Objective, minimise


class _Gamma:
    """η + y e^−η: the quasi-likelihood of squared residuals y whose mean is e^η."""

    def value(self, y: Floats, eta: Floats) -> Floats:
        return np.asarray(eta + self.curvature(y, eta))

    def slope(self, y: Floats, eta: Floats) -> Floats:
        return 1 - self.curvature(y, eta)

    def curvature(self, y: Floats, eta: Floats) -> Floats:
        return np.asarray(y * np.exp(np.minimum(-eta, 50)))


class RelativeVariance:
    """exp(b · asinh(standardised η)), with mean 1 over the sample. It widens or narrows errors, and moves no estimate.

    b is shrunk by its own standard error, so that an even spread stays even.
    """

    def __init__(self, eta: Floats, residual: Floats, weight: Floats) -> None:
        self.centre, self.scale = float(np.median(eta)), max(float(eta.std()), 0.1)
        self.bounds = (float(eta.min()), float(eta.max()))
        level, squares = self._level(eta), residual**2 / np.mean(residual**2) + 1e-6
        design = Design(with_intercept(level[:, None]))
        solution = minimise(Objective(design, _Gamma(), squares, weight, np.array([0.0, 1.0])))
        influence = design.apply(solution.hessian.solve(np.array([0.0, 1.0]))) * solution.objective.score(solution.eta)
        slope = solution.theta[1]
        self.slope = float(slope * max(1 - 4 * (influence @ influence) / max(slope**2, 1e-300), 0))
        self.mean = float(np.average(np.exp(self.slope * level), weights=weight))

    def __call__(self, eta: Floats) -> Floats:
        return np.asarray(np.exp(self.slope * self._level(eta)) / self.mean)

    def _level(self, eta: Floats) -> Floats:
        return np.asarray(np.arcsinh((np.clip(eta, *self.bounds) - self.centre) / self.scale))
