"""logit p = wᵀφ(x) + b_area, with only w penalised (Shim and Hwang 2014, 3.4)."""

import numpy as np

from worker.estimation.context import Context
from worker.estimation.data import Floats, Study
from worker.estimation.leave_one_out import Depth
from worker.estimation.losses import Logistic, expit
from worker.estimation.lowrank import KernelFactor, describe_search_rank, rank_for
from worker.estimation.models.base import Fit
from worker.estimation.models.fixed_areas import FixedAreas
from worker.estimation.models.gaussian_kernel import GaussianKernel, penalty_axis
from worker.estimation.newton import Objective, Solution, minimise
from worker.estimation.search import Candidate, Options, each, select


def fit(study: Study, options: Options, context: Context) -> Fit:
    kernel, areas, n = GaussianKernel(study.sample), FixedAreas(study, context), len(study.sample)

    def solve(candidate: Candidate, final: bool) -> tuple[KernelFactor, Floats, Solution]:
        factor, features = kernel.factor(candidate["kernel_width"], rank_for(n, final))
        design = areas.design(features)
        precision = np.where(np.arange(design.size) < design.width, candidate["penalty"], 0.0)
        return factor, features, minimise(Objective(design, Logistic(), areas.y, areas.weight, precision))

    def evaluate(candidate: Candidate, depth: Depth) -> Floats:
        _, features, solution = solve(candidate, final=depth != "approximate")
        return areas.held_out(solution, features, depth)

    axes = [penalty_axis(options), kernel.width_axis(options)]
    selection = select(study, options, axes, each(context, evaluate, heavy=n > 300), context)
    if selection.screened:
        describe_search_rank(rank_for(n, final=False), rank_for(n, final=True), context)
    factor, _, solution = solve(selection.best, final=True)
    coefficients, effects = areas.split(solution)
    dual = factor.dual(coefficients)
    return Fit(
        lambda units: expit(kernel.basis(factor, units) @ dual + effects[units.area]),
        selection,
        solution.describe(context) | factor.describe(context),
    )
