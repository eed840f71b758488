"""Normal observations that stand in for each row's likelihood: exp(−precision · η² / 2 + shift · η).

They are the site approximations of expectation propagation. A row's cavity is its η given all the other rows.
"""

from dataclasses import dataclass

import numpy as np

from smallarea.core.arrays import Floats
from smallarea.core.families import expit
from smallarea.numerics.losses import softplus


def normal_quadrature(points: int) -> tuple[Floats, Floats]:
    nodes, weights = np.polynomial.hermite_e.hermegauss(points)
    return nodes, weights / weights.sum()


NODES, WEIGHTS = normal_quadrature(24)
"""Twice as many as a mean needs, since a weighted likelihood can pull the mass far into one tail."""
LEAST_ROOM = 1e-6
"""1 − leverage divides, and rounding can take it to 0 for a row that alone sets its η."""
LEAST_BEND = 1e-10
"""Of a row's weight. It keeps the precision positive where the outcome is all but certain."""


@dataclass(frozen=True)
class PseudoData:
    precision: Floats  # (n,)
    shift: Floats  # (n,) the precision times the observation

    def cavity(self, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
        """The mean and variance of each unit's η given all the other units."""
        room = np.maximum(1 - self.precision * variance, LEAST_ROOM)
        return (mean - variance * self.shift) / room, variance / room

    def blend(self, other: "PseudoData", share: float) -> "PseudoData":
        return PseudoData(
            self.precision + share * (other.precision - self.precision), self.shift + share * (other.shift - self.shift)
        )


def logistic_pseudo_data(y: Floats, weight: Floats, mean: Floats, variance: Floats) -> tuple[PseudoData, Floats]:
    """The pseudo-data that give cavity × likelihood^weight its true mean and variance; and its E p.

    Both come from the likelihood's derivatives, which stays accurate however narrow the cavity is.
    With Z = E likelihood^weight over the cavity, and q the chance of the outcome that did not occur,

        slope = |∂ log Z / ∂ mean| = weight · E q,   bend = −∂² log Z / ∂ mean² = weight · E q (1 − q) − weight² var q
    """
    sign = 2 * y - 1
    margin = sign * mean + np.multiply.outer(NODES, np.sqrt(variance))  # (nodes, n)
    log_mass = np.log(WEIGHTS)[:, None] - weight * softplus(-margin)
    mass = np.exp(log_mass - log_mass.max(axis=0))
    mass /= mass.sum(axis=0)
    miss = expit(-margin)  # q
    mass *= miss
    first, second = mass.sum(axis=0), np.einsum("ij,ij->j", mass, miss)
    slope = weight * first
    bend = weight * (first - second) - weight**2 * (second - first**2)
    bend = np.clip(bend, LEAST_BEND * weight, weight / (4 + weight * variance))  # so that precision ≤ weight / 4
    precision = bend / (1 - bend * variance)
    return PseudoData(precision, precision * mean + sign * slope * (1 + precision * variance)), y - sign * first
