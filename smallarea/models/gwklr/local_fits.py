"""The local fits of `gwklr` for one candidate and some areas: a part that any worker can run."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from smallarea.core.arrays import Arrays, Floats, Ints, Mask
from smallarea.core.context import Context
from smallarea.core.families import expit
from smallarea.models.shared.gaussian_kernel import gaussian_factor
from smallarea.numerics import kernels
from smallarea.numerics.encoding import with_intercept
from smallarea.numerics.equations import ModelMatrix, stable_cholesky
from smallarea.numerics.leave_one_out import held_out
from smallarea.numerics.losses import Logistic
from smallarea.numerics.newton import Objective, Solution, minimise, ridge

AREAS_PER_BATCH = 32
GRADIENT_STEPS = 40


def fit_areas(inputs: Arrays, part: dict[str, Any], context: Context) -> Arrays:
    """Each area's coefficients, and the held-out probabilities of its own units (NaN for other units)."""
    features = gaussian_factor(inputs["points"], part["kernel_width"], part["rank"])[1]
    n, rank = features.shape
    matrix = ModelMatrix(with_intercept(features), context=context)
    del features
    pooled = minimise(Objective(matrix, Logistic(), inputs["y"], inputs["weight"], ridge(rank, part["penalty"])))
    area, areas = inputs["area"], np.array(part["areas"])
    members = np.split(
        np.argsort(area, kind="stable"), np.cumsum(np.bincount(area, minlength=len(inputs["places"])))[:-1]
    )
    batched = _BatchSolver(pooled, area, members) if len(areas) * n * rank**2 > 1e8 and rank <= 200 else None
    coefficients, eta, converged, done = [], np.full(n, np.nan), True, 0
    for batch, nearness, penalty in _batches(inputs, part, areas):
        starts, settled = np.tile(pooled.theta, (len(batch), 1)), np.zeros(len(batch), bool)
        if batched:
            starts, settled = batched.solve(nearness, penalty, context)
            if part["depth"] == "approximate":
                batched.hold_out(eta, batch, starts, nearness, penalty)
        for row, own in enumerate(members[k] for k in batch):
            if not settled[row] or part["depth"] != "approximate":
                context.progress.tick((done + row) / len(areas))
                weight, precision = inputs["weight"] * nearness[row, area], ridge(rank, penalty[row])
                solution = minimise(replace(pooled.objective, weight=weight, precision=precision), starts[row])
                starts[row], converged = solution.theta, converged and solution.converged
                eta[own] = held_out(solution, part["depth"], own, part["budget"])
        coefficients.append(starts)
        done += len(batch)
        context.progress.tick(done / len(areas))
    return {
        "coefficients": np.vstack(coefficients),
        "held_out": expit(eta),
        "converged": np.array(converged),
        "pooled_curvature": np.array(batched is not None and part["depth"] == "approximate"),
    }


