"""y = β₀ + xᵀβ + u_area + e, by restricted maximum likelihood (Shim and Hwang 2012, 2.1)."""

from typing import Literal

import numpy as np

from smallarea.core.context import Context
from smallarea.core.diagnostics import FitSummary
from smallarea.core.study import Study
from smallarea.models.base import LINEAR_BLOCK_ROWS, Goal, Model, Reliance, UnitFit
from smallarea.models.shared.nested_error import NestedError
from smallarea.numerics.search import untuned


class LinearMixed(Model):
    """The nested-error linear model, by REML. Use it when the population is known only by its area means."""

    name: Literal["linear_mixed"]

    targets = linear_for = ("mean",)
    in_words = "a linear regression with a random effect for each area"

    def fit(self, study: Study, goal: Goal, context: Context) -> UnitFit:
        model, y, weight = NestedError(study, self.name, context), study.sample.y, study.fit_weight
        gram = model.gram(weight)
        found = model.components(y, gram)
        precision = np.full(len(study.areas), np.exp(-found.log_ratio))
        predictor = model.predictor(y, gram, precision)
        return UnitFit(
            predictor,
            selection=untuned(study, predictor.held_out, "approximate"),
            summary=FitSummary(
                converged=found.converged,
                area_sd=found.area_sd,
                unit_sd=found.unit_sd,
                coefficients=model.coefficients(y, gram, precision, found.unit_sd, found.area_sd),
                coefficient_errors="model",
            ),
            reliance=Reliance.of_random_effect(np.exp(found.log_ratio), study.total(weight)),
            block_rows=LINEAR_BLOCK_ROWS,
        )
