"""The unpenalised linear logit that `logistic`, `logistic_mixed` and `melr` share."""

import numpy as np

from smallarea.core.arrays import Floats
from smallarea.core.context import Context
from smallarea.numerics.equations import ModelMatrix
from smallarea.numerics.losses import Logistic
from smallarea.numerics.newton import Objective, Solution, minimise

NEGLIGIBLE_PENALTY = 1e-6
"""Picks one solution among collinear covariates, and changes no other."""
SEPARATION_PENALTY = 1 / 2.5**2
"""A prior standard deviation of 2.5 logits: it allows any plausible effect, and keeps a separated one finite."""
SEPARATED_DRIFT = 0.1
"""dη / d log(penalty) is near 0 if the data hold every coefficient, and of order 1 if only the penalty holds one."""


def fit_linear_logit(matrix: ModelMatrix, y: Floats, weight: Floats, slopes: slice, context: Context) -> Solution:
    """Maximum likelihood; or, where none exists, the mode under a weak prior on θ[slopes]."""
    penalised = np.zeros(matrix.size)
    penalised[slopes] = 1
    solution = minimise(Objective(matrix, Logistic(), y, weight, NEGLIGIBLE_PENALTY * penalised))
    drift = matrix.apply(solution.hessian.solve(solution.objective.precision * solution.theta))
    if solution.converged and np.abs(drift).max(initial=0) < SEPARATED_DRIFT:
        return solution
    context.remarks.warn(
        "separation",
        "Some covariates predict the outcome perfectly in part of the sample (separation). A weak prior, normal "
        "with standard deviation 2.5 on each standardised coefficient, keeps the fit finite.",
    )
    return minimise(Objective(matrix, Logistic(), y, weight, SEPARATION_PENALTY * penalised))
