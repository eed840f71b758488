"""From a unit's η to the chance of each cell, where much of the outcome lies at one value (docs/methods.md, 24).

A change in η then moves units into the heap or out of it, which no shift of a residual describes. So the heap's chance
is a local linear regression on η, and the residuals of (10) only share out the rest.
"""

import numpy as np
from scipy.special import ndtri

from smallarea.core.arrays import TINY, Floats
from smallarea.models.kernel_mixed.distribution.residuals import SCORES, SPREAD_WINDOW, Residuals
from smallarea.models.kernel_mixed.distribution.shape import Rows, Shape, calibrated_edges
from smallarea.numerics.guards import MARGIN

LARGE_HEAP = 0.25
"""With this share at one value a quartile lies in it, and the residuals' spread says little but how large it is."""
RAKING_ROUNDS = 10
"""The regression nearly gives the sample its own distribution, and only its clipping has to be made up for."""


def heaped(y: Floats, weight: Floats) -> bool:
    return bool(np.bincount(np.unique(y, return_inverse=True)[1], weight).max() > LARGE_HEAP * weight.sum())


def by_regression(rows: Rows) -> Shape:
    study, bins = rows.measurer.study, rows.bins
    weight, cell, areas = study.fit_weight, rows.grid.cell(study.sample.y), len(study.areas)
    heap = int(rows.cell_share.argmax())
    seen = bins.histogram(rows.left_out, weight / weight.sum(), 1 * (cell == heap), 2)
    window = SPREAD_WINDOW * (weight.sum() ** 2 / (weight @ weight)) ** -0.2
    chance = np.clip(_local_linear(seen.sum(axis=0), window) @ seen[1], MARGIN, 1 - MARGIN)
    of_areas = rows.histogram(rows.left_out)
    overall = study.total(weight) @ of_areas / weight.sum()
    residuals = Residuals(rows.t, rows.left_out, rows.error_variance, weight, np.ones(len(cell)))
    edges = calibrated_edges(residuals, bins, {1.0: overall}, rows.cell_share)
    kernel = np.diff(residuals.under(bins.centres, edges), prepend=0, append=1) + MARGIN * rows.cell_share
    kernel[:, heap] = 0
    kernel *= ((1 - chance) / kernel.sum(axis=1))[:, None]
    kernel[:, heap] = chance
    for _ in range(RAKING_ROUNDS):
        kernel *= rows.cell_share / np.maximum(overall @ kernel, TINY)
        kernel /= kernel.sum(axis=1, keepdims=True)
    # Dunn and Smyth's randomised quantile residuals, from a fixed stream and in an order that no name sets.
    within = np.random.default_rng(0).random(len(cell))[np.argsort(np.lexsort((cell, rows.left_out)))]
    own = np.round(bins.position(rows.left_out)).astype(int), cell
    ranks = np.cumsum(kernel, axis=1)[own] - within * kernel[own]
    nothing = np.zeros(areas)
    return Shape(
        kernel[None],
        np.empty((areas, 0)),
        edges,
        0 * kernel,
        nothing,
        nothing,
        nothing,
        rows.fitted,
        rows.left_out,
        ranks,
        of_areas @ kernel,
    )


def _local_linear(mass: Floats, window: float) -> Floats:
    """(B, B) from sums by bin to fitted means. `window` is in normal scores of η, so it widens where rows are few."""
    score = np.clip(ndtri(np.clip(np.cumsum(mass) - mass / 2, MARGIN, 1 - MARGIN)), SCORES.first, -SCORES.first)
    nearness, bin_ = np.exp(-((np.subtract.outer(score, score) / window) ** 2) / 2), np.arange(len(mass))
    nearness /= (nearness @ mass)[:, None]
    centre = nearness @ (mass * bin_)
    apart = bin_ - centre[:, None]
    # Rows within one bin show no slope.
    return np.asarray(nearness * (1 + apart * ((bin_ - centre) / ((nearness * apart**2) @ mass + 1 / 4))[:, None]))
