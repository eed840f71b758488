"""Minimise Σ weight · loss(y, X θ) + ½ Σ precision · θ² by Newton's method with step halving."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from smallarea.core.arrays import Floats
from smallarea.core.context import Context
from smallarea.numerics.equations import Gram, ModelMatrix
from smallarea.numerics.hessian import Hessian
from smallarea.numerics.losses import Loss

MAX_STEPS = 100
"""Convergence is quadratic near the minimum, so a fit that needs more is reported as not converged."""
MAX_HALVINGS = 50
"""A step of 2⁻⁵⁰ is at the limit of double precision."""
TOLERANCE = 1e-9
"""Of the decrement. For a log-likelihood, the last step is then 3 × 10⁻⁵ standard errors long."""
VALUE_ROUNDING = 1e-13
"""Of the objective. A smaller gain cannot be told from the rounding of its sum."""
SUFFICIENT_GAIN = 1e-4
"""Armijo's usual constant: a step must give this share of the gain that its slope promises."""


@dataclass(frozen=True)
class Objective:
    matrix: ModelMatrix
    loss: Loss
    y: Floats
    weight: Floats
    precision: Floats

    def value(self, theta: Floats, eta: Floats) -> float:
        return float(self.weight @ self.loss.value(self.y, eta) + self.precision @ theta**2 / 2)

    def score(self, eta: Floats) -> Floats:
        return np.asarray(self.weight * self.loss.slope(self.y, eta))

    def hessian(self, eta: Floats) -> Hessian:
        weight, least = self.weight * self.loss.curvature(self.y, eta), self.precision[1:].min(initial=np.inf)
        return Hessian(Gram(self.matrix, weight, least), self.precision)


@dataclass(frozen=True)
class Solution:
    objective: Objective
    theta: Floats
    eta: Floats
    hessian: Hessian  # from just before the last, negligible, step
    converged: bool
    steps: int

    def describe(self, context: Context) -> dict[str, Any]:
        return describe_convergence(self.converged, context) | {"iterations": self.steps}


def describe_convergence(converged: bool, context: Context) -> dict[str, Any]:
    if not converged:
        context.remarks.warn("not_converged", "The fit stopped before it converged. Check it against another method.")
    return {"converged": converged}


def minimise(objective: Objective, start: Floats | None = None, tolerance: float = TOLERANCE) -> Solution:
    """Stops once the Newton decrement, twice the gain that a step promises, is under `tolerance`."""
    matrix = objective.matrix
    theta = np.zeros(matrix.size) if start is None else start
    eta = matrix.apply(theta)
    value = objective.value(theta, eta)
    for step in range(1, MAX_STEPS + 1):
        hessian = objective.hessian(eta)
        gradient = matrix.transpose(objective.score(eta)) + objective.precision * theta
        direction = -hessian.solve(gradient)
        change, decrement = matrix.apply(direction), -gradient @ direction
        if decrement < tolerance + VALUE_ROUNDING * abs(value):
            return Solution(objective, theta + direction, eta + change, hessian, True, step)
        for length in 0.5 ** np.arange(MAX_HALVINGS):
            trial = objective.value(theta + length * direction, eta + length * change)
            if trial <= value - SUFFICIENT_GAIN * length * decrement:
                break
        else:
            break
        theta, eta, value = theta + length * direction, eta + length * change, trial
    return Solution(objective, theta, eta, hessian, False, step)


def ridge(width: int, penalty: float) -> Floats:
    """Precisions for an unpenalised intercept followed by `width` coefficients."""
    return np.concatenate([[0.0], np.full(width, penalty)])
