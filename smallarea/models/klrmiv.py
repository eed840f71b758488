"""Kernel logistic regression with the area as one more category (Shim and Hwang 2014, 3.9).

K = exp(−Σ |xₖ − x′ₖ| / (dₙ Rₖ σ²) − Σ 1(cₗ ≠ c′ₗ) / (d_c β))
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from smallarea.core.arrays import Floats
from smallarea.core.context import Context
from smallarea.core.diagnostics import FitSummary
from smallarea.core.families import expit
from smallarea.core.study import Study, Units
from smallarea.models.base import (
    Goal,
    Hyperparameter,
    UnitFit,
)
from smallarea.models.shared.gaussian_kernel import PenalisedKernel
from smallarea.numerics import kernels
from smallarea.numerics.effects import Effects
from smallarea.numerics.encoding import spread, with_intercept
from smallarea.numerics.equations import ModelMatrix
from smallarea.numerics.guards import NEGLIGIBLE
from smallarea.numerics.leave_one_out import Depth, held_out
from smallarea.numerics.losses import Logistic
from smallarea.numerics.lowrank import KernelFactor, describe_search_rank, factorise, rank_for
from smallarea.numerics.newton import Objective, Solution, minimise, ridge
from smallarea.numerics.search import THREADED_UNITS, Candidate, Ladder, each, select

WIDTHS = Ladder(centre=2.0, factor=2.5, below=3, above=4)
"""σ², times the typical distance between units. At that distance the kernel runs from nearly 0 to nearly 1."""
CATEGORY_WIDTHS = Ladder(centre=1.0, factor=2.5, below=3, above=4)
"""β. Units unlike in every category have the factor exp(−1 / β), which runs likewise."""


@dataclass(frozen=True)
class _Solved:
    points: Callable[[Units], Floats]
    factor: KernelFactor
    solution: Solution


class Klrmiv(PenalisedKernel):
    """One kernel on numbers, categories and the area. Use it when covariates act differently by area."""

    name: Literal["klrmiv"]
    category_width: Hyperparameter = None

    in_words = "a kernel logistic regression in which the area is one more category"

    def fit(self, study: Study, goal: Goal, context: Context) -> UnitFit:
        n = len(study.sample)

        def evaluate(candidate: Candidate, depth: Depth) -> Floats:
            solution = _solve(study, candidate, rank_for(n, depth != "approximate"), context).solution
            return expit(held_out(solution, depth, study.left_out_with))

        scaled = study.sample.numeric / _ranges(study)
        typical = float(np.abs(scaled - np.median(scaled, axis=0)).mean(axis=0).sum() * 2**0.5) or 1.0
        axes = [
            self.penalty_axis(),
            WIDTHS.axis("kernel_width", self.kernel_width, typical),
            CATEGORY_WIDTHS.axis("category_width", self.category_width),
        ]
        selection = select(study, self.loocv, axes, each(context, evaluate, heavy=n > THREADED_UNITS), context)
        if selection.screened:
            describe_search_rank(rank_for(n, final=False), rank_for(n, final=True), context)
        solved = _solve(study, selection.best, rank_for(n, final=True), context)
        coefficients, effects = solved.solution.objective.matrix.split(solved.solution.theta)
        if effects.size:
            context.remarks.approximate("Each area's own part of the kernel is taken as constant across its units.")
        shift = coefficients[0] + (effects if effects.size else np.zeros(len(study.areas)))
        dual = solved.factor.dual(coefficients[1:])
        return UnitFit(
            lambda units: expit(solved.factor.basis(solved.points(units)) @ dual + shift[units.area]),
            selection=selection,
            summary=FitSummary(**solved.solution.describe(context), **solved.factor.describe(context)),
        )


def _ranges(study: Study) -> Floats:
    """dₙ Rₖ; infinite for a constant covariate, which is not counted."""
    varies = np.isfinite(spread(study.sample.numeric))
    return np.where(varies, np.ptp(study.sample.numeric, axis=0) * varies.sum(), np.inf)


def _solve(study: Study, candidate: Candidate, rank: int, context: Context) -> _Solved:
    """With ρ the kernel's factor for unlike areas, K = ρ Kₓ + (1 − ρ) Kₓ 1(same area).

    No low rank holds the second term for many areas, so there it becomes an effect for each area.
    """
    sample, dense = study.sample, rank >= len(study.sample)
    numeric = sample.numeric.shape[1]
    origin, unit = sample.numeric.min(axis=0), _ranges(study) * candidate["kernel_width"]
    mismatch = 1 / ((sample.categories.shape[1] + 1) * candidate["category_width"])

    def points(units: Units) -> Floats:
        return np.column_stack([(units.numeric - origin) / unit, units.categories, *([units.area] if dense else [])])

    def kernel(left: Floats, right: Floats) -> Floats:
        values = kernels.laplacian(left[:, :numeric], right[:, :numeric])
        if left.shape[1] > numeric:
            patterns, pattern = np.unique(right[:, numeric:], axis=0, return_inverse=True)
            unlike = sum(left[:, numeric + column, None] != codes for column, codes in enumerate(patterns.T))
            values *= np.exp(-mismatch * unlike)[:, pattern.ravel()]
        return values

    factor, features = factorise(kernel, points(sample), rank)
    penalty = candidate["penalty"]
    if dense:
        matrix, precision = ModelMatrix(with_intercept(features), context=context), ridge(features.shape[1], penalty)
    else:
        shared, areas = max(np.exp(-mismatch), NEGLIGIBLE), len(study.areas)
        mean_kernel = max(float(np.sum(features.mean(axis=0) ** 2)), NEGLIGIBLE)
        matrix = ModelMatrix(with_intercept(features), Effects(sample.area, areas), context=context)
        area_precision = np.full(areas, penalty / (-np.expm1(-mismatch) * mean_kernel))
        precision = np.concatenate([ridge(features.shape[1], penalty / shared), area_precision])
    return _Solved(points, factor, minimise(Objective(matrix, Logistic(), sample.y, study.fit_weight, precision)))
