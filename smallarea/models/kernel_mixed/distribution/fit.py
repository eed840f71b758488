"""`kernel_mixed` for a whole distribution (docs/methods.md, 9 to 13).

t = Φ⁻¹(F(y)) = η + σ(η) e             η as for a mean; `transformation` (9) and `residuals` (10)
each area's own slope and scale         `inequality` (11)
K(bin, cell) = P(t in the cell | η)     with cells' edges that give the sample its own distribution (12)
pₐ = hₐ K + γₐ (the area's sample − what the model expects of it)                                   (13)
"""

import numpy as np

from smallarea.core.arrays import TINY, Floats, group_sums, summing_matrix
from smallarea.core.context import Context
from smallarea.core.distributions import Bins, Distributions, Grid, Spreads, Uncertainty, blurred
from smallarea.core.families import NORMAL
from smallarea.core.study import Study
from smallarea.models.base import Goal
from smallarea.models.kernel_mixed.distribution.grid import outcome_grid
from smallarea.models.kernel_mixed.distribution.histograms import unsampled_units
from smallarea.models.kernel_mixed.distribution.inequality import NUDGE, Measurer
from smallarea.models.kernel_mixed.distribution.residuals import Residuals
from smallarea.models.kernel_mixed.distribution.transformation import normal_scores
from smallarea.models.kernel_mixed.fit.leave_out import without_own_cluster
from smallarea.models.kernel_mixed.fit.posterior import Posterior
from smallarea.models.kernel_mixed.observations.rows import SurveyRows
from smallarea.models.kernel_mixed.predict.domains import AreaDomains
from smallarea.models.kernel_mixed.predict.finer import domains_of
from smallarea.models.kernel_mixed.predict.shifts import draw_count
from smallarea.numerics.guards import NEGLIGIBLE
from smallarea.survey.cells import Cells, area_cells
from smallarea.survey.smoothing import Smoother

BINS, BEYOND = 160, 1.0
"""Bins of η reach this many standard deviations beyond the outcomes. One is then about a fifteenth of that wide."""
SCALE_ROUNDS = 3
"""The residuals' distribution and the areas' scales are fitted in turn, this many times."""
WIDEST_SCALE = 1.0
"""An area's residuals are at most e times as wide, or as narrow, as the usual. Its correction takes up any more."""


