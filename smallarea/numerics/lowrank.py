"""K ≈ F Fᵀ by randomly pivoted Cholesky, for kernels with K(x, x) = 1."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from scipy.linalg import blas, lapack, solve_triangular

from smallarea.core.arrays import Floats, Ints
from smallarea.core.context import Context
from smallarea.core.threads import Threads

Kernel: TypeAlias = Callable[[Floats, Floats], Floats]

PIVOTS_PER_ROUND = 25
"""Drawn together, so that the work is matrix products. More would propose more that are alike."""
POINTS_PER_BLOCK = 4096
"""Their new features stay in the processor's cache."""
DENSE_UNITS = 1000
"""Up to this sample size a final fit uses the whole kernel matrix, whose cost grows as n³."""
DENSE_SEARCH_UNITS = 300
"""The same for the search, which makes dozens of fits."""
FINAL_RANK, SEARCH_RANK = 500, 200
"""Beyond those sizes. A higher rank leaves out less of a narrow kernel, and a fit costs n · rank²."""
EXHAUSTED = 1e-10
"""A point with less of its variance unexplained is no pivot: dividing by it would magnify rounding."""
WORTH_REMARK = 1e-8
"""Of the trace. A factor that leaves out less is exact, but for the pivots that were too small to take."""
TIE_BREAK = 1e-13
"""Just above rounding, so that the earlier point wins a tie between pivots."""


@dataclass(frozen=True)
class KernelFactor:
    """The feature map φ(x) = L⁻¹ K(landmarks, x), where L Lᵀ = K(landmarks, landmarks)."""

    kernel: Kernel
    landmarks: Floats  # (r, d)
    lower: Floats  # (r, r)
    unexplained: float  # the share of K's trace that the factor leaves out

    def dual(self, coefficients: Floats) -> Floats:
        """α such that φ(x)ᵀ coefficients = K(x, landmarks) α."""
        return np.asarray(solve_triangular(self.lower, coefficients, lower=True, trans="T"))

    def basis(self, points: Floats) -> Floats:
        return self.kernel(points, self.landmarks)

    def describe(self, context: Context) -> dict[str, Any]:
        rank = len(self.landmarks)
        if self.unexplained > WORTH_REMARK:
            context.remarks.approximate(
                f"The kernel matrix has rank {rank}, which leaves out {self.unexplained:.2%} of its trace."
            )
        return {"rank": rank, "unexplained_trace": self.unexplained}


def factorise(
    kernel: Kernel, points: Floats, rank: int, tolerance: float = EXHAUSTED, threads: Threads | None = None
) -> tuple[KernelFactor, Floats]:
    """The feature map, and the points' own features (n, r). Exact if `rank` ≥ n."""
    n = len(points)
    # A fixed stream: the landmarks, and so the estimates, do not move with the job's seed.
    random = np.random.default_rng(0)
    features = np.zeros((min(rank, n), n))
    residual = np.ones(n)
    pivots: list[int] = []
    blocks = [slice(start, start + POINTS_PER_BLOCK) for start in range(0, n, POINTS_PER_BLOCK)]

    def extend(chosen: Ints, lower: Floats, so_far: Floats, own: slice) -> None:
        rows = kernel(points[chosen], points[own]) - so_far @ features[: len(pivots), own]
        # The transpose is in the order that BLAS takes, so nothing is copied.
        new = blas.dtrsm(1, lower, rows.T, side=1, lower=1, trans_a=1, overwrite_b=1).T
        features[len(pivots) : len(pivots) + len(new), own] = new
        residual[own] -= np.einsum("ij,ij->j", new, new)

    while len(pivots) < len(features) and residual.max() > tolerance:
        done = len(pivots)
        if rank >= n:
            proposed = np.flatnonzero(residual > tolerance)
        else:
            mass = np.cumsum(np.where(residual > tolerance, residual, 0))
            proposed = np.unique(np.searchsorted(mass, random.random(min(PIVOTS_PER_ROUND, rank - done)) * mass[-1]))
        block = kernel(points[proposed], points[proposed]) - features[:done, proposed].T @ features[:done, proposed]
        block *= 1 - TIE_BREAK * np.diag(np.linspace(0, 1, len(proposed)))
        lower, order, kept, _ = lapack.dpstrf(block, tol=tolerance, lower=True)
        if kept:
            chosen = proposed[order[:kept] - 1]
            step = partial(extend, chosen, lower[:kept, :kept], features[:done, chosen].T)
            list((threads.map if threads else map)(step, blocks))
            pivots.extend(chosen)
        residual[proposed] = 0
    own = features[: len(pivots)].T
    return KernelFactor(kernel, points[pivots], np.tril(own[pivots]), float(np.maximum(residual, 0).mean())), own


def rank_for(n: int, final: bool) -> int:
    """Candidates are compared at a lower rank than the chosen one is fitted at."""
    if final:
        return n if n <= DENSE_UNITS else FINAL_RANK
    return n if n <= DENSE_SEARCH_UNITS else SEARCH_RANK


def describe_search_rank(search_rank: int, final_rank: int, context: Context) -> None:
    if search_rank < final_rank:
        context.remarks.approximate(
            f"The search held the kernel matrix to rank {search_rank}, below the final fit's limit."
        )
