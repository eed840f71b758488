"""y = β₀ + xᵀβ + u_area + e, by restricted maximum likelihood (Shim and Hwang 2012, 2.1)."""

from typing import Literal

import numpy as np
from scipy import optimize

from smallarea.core.arrays import Floats
from smallarea.core.context import Context
from smallarea.core.diagnostics import FitSummary
from smallarea.core.problems import ProblemError
from smallarea.core.study import Study
from smallarea.models.base import (
    LINEAR_BLOCK_ROWS,
    Goal,
    Model,
    Reliance,
    UnitFit,
)
from smallarea.numerics.encoding import Standardiser, standardise_outcome, with_intercept
from smallarea.numerics.equations import Effects, Gram, Hessian, ModelMatrix
from smallarea.numerics.guards import MARGIN, NEGLIGIBLE
from smallarea.numerics.search import untuned

GRID_STEP = 2.0
LOG_RATIOS = np.arange(-20.0, 17.0, GRID_STEP)
"""Of the area variance to the unit variance. A grid comes first, as the criterion can have two minima."""
TIE_DECIMALS = 6
"""Where the criterion is flat to this many decimals, the smallest ratio wins, and not rounding."""
COLLINEAR = 1e-10
"""Standardised covariates that vary less than this in some direction are collinear but for rounding."""


class LinearMixed(Model):
    """The nested-error linear model, by REML. Use it when the population is known only by its area means."""

    name: Literal["linear_mixed"]

    targets = linear_for = ("mean",)
    in_words = "a linear regression with a random effect for each area"

    def fit(self, study: Study, goal: Goal, context: Context) -> UnitFit:
        sample, weight, areas, encode = study.sample, study.fit_weight, len(study.areas), Standardiser(study.sample)
        y, centre, scale = standardise_outcome(sample.y)
        x = encode(sample)
        # Only directions in which the covariates vary are kept, so that collinear ones cost no precision.
        variances, directions = np.linalg.eigh((x - x.mean(axis=0)).T @ (x - x.mean(axis=0)) / len(x))
        basis = directions[:, variances > COLLINEAR]
        matrix = ModelMatrix(with_intercept(x @ basis), Effects(sample.area, areas), context=context)
        gram, right, freedom = Gram(matrix, weight), matrix.transpose(weight * y), len(y) - matrix.width
        if freedom < 1:
            raise ProblemError("sample_too_small", "'linear_mixed' needs more sampled units than coefficients.")

        def solve(log_ratio: float) -> tuple[Hessian, Floats, float]:
            precision = np.append(np.zeros(matrix.width), np.full(areas, np.exp(-log_ratio)))
            hessian = Hessian(gram, precision)
            theta = hessian.solve(right)
            return hessian, theta, float(weight @ (y - matrix.apply(theta)) ** 2 + precision @ theta**2 + NEGLIGIBLE)

        def criterion(log_ratio: float) -> float:
            """−2 log L_R, with the unit variance profiled out."""
            hessian, _, squares = solve(log_ratio)
            return float(freedom * np.log(squares) + hessian.log_determinant() + areas * log_ratio)

        coarse = min(LOG_RATIOS, key=lambda value: round(criterion(value), TIE_DECIMALS))
        found = optimize.minimize_scalar(criterion, bounds=(coarse - GRID_STEP, coarse + GRID_STEP), method="bounded")
        hessian, theta, squares = solve(found.x)
        slopes, effects = matrix.split(theta)
        leverage = weight * hessian.unit_variances()
        held_out = y - (y - matrix.apply(theta)) / np.maximum(1 - leverage, MARGIN)
        unit_sd = scale * (squares / freedom) ** 0.5
        coefficients, shifts = scale * basis @ slopes[1:], centre + scale * (slopes[0] + effects)
        return UnitFit(
            lambda units: encode.product(units, coefficients) + shifts.take(units.area),
            selection=untuned(study, centre + scale * held_out, "approximate"),
            summary=FitSummary(converged=bool(found.success), area_sd=unit_sd * np.exp(found.x / 2), unit_sd=unit_sd),
            reliance=Reliance.of_random_effect(np.exp(found.x), study.total(weight)),
            block_rows=LINEAR_BLOCK_ROWS,
        )