def fit_distribution(wanted: Study, goal: Goal, context: Context) -> tuple[AreaDomains, Distributions]:
    """Shapes are measured in the areas that the sample names, and passed on to any finer ones that are `wanted`."""
    study, member = wanted.coarse, wanted.to_coarse
    random, areas, area = np.random.default_rng(goal.seed), len(study.areas), study.sample.area
    on_scale = wanted.with_outcome(normal_scores(study.sample.y, study.fit_weight), NORMAL)
    with context.progress.step(0.75):
        draws = draw_count(len(member)) if goal.draws else 1
        posterior = Posterior(SurveyRows(on_scale.coarse.by_area), context, draws, random)
        domains = domains_of(posterior, on_scale)
    t, weight, correlation = posterior.y, study.fit_weight, posterior.mode.weighting.correlation
    bins = Bins(t.min() - BEYOND, (float(np.ptp(t)) + 2 * BEYOND) / (BINS - 1), BINS)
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

    # (11)
    eta, centre = domains.left_out, average @ histogram @ bins.centres
    residuals, distance = Residuals(t, eta, error_variance, weight, np.ones(len(t))), domains.fitted - centre[area]
    slopes = measurer.slopes(t - domains.fitted, residuals.sd(eta), domains.fitted)
    stretch = np.maximum(slopes.mean, -1)
    fitted, eta, log_scale = (
        domains.fitted + stretch[area] * distance,
        eta + stretch[area] * distance,
        np.zeros(areas),
    )
    histogram = _stretched(histogram, bins, centre[member], 1 + stretch[member])
    residuals = Residuals(t, eta, error_variance, weight, np.ones(len(t)))
    for _ in range(SCALE_ROUNDS):
        scales = measurer.scales(t - fitted, residuals.sd(eta) * np.exp(log_scale)[area], log_scale)
        log_scale = np.clip(scales.mean - np.median(scales.mean), -WIDEST_SCALE, WIDEST_SCALE)
        residuals = Residuals(t, eta, error_variance, weight, np.exp(log_scale)[area])
    others, shares = _mixtures(log_scale)

    # (12)
    share = measurer.smoother.share
    of_sample = blurred(
        bins.histogram(eta, share, area, areas), np.sqrt(study.mean(error_variance, weight)) / bins.width
    )
    mixed = np.column_stack([1 - shares.sum(axis=1), shares]).T[..., None] * of_sample  # (3, m, B)
    grid, cell_share = outcome_grid(study.sample.y, weight, study.line)
    overall = dict(zip((1.0, *others), study.total(weight) @ mixed / weight.sum(), strict=True))
    edges = _calibrated_edges(residuals, bins, overall, cell_share)

    def kernel_at(scale: float) -> Floats:
        return np.diff(residuals.under(bins.centres, edges, scale), prepend=0, append=1)

    kernels = np.array([kernel_at(scale) for scale in overall])
    # (13)
    reliance, own_shape = measurer.shapes(residuals.standardised)
    correction = reliance[:, None] * (_by_cell(study, grid, share) - np.sum(mixed @ kernels, axis=0))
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
            _location(kernels[0], edges),
            (kernel_at(np.exp(NUDGE)) - kernel_at(np.exp(-NUDGE))) / (2 * NUDGE),
            scales.variance[member],
            (slopes.variance / np.maximum(1 + stretch, 0.5) ** 2)[member] + rest.table_noise / 2,
            random,
            domains.persistence(),
        )
    return domains, Distributions(
        grid,
        kernels[0],
        histogram,
        np.sqrt(variance + rest.drift_variance) / bins.width,
        bins.position(fitted),
        bins.position(eta),
        wanted.keeps_sample,
        shared_sd=np.sqrt(shared) / bins.width,
        correction=correction[member],
        uncertainty=uncertainty,
        spreads=Spreads(kernels[1:] - kernels[0], shares[member]),
    )


def _stretched(histogram: Floats, bins: Bins, centre: Floats, factor: Floats) -> Floats:
    eta = centre[:, None] + factor[:, None] * (bins.centres - centre[:, None])
    return bins.histogram(eta.ravel(), histogram.ravel(), np.repeat(np.arange(len(centre)), bins.count), len(centre))


def _mixtures(log_scale: Floats) -> tuple[Floats, Floats]:
    """A narrower and a wider scale, and the (m, 2) shares of them that give an area its own mean absolute residual."""
    others = np.exp([min(log_scale.min(), -NUDGE), max(log_scale.max(), NUDGE)])
    return others, np.maximum(np.expm1(log_scale)[:, None] / (others - 1), 0)


def _left_out_variance(posterior: Posterior, cells: Cells, variance: Floats, of_subgroup: Floats) -> Floats:
    """(n,) of a domain's η without each row's cluster, and at most that of the row's own."""
    mode = posterior.mode
    precision = 1 / variance[cells.domain] - cells.total(mode.pseudo.precision)
    own = without_own_cluster(mode, posterior.observations.cells)[1] + of_subgroup[cells.domain][cells.member]
    return np.asarray(np.minimum(1 / np.maximum(precision, TINY)[cells.member], own))


def _calibrated_edges(residuals: Residuals, bins: Bins, by_scale: dict[float, Floats], cell_share: Floats) -> Floats:
    """(G − 1,) the values of t under which the model expects as much of the sample as lies under each cell's end."""
    reach = bins.width * bins.count
    points = np.linspace(bins.first - reach / 2, bins.first + 1.5 * reach, 8 * bins.count)
    under = sum(histogram @ residuals.under(bins.centres, points, scale) for scale, histogram in by_scale.items())
    return np.asarray(np.interp(np.cumsum(cell_share)[:-1], under, points))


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
