"""Minimise (3.2) of Shim and Hwang (2016) for one candidate and some areas k: a subtask that any worker can run.

With X = (1, φ), θ = (b, ω), and Λ = λ on the diagonal but for the intercept,

    gradient   g_k = Xᵀ (r v_k (p − y)) + Λ θ_k
    Hessian    H_k = Xᵀ diag(r v_k p (1 − p)) X + Λ

Newton's step θ − H⁻¹ g is the paper's (3.4). Every fit starts from the pooled one, which has v = 1.
Shapes: n units, m areas, `batch` areas fitted together, and X has width = 1 + rank columns.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import lapack, solve_triangular

from smallarea.core.arrays import TINY, Arrays, Floats, Ints, Mask, summing_matrix
from smallarea.core.context import Context
from smallarea.core.families import expit
from smallarea.core.lazy import COMPILES, compiled
from smallarea.models.shared.gaussian_kernel import gaussian_factor
from smallarea.numerics import kernels
from smallarea.numerics.encoding import with_intercept
from smallarea.numerics.equations import ModelMatrix, row_blocks
from smallarea.numerics.guards import LARGEST_EXPONENT, NEGLIGIBLE
from smallarea.numerics.hessian import stable_cholesky
from smallarea.numerics.leave_cluster_out import Smoothing
from smallarea.numerics.leave_one_out import held_out, worth_refitting
from smallarea.numerics.losses import Logistic
from smallarea.numerics.newton import TOLERANCE, Objective, Solution, minimise, ridge

AREAS_PER_BATCH = 32
"""More make longer matrix products, but larger (batch, n) tables, and all wait for the slowest. Twice as many
fit in single precision."""
CACHED_ROWS = 1024
"""So many columns of those tables stay in the processor's cache."""
BATCHED_WORK, MOST_BATCHED_RANK = 1e8, 200
"""Below this many areas × n × rank², Newton's method is cheap enough. Above this rank, m Hessians are too large."""
GRADIENT_STEPS, SETTLED_DECREMENT = 40, 1e-8
"""A fit is settled when gᵀ H⁻¹ g is under this, 10⁻⁴ standard errors. One that is not in time is left to Newton."""
ROUGH_DECREMENT, ROUGH_START = 1e-3, 10.0
"""With a large sample, steps are in single precision and settle within 3% of a standard error, in the worst direction.
The pooled fit is only their start, so it stops once a step gains as little as the second."""
THINNING = 7
"""The first steps of that fit take one row in so many."""
LONGEST_MOVE = 3
"""Of any η in one step. The quadratic model of a logistic loss holds only for modest changes."""
LARGEST_LOG_PENALTY_FACTOR = 25
"""By then ω is all but 0, so a larger factor would only risk overflow."""
SINGLE_ROUNDING = 1e-5
"""Added to a Hessian's diagonal, relatively, so that single precision leaves it positive definite."""


