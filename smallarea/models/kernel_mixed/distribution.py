"""`kernel_mixed` for a whole distribution (docs/methods.md, 9 to 12).

t = g(y) = η + σ(η) e        η as for a mean; g from `transformation` (9); σ and e from `residuals` (10)
K(bin, cell) = P(t between the cell's edges | η)       with edges that give the sample its own distribution (11)
pₐ = hₐ K + γₐ (the area's sample − what the model expects of it)                                         (12)
"""

import os

import numpy as np
from scipy.special import eval_legendre, softmax

from smallarea.core.arrays import TINY, Floats
from smallarea.core.context import Context
from smallarea.core.distributions import Bins, Distributions, Grid, Uncertainty, blurred
from smallarea.core.families import NORMAL
from smallarea.core.study import Study
from smallarea.models.base import Goal
from smallarea.models.kernel_mixed.histograms import unsampled_units
from smallarea.models.kernel_mixed.leave_out import without_own_cluster
from smallarea.models.kernel_mixed.moves import Moves, draw_count
from smallarea.models.kernel_mixed.normal import NormalLikelihood
from smallarea.models.kernel_mixed.outcome_grid import outcome_grid
from smallarea.models.kernel_mixed.posterior import Posterior
from smallarea.models.kernel_mixed.residuals import Residuals
from smallarea.models.kernel_mixed.transformation import transformed
from smallarea.survey.smoothing import Smoother

BINS, MARGIN = 160, 1.0
"""Bins of η reach this many standard deviations beyond the outcomes. One is then about a fifteenth of that wide."""
SHAPE_SDS = (np.arange(40) + 0.5) / 80
"""The flat prior of κ. At its end, an area's shape is as far from the usual as that of four units would be."""
SHAPE_ORDERS = (2, 3, 4)
"""Legendre's polynomials in a residual's rank that measure its spread, skew and tails."""


def fit_distribution(study: Study, goal: Goal, context: Context) -> tuple[Posterior, Distributions]:
    random, areas = np.random.default_rng(goal.seed), len(study.areas)
    on_scale = study.with_outcome(transformed(study), NORMAL)
    with context.progress.step(0.75):
        posterior = Posterior(on_scale, NormalLikelihood, context, draw_count(areas) if goal.draws else 1, random)
    t, eta, sample, weight = posterior.y, posterior.left_out, study.sample, study.fit_weight
    bins = Bins(t.min() - MARGIN, (np.ptp(t) + 2 * MARGIN) / (BINS - 1), BINS)
    with context.progress.step(1.0):
        histogram, features = unsampled_units(posterior, bins)
    variance = _shift_variance(posterior, features)
    left_out_variance = _left_out_variance(posterior, variance)
    residuals = Residuals(t, eta, left_out_variance, weight)

    share = weight / study.total(weight)[sample.area]
    of_sample = bins.histogram(eta, share, sample.area, areas)
    of_sample = blurred(of_sample, np.sqrt(study.mean(left_out_variance, weight)) / bins.width)
    grid, cell_share = outcome_grid(sample.y, weight, study.line)
    edges = _calibrated_edges(residuals, bins, study.total(weight) @ of_sample / weight.sum(), cell_share)
    kernel = np.diff(residuals.under(bins.centres, edges), prepend=0, append=1)

    smoother = Smoother(study, posterior.likelihood.smoother.cells, weight)
    reliance, own_shape = _own_shapes(smoother, residuals.standardised, posterior.mode.weighting.correlation)
    correction = reliance[:, None] * (_by_cell(study, grid, share) - of_sample @ kernel)
    uncertainty = None
    if goal.draws:
        moves = Moves(posterior, features, random)
        blocks = moves.blocks(random)
        uncertainty = Uncertainty(
            lambda: np.vstack(list(context.threads.map(lambda block: moves.of(*block), blocks))) / bins.width,
            moves.clump,
            own_shape,
            _common_shape(smoother, weight, posterior.mode.weighting.correlation),
            _location(kernel, edges),
            random,
        )
    positions = bins.position(posterior.fitted), bins.position(eta)
    shift_sd = np.sqrt(variance) / bins.width
    return posterior, Distributions(grid, kernel, histogram, shift_sd, *positions, True, correction, uncertainty)


