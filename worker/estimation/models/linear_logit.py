"""The unpenalised linear logit that `logistic`, `logistic_mixed` and `melr` share."""

import numpy as np

from worker.estimation.context import Context
from worker.estimation.data import Floats
from worker.estimation.equations import Design
from worker.estimation.losses import Logistic
from worker.estimation.newton import Objective, Solution, minimise

NEGLIGIBLE_PENALTY = 1e-6
"""Picks one solution among collinear covariates, and changes no other."""
SEPARATION_PENALTY = 1 / 2.5**2


def fit_linear_logit(design: Design, y: Floats, weight: Floats, slopes: slice, context: Context) -> Solution:
    """Maximum likelihood; or, where none exists, the mode under a weak prior on θ[slopes]."""
    penalised = np.zeros(design.size)
    penalised[slopes] = 1
    solution = minimise(Objective(design, Logistic(), y, weight, NEGLIGIBLE_PENALTY * penalised))
    # dη / d log(penalty) stays of order 1 only when nothing but the penalty holds a coefficient back.
    drift = design.apply(solution.hessian.solve(solution.objective.precision * solution.theta))
    if solution.converged and np.abs(drift).max(initial=0) < 0.1:
        return solution
    context.warn(
        "separation",
        "Some covariates predict the outcome perfectly in part of the sample (separation). A weak prior, normal "
        "with standard deviation 2.5 on each standardised coefficient, keeps the fit finite.",
    )
    return minimise(Objective(design, Logistic(), y, weight, SEPARATION_PENALTY * penalised))
