"""The posterior of `kernel_mixed`: its fit to the sample, and its draws of the coefficients.

    p(θ | y) ≈ the mean of p(θ | y, s) over a set of scales s,   θ = (β₀, β, γ, u) of (1)

A first, additive fit gives the synthetic η and the residuals that set the weights of (2) to (4). The second has every
block. θ is (size,): the intercept, the units' blocks, the areas' blocks, then m effects.
"""

import numpy as np

from smallarea.core.arrays import TINY, Floats
from smallarea.core.context import Context
from smallarea.core.diagnostics import FitSummary
from smallarea.core.study import Study
from smallarea.models.kernel_mixed.area_features import area_features
from smallarea.models.kernel_mixed.averaging import over_scales, summarise
from smallarea.models.kernel_mixed.inference import Mode, find_mode
from smallarea.models.kernel_mixed.leave_out import shared_by_other_clusters, without_own_cluster
from smallarea.models.kernel_mixed.likelihood import Likelihood
from smallarea.models.kernel_mixed.periods import area_effects
from smallarea.models.kernel_mixed.scales import Block, Prior
from smallarea.models.kernel_mixed.shared_error import shared_error
from smallarea.models.kernel_mixed.unit_features import UnitFeatures
from smallarea.numerics.effects import Effects
from smallarea.numerics.encoding import with_intercept
from smallarea.numerics.equations import ModelMatrix
from smallarea.numerics.guards import MARGIN
from smallarea.numerics.sampling import stratified_normal
from smallarea.survey.cells import area_cells

FIRST_TOLERANCE = 0.05
"""The first fit only makes features and weights for the second, so it stops five times as far out."""


class Posterior:
    """Predictions are on the likelihood's standardised scale: y = centre + scale · μ."""

    def __init__(
        self, study: Study, kind: type[Likelihood], context: Context, draws: int, random: np.random.Generator
    ) -> None:
        self.study, self.context = study, context
        sample, areas, family = study.sample, len(study.areas), study.family
        self.y, self.centre, self.scale = kind.standardise(sample.y)
        self.units, cells = UnitFeatures(study, context), area_cells(study)
        overall = np.full(len(sample), np.average(self.y, weights=study.fit_weight))
        plain = kind(study, self.y, cells, overall, np.ones(areas))
        effects, own = area_effects(study)
        first, additive = self._additive_fit(plain, effects, own)
        area_columns, area_blocks, synthetic = area_features(study, self.units, additive, kind.logit, context)
        # A fitted noise can be near zero, and coefficients then cancel.
        self.matrix = ModelMatrix(
            with_intercept(self.units.of_sample), effects, area_columns, context, family.known_dispersion
        )
        if self.matrix.variance_type is np.float32:
            context.remarks.approximate("The fit's posterior variances are in single precision.")
        self.units.of_sample = self.matrix.features[:, 1:]  # frees the other copy
        self.blocks = [*self.units.blocks, *area_blocks, *own]
        left_out = family.mean(*without_own_cluster(first, cells))
        self.likelihood = plain.refined(left_out, first.weighting.weight, synthetic)
        self.mode = find_mode(self.matrix, _prior(self.blocks, plain), self.likelihood, first)
        self.fitted = family.mean(self.mode.eta, self.mode.variance)  # (n,)
        eta, variance = without_own_cluster(self.mode, cells)
        self.left_out = family.mean(eta, variance)  # (n,) without each row's cluster
        self._held_out = family.mean(eta - shared_by_other_clusters(self.mode, cells), variance)
        self._average_over_scales(draws, random)
        self._allow_for_shared_error(random)

    def held_out(self) -> Floats:
        """Each row's prediction from the other clusters."""
        return self.centre + self.scale * self._held_out

    def reliance(self) -> Floats:
        """(m,) how far each area's estimate follows its own sample, from 0 to 1."""
        return self.mode.conditional.mixture.reliance()

    def reduce(self, theta: Floats) -> tuple[Floats, Floats]:
        """From θ: the (raw,) coefficients of the centred raw columns, and the (m,) shifts β₀ + ψᵀ γ + u of (1)."""
        return self.units.transform @ theta[1 : self.matrix.unit_width], theta[0] + self.matrix.area_shifts(theta)

    def variance_at(self, features: Floats) -> Floats:
        """(m,) of each area's η, at these raw columns, (m, raw)."""
        hessian, units = self.mode.conditional.hessian, self.units
        loading, own = hessian.area_shift()
        of_units = (features - units.raw_centre) @ units.transform @ hessian.root[1 : self.matrix.unit_width]
        return np.asarray(np.sum((loading + hessian.root[0] + of_units) ** 2, axis=1) + own)

    def summary(self) -> FitSummary:
        weighting = self.mode.weighting
        summary = summarise(
            self.mode, self.blocks, self.mean, self.scale, self.likelihood.spreads(weighting, self.fitted)
        )
        return summary.model_copy(update={"effective_sample_size": weighting.effective_size})

    def _additive_fit(
        self, likelihood: Likelihood, effects: Effects, own: list[Block]
    ) -> tuple[Mode, tuple[float, Floats]]:
        """A first fit, with no interactions or area features; and its intercept and raw columns' coefficients."""
        units, width = self.units, self.units.additive_width
        matrix = ModelMatrix(with_intercept(units.of_sample[:, :width]), effects, context=self.context)
        mode = find_mode(matrix, _prior([*units.additive_blocks, *own], likelihood), likelihood, None, FIRST_TOLERANCE)
        theta = mode.conditional.mean
        slopes = units.transform[:width, :width] @ theta[1 : width + 1]
        return mode, (float(theta[0] - units.raw_centre[:width] @ slopes), slopes)

    def _average_over_scales(self, draws: int, random: np.random.Generator) -> None:
        """Set the posterior mean, and `draws` columns of coefficients and area shifts less that mean."""

        def keep(thetas: Floats) -> tuple[Floats, Floats]:
            slopes, shifts = self.reduce(thetas)
            return slopes, shifts.astype(np.float32)

        self.mean, kept = over_scales(self.mode, keep, draws, random)
        slopes, shifts = zip(*kept, strict=True)
        mean_slopes, mean_shifts = self.reduce(self.mean[:, None])
        self.slope_draws: Floats = np.hstack(slopes) - mean_slopes  # (raw, draws)
        self.shift_draws: Floats = np.hstack(shifts) - mean_shifts.astype(np.float32)  # (m, draws)

    def _allow_for_shared_error(self, random: np.random.Generator) -> None:
        """Share out (7) in proportion to each effect's posterior variance, so that a large sample takes none."""
        study, mode, mixture = self.study, self.mode, self.mode.conditional.mixture
        residual, slope = self.y - self.fitted, study.family.variance(self.fitted)
        error = shared_error(
            study, self.likelihood.smoother.cells, mode.weighting.weight, residual, self.y - self.left_out
        )
        portion = mixture.average(mixture.variance)
        slope = np.where(study.sample_size > 0, study.mean(slope, study.remainder_weight), slope.mean())
        portion /= max(float(np.average(portion * slope, weights=study.unsampled + MARGIN)), TINY)
        self.mean[mode.conditional.areas] += error.correction * portion
        noise = stratified_normal(random, 1, self.shift_draws.shape[1])
        self.shift_draws += (np.sqrt(error.variance) * portion[:, None] * noise).astype(np.float32)


def _prior(blocks: list[Block], likelihood: Likelihood) -> Prior:
    return Prior(blocks, likelihood.logit, bounded=bool(np.isfinite(likelihood.study.family.highest)))
