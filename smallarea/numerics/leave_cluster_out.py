"""Each row's linear predictor from the fit without its whole cluster.

With S = X H⁻¹ Xᵀ on a cluster's rows, and g and W the weighted loss's slopes and curvatures there, one Newton step is

    η₋ = η + S (I − W S)⁻¹ g
"""

from dataclasses import dataclass, replace

import numpy as np

from smallarea.core.arrays import Floats, Ints
from smallarea.numerics.guards import MARGIN, NEGLIGIBLE
from smallarea.numerics.hessian import Hessian
from smallarea.numerics.newton import Solution, minimise

LARGEST_BATCHED, CELLS_PER_BATCH = 64, 2**20
"""Clusters of one size are solved together in tables of 8 MB. A larger one is solved by itself, by its columns."""
CHORD_STEPS, CHORD_TOLERANCE, DIVERGED = 25, 1e-7, 50
"""A refit is settled once no η moves by the tolerance. One that is slow, or moves η by DIVERGED, is left to Newton."""


@dataclass(frozen=True)
class Smoothing:
    """S = whitened · whitenedᵀ, plus `own` between two rows of one area."""

    whitened: Floats  # (rows, width)
    own: Floats  # (rows,)
    area: Ints  # (rows,)
    curvature: Floats  # (rows,) W

    @classmethod
    def of(cls, hessian: Hessian, rows: Ints) -> "Smoothing":
        matrix = hessian.matrix
        whitened = matrix.features[rows] @ hessian.root[: matrix.unit_width]
        if not matrix.effects:
            return cls(whitened, np.zeros(len(rows)), 0 * rows, hessian.weight[rows])
        area, (loading, own) = matrix.effects.member[rows], hessian.area_shift()
        return cls(whitened + loading[area], own[area], area, hessian.weight[rows])

    def step(self, score: Floats, cluster: Ints) -> Floats:
        """S (I − W S)⁻¹ g, for each cluster apart."""
        order, found = np.argsort(cluster, kind="stable"), np.empty(len(score))
        size = np.bincount(cluster)[cluster[order]]
        for count in np.unique(size).tolist():
            clusters = order[size == count].reshape(-1, count)
            if count > LARGEST_BATCHED:
                for rows in clusters:
                    found[rows] = self._of_large(rows, score[rows])
                continue
            batch = max(CELLS_PER_BATCH // (count * max(count, self.whitened.shape[1])), 1)
            for rows in np.split(clusters, range(batch, len(clusters), batch)):
                found[rows] = self._of_small(rows, score[rows])
        return found

    def _of_small(self, rows: Ints, score: Floats) -> Floats:
        whitened, area = self.whitened[rows], self.area[rows]
        smoothing = whitened @ whitened.transpose(0, 2, 1) + self.own[rows, None] * (area[..., None] == area[:, None])
        room = (1 + MARGIN) * np.eye(rows.shape[1]) - self.curvature[rows, None] * smoothing
        return np.asarray(smoothing @ np.linalg.solve(room, score[..., None]))[..., 0]

    def _of_large(self, rows: Ints, score: Floats) -> Floats:
        area = self.area[rows, None]
        root = np.hstack([self.whitened[rows], np.sqrt(self.own[rows, None]) * (area == np.unique(area))])
        room = (1 + MARGIN) * np.eye(root.shape[1]) - (root.T * self.curvature[rows]) @ root
        return np.asarray(root @ np.linalg.solve(room, root.T @ score))


def one_step(hessian: Hessian, score: Floats, cluster: Ints, units: Ints) -> Floats:
    """η₋ − η of `units`. The rest of their clusters goes too."""
    rows, found = np.flatnonzero(np.isin(cluster, cluster[units])), np.empty(len(score))
    found[rows] = Smoothing.of(hessian, rows).step(score[rows], cluster[rows])
    return found[units]


def refitted(solution: Solution, cluster: Ints, units: Ints) -> Floats:
    """What refitting gives."""
    eta, matrix = np.empty(len(cluster)), solution.objective.matrix
    for code in np.unique(cluster[units]):
        matrix.context.progress.tick()
        rows = np.flatnonzero(cluster == code)
        eta[rows] = _without(solution, rows)[rows]
    return eta[units]


def _without(solution: Solution, rows: Ints) -> Floats:
    """Newton's steps, but with the full fit's curvatures, so that Woodbury's identity takes the cluster out of H."""
    hessian, weight, theta, eta = solution.hessian, solution.objective.weight.copy(), solution.theta, solution.eta
    # An area's unpenalised effect needs some weight to stay defined.
    weight[rows] *= NEGLIGIBLE
    objective, smoothing = replace(solution.objective, weight=weight), Smoothing.of(hessian, rows)
    matrix, pull = objective.matrix, np.zeros(len(eta))
    for _ in range(CHORD_STEPS):
        direction = hessian.solve(matrix.transpose(objective.score(eta)) + objective.precision * theta)
        pulled = smoothing.curvature * matrix.apply(direction)[rows]
        pull[rows] = pulled + smoothing.curvature * smoothing.step(pulled, 0 * rows)
        direction += hessian.solve(matrix.transpose(pull))
        change = matrix.apply(direction)
        theta, eta = theta - direction, eta - change
        if (movement := np.abs(change).max()) < CHORD_TOLERANCE:
            return eta
        if not movement < DIVERGED:
            break
    return minimise(objective, solution.theta).eta
