"""Unpenalised area effects, as in `melr` and `meklr`."""

import numpy as np

from smallarea.core.arrays import Floats
from smallarea.core.context import Context
from smallarea.core.families import expit
from smallarea.core.problems import ProblemError, name_some
from smallarea.core.study import Study
from smallarea.numerics.effects import Effects
from smallarea.numerics.equations import ModelMatrix
from smallarea.numerics.leave_one_out import Depth, held_out
from smallarea.numerics.newton import Solution


class FixedAreas:
    """An area whose sample is all 0 or all 1 has an infinite effect, and says nothing of the rest of the fit."""

    def __init__(self, study: Study, context: Context) -> None:
        self.study, self.context = study, context
        self.ones = ones = study.total(study.sample.y)
        size = study.sample_size
        self.finite = (ones > 0) & (ones < size)
        self.limit = (size > 0) & ~self.finite
        if not self.finite.any():
            raise ProblemError(
                "no_area_varies",
                "Every sampled area is all 0 or all 1, so no area effect is finite. Use 'kernel_mixed'.",
            )
        if self.limit.any():
            named = name_some(study.areas.names, self.limit)
            context.remarks.warn(
                "infinite_area_effect",
                f"The sample is all 0 or all 1 in {named}. This method predicts the same for every other unit there.",
            )
        self.rows = np.flatnonzero(self.finite[study.sample.area])
        self.y, self.weight = study.sample.y[self.rows], study.fit_weight[self.rows]

    def matrix(self, features: Floats) -> ModelMatrix:
        position = (np.cumsum(self.finite) - 1)[self.study.sample.area[self.rows]]
        return ModelMatrix(features[self.rows], Effects(position, int(self.finite.sum())), context=self.context)

    def split(self, solution: Solution) -> tuple[Floats, Floats]:
        """The coefficients, and all m areas' effects. An unsampled area takes the mean of the finite ones."""
        coefficients, fitted = solution.objective.matrix.split(solution.theta)
        effects = np.full(len(self.finite), fitted.mean())
        effects[self.finite] = fitted
        effects[self.limit] = np.where(self.ones[self.limit] > 0, np.inf, -np.inf)
        return coefficients, effects

    def held_out(self, solution: Solution, features: Floats, depth: Depth) -> Floats:
        study, sample = self.study, self.study.sample
        coefficients, effects = self.split(solution)
        others, other_ones = study.of_others(np.ones(len(sample))), study.of_others(sample.y)
        probability = (other_ones > 0).astype(float)
        alone = others == 0
        probability[alone] = expit(features[alone] @ coefficients + effects[self.finite].mean())
        still_finite = np.flatnonzero(((other_ones > 0) & (other_ones < others))[self.rows])
        probability[self.rows[still_finite]] = expit(
            held_out(solution, depth, study.left_out_with[self.rows], still_finite)
        )
        return probability
