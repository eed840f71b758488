"""logit p = β₀ + xᵀβ, pooled over areas (Hwang and Shin 2011, 2.1)."""

from typing import Literal

from smallarea.core.context import Context
from smallarea.core.diagnostics import FitSummary
from smallarea.core.families import expit
from smallarea.core.study import Study
from smallarea.models.base import (
    LINEAR_BLOCK_ROWS,
    POOLED,
    CrossValidated,
    Goal,
    UnitFit,
)
from smallarea.models.shared.coefficients import Contrasts, of_logit
from smallarea.models.shared.linear_logit import fit_linear_logit
from smallarea.numerics.encoding import Standardiser, with_intercept
from smallarea.numerics.equations import ModelMatrix
from smallarea.numerics.leave_one_out import held_out
from smallarea.numerics.search import depth_of, untuned


class Logistic(CrossValidated):
    """Pooled logistic regression. Use it only if the covariates explain all differences between areas."""

    name: Literal["logistic"]

    in_words = "a logistic regression pooled over all areas"

    def fit(self, study: Study, goal: Goal, context: Context) -> UnitFit:
        encode = Standardiser(study.sample)
        matrix = ModelMatrix(with_intercept(encode(study.sample)), context=context)
        solution = fit_linear_logit(matrix, study.sample.y, study.fit_weight, slice(1, None), context)
        return UnitFit(
            lambda units: expit(solution.theta[0] + encode.product(units, solution.theta[1:])),
            selection=untuned(study, expit(held_out(solution, depth_of(self.loocv), study.left_out_with)), self.loocv),
            summary=FitSummary(**solution.describe(context), **of_logit(study, Contrasts.of(study, encode), solution)),
            reliance=POOLED,
            block_rows=LINEAR_BLOCK_ROWS,
        )
