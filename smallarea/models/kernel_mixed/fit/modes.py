"""The modes of many small posteriors at once, each of one effect u:

ones · u − rows / rate · cumulant(start + rate · u) − u² / (2 · prior)
"""

import numpy as np

from smallarea.core.arrays import Floats
from smallarea.core.families import Family

MOST_STEPS, TOLERANCE = 80, 1e-3
"""A mode only centres a quadrature. A last step of so many standard deviations leaves an error of about its square."""


def modes(
    family: Family, ones: Floats, rows: Floats, start: Floats, rate: Floats | float, prior: Floats, guess: Floats
) -> tuple[Floats, Floats]:
    """And the standard deviations there. By Newton's steps, within a bracket that is halved if they go astray."""
    bent, low, high = rate * rows, -rows * family.inverse(start) * prior, ones * prior
    mode = np.clip(guess, low, high)
    last = np.full(mode.shape, np.inf)
    for _ in range(MOST_STEPS):
        mean = family.inverse(start + rate * mode)
        slope, sd = ones - rows * mean - mode / prior, 1 / np.sqrt(bent * family.variance(mean) + 1 / prior)
        low, high = np.where(slope > 0, mode, low), np.where(slope > 0, high, mode)
        mode, length = mode + slope * sd**2, np.abs(slope) * sd
        if not (going := length > TOLERANCE).any():
            break
        if (astray := going & ((mode < low) | (mode > high) | (length > last / 2))).any():
            mode[astray] = np.sinh((np.arcsinh(low[astray]) + np.arcsinh(high[astray])) / 2)
        last = np.where(astray, np.inf, length)
    return mode, 1 / np.sqrt(bent * family.variance(family.inverse(start + rate * mode)) + 1 / prior)
