"""logit p = wᵀφ(x) + b_area, with only w penalised (Shim and Hwang 2014, 3.4)."""

from typing import Literal

import numpy as np

from smallarea.core.arrays import Floats
from smallarea.core.context import Context
from smallarea.core.diagnostics import FitSummary
from smallarea.core.families import expit
from smallarea.core.study import Study
from smallarea.models.base import (
    UNSHRUNK,
    Goal,
    UnitFit,
)
from smallarea.models.shared.fixed_areas import FixedAreas
from smallarea.models.shared.gaussian_kernel import GaussianKernel, PenalisedKernel
from smallarea.numerics.leave_one_out import Depth
from smallarea.numerics.losses import Logistic
from smallarea.numerics.lowrank import KernelFactor, describe_search_rank, rank_for
from smallarea.numerics.newton import Objective, Solution, minimise
from smallarea.numerics.search import THREADED_UNITS, Candidate, each, select


class Meklr(PenalisedKernel):
    """A Gaussian kernel with an unpenalised effect for each area. Use it when every area has a fair sample."""

    name: Literal["meklr"]

    invertible = "always"
    in_words = "a kernel logistic regression with an unshrunk effect for each area"

    def fit(self, study: Study, goal: Goal, context: Context) -> UnitFit:
        kernel, areas, n = GaussianKernel(study), FixedAreas(study, context), len(study.sample)

        def solve(candidate: Candidate, final: bool) -> tuple[KernelFactor, Floats, Solution]:
            factor, features = kernel.factor(candidate["kernel_width"], rank_for(n, final))
            matrix = areas.matrix(features)
            precision = np.where(np.arange(matrix.size) < matrix.width, candidate["penalty"], 0.0)
            return factor, features, minimise(Objective(matrix, Logistic(), areas.y, areas.weight, precision))

        def evaluate(candidate: Candidate, depth: Depth) -> Floats:
            _, features, solution = solve(candidate, final=depth != "approximate")
            return areas.held_out(solution, features, depth)

        axes = [self.penalty_axis(), kernel.width_axis(self.kernel_width)]
        selection = select(study, self.loocv, axes, each(context, evaluate, heavy=n > THREADED_UNITS), context)
        if selection.screened:
            describe_search_rank(rank_for(n, final=False), rank_for(n, final=True), context)
        factor, _, solution = solve(selection.best, final=True)
        coefficients, effects = areas.split(solution)
        dual = factor.dual(coefficients)
        return UnitFit(
            lambda units: expit(kernel.basis(factor, units) @ dual + effects[units.area]),
            selection=selection,
            summary=FitSummary(**solution.describe(context), **factor.describe(context)),
            reliance=UNSHRUNK,
        )