def _batches(inputs: Arrays, part: dict[str, Any], areas: Ints) -> Iterator[tuple[Ints, Floats, Floats]]:
    """Areas, the weights (areas, m) that they give to every area, and their penalties.

    Each objective is divided by its largest weight, so that one far from any sample does not underflow.
    """
    places = inputs["places"]
    unsampled = np.bincount(inputs["area"], minlength=len(places)) == 0
    for batch in np.array_split(areas, -(-len(areas) // AREAS_PER_BATCH)):
        reach = kernels.distances(places[batch], places, bool(inputs["spherical"])) / part["bandwidth"]
        reach[:, unsampled] = np.inf
        nearest = reach.min(axis=1)
        yield (
            batch,
            np.exp(-np.minimum(reach - nearest[:, None], 50)),
            part["penalty"] * np.exp(np.minimum(nearest, 25)),
        )


class _BatchSolver:
    """Conjugate gradients for many local fits at once: their gradients are one matrix product.

    A weighted sum of the areas' blocks of the pooled Hessian preconditions each fit.
    """

    def __init__(self, pooled: Solution, area: Ints, members: list[Ints]) -> None:
        self.pooled, self.area, self.members = pooled, area, members
        self.features = pooled.objective.matrix.features
        width = self.features.shape[1]
        self.upper = np.triu_indices(width)
        self.unpack = np.zeros((width, width), int)
        self.unpack[self.upper] = self.unpack.T[self.upper] = np.arange(len(self.upper[0]))
        self.blocks = np.empty((len(members), len(self.upper[0])), np.float32)
        for block, rows in zip(self.blocks, members, strict=True):
            scaled = self.features[rows] * np.sqrt(pooled.hessian.weight[rows, None])
            block[:] = (scaled.T @ scaled)[self.upper]

    def solve(self, nearness: Floats, penalty: Floats, context: Context) -> tuple[Floats, Mask]:
        objective = self.pooled.objective
        precision = np.outer(penalty, ridge(self.features.shape[1] - 1, 1))
        inverse = np.linalg.inv(self._hessians(nearness, penalty))
        weight = nearness[:, self.area] * objective.weight
        theta, eta = np.tile(self.pooled.theta, (len(penalty), 1)), np.tile(self.pooled.eta, (len(penalty), 1))
        direction, last_descent, last_decrement = np.zeros_like(theta), np.zeros_like(theta), np.ones(len(theta))
        for _ in range(GRADIENT_STEPS):
            context.progress.tick()
            p = expit(eta)
            gradient = (weight * (p - objective.y)) @ self.features + precision * theta
            descent = np.matmul(inverse, gradient[:, :, None])[:, :, 0]
            decrement = _dots(gradient, descent)
            if decrement.max() < 1e-8:
                break
            # Polak–Ribière, restarted when it would turn back.
            momentum = np.maximum(decrement - _dots(gradient, last_descent), 0) / last_decrement
            direction = momentum[:, None] * direction - descent
            change = direction @ self.features.T
            p *= (1 - p) * weight
            bend = np.einsum("ij,ij,ij->i", p, change, change) + _dots(precision * direction, direction)
            length = -_dots(gradient, direction) / np.maximum(bend, 1e-300)
            # The quadratic model of a logistic loss holds only for modest changes in η.
            length /= np.maximum(np.abs(length) * np.maximum(change.max(axis=1), -change.min(axis=1)) / 3, 1)
            theta += length[:, None] * direction
            change *= length[:, None]
            eta += change
            last_descent, last_decrement = descent, np.maximum(decrement, 1e-300)
        return theta, decrement < 1e-8

    def hold_out(self, result: Floats, batch: Ints, theta: Floats, nearness: Floats, penalty: Floats) -> None:
        """One Newton step, with the pooled blocks rescaled to the curvature of each local fit."""
        objective = self.pooled.objective
        eta = theta @ self.features.T
        curvature = objective.weight * Logistic().curvature(objective.y, eta)
        unit_nearness = nearness[:, self.area]
        elsewhere = nearness * (_dots(unit_nearness, curvature) / (unit_nearness @ self.pooled.hessian.weight))[:, None]
        elsewhere[np.arange(len(batch)), batch] = 0
        for row, hessian in enumerate(self._hessians(elsewhere, penalty)):
            own = self.members[batch[row]]
            if len(own):
                x, w = self.features[own], curvature[row, own]
                whitened = solve_triangular(stable_cholesky(hessian + (x.T * w) @ x), x.T, lower=True).T
                variance = _dots(whitened, whitened)
                score = objective.weight[own] * (expit(eta[row, own]) - objective.y[own])
                result[own] = eta[row, own] + score * variance / np.maximum(1 - w * variance, 1e-9)

    def _hessians(self, nearness: Floats, penalty: Floats) -> Floats:
        packed = np.where(nearness > 1e-12, nearness, 0).astype(np.float32) @ self.blocks
        hessians: Floats = packed[:, self.unpack].astype(float)
        diagonal = np.arange(hessians.shape[1])
        # The relative term covers the rounding of single-precision blocks.
        hessians[:, diagonal, diagonal] *= 1 + 1e-5
        hessians[:, diagonal, diagonal] += np.outer(penalty, ridge(len(diagonal) - 1, 1)) + 1e-12
        return hessians


def _dots(left: Floats, right: Floats) -> Floats:
    return np.asarray(np.einsum("ij,ij->i", left, right))