def fit_areas(inputs: Arrays, arguments: dict[str, Any], context: Context) -> Arrays:
    """`coefficients` is θ, (areas, width). `held_out` is p̂⁽⁻ⁱ⁾ of (3.6), (n,), and NaN for units of other areas."""
    census = bool(inputs["census"]) and COMPILES
    features = gaussian_factor(inputs["points"], arguments["kernel_width"], arguments["rank"], census)[1]
    n, rank = features.shape
    matrix = ModelMatrix(with_intercept(features), context=context)
    del features
    area, areas, depth = inputs["area"], np.array(arguments["areas"]), arguments["depth"]
    worth_batching = len(areas) * n * rank**2 > BATCHED_WORK and rank <= MOST_BATCHED_RANK
    rough = worth_batching and matrix.heavy and depth != "exact"
    objective = Objective(matrix, Logistic(), inputs["y"], inputs["weight"], ridge(rank, arguments["penalty"]))
    pooled = _roughly_minimised(objective) if rough else minimise(objective)
    members: list[Ints] = np.split(
        np.argsort(area, kind="stable"), np.cumsum(np.bincount(area, minlength=len(inputs["places"])))[:-1]
    )
    batched = _BatchSolver(pooled, area, members, inputs["cluster"], rough, census) if worth_batching else None
    coefficients, eta, converged, done = [], np.full(n, np.nan), True, 0
    for batch, nearness, penalty in _batches(inputs, arguments, areas, AREAS_PER_BATCH * (2 if rough else 1)):
        starts, settled = np.tile(pooled.theta, (len(batch), 1)), np.zeros(len(batch), bool)
        if batched:
            others = batched.of_other_areas(batch, nearness)
            starts, settled, mass = batched.solve(batch, nearness, others, penalty, context)
            if depth == "approximate" or rough:
                moves = batched.hold_out(eta, batch, starts, batched.rescaled(others, nearness, mass), penalty)
                settled &= (depth == "approximate") | ~worth_refitting(moves, n)
            else:
                settled[:] = False
        for row, own in enumerate(members[k] for k in batch):
            if not settled[row]:
                context.progress.tick((done + row) / len(areas))
                weight, precision = inputs["weight"] * nearness[row, area], ridge(rank, penalty[row])  # r v_k, and Λ
                local = replace(pooled.objective, weight=weight, precision=precision)
                solution = minimise(local, starts[row], ROUGH_DECREMENT if rough else TOLERANCE)
                starts[row], converged = solution.theta, converged and solution.converged
                eta[own] = held_out(solution, depth, inputs["cluster"], own, arguments["budget"])
        coefficients.append(starts)
        done += len(batch)
        context.progress.tick(done / len(areas))
    return {
        "coefficients": np.vstack(coefficients),
        "held_out": expit(eta),
        "converged": np.array(converged),
        "pooled_curvature": np.array(batched is not None and (depth == "approximate" or rough)),
        "rough": np.array(rough),
    }


def _roughly_minimised(objective: Objective) -> Solution:
    """From a fit to some of the rows, with Hessians in single precision."""
    matrix, some = objective.matrix, slice(None, None, THINNING)
    thinned = ModelMatrix(matrix.features[some], context=matrix.context)
    first = replace(objective, matrix=thinned, y=objective.y[some], weight=THINNING * objective.weight[some])
    start = minimise(first, tolerance=THINNING * ROUGH_START).theta
    rounded = ModelMatrix(matrix.features, context=matrix.context, may_round=True)
    return minimise(replace(objective, matrix=rounded), start, ROUGH_START)


