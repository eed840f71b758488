"""The nested-error linear model, by restricted maximum likelihood.

    y = β₀ + xᵀβ + u_area + e,      u ~ N(0, ρ σ²),   e ~ N(0, σ² / weight)

Given ρ, θ = (β, u) solves Henderson's equations H θ = Xᵀ W y, and σ² is their penalised squares S over n − p. So
−2 log L_R = (n − p) log S + log |H| + m log ρ, but for a constant.
"""

from dataclasses import dataclass, replace

import numpy as np

from smallarea.core.arrays import Floats
from smallarea.core.context import Context
from smallarea.core.diagnostics import Coefficient
from smallarea.core.lazy import optimize
from smallarea.core.problems import ProblemError
from smallarea.core.study import Study, Units
from smallarea.models.shared.coefficients import COLLINEAR, Contrasts, listed
from smallarea.numerics.effects import Effects
from smallarea.numerics.encoding import Standardiser, standardise_outcome, with_intercept
from smallarea.numerics.equations import Gram, ModelMatrix
from smallarea.numerics.guards import MARGIN, NEGLIGIBLE
from smallarea.numerics.hessian import Hessian
from smallarea.numerics.leave_cluster_out import one_step

GRID_STEP = 2.0
LOG_RATIOS = np.arange(-20.0, 17.0, GRID_STEP)
"""Of the area variance to the unit variance. A grid comes first, as the criterion can have two minima."""
TIE_DECIMALS = 6
"""Where the criterion is flat to this many decimals, the smallest ratio wins, and not rounding."""


@dataclass(frozen=True)
class Components:
    log_ratio: float  # log ρ
    unit_sd: float
    deviance: float  # −2 log L_R, comparable between outcomes
    converged: bool

    @property
    def area_sd(self) -> float:
        return float(self.unit_sd * np.exp(self.log_ratio / 2))


@dataclass(frozen=True)
class LinearPredictor:
    """β₀ + xᵀβ + û, for any units."""

    encode: Standardiser
    coefficients: Floats
    shifts: Floats  # (m,) β₀ + û
    held_out: Floats  # (n,) of each sampled row, from the equations without its cluster

    def __call__(self, units: Units) -> Floats:
        return np.asarray(self.encode.product(units, self.coefficients) + self.shifts.take(units.area))


class NestedError:
    """A study's covariates and areas, which serve any outcome and weights. `method` is named in a refusal."""

    def __init__(self, study: Study, method: str, context: Context) -> None:
        sample, self.areas, self.encode = study.sample, len(study.areas), Standardiser(study.sample)
        x, self._cluster = self.encode(sample), study.left_out_with
        # Only directions in which the covariates vary are kept, so that collinear ones cost no precision.
        variances, directions = np.linalg.eigh((x - x.mean(axis=0)).T @ (x - x.mean(axis=0)) / len(x))
        self.basis = directions[:, variances > COLLINEAR]
        unseen = directions[:, variances <= COLLINEAR]
        contrasts = Contrasts.of(study, self.encode).determined(np.vstack([-x.mean(axis=0) @ unseen, unseen]))
        self._contrasts = replace(
            contrasts, matrix=np.vstack([contrasts.matrix[:1], self.basis.T @ contrasts.matrix[1:]])
        )
        self.matrix = ModelMatrix(with_intercept(x @ self.basis), Effects(sample.area, self.areas), context=context)
        self.df = len(sample) - self.matrix.width
        if self.df < 1:
            raise ProblemError("sample_too_small", f"'{method}' needs more sampled units than coefficients.")

    def gram(self, weight: Floats) -> Gram:
        return Gram(self.matrix, weight)

    def components(self, outcome: Floats, gram: Gram) -> Components:
        y, _, scale = standardise_outcome(outcome)
        right = self.matrix.transpose(gram.weight * y)

        def solve(log_ratio: float) -> tuple[Hessian, float]:
            precision = self._precision(np.full(self.areas, np.exp(-log_ratio)))
            hessian = Hessian(gram, precision)
            theta = hessian.solve(right)
            return hessian, float(gram.weight @ (y - self.matrix.apply(theta)) ** 2 + precision @ theta**2 + NEGLIGIBLE)

        def criterion(log_ratio: float) -> float:
            hessian, squares = solve(log_ratio)
            return float(self.df * np.log(squares) + hessian.log_determinant() + self.areas * log_ratio)

        coarse = min(LOG_RATIOS, key=lambda value: round(criterion(value), TIE_DECIMALS))
        found = optimize.minimize_scalar(criterion, bounds=(coarse - GRID_STEP, coarse + GRID_STEP), method="bounded")
        unit_sd = scale * (solve(found.x)[1] / self.df) ** 0.5
        return Components(found.x, unit_sd, found.fun + 2 * self.df * np.log(scale), bool(found.success))

    def predictor(self, outcome: Floats, gram: Gram, of_effects: Floats) -> LinearPredictor:
        """`of_effects` is (m,): each area effect's precision, on the scale of the weights."""
        y, centre, scale = standardise_outcome(outcome)
        hessian = Hessian(gram, self._precision(of_effects))
        theta = hessian.solve(self.matrix.transpose(gram.weight * y))
        slopes, effects = self.matrix.split(theta)
        fitted = self.matrix.apply(theta)
        if np.bincount(self._cluster).max() > 1:
            held_out = fitted + one_step(hessian, gram.weight * (fitted - y), self._cluster, np.arange(len(y)))
        else:
            held_out = y - (y - fitted) / np.maximum(1 - gram.weight * hessian.unit_variances(), MARGIN)
        coefficients, shifts = scale * self.basis @ slopes[1:], centre + scale * (slopes[0] + effects)
        return LinearPredictor(self.encode, coefficients, shifts, centre + scale * held_out)

    def coefficients(
        self, outcome: Floats, gram: Gram, of_effects: Floats, unit_sd: float, area_sd: float
    ) -> list[Coefficient]:
        """Those of `predictor`, with the errors that they have if every unit's is `unit_sd`, whatever its weight."""
        y, centre, scale = standardise_outcome(outcome)
        precision, contrasts = self._precision(of_effects), self._contrasts
        hessian = Hessian(gram, precision)
        dense = scale * self.matrix.split(hessian.solve(self.matrix.transpose(gram.weight * y)))[0]
        dense[0] += centre
        squares = (unit_sd * gram.weight) ** 2
        variances = contrasts.variances(hessian, lambda moves: squares @ moves**2, (area_sd * precision) ** 2)
        return listed(contrasts.names, contrasts.estimates(dense), variances)

    def _precision(self, of_effects: Floats) -> Floats:
        return np.append(np.zeros(self.matrix.width), of_effects)
