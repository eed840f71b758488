"""Replicate weights: the variances that they give, and the clusters that they reveal."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from smallarea.core.arrays import Floats, Ints, summing_matrix
from smallarea.core.lazy import csgraph
from smallarea.core.study import Replication, Sample

ALIKE = 0.8
"""The cosine from which two rows move together. One cluster's have 1, less what calibrating each replicate adds;
neighbours in a successive-difference file have at most ½."""
CHANCE = 1e-7
"""Of linking two unrelated rows. With R replicates a cosine c has about (1 − c²)^((R − 1) / 2), so few need more."""
MOST_ALIKE = 0.99
"""However few the replicates, the cosine asked for leaves room for the rounding of the weights."""
UNMOVED = 0.01
"""Of the largest move. A row that moves less is taken to move only by the rounding of its weights, and stays alone."""
WINDOW = 512
"""A row is compared with at least this many before it, which is all of them in most areas."""
SORTINGS = 4
"""Of a larger area. One finds every cluster unless calibration has blurred them, and each finds most if it has."""


def deviations(sample: Sample, replication: Replication) -> Floats:
    """(n, R): √coefficientᵣ · (wᵣ / w − 1), how far each replicate moves each row."""
    assert sample.replicate_weights is not None
    factors = sample.replicate_weights / sample.weight[:, None]
    factors -= factors.mean(axis=1, keepdims=True) if replication.centred_on_mean else 1
    factors *= np.sqrt(replication.coefficients)
    return np.asarray(factors)


def replicate_variance(sample: Sample, replication: Replication, error: Floats, domain: Ints, domains: int) -> Floats:
    """Of each domain's mean, from the rows' differences from it. A replicate that gives it no weight is dropped."""
    mass = summing_matrix(domain, domains, sample.count) @ sample.replicate_weights
    present = mass != 0
    moved = summing_matrix(domain, domains, sample.count * error) @ sample.replicate_weights
    moved /= np.where(present, mass, np.inf)
    if replication.centred_on_mean:
        counted = present & (replication.coefficients > 0)
        moved -= (np.sum(moved * counted, axis=1) / np.maximum(counted.sum(axis=1), 1))[:, None]
    return np.asarray((present * moved**2) @ replication.coefficients)


def revealed_clusters(sample: Sample, replication: Replication) -> Ints:
    """Rows of an area that every replicate moves together are one cluster."""
    # Centring on the mean removes the rounding of the weight, which a jackknife repeats in every replicate.
    moves, n = deviations(sample, replace(replication, centred_on_mean=True)).astype(np.float32, order="C"), len(sample)
    length = np.linalg.norm(moves, axis=1, keepdims=True)
    moved = length > UNMOVED * length.max()
    moves /= np.where(moved, length, np.inf)
    replicates = moves.shape[1]
    alike = float(np.clip(np.sqrt(1 - CHANCE ** (2 / (replicates - 1))), ALIKE, MOST_ALIKE))
    directions = np.random.default_rng(0).standard_normal((SORTINGS, replicates)).astype(np.float32)
    by_area = np.flatnonzero(moved)[np.argsort(sample.area[moved[:, 0]], kind="stable")]
    links = [np.empty((2, 0), int)]
    for rows in np.split(by_area, np.flatnonzero(np.diff(sample.area[by_area])) + 1):
        # Sorted along a random direction, rows that move together are near each other.
        for direction in directions[: 1 if len(rows) <= 2 * WINDOW else None]:
            links += _links(moves, rows[np.argsort(moves[rows] @ direction)], alike)
    first, second = np.hstack(links)
    graph = sparse.coo_array((np.ones(len(first)), (first, second)), shape=(n, n))
    return np.asarray(csgraph.connected_components(graph, directed=False)[1])


def _links(moves: Floats, rows: Ints, alike: float) -> list[Ints]:
    """Pairs of each row and the first in its window that is like it, which may be itself."""
    links = []
    for start in range(0, len(rows), WINDOW):
        own, window = rows[start : start + WINDOW], rows[max(start - WINDOW, 0) : start + WINDOW]
        links.append(np.array([own, window[np.argmax(moves[own] @ moves[window].T >= alike, axis=1)]]))
    return links
