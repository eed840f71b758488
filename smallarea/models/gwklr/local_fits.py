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
from scipy.linalg import solve_triangular

from smallarea.core.arrays import TINY, Arrays, Floats, Ints, Mask
from smallarea.core.context import Context
from smallarea.core.families import expit
from smallarea.models.shared.gaussian_kernel import gaussian_factor
from smallarea.numerics import kernels
from smallarea.numerics.encoding import with_intercept
from smallarea.numerics.equations import ModelMatrix, stable_cholesky
from smallarea.numerics.guards import LARGEST_EXPONENT, NEGLIGIBLE
from smallarea.numerics.leave_cluster_out import Smoothing
from smallarea.numerics.leave_one_out import held_out, worth_refitting
from smallarea.numerics.losses import Logistic
from smallarea.numerics.newton import TOLERANCE, Objective, Solution, minimise, ridge

AREAS_PER_BATCH = 32
"""More make longer matrix products, but larger (batch, n) tables, and all wait for the slowest."""
BATCHED_WORK, MOST_BATCHED_RANK = 1e8, 200
"""Below this many areas × n × rank², Newton's method is cheap enough. Above this rank, m Hessians are too large."""
GRADIENT_STEPS, SETTLED_DECREMENT = 40, 1e-8
"""A fit is settled when gᵀ H⁻¹ g is under this, 10⁻⁴ standard errors. One that is not in time is left to Newton."""
ROUGH_DECREMENT, ROUGH_START = 1e-3, 10.0
"""With a large sample, steps are in single precision and settle within 3% of a standard error, in the worst direction.
The pooled fit is only their start, so it stops once a step gains as little as the second."""
LONGEST_MOVE = 3
"""Of any η in one step. The quadratic model of a logistic loss holds only for modest changes."""
LARGEST_LOG_PENALTY_FACTOR = 25
"""By then ω is all but 0, so a larger factor would only risk overflow."""
SINGLE_ROUNDING = 1e-5
"""Added to a Hessian's diagonal, relatively, so that single precision leaves it positive definite."""


def fit_areas(inputs: Arrays, arguments: dict[str, Any], context: Context) -> Arrays:
    """`coefficients` is θ, (areas, width). `held_out` is p̂⁽⁻ⁱ⁾ of (3.6), (n,), and NaN for units of other areas."""
    features = gaussian_factor(inputs["points"], arguments["kernel_width"], arguments["rank"])[1]
    n, rank = features.shape
    matrix = ModelMatrix(with_intercept(features), context=context)
    del features
    area, areas, depth = inputs["area"], np.array(arguments["areas"]), arguments["depth"]
    worth_batching = len(areas) * n * rank**2 > BATCHED_WORK and rank <= MOST_BATCHED_RANK
    rough = worth_batching and matrix.heavy and depth != "exact"
    objective = Objective(matrix, Logistic(), inputs["y"], inputs["weight"], ridge(rank, arguments["penalty"]))
    pooled = minimise(objective, tolerance=ROUGH_START if rough else TOLERANCE)
    members: list[Ints] = np.split(
        np.argsort(area, kind="stable"), np.cumsum(np.bincount(area, minlength=len(inputs["places"])))[:-1]
    )
    batched = _BatchSolver(pooled, area, members, inputs["cluster"], rough) if worth_batching else None
    coefficients, eta, converged, done = [], np.full(n, np.nan), True, 0
    for batch, nearness, penalty in _batches(inputs, arguments, areas):
        starts, settled = np.tile(pooled.theta, (len(batch), 1)), np.zeros(len(batch), bool)
        if batched:
            starts, settled = batched.solve(nearness, penalty, context)
            if depth == "approximate" or rough:
                moves = batched.hold_out(eta, batch, starts, nearness, penalty)
                settled &= (depth == "approximate") | ~worth_refitting(moves, n)
            else:
                settled[:] = False
        for row, own in enumerate(members[k] for k in batch):
            if not settled[row]:
                context.progress.tick((done + row) / len(areas))
                weight, precision = inputs["weight"] * nearness[row, area], ridge(rank, penalty[row])  # r v_k, and Λ
                solution = minimise(replace(pooled.objective, weight=weight, precision=precision), starts[row])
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