def _batches(
    inputs: Arrays, arguments: dict[str, Any], areas: Ints, size: int
) -> Iterator[tuple[Ints, Floats, Floats]]:
    """Areas k, their weights v_k on every area, (batch, m), and their penalties λ, (batch,).

    Each objective is divided by its largest weight, so that one far from any sample does not underflow.
    """
    places = inputs["places"]
    unsampled = np.bincount(inputs["area"], minlength=len(places)) == 0
    for batch in np.array_split(areas, -(-len(areas) // size)):
        # d / h
        reach = kernels.distances(places[batch], places, bool(inputs["spherical"])) / arguments["bandwidth"]
        reach[:, unsampled] = np.inf
        nearest = reach.min(axis=1)
        yield (
            batch,
            np.exp(-np.minimum(reach - nearest[:, None], LARGEST_EXPONENT)),
            arguments["penalty"] * np.exp(np.minimum(nearest, LARGEST_LOG_PENALTY_FACTOR)),
        )


class _BatchSolver:
    """Conjugate gradients for many local fits at once: their gradients are one matrix product.

    Each is preconditioned by H_k ≈ Σₐ v_ka Bₐ + Λ, where Bₐ is area a's block of the pooled Xᵀ diag(r p (1 − p)) X.
    """

    def __init__(
        self, pooled: Solution, area: Ints, members: list[Ints], cluster: Ints, rough: bool, census: bool
    ) -> None:
        self.pooled, self.area, self.members, self.cluster = pooled, area, members, cluster
        self.features = pooled.objective.matrix.features  # X, (n, width)
        self.dtype: Any = np.float32 if rough else np.float64
        self.tolerance = ROUGH_DECREMENT if rough else SETTLED_DECREMENT
        self.step = compiled.logistic_step if rough and census else _logistic_step
        self.rounded: Floats = self.features.astype(self.dtype, copy=False)
        width = self.features.shape[1]
        self.upper = np.triu_indices(width)
        self.unpack = np.zeros((width, width), int)
        self.unpack[self.upper] = self.unpack.T[self.upper] = np.arange(len(self.upper[0]))
        self.blocks = np.empty((len(members), len(self.upper[0])), np.float32)  # the upper triangles of B
        self.masses = np.bincount(area, pooled.hessian.weight, len(members))  # each area's Σ r p (1 − p)
        by_area = summing_matrix(area, len(members), pooled.objective.score(pooled.eta))
        self.slopes = by_area @ self.features  # the gradient of each area's loss, (m, width)
        root: Floats = np.sqrt(pooled.hessian.weight).astype(self.dtype)
        flat = np.ravel_multi_index(self.upper, (width, width))
        for block, rows in zip(self.blocks, members, strict=True):
            scaled = self.rounded[rows] * root[rows, None]
            # Without the copy NumPy fills in the other half slowly, and without `clip` it writes to a buffer first.
            (scaled.T @ scaled.copy()).astype(np.float32, copy=False).take(flat, out=block, mode="clip")

    def of_other_areas(self, batch: Ints, nearness: Floats) -> Floats:
        """Σ v_ka Bₐ over a ≠ k, as upper triangles."""
        weight = np.where(nearness > NEGLIGIBLE, nearness, 0).astype(np.float32)
        weight[np.arange(len(batch)), batch] = 0
        return np.asarray(weight @ self.blocks)

    def solve(
        self, batch: Ints, nearness: Floats, others: Floats, penalty: Floats, context: Context
    ) -> tuple[Floats, Mask, Floats]:
        """θ, (batch, width); which of the fits settled; and each one's Σ r v p (1 − p)."""
        objective = self.pooled.objective
        precision = np.outer(penalty, ridge(self.features.shape[1] - 1, 1))
        own = nearness[np.arange(len(batch)), batch, None].astype(np.float32) * self.blocks[batch]
        lowers = list(map(stable_cholesky, self._hessians(others + own, penalty)))
        y, theta, tables = objective.y.astype(self.dtype), np.tile(self.pooled.theta, (len(batch), 1)), []
        near, own_weight = self._rounded(nearness), objective.weight.astype(self.dtype)
        for rows in row_blocks(len(y), CACHED_ROWS):
            weight = near.take(self.area[rows], axis=1) * own_weight[rows]  # r v, (batch, rows)
            p = expit(eta := self.pooled.eta[rows].astype(self.dtype))
            tables.append((rows, weight, np.tile(eta, (len(batch), 1)), np.empty_like(weight), weight * (p - p * p)))
        direction, last_descent, last_decrement = np.zeros_like(theta), np.zeros_like(theta), np.ones(len(theta))
        of_data = nearness @ self.slopes
        for _ in range(GRADIENT_STEPS):
            context.progress.tick()
            gradient = of_data + precision * theta  # g
            descent = np.array([lapack.dpotrs(lower.T, own)[0] for lower, own in zip(lowers, gradient, strict=True)])
            decrement = _dots(gradient, descent)
            if decrement.max() < self.tolerance:
                break
            # Polak–Ribière, restarted when it would turn back.
            momentum = np.maximum(decrement - _dots(gradient, last_descent), 0) / last_decrement
            direction = momentum[:, None] * direction - descent
            bend, longest, rounded = _dots(precision * direction, direction), 0.0, direction.astype(self.dtype)
            for rows, _, _, change, curvature in tables:
                np.matmul(rounded, self.rounded[rows].T, out=change)
                bend += np.vecdot(curvature * change, change)
                longest = np.maximum(longest, np.maximum(change.max(axis=1), -change.min(axis=1)))
            # Newton's step along the direction d: −gᵀ d / dᵀ H d.
            length = -_dots(gradient, direction) / np.maximum(bend, TINY)
            length /= np.maximum(np.abs(length) * longest / LONGEST_MOVE, 1)
            theta += length[:, None] * direction
            of_data = np.zeros_like(theta)
            for rows, weight, eta, change, curvature in tables:
                self.step(length.astype(self.dtype), y[rows], weight, eta, change, curvature)
                of_data += change @ self.rounded[rows]
            last_descent, last_decrement = descent, np.maximum(decrement, TINY)
        mass = np.sum([curvature.sum(axis=1) for *_, curvature in tables], axis=0, dtype=float)
        return theta, decrement < self.tolerance, mass

    def rescaled(self, others: Floats, nearness: Floats, mass: Floats) -> Floats:
        """From the pooled fit's curvature to that of each local one."""
        return np.asarray(others * (mass / (nearness @ self.masses))[:, None])

    def hold_out(self, result: Floats, batch: Ints, theta: Floats, others: Floats, penalty: Floats) -> Floats:
        """Write η₋ᵢ = ηᵢ + rᵢ (pᵢ − yᵢ) σᵢ² / (1 − wᵢ σᵢ²) into `result`, (n,), for each area's own units.

        That is one Newton step, with w = r p (1 − p) and σᵢ² = xᵢᵀ H_k⁻¹ xᵢ. In H_k the area's own block is exact, and
        the `others` are the pooled ones, rescaled. A cluster's rows in the area go together.
        Gives each area's longest step.
        """
        objective, longest = self.pooled.objective, np.zeros(len(batch))
        for row, hessian in enumerate(self._hessians(others, penalty)):
            own = self.members[batch[row]]
            if len(own):
                x, y, weight = self.features[own], objective.y[own], objective.weight[own]
                eta = x @ theta[row]
                w = weight * Logistic().curvature(y, eta)
                whitened = solve_triangular(stable_cholesky(hessian + (x.T * w) @ x), x.T, lower=True).T
                step = Smoothing(whitened, 0 * w, 0 * own, w).step(weight * (expit(eta) - y), self.cluster[own])
                result[own], longest[row] = eta + step, np.abs(step).max()
        return longest

    def _rounded(self, nearness: Floats) -> Floats:
        """Weights too small to count are dropped, since a processor is slow with the smallest numbers."""
        return np.where(nearness > NEGLIGIBLE**2, nearness, 0).astype(self.dtype)

    def _hessians(self, packed: Floats, penalty: Floats) -> Floats:
        """From their upper triangles, and with Λ, (batch, width, width)."""
        hessians: Floats = packed.take(self.unpack, axis=1).astype(float)
        diagonal = np.arange(hessians.shape[1])
        hessians[:, diagonal, diagonal] *= 1 + SINGLE_ROUNDING
        hessians[:, diagonal, diagonal] += np.outer(penalty, ridge(len(diagonal) - 1, 1)) + NEGLIGIBLE
        return hessians


def _logistic_step(length: Floats, y: Floats, weight: Floats, eta: Floats, change: Floats, curvature: Floats) -> None:
    """As `compiled.logistic_step`, in either precision."""
    eta += np.multiply(change, length[:, None], out=change)
    p = expit(eta)
    np.multiply(weight, p - y, out=change)
    np.multiply(weight, p - p * p, out=curvature)


def _dots(left: Floats, right: Floats) -> Floats:
    return np.asarray(np.einsum("ij,ij->i", left, right))
