"""logit p = xᵀβ + b_area, with nothing penalised (Shim and Hwang 2016, 2.6)."""

from typing import Literal

from smallarea.core.context import Context
from smallarea.core.diagnostics import FitSummary
from smallarea.core.families import expit
from smallarea.core.study import Study
from smallarea.models.base import (
    LINEAR_BLOCK_ROWS,
    UNSHRUNK,
    CrossValidated,
    Goal,
    UnitFit,
)
from smallarea.models.shared.coefficients import Contrasts, of_logit
from smallarea.models.shared.fixed_areas import FixedAreas
from smallarea.models.shared.linear_logit import fit_linear_logit
from smallarea.numerics.encoding import Standardiser
from smallarea.numerics.search import depth_of, untuned


class Melr(CrossValidated):
    """A linear logit with an unpenalised effect for each area. Use it to reproduce Shim and Hwang's baseline."""

    name: Literal["melr"]

    invertible = "always"
    in_words = "a logistic regression with an unshrunk effect for each area"

    def fit(self, study: Study, goal: Goal, context: Context) -> UnitFit:
        encode, areas = Standardiser(study.sample), FixedAreas(study, context)
        features = encode(study.sample)
        solution = fit_linear_logit(areas.matrix(features), areas.y, areas.weight, slice(0, encode.width), context)
        slopes, effects = areas.split(solution)
        coefficients = of_logit(study, Contrasts.of(study, encode).without_intercept(), solution, rows=areas.rows)
        return UnitFit(
            lambda units: expit(encode.product(units, slopes) + effects.take(units.area)),
            selection=untuned(study, areas.held_out(solution, features, depth_of(self.loocv)), self.loocv),
            summary=FitSummary(**solution.describe(context), **coefficients),
            reliance=UNSHRUNK,
            block_rows=LINEAR_BLOCK_ROWS,
        )
