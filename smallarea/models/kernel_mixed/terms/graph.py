"""Features that vary smoothly over a graph of neighbours: the leading part of an intrinsic autoregression.

    φₖ = vₖ / √λₖ,      (diag(W 1) − W) vₖ = λₖ vₖ,      for the least λₖ above 0

Each connected component has mean 0, so an island has no spatial term, and its own effect takes its place.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import eigh, lapack

from smallarea.core.arrays import Floats, summing_matrix
from smallarea.core.lazy import csgraph, sparse_linalg
from smallarea.core.threads import Threads

RANK = 120
"""As many columns as a spatial kernel has. Finer patterns are left to the areas' own effects."""
SPARE, ITERATIONS = 40, 4
"""Of the subspace iteration. With these the features' covariance is within a few per cent of the eigenvectors'."""
COLUMNS_PER_SOLVE = 16
LEAST_PIVOT = 1e-4
"""Of the largest. Columns that are nearer than this to dependent would lose their digits to Cholesky's method."""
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
    smoothness = csgraph.laplacian(weights / weights.data.mean())
    solver = sparse_linalg.splu(sparse.csc_array(smoothness + RIDGE * sparse.eye_array(places)), "MMD_AT_PLUS_A")
    average = summing_matrix(member, components, 1 / np.bincount(member)[member])

    def smoothed(columns: Floats) -> Floats:
        found = solver.solve(columns)
        return np.asarray(found - (average @ found)[member]).T

    # A fixed stream: the features, and so the estimates, do not move with the job's seed.
    basis: Floats = np.random.default_rng(0).standard_normal((places, min(RANK + SPARE, places - components)))
    basis -= (average @ basis)[member]
    for _ in range(ITERATIONS):
        parts = np.hsplit(basis, range(COLUMNS_PER_SOLVE, basis.shape[1], COLUMNS_PER_SOLVE))
        basis = _orthonormal(np.vstack(list((threads.map if threads else map)(smoothed, parts))).T)
    values, vectors = eigh(basis.T @ (smoothness @ basis), basis.T @ basis)
    return np.asarray(basis @ (vectors[:, :RANK] / np.sqrt(np.maximum(values[:RANK], RIDGE))))


def _orthonormal(columns: Floats) -> Floats:
    """By Cholesky's factor of their products if that is safe, which is ten times as fast as Householder's method."""
    upper, failed = lapack.dpotrf(columns.T @ columns)
    if failed or upper.diagonal().min() < LEAST_PIVOT * upper.diagonal().max():
        return np.asarray(np.linalg.qr(columns)[0])
    return np.asarray(lapack.dtrtri(upper)[0].T @ columns.T).T
