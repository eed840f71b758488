"""logit p = β₀ + xᵀβ, pooled over areas (Hwang and Shin 2011, 2.1)."""

from worker.estimation.context import Context
from worker.estimation.data import Study
from worker.estimation.encoding import Standardiser, with_intercept
from worker.estimation.equations import Design
from worker.estimation.leave_one_out import held_out
from worker.estimation.losses import expit
from worker.estimation.models.base import LINEAR_BLOCK_ROWS, Fit
from worker.estimation.models.linear_logit import fit_linear_logit
from worker.estimation.search import Options, depth_of, untuned


def fit(study: Study, options: Options, context: Context) -> Fit:
    encode = Standardiser(study.sample)
    design = Design(with_intercept(encode(study.sample)), context=context)
    solution = fit_linear_logit(design, study.sample.y, study.fit_weight, slice(1, None), context)
    return Fit(
        lambda units: expit(solution.theta[0] + encode.product(units, solution.theta[1:])),
        untuned(study, expit(held_out(solution, depth_of(options))), options),
        solution.describe(context),
        block_rows=LINEAR_BLOCK_ROWS,
    )