def _shift_variance(posterior: Posterior, features: Floats) -> Floats:
    """(m,) the posterior variance of η at each area's mean features."""
    hessian, units = posterior.mode.conditional.hessian, posterior.units
    loading, own = hessian.area_shift()
    of_units = (features - units.raw_centre) @ units.transform @ hessian.root[1 : posterior.matrix.unit_width]
    return np.asarray(np.sum((loading + hessian.root[0] + of_units) ** 2, axis=1) + own)


def _left_out_variance(posterior: Posterior, variance: Floats) -> Floats:
    """(n,) the same without each row's cluster, and at most that of the row's own η."""
    mode, cells = posterior.mode, posterior.likelihood.smoother.cells
    precision = 1 / variance[cells.domain] - cells.total(mode.pseudo.precision)
    return np.asarray(np.minimum(1 / np.maximum(precision, TINY)[cells.member], without_own_cluster(mode, cells)[1]))


def _calibrated_edges(residuals: Residuals, bins: Bins, histogram: Floats, cell_share: Floats) -> Floats:
    """(G − 1,) the values of t under which the model expects as much of the sample as lies under each cell's end."""
    reach = bins.width * bins.count
    points = np.linspace(bins.first - reach / 2, bins.first + 1.5 * reach, 8 * bins.count)
    return np.asarray(np.interp(np.cumsum(cell_share)[:-1], histogram @ residuals.under(bins.centres, points), points))


def _by_cell(study: Study, grid: Grid, share: Floats) -> Floats:
    cells, areas = len(grid.value), len(study.areas)
    index = study.sample.area.astype(np.intp) * cells + grid.cell(study.sample.y)
    return np.bincount(index, share, areas * cells).reshape(areas, cells)


def _own_shapes(smoother: Smoother, standardised: Floats, correlation: float) -> tuple[Floats, Floats]:
    """(m,) γ = κ² / (κ² + D), and what is then left of κ².

    An area's mean of any unit-variance function of e has variance κ² about 0, and its sample's has D about that.
    """
    study, order = smoother.study, np.argsort(standardised, kind="stable")
    weight, rank = study.fit_weight[order], np.empty(len(order))
    rank[order] = 2 * (np.cumsum(weight) - weight / 2) / weight.sum() - 1
    log_chance, errors, sampled = np.zeros(len(SHAPE_SDS)), [], smoother.sampled
    for degree in SHAPE_ORDERS:
        score = eval_legendre(degree, rank) * np.sqrt(2 * degree + 1)
        found = smoother(score, np.ones(len(rank)), correlation)
        errors.append(found.within + found.between)
        spread = SHAPE_SDS[:, None] ** 2 + errors[-1][sampled]
        log_chance -= np.sum(np.log(spread) + study.total(smoother.share * score)[sampled] ** 2 / spread, axis=1) / 2
    chance, variance = softmax(log_chance), SHAPE_SDS[:, None] ** 2
    if os.environ.get("V"):
        print("kappa", chance @ SHAPE_SDS)
    reliance = sampled * variance / (variance + np.mean(errors, axis=0))
    return chance @ reliance, chance @ (variance * (1 - reliance))


def _common_shape(smoother: Smoother, weight: Floats, correlation: float) -> float:
    """One over the whole sample's effective size."""
    share = weight / weight.sum()
    return float((1 - correlation) * share @ share + correlation * np.sum(smoother.cells.total(share) ** 2))


def _location(kernel: Floats, edges: Floats) -> Floats:
    padded = np.concatenate([edges[:1], edges, edges[-1:]])
    residual = (middle := (padded[1:] + padded[:-1]) / 2) - (kernel @ middle)[:, None]
    return np.asarray(kernel * residual / np.sqrt(np.maximum(np.sum(kernel * residual**2, axis=1), 1e-12))[:, None])