def _batches(inputs: Arrays, arguments: dict[str, Any], areas: Ints) -> Iterator[tuple[Ints, Floats, Floats]]:
    """Areas k, their weights v_k on every area, (batch, m), and their penalties λ, (batch,).

    Each objective is divided by its largest weight, so that one far from any sample does not underflow.
    """
    places = inputs["places"]
    unsampled = np.bincount(inputs["area"], minlength=len(places)) == 0
    for batch in np.array_split(areas, -(-len(areas) // AREAS_PER_BATCH)):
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

    def __init__(self, pooled: Solution, area: Ints, members: list[Ints], cluster: Ints, rough: bool) -> None:
        self.pooled, self.area, self.members, self.cluster = pooled, area, members, cluster
        self.features = pooled.objective.matrix.features  # X, (n, width)
        self.dtype: Any = np.float32 if rough else np.float64
        self.tolerance = ROUGH_DECREMENT if rough else SETTLED_DECREMENT
        self.rounded: Floats = self.features.astype(self.dtype, copy=False)
        width = self.features.shape[1]
        self.upper = np.triu_indices(width)
        self.unpack = np.zeros((width, width), int)
        self.unpack[self.upper] = self.unpack.T[self.upper] = np.arange(len(self.upper[0]))
        self.blocks = np.empty((len(members), len(self.upper[0])), np.float32)  # the upper triangles of B
        root: Floats = np.sqrt(pooled.hessian.weight).astype(self.dtype)
        flat = np.ravel_multi_index(self.upper, (width, width))
        for block, rows in zip(self.blocks, members, strict=True):
            scaled = self.rounded[rows] * root[rows, None]
            block[:] = (scaled.T @ scaled.copy()).take(flat)  # a copy, or NumPy would fill in the other half slowly

    def solve(self, nearness: Floats, penalty: Floats, context: Context) -> tuple[Floats, Mask]:
        """θ, (batch, width), and which of the fits settled."""
        objective = self.pooled.objective
        precision = np.outer(penalty, ridge(self.features.shape[1] - 1, 1))
        inverse = np.linalg.inv(self._hessians(nearness, penalty))
        weight = self._of_units(nearness) * objective.weight.astype(self.dtype)  # r v, (batch, n)
        y, theta = objective.y.astype(self.dtype), np.tile(self.pooled.theta, (len(penalty), 1))
        eta = np.tile(self.pooled.eta.astype(self.dtype), (len(penalty), 1))
        direction, last_descent, last_decrement = np.zeros_like(theta), np.zeros_like(theta), np.ones(len(theta))
        for _ in range(GRADIENT_STEPS):
            context.progress.tick()
            p = expit(eta)
            gradient = (weight * (p - y)) @ self.rounded + precision * theta  # g
            descent = np.matmul(inverse, gradient[:, :, None])[:, :, 0]
            decrement = _dots(gradient, descent)
            if decrement.max() < self.tolerance:
                break
            # Polak–Ribière, restarted when it would turn back.
            momentum = np.maximum(decrement - _dots(gradient, last_descent), 0) / last_decrement
            direction = momentum[:, None] * direction - descent
            change = direction.astype(self.dtype) @ self.rounded.T
            p *= (1 - p) * weight
            bend = np.einsum("ij,ij,ij->i", p, change, change) + _dots(precision * direction, direction)
            # Newton's step along the direction d: −gᵀ d / dᵀ H d.
            length = -_dots(gradient, direction) / np.maximum(bend, TINY)
            length /= np.maximum(np.abs(length) * np.maximum(change.max(axis=1), -change.min(axis=1)) / LONGEST_MOVE, 1)
            theta += length[:, None] * direction
            change *= length[:, None].astype(self.dtype)
            eta += change
            last_descent, last_decrement = descent, np.maximum(decrement, TINY)
        return theta, decrement < self.tolerance

    def hold_out(self, result: Floats, batch: Ints, theta: Floats, nearness: Floats, penalty: Floats) -> Floats:
        """Write η₋ᵢ = ηᵢ + rᵢ (pᵢ − yᵢ) σᵢ² / (1 − wᵢ σᵢ²) into `result`, (n,), for each area's own units.

        That is one Newton step, with w = r p (1 − p) and σᵢ² = xᵢᵀ H_k⁻¹ xᵢ. In H_k the area's own block is exact, and
        the others are the pooled ones, rescaled to this fit's curvature. A cluster's rows in the area go together.
        Gives each area's longest step.
        """
        objective = self.pooled.objective
        eta, longest = theta.astype(self.dtype) @ self.rounded.T, np.zeros(len(batch))
        curvature = objective.weight.astype(self.dtype) * Logistic().curvature(objective.y, eta)
        pooled = nearness @ np.bincount(self.area, self.pooled.hessian.weight, nearness.shape[1])
        elsewhere = nearness * (_dots(self._of_units(nearness), curvature) / pooled)[:, None]
        elsewhere[np.arange(len(batch)), batch] = 0
        for row, hessian in enumerate(self._hessians(elsewhere, penalty)):
            own = self.members[batch[row]]
            if len(own):
                x, w = self.features[own], curvature[row, own]
                whitened = solve_triangular(stable_cholesky(hessian + (x.T * w) @ x), x.T, lower=True).T
                score = objective.weight[own] * (expit(eta[row, own]) - objective.y[own])
                smoothing = Smoothing(whitened, 0 * w, 0 * own, w)
                step = smoothing.step(score, self.cluster[own])
                result[own], longest[row] = eta[row, own] + step, np.abs(step).max()
        return longest

    def _of_units(self, nearness: Floats) -> Floats:
        """(batch, n). Weights too small to count are dropped, since a processor is slow with the smallest numbers."""
        return np.where(nearness > NEGLIGIBLE**2, nearness, 0).astype(self.dtype).take(self.area, axis=1)

    def _hessians(self, nearness: Floats, penalty: Floats) -> Floats:
        """Σₐ v_ka Bₐ + Λ, (batch, width, width)."""
        packed = np.where(nearness > NEGLIGIBLE, nearness, 0).astype(np.float32) @ self.blocks
        hessians: Floats = packed[:, self.unpack].astype(float)
        diagonal = np.arange(hessians.shape[1])
        hessians[:, diagonal, diagonal] *= 1 + SINGLE_ROUNDING
        hessians[:, diagonal, diagonal] += np.outer(penalty, ridge(len(diagonal) - 1, 1)) + NEGLIGIBLE
        return hessians


def _dots(left: Floats, right: Floats) -> Floats:
    return np.asarray(np.einsum("ij,ij->i", left, right))
