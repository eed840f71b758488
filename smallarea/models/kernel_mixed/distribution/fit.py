"""`kernel_mixed` for a whole distribution (docs/methods.md, 9 to 13).

t = Φ⁻¹(F(y)) = η + σ(η) e             η as for a mean; `transformation` (9) and `residuals` (10)
each area's own slope and scale         `inequality` (11)
K(bin, cell) = P(t in the cell | η)     with cells' edges that give the sample its own distribution (12); or `heaps`
pₐ = hₐ K + γₐ (the area's sample − what the model expects of it)                                   (13)
"""

import numpy as np

from smallarea.core.arrays import TINY, Floats, group_sums, summing_matrix
from smallarea.core.context import Context
from smallarea.core.distributions import Bins, Distributions, Grid, Spreads, Uncertainty
from smallarea.core.families import NORMAL
from smallarea.core.study import Study
from smallarea.models.base import Goal
from smallarea.models.kernel_mixed.distribution.grid import outcome_grid
from smallarea.models.kernel_mixed.distribution.heaps import by_regression, heaped
from smallarea.models.kernel_mixed.distribution.histograms import unsampled_units
from smallarea.models.kernel_mixed.distribution.inequality import Measurer
from smallarea.models.kernel_mixed.distribution.shape import Rows, location_and_scale
from smallarea.models.kernel_mixed.distribution.transformation import normal_scores
from smallarea.models.kernel_mixed.fit.leave_out import without_own_cluster
from smallarea.models.kernel_mixed.fit.posterior import Posterior
from smallarea.models.kernel_mixed.observations.rows import SurveyRows
from smallarea.models.kernel_mixed.predict.domains import AreaDomains
from smallarea.models.kernel_mixed.predict.finer import domains_of
from smallarea.models.kernel_mixed.predict.shifts import draws_for
from smallarea.numerics.guards import NEGLIGIBLE
from smallarea.survey.cells import Cells, area_cells
from smallarea.survey.smoothing import Smoother

BINS, BEYOND = 160, 1.0
"""Bins of η reach this many standard deviations beyond the outcomes. One is then about a fifteenth of that wide."""


def fit_distribution(wanted: Study, goal: Goal, context: Context) -> tuple[AreaDomains, Distributions]:
    """Shapes are measured in the areas that the sample names, and passed on to any finer ones that are `wanted`."""
    study, member = wanted.coarse, wanted.to_coarse
    random, areas, area = np.random.default_rng(goal.seed), len(study.areas), study.sample.area
    on_scale = wanted.with_outcome(normal_scores(study.sample.y, study.fit_weight), NORMAL)
    with context.progress.step(0.75):
        posterior = Posterior(SurveyRows(on_scale.coarse.by_area), context, draws_for(goal, len(member)), random)
        domains = domains_of(posterior, on_scale)
    t, weight, correlation = posterior.y, study.fit_weight, posterior.mode.weighting.correlation
    bins = bins_of(t)
    with context.progress.step(1.0):
        rest = unsampled_units(domains, bins)
    histogram, features = rest.histogram, rest.features
    variance, shared = domains.variances(features)
    cells, unseen = area_cells(study), domains.unseen_variance()
    average = summing_matrix(member, areas, wanted.areas.size / study.areas.size[member])
    error_variance = _left_out_variance(
        posterior, cells, average @ (variance - unseen), average @ (variance - unseen - shared)
    )
    error_variance += (average @ unseen)[area]
    measurer = Measurer(Smoother(study, cells, weight), correlation)
    centre, (grid, cell_share) = average @ histogram @ bins.centres, outcome_grid(study.sample.y, weight, study.line)
    rows = Rows(measurer, bins, grid, cell_share, t, domains.fitted, domains.left_out, error_variance, centre)
    shape = by_regression(rows) if heaped(study.sample.y, weight) else location_and_scale(rows)
    kernels, histogram = shape.kernels, _stretched(histogram, bins, centre[member], 1 + shape.stretch[member])
    # (13)
    reliance, own_shape = measurer.shapes(shape.residuals, with_spread=not shape.shares.size)
    correction = reliance[:, None] * (_by_cell(study, grid, measurer.smoother.share) - shape.expected)
    uncertainty = None
    if goal.draws:
        shifts = domains.shifts(features, random)
        of_census, blocks = domains.census_errors(random), shifts.blocks(random)

        def moves(block: tuple[slice, np.random.Generator]) -> Floats:
            return shifts.of(*block) + of_census(*block)

        uncertainty = Uncertainty(
            lambda: np.vstack(list(context.threads.map(moves, blocks))) / bins.width,
            shifts.design_effect,
            own_shape[member],
            _common_shape(measurer.smoother, weight, correlation),
            _location(kernels[0], shape.edges),
            shape.by_scale,
            shape.scale_variance[member],
            shape.stretch_variance[member] + rest.table_noise / 2,
            random,
            domains.persistence(),
        )
    return domains, Distributions(
        grid,
        kernels[0],
        histogram,
        np.sqrt(variance + rest.drift_variance) / bins.width,
        bins.position(shape.fitted),
        bins.position(shape.left_out),
        wanted.keeps_sample,
        shared_sd=np.sqrt(shared) / bins.width,
        correction=correction[member],
        uncertainty=uncertainty,
        spreads=Spreads(kernels[1:] - kernels[0], shape.shares[member]),
        of_areas=domains.of_areas_own() / bins.width,
    )


def bins_of(t: Floats) -> Bins:
    return Bins(t.min() - BEYOND, (float(np.ptp(t)) + 2 * BEYOND) / (BINS - 1), BINS)


def _stretched(histogram: Floats, bins: Bins, centre: Floats, factor: Floats) -> Floats:
    eta = centre[:, None] + factor[:, None] * (bins.centres - centre[:, None])
    return bins.histogram(eta.ravel(), histogram.ravel(), np.repeat(np.arange(len(centre)), bins.count), len(centre))


def _left_out_variance(posterior: Posterior, cells: Cells, variance: Floats, of_subgroup: Floats) -> Floats:
    """(n,) of a domain's η without each row's cluster, and at most that of the row's own."""
    mode = posterior.mode
    precision = 1 / variance[cells.domain] - cells.total(mode.pseudo.precision)
    own = without_own_cluster(mode, posterior.observations.cells)[1] + of_subgroup[cells.domain][cells.member]
    return np.asarray(np.minimum(1 / np.maximum(precision, TINY)[cells.member], own))


def _by_cell(study: Study, grid: Grid, share: Floats) -> Floats:
    cells, areas = len(grid.value), len(study.areas)
    index = study.sample.area.astype(np.intp) * cells + grid.cell(study.sample.y)
    return group_sums(index, share, areas * cells).reshape(areas, cells)


def _common_shape(smoother: Smoother, weight: Floats, correlation: float) -> float:
    """One over the whole sample's effective size."""
    share = weight / weight.sum()
    return float((1 - correlation) * share @ share + correlation * np.sum(smoother.cells.total(share) ** 2))


def _location(kernel: Floats, edges: Floats) -> Floats:
    padded = np.concatenate([edges[:1], edges, edges[-1:]])
    residual = (middle := (padded[1:] + padded[:-1]) / 2) - (kernel @ middle)[:, None]
    return np.asarray(
        kernel * residual / np.sqrt(np.maximum(np.sum(kernel * residual**2, axis=1), NEGLIGIBLE))[:, None]
    )
