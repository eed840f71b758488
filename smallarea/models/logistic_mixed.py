"""logit p = β₀ + xᵀβ + σ v_area, v ~ N(0, 1), by Laplace maximum likelihood (Hwang and Shin 2011, 2.4)."""

from typing import Literal

import numpy as np

from smallarea.core.arrays import Floats
from smallarea.core.context import Context
from smallarea.core.diagnostics import FitSummary
from smallarea.core.families import expit
from smallarea.core.lazy import optimize
from smallarea.core.study import Study
from smallarea.models.base import (
    LINEAR_BLOCK_ROWS,
    CrossValidated,
    Goal,
    Reliance,
    UnitFit,
)
from smallarea.models.shared.coefficients import Contrasts, of_logit
from smallarea.models.shared.linear_logit import fit_linear_logit
from smallarea.numerics.effects import Effects
from smallarea.numerics.encoding import Standardiser, with_intercept
from smallarea.numerics.equations import ModelMatrix
from smallarea.numerics.leave_one_out import held_out
from smallarea.numerics.losses import Logistic
from smallarea.numerics.newton import Objective, describe_convergence, minimise
from smallarea.numerics.search import depth_of, untuned

FIRST_AREA_SD, SMALLEST_AREA_SD, LARGEST_AREA_SD = 0.5, 1e-6, 10.0
"""In logits. The search starts away from 0, where the slope vanishes. The smallest keeps 1 / σ² finite, and the
largest ends a search that areas of all 0 or all 1 would drive on."""
GAIN_TOLERANCE, SETTLED_SLOPE = 1e-15, 1e-2
"""The search runs until its gains are rounding. Whitened, a slope is about the standard errors left to go."""
MODE_STEPS, MODE_TOLERANCE, SAFE_STEP = 200, 1e-7, 1e-6
"""For v. The steps are ample even for bisection. One under SAFE_STEP is always taken, as rounding blurs the bracket."""


class LogisticMixed(CrossValidated):
    """Logistic regression with a random area effect. Use it to reproduce an established glmer model."""

    name: Literal["logistic_mixed"]

    in_words = "a logistic regression with a random effect for each area"

    def fit(self, study: Study, goal: Goal, context: Context) -> UnitFit:
        sample, areas, encode = study.sample, len(study.areas), Standardiser(study.sample)
        x = with_intercept(encode(sample))
        pooled = fit_linear_logit(ModelMatrix(x, context=context), sample.y, study.fit_weight, slice(1, None), context)
        likelihood = _Laplace(study, x, pooled.objective.precision, context)
        # Whitening by the pooled Hessian makes the problem nearly spherical, so it takes few steps.
        whiten, unit = pooled.hessian.root, float(np.count_nonzero(study.sample_size)) ** -0.5

        def criterion(point: Floats) -> tuple[float, Floats]:
            value, slope, sd_slope = likelihood(pooled.theta + whiten @ point[:-1], point[-1] * unit)
            return value, np.append(whiten.T @ slope, sd_slope * unit)

        # The likelihood is even in σ, so σ = 0 needs no bound at which the search could stall.
        bounds = [(None, None)] * x.shape[1] + [(-LARGEST_AREA_SD / unit, LARGEST_AREA_SD / unit)]
        start = np.append(np.zeros(x.shape[1]), FIRST_AREA_SD / unit)
        found = optimize.minimize(
            criterion, start, jac=True, method="L-BFGS-B", bounds=bounds, options={"ftol": GAIN_TOLERANCE}
        )
        beta, sd = pooled.theta + whiten @ found.x[:-1], abs(float(found.x[-1] * unit))
        value = likelihood(beta, sd)[0]
        effects = sd * likelihood.modes

        matrix = ModelMatrix(x, Effects(sample.area, areas), context=context)
        precision = np.append(pooled.objective.precision, np.full(areas, max(sd, SMALLEST_AREA_SD) ** -2))
        joint = minimise(Objective(matrix, Logistic(), sample.y, study.fit_weight, precision), np.append(beta, effects))
        p = expit(x @ beta + effects[sample.area])
        details = describe_convergence(bool(np.abs(found.jac).max() < SETTLED_SLOPE), context)
        details |= of_logit(study, Contrasts.of(study, encode), joint, beta)
        return UnitFit(
            lambda units: expit(encode.product(units, beta[1:]) + (beta[0] + effects).take(units.area)),
            selection=untuned(study, expit(held_out(joint, depth_of(self.loocv), study.left_out_with)), self.loocv),
            summary=FitSummary(**details, iterations=int(found.nit), area_sd=sd, log_likelihood=-value),
            reliance=Reliance.of_random_effect(sd**2, study.total(study.fit_weight * p * (1 - p))),
            block_rows=LINEAR_BLOCK_ROWS,
        )


class _Laplace:
    """−log L = Σ w ℓ(y, η) + ½ Σ v² + ½ Σ log(1 + σ² dₐ) at the modes of v, with dₐ = Σ w p (1 − p)."""

    def __init__(self, study: Study, x: Floats, precision: Floats, context: Context) -> None:
        self.study, self.x, self.precision, self.context = study, x, precision, context
        self.modes = np.zeros(len(study.areas))

    def __call__(self, beta: Floats, sd: float) -> tuple[float, Floats, float]:
        """The value, and its derivatives in β and σ."""
        self.context.progress.tick()
        study, area, weight, y = self.study, self.study.sample.area, self.study.fit_weight, self.study.sample.y
        fixed = self.x @ beta
        v = self._find_modes(fixed, sd)
        eta = fixed + sd * v[area]
        p = expit(eta)
        score, curvature = weight * (p - y), weight * p * (1 - p)
        twist = curvature * (1 - 2 * p)
        mass = study.total(curvature)
        spread = 1 + sd**2 * mass
        value = weight @ Logistic().value(y, eta) + (v @ v + np.log(spread).sum() + self.precision @ beta**2) / 2
        # The log determinant depends on η directly, and through the modes.
        pull = sd**2 / (2 * spread)
        through_modes = pull * study.total(twist) * sd / spread
        by_eta = score + pull[area] * twist - (through_modes * sd)[area] * curvature
        by_sd = by_eta @ v[area] + np.sum(sd * mass / spread) - through_modes @ study.total(score)
        return float(value), self.x.T @ by_eta + self.precision * beta, float(by_sd)

    def _find_modes(self, fixed: Floats, sd: float) -> Floats:
        """Newton's method in every area at once, bisecting where a step leaves the known bracket.

        SciPy's `find_root` can use neither the derivative nor the last modes, and took eight times as long or more.
        """
        study, v = self.study, self.modes
        high = abs(sd) * study.total(study.fit_weight) + np.abs(v) + 1
        low = -high
        for _ in range(MODE_STEPS):
            p = expit(fixed + sd * v[study.sample.area])
            slope = v + sd * study.total(study.fit_weight * (p - study.sample.y))
            step = slope / (1 + sd**2 * study.total(study.fit_weight * p * (1 - p)))
            low, high = np.where(slope < 0, v, low), np.where(slope > 0, v, high)
            v = np.where(np.abs(step) <= np.maximum((high - low) / 2, SAFE_STEP), v - step, (low + high) / 2)
            if np.abs(step).max() < MODE_TOLERANCE:
                break
        self.modes = v
        return v
