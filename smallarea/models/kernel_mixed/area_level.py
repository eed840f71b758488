"""`kernel_mixed` with no microdata (docs/methods.md, 15).

    ηₐ = β₀ + Σ_b φ_b(xₐ)ᵀ β_b + Σ_c ψ_c(a)ᵀ γ_c + uₐ

The blocks, their priors and the fit are those of (1), with an area's covariates in place of a unit's.
"""

from dataclasses import dataclass, replace

import numpy as np

from smallarea.core.area_study import AreaStudy
from smallarea.core.arrays import Floats
from smallarea.core.context import Context
from smallarea.core.draws import Draws
from smallarea.core.families import Bernoulli, Family, Normal
from smallarea.core.study import Sample, Study, canonical_order
from smallarea.models.base import Goal, MeanFit, Predictions
from smallarea.models.kernel_mixed.area_features import LINEAR_SHARE, place_features, stacked
from smallarea.models.kernel_mixed.averaging import over_scales, reliance, summarise
from smallarea.models.kernel_mixed.caution import cautious_variance
from smallarea.models.kernel_mixed.inference import Mode, find_mode
from smallarea.models.kernel_mixed.moves import area_blocks, draw_count, widened
from smallarea.models.kernel_mixed.periods import area_effects
from smallarea.models.kernel_mixed.scales import Block, Prior
from smallarea.models.kernel_mixed.supplied import SuppliedLikelihood, SuppliedMeans, SuppliedProportions
from smallarea.models.kernel_mixed.unit_features import UnitFeatures
from smallarea.numerics.encoding import spread
from smallarea.numerics.equations import HEAVY_WORK, ModelMatrix
from smallarea.numerics.sampling import stratified_normal
from smallarea.numerics.search import untuned
from smallarea.survey.supplied import working_errors

BY_FAMILY: dict[type[Family], type[SuppliedMeans | SuppliedProportions]] = {
    Bernoulli: SuppliedProportions,
    Normal: SuppliedMeans,
}


@dataclass(frozen=True)
class AreaFit(MeanFit):
    likelihood: SuppliedLikelihood
    estimates: Floats  # (m,)
    eta_draws: Floats  # (m, draws)
    least_variance: Floats  # (m,) of η, by (8)
    random: np.random.Generator
    context: Context

    def predictions(self, study: Study, goal: Goal, context: Context) -> Predictions:
        return Predictions(self.estimates * study.areas.size, self.estimates[study.sample.area], self.estimates)

    def draws(self) -> Draws:
        study = self.likelihood.study
        observed = study.observed_total / study.areas.size

        def of_block(block: tuple[slice, np.random.Generator]) -> Floats:
            areas, stream = block
            mean = study.family.inverse(widened(self.eta_draws[areas], self.least_variance[areas], stream))
            drawn = self.likelihood.value(areas, mean, stratified_normal(stream, *mean.shape))
            return np.where(study.unsampled[areas, None] > 0, drawn, observed[areas, None])

        return Draws.stacked(len(observed), self.context.threads.map(of_block, area_blocks(len(observed), self.random)))


def fit_areas(study: AreaStudy, smooth: bool, goal: Goal, context: Context) -> AreaFit:
    errors, family, random = (
        working_errors(study, smooth, context.remarks),
        study.family,
        np.random.default_rng(goal.seed),
    )
    likelihood = BY_FAMILY[type(family)](study, errors)
    (features, blocks), (effects, own) = _features(study, context), area_effects(study)
    matrix, blocks = ModelMatrix(np.ones((len(study.sample), 1)), effects, features, context), [*blocks, *own]
    matrix.heavy = features.size * features.shape[1] > HEAVY_WORK
    mode = find_mode(matrix, Prior(blocks, likelihood.logit, family.known_dispersion), likelihood)
    variance = _variance(mode)

    def eta_of(theta: Floats) -> Floats:
        return np.asarray(theta[0] + matrix.area_shifts(theta))

    count = draw_count(len(study.areas)) if goal.draws else 1
    theta, drawn = over_scales(mode, lambda thetas: eta_of(thetas).astype(np.float32), count, random)
    held_out = likelihood.centre + likelihood.scale * family.mean(*mode.pseudo.cavity(mode.eta, mode.variance))
    summary = summarise(mode, blocks, theta, likelihood.scale, {})
    return AreaFit(
        likelihood,
        likelihood.value(slice(None), family.mean(eta_of(theta), variance)[:, None])[:, 0],
        np.hstack(drawn),
        cautious_variance(study, mode),
        random,
        context,
        selection=untuned(study, held_out, "approximate"),
        summary=summary.model_copy(update={"variances": errors.description}),
        reliance=reliance(mode, unit_blocks=0),
    )


def _features(study: AreaStudy, context: Context) -> tuple[Floats, list[Block]]:
    """Every area's covariates are known, so they all set the scales, and a category with no sample has a column."""
    given, position = study.covariates, np.arange(len(study.areas))
    # Landmarks are picked by position, so the areas are put in an order that their names do not set.
    rows = Sample(position, given.numeric, given.categories, given.count, 0.0 * position, given.count, 0 * position)
    rows = canonical_order(rows)
    equal = replace(study.areas, size=given.count)
    of_covariates = UnitFeatures(replace(study, sample=rows, areas=equal), context)
    log_size = np.log(study.areas.size)[:, None]
    others, blocks = stacked(
        {"size": LINEAR_SHARE * log_size / spread(log_size), **place_features(study.areas)}, len(given)
    )
    return np.hstack([of_covariates.of_sample[np.argsort(rows.area)], others]), [*of_covariates.blocks, *blocks]


def _variance(mode: Mode) -> Floats:
    """(m,) of η."""
    hessian = mode.conditional.hessian
    loading, own = hessian.area_shift()
    loading += hessian.root[0]
    return np.asarray(np.einsum("ij,ij->i", loading, loading) + own)
