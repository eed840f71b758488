"""Features that vary smoothly over a graph of neighbours: the leading part of an intrinsic autoregression.

    φₖ = vₖ / √λₖ,      (diag(W 1) − W) vₖ = λₖ vₖ,      for the least λₖ above 0

Each connected component has mean 0, so an island has no spatial term, and its own effect takes its place.
A large graph's vₖ are sought among the columns of a coarse basis P, which is that of smoothed aggregation in algebraic
multigrid. That is the same problem for Pᵀ (diag(W 1) − W) P, with PᵀP on the right.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import eigh, lapack

from smallarea.core.arrays import TINY, Floats, Ints, summing_matrix
from smallarea.core.lazy import csgraph, sparse_linalg
from smallarea.core.threads import Threads

RANK = 120
"""As many columns as a spatial kernel has. Finer patterns are left to the areas' own effects."""
SPARE, ITERATIONS = 40, 4
"""Of the subspace iteration. With these the features' covariance is within a few per cent of the eigenvectors'."""
COLUMNS_PER_SOLVE = 16
LEAST_PIVOT = 1e-4
"""Of the largest. Columns that are nearer than this to dependent would lose their digits to Cholesky's method."""
MANY_PLACES, PLACES_PER_SEED = 20_000, 6
"""Each of the patterns that are sought then spans 25 seeds or more."""
MOST_DEGREE = 20
"""Of the places' root mean square. With more neighbours, the coarse problem would be dense."""
BLURS, DAMPING = 3, 0.45
"""With three steps the features span 98% of the eigenvectors' variance. Under ½, a step leaves P its rank."""
RIDGE = 1e-8
"""Makes the Laplacian invertible. It is under the least eigenvalue of a chain of 30,000 areas."""


def graph_features(neighbours: Any, threads: Threads | None = None) -> Floats:
    """(places, up to RANK), from a sparse (places, places) array of weights."""
    weights = sparse.csr_array(neighbours + neighbours.T)
    weights.setdiag(0)
    weights.eliminate_zeros()
    places, (components, member) = weights.shape[0], csgraph.connected_components(weights, directed=False)
    if components == places:
        return np.empty((places, 0))
    smoothness = sparse.csr_array(csgraph.laplacian(weights / weights.data.mean()))
    if not is_coarsened(weights):
        return _leading(smoothness, sparse.eye_array(places, format="csr"), member, threads)
    coarse, seeds = _coarse_basis(weights, smoothness, member)
    return np.asarray(coarse @ _leading(coarse.T @ (smoothness @ coarse), coarse.T @ coarse, member[seeds], threads))


def is_coarsened(neighbours: Any) -> bool:
    degrees = (neighbours + neighbours.T).count_nonzero(axis=1).astype(float)
    return bool(np.count_nonzero(degrees) >= MANY_PLACES and np.mean(degrees**2) <= MOST_DEGREE**2)


def _coarse_basis(weights: Any, smoothness: Any, member: Ints) -> tuple[Any, Ints]:
    """P, and each column's seed. Places join the nearest seed, and Jacobi's steps then blur the groups' edges."""
    places = len(member)
    seeds = np.flatnonzero(np.random.default_rng(0).random(places) * PLACES_PER_SEED < 1)
    seeds = np.union1d(seeds, np.unique(member, return_index=True)[1])
    lengths = sparse.csr_array((weights.data.mean() / weights.data, weights.indices, weights.indptr), weights.shape)
    nearest = csgraph.dijkstra(lengths, indices=seeds, min_only=True, return_predecessors=True)[2]
    coarse = summing_matrix(np.searchsorted(seeds, nearest), len(seeds)).T
    step = sparse.diags_array(DAMPING / np.maximum(smoothness.diagonal(), TINY)) @ smoothness
    for _ in range(BLURS):
        coarse = coarse - step @ coarse
    return sparse.csr_array(coarse), seeds


def _leading(smoothness: Any, mass: Any, member: Ints, threads: Threads | None) -> Floats:
    """φ of smoothness · v = λ mass · v, by subspace iteration."""
    places, components, size = len(member), int(member.max()) + 1, mass.sum(axis=1)
    if components == places:
        return np.empty((places, 0))
    symmetric = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
    solver = sparse_linalg.splu(sparse.csc_array(smoothness + RIDGE * mass), **symmetric)
    average = summing_matrix(member, components, size / np.bincount(member, size)[member])

    def smoothed(columns: Floats) -> Floats:
        found = solver.solve(mass @ columns)
        return np.asarray(found - (average @ found)[member]).T

    # A fixed stream: the features, and so the estimates, do not move with the job's seed.
    basis: Floats = np.random.default_rng(0).standard_normal((places, min(RANK + SPARE, places - components)))
    basis -= (average @ basis)[member]
    for _ in range(ITERATIONS):
        parts = np.hsplit(basis, range(COLUMNS_PER_SOLVE, basis.shape[1], COLUMNS_PER_SOLVE))
        basis = _orthonormal(np.vstack(list((threads.map if threads else map)(smoothed, parts))).T)
    values, vectors = eigh(basis.T @ (smoothness @ basis), basis.T @ (mass @ basis))
    return np.asarray(basis @ (vectors[:, :RANK] / np.sqrt(np.maximum(values[:RANK], RIDGE))))


def _orthonormal(columns: Floats) -> Floats:
    """By Cholesky's factor of their products if that is safe, which is ten times as fast as Householder's method."""
    upper, failed = lapack.dpotrf(columns.T @ columns)
    if failed or upper.diagonal().min() < LEAST_PIVOT * upper.diagonal().max():
        return np.asarray(np.linalg.qr(columns)[0])
    return np.asarray(lapack.dtrtri(upper)[0].T @ columns.T).T
