"""Each unit's linear predictor from the fit without it, or without its cluster if it has one."""

from dataclasses import replace
from functools import partial
from typing import Literal, TypeAlias

import numpy as np

from smallarea.core.arrays import Floats, Ints, Mask
from smallarea.numerics import leave_cluster_out
from smallarea.numerics.equations import ModelMatrix
from smallarea.numerics.guards import MARGIN, NEGLIGIBLE
from smallarea.numerics.leave_cluster_out import CHORD_STEPS, CHORD_TOLERANCE, DIVERGED
from smallarea.numerics.newton import Solution, minimise

Depth: TypeAlias = Literal["approximate", "checked", "exact"]

CHECKED_UNITS, CHECKED_WORK = 200, 2_000_000
"""The most units, and units × rows, that `checked` refits. More would be nearer `exact`, and slower."""
BATCH_CELLS, SMALLEST_BATCH, LARGEST_BATCH = 1_000_000, 8, 256
"""Units are refitted together in (units, rows) tables of about 8 MB, which trades memory for longer products."""
NEGLIGIBLE_GAIN = 1e-6
"""One step errs by about the square of its length. A unit is refitted only if that could move the mean by this."""


def held_out(
    solution: Solution, depth: Depth, cluster: Ints, units: Ints | None = None, budget: int = CHECKED_UNITS
) -> Floats:
    """η₋ᵢ of `units`, or of all. `checked` is exact for up to `budget` units that move the fit most."""
    units = np.arange(len(solution.eta)) if units is None else units
    clustered = np.bincount(cluster).max() > 1
    refit = partial(leave_cluster_out.refitted, solution, cluster) if clustered else partial(refitted, solution)
    if depth == "exact":
        return refit(units)
    if clustered:
        score = solution.objective.score(solution.eta)
        eta: Floats = solution.eta[units] + leave_cluster_out.one_step(solution.hessian, score, cluster, units)
    else:
        eta = one_step(solution, units)
    if depth == "checked":
        move, rows = np.abs(eta - solution.eta[units]), len(solution.eta)
        influential = np.argsort(-move, kind="stable")[: min(budget, CHECKED_WORK // rows + 1)]
        influential = influential[worth_refitting(move[influential], rows)]
        eta[influential] = refit(units[influential])
    return eta


def worth_refitting(move: Floats, rows: int) -> Mask:
    return np.asarray(move**2 > NEGLIGIBLE_GAIN * rows)


def one_step(solution: Solution, units: Ints | slice = slice(None)) -> Floats:
    """η₋ᵢ = ηᵢ + gᵢ σᵢ² / (1 − wᵢ σᵢ²), with g and w the weighted loss's slope and curvature."""
    hessian, matrix = solution.hessian, solution.objective.matrix
    if matrix.effects or not len(solution.eta[units]):
        variance = hessian.unit_variances()[units]
    else:
        variance = hessian.unit_variances(ModelMatrix(matrix.features[units], context=matrix.context))
    room = np.maximum(1 - hessian.weight[units] * variance, MARGIN)
    return np.asarray(solution.eta[units] + solution.objective.score(solution.eta)[units] * variance / room)


def refitted(solution: Solution, units: Ints) -> Floats:
    """What refitting gives, for many units at once. Any that do not settle are refitted literally."""
    objective = solution.objective
    eta = np.empty(len(units))
    batch = int(np.clip(BATCH_CELLS // len(solution.eta), SMALLEST_BATCH, LARGEST_BATCH))
    for start in range(0, len(units), batch):
        objective.matrix.context.progress.tick()
        eta[start : start + batch] = _chord_iteration(solution, units[start : start + batch])
    for position in np.flatnonzero(np.isnan(eta)):
        weight = objective.weight.copy()
        weight[units[position]] = 0
        eta[position] = minimise(replace(objective, weight=weight), solution.theta).eta[units[position]]
    return eta


def _chord_iteration(solution: Solution, units: Ints) -> Floats:
    """Solve Δ = S (g(η) + w Δ − g₋ᵢ(η + Δ)), with S = X H⁻¹ Xᵀ, for each left-out i; NaN if unsettled.

    Unit i's own term is linear in Δᵢ, so Sherman–Morrison solves for it and only the rest is iterated.
    """
    objective, matrix = solution.objective, solution.objective.matrix
    score, curvature = objective.score(solution.eta), solution.hessian.weight

    def smooth(rows: Floats) -> Floats:
        return matrix.apply(solution.hessian.solve(matrix.transpose(rows.T))).T

    result = np.full(len(units), np.nan)
    active = np.arange(len(units))
    indicator = np.zeros((len(units), len(score)))
    indicator[active, units] = 1
    influence = smooth(indicator)
    room = np.maximum(1 - curvature[units] * influence[active, units], NEGLIGIBLE)
    change = influence * (score[units] / room)[:, None]
    for _ in range(CHORD_STEPS):
        own = (np.arange(len(active)), units[active])
        remainder = (
            score + curvature * change - objective.weight * objective.loss.slope(objective.y, solution.eta + change)
        )
        remainder[own] = 0
        others = smooth(remainder)
        pull = (score[own[1]] + curvature[own[1]] * others[own]) / room[active]
        updated = others + influence[active] * pull[:, None]
        movement = np.abs(updated - change).max(axis=1)
        settled = movement < CHORD_TOLERANCE
        result[active[settled]] = (solution.eta[own[1]] + updated[own])[settled]
        going = ~settled & (movement < DIVERGED)
        active, change = active[going], updated[going]
        if not len(active):
            break
    return result
