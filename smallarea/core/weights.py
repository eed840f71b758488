"""What a sampled row stands for. The scale of the weights that were sent does not matter."""

import numpy as np

from smallarea.core.arrays import Floats

CHANCE = 3.0
"""Standard errors within which the weights' sum agrees with the population's size."""
UNEQUAL = 2.0
"""Weights must vary by more than this factor to hold certainty units. Nor is their scale moved by over its root, so
the least weight must be nearer to 1 than to 2, as a ratio."""
LEAST_REMAINDER = 1e-4
"""Of a row's weight. It keeps every fit defined where a whole area or category was taken with certainty."""


def expansion(weight: Floats, size: Floats, population: float) -> Floats:
    """The weights, scaled to add up to the population.

    That sum is itself an estimate. If a scale within its error makes the least weight 1, those rows are taken
    to be certainty units, which stand for themselves alone.
    """
    relative = weight / weight.max()
    scaled = relative * (population / (relative @ size))
    error = np.linalg.norm(scaled * size) / population
    unequal = relative.min() < 1 / UNEQUAL
    certain = unequal and abs(np.log(scaled.min())) <= min(CHANCE * error, np.log(UNEQUAL) / 2)
    return np.asarray(scaled / scaled.min() if certain else scaled)


def remainder(stands_for: Floats, size: Floats) -> Floats:
    """(w − 1) · size: the unsampled units that each row stands for."""
    return np.asarray(np.maximum(stands_for - size, LEAST_REMAINDER * stands_for))
