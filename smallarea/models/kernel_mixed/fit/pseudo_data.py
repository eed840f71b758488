"""Normal observations that stand in for each row's likelihood: exp(−precision · η² / 2 + shift · η).

They are the site approximations of expectation propagation. A row's cavity is its η given all the other rows.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from smallarea.core.arrays import Floats
from smallarea.core.families import Family, normal_quadrature
from smallarea.models.kernel_mixed.fit.modes import modes
from smallarea.numerics.guards import MARGIN, NEGLIGIBLE

NODES, WEIGHTS = normal_quadrature(24)
"""Twice as many as a mean needs, since a weighted likelihood can pull the mass far into one tail."""
NARROW_REACH, FEW_NODES = 1 / 2, normal_quadrature(12)
"""Up to this variance, times the square of any weight above 1, half as many serve in single precision."""
WIDE_CAVITY, FINE_NODES = 3.0, np.linspace(-8, 8, 481)
"""Past this standard deviation, those nodes lie further apart than the likelihood bends. Their error can then make
nearly separated data diverge, so such rows get these."""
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

    def held_to(self, precision: Floats, eta: Floats) -> "PseudoData":
        """With another precision, but the same slope at η. So a fit that settles there has the same mean."""
        return PseudoData(precision, self.shift + (precision - self.precision) * eta)

    def blend(self, other: "PseudoData", share: float) -> "PseudoData":
        return PseudoData(
            self.precision + share * (other.precision - self.precision), self.shift + share * (other.shift - self.shift)
        )


def about_cavity(
    family: Family, y: Floats, weight: Floats, mean: Floats, variance: Floats, dtype: Any = float
) -> tuple[PseudoData, Floats]:
    """The pseudo-data that give cavity × likelihood^weight its true mean and variance; and its E μ.

    Both come from the derivatives of Z = E likelihood^weight, which stays accurate however narrow the cavity is:

        slope = ∂ log Z / ∂ mean = weight (y − E μ),      bend = −∂² log Z / ∂ mean² = weight E V(μ) − weight² var μ

    `dtype` is the quadrature's.
    """
    rows = (y, weight, mean, variance)
    narrow = dtype is np.float32 and np.all(variance * np.maximum(weight, 1) ** 2 <= NARROW_REACH)
    nodes, chances = FEW_NODES if narrow else (NODES, WEIGHTS)
    expected, bend = np.array(_tilted(family, *(own.astype(dtype) for own in (nodes, np.log(chances), *rows))), float)
    if (wide := variance > WIDE_CAVITY**2).any():
        expected[wide], bend[wide] = _tilted(family, FINE_NODES, -(FINE_NODES**2) / 2, *(own[wide] for own in rows))
    # So that the precision is at most the weight times a unit's largest variance.
    bend = np.clip(bend, LEAST_BEND * weight, 1 / (1 / (weight * family.most_variance) + variance * (1 + NEGLIGIBLE)))
    precision = bend / (1 - bend * variance)
    return PseudoData(precision, precision * mean + weight * (y - expected) * (1 + precision * variance)), expected


def _tilted(
    family: Family, nodes: Floats, log_weights: Floats, y: Floats, weight: Floats, mean: Floats, variance: Floats
) -> tuple[Floats, Floats]:
    """E μ, and the bend."""
    eta = mean + np.multiply.outer(nodes, np.sqrt(variance))  # (nodes, n)
    mass, mu = _normalised(log_weights[:, None] + weight * (y * eta - family.cumulant(eta))), family.inverse(eta)
    expected, of_variance = np.einsum("ij,ij->j", mass, mu), np.einsum("ij,ij->j", mass, family.variance(mu))
    mu -= expected
    return expected, weight * of_variance - weight**2 * np.einsum("ij,ij,ij->j", mass, mu, mu)


def about_mode(family: Family, y: Floats, weight: Floats, mean: Floats, variance: Floats) -> tuple[PseudoData, Floats]:
    """The same, for a likelihood that may be far narrower than the cavity."""
    observed = family.link(y, MARGIN)
    information = weight * family.variance(family.inverse(observed))
    guess = (observed - mean) * information / (information + 1 / variance)
    mode, sd = modes(family, weight * y, weight, mean, 1.0, variance, guess)
    eta = mean + mode + NODES[:, None] * sd
    log_mass = weight * (y * eta - family.cumulant(eta)) - (eta - mean) ** 2 / (2 * variance)
    mass = _normalised(log_mass + (np.log(WEIGHTS) + NODES**2 / 2)[:, None])
    first = np.sum(mass * eta, axis=0)
    precision = np.maximum(1 / np.sum(mass * (eta - first) ** 2, axis=0) - 1 / variance, MARGIN * weight)
    expected = np.sum(mass * family.inverse(eta), axis=0)
    return PseudoData(precision, precision * first + (first - mean) / variance), expected


def _normalised(log_mass: Floats) -> Floats:
    mass = np.exp(log_mass - log_mass.max(axis=0))
    return np.asarray(np.divide(mass, mass.sum(axis=0), out=mass))
