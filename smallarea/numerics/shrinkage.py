"""Noisy measurements of many small effects, shrunk together.

    measuredₐ ~ N(cₐ, Dₐ),      cₐ − μ ~ (1 − ε) N(0, τ²) + ε N(0, (WIDER τ)²),      flat priors on μ and τ

τ is integrated over a grid, so that the effects' variance is never taken to be exactly zero. Effects that are
centred are what a model has left over, and may well be nil, so their prior is flat on √τ.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from smallarea.core.arrays import Floats

RARITY, WIDER = 0.05, 4.0
"""ε and the outliers' relative spread. One large, unusual area then moves neither μ nor τ for the others."""
POINTS, ROUNDS = 24, 5
"""Of τ; and of reweighting for μ, which settles at once unless there are outliers."""


@dataclass(frozen=True)
class Shrunk:
    mean: Floats  # (m,)
    variance: Floats  # (m,) given μ, whose error all share
    typical_sd: float  # the posterior mean of τ


def shrink(measured: Floats, precision: Floats, widest: float, centred: bool = False) -> Shrunk:
    """Each is (m,); 1 / D is 0 where nothing was measured. τ is at most `widest`. If `centred`, μ is 0."""
    # Squares put more points near zero, where large samples can pin τ down.
    roots = (np.arange(POINTS) + 0.5) / POINTS
    prior = np.multiply.outer([1, WIDER**2], (widest * roots**2) ** 2)[..., None]  # (components, points, 1)
    gain = 1 / (1 + precision * prior)  # (components, points, m), 1 − the reliance on the measurement
    log_chance = np.log([1 - RARITY, RARITY])[:, None, None] + np.log(gain) / 2
    centre, of_centre = np.zeros((2, POINTS, 1))
    for _ in range(1 if centred else ROUNDS):
        fit = log_chance - precision * gain * (measured - centre) ** 2 / 2
        chance = softmax(fit, axis=0)
        if not centred:
            weight = np.sum(chance * precision * gain, axis=0)
            of_centre = 1 / (weight.sum(axis=1, keepdims=True) + widest**-2)
            centre = of_centre * np.sum(weight * measured, axis=1, keepdims=True)
    log_likelihood = np.logaddexp(*fit).sum(axis=1) + (0 if centred else np.log(of_centre[:, 0]) / 2)
    of_points = softmax(log_likelihood + (0 if centred else np.log(roots)))
    chance *= of_points[:, None]
    means = measured + gain * (centre - measured)
    mean = np.sum(chance * means, axis=(0, 1))
    variance = np.sum(chance * (prior * gain + (means - mean) ** 2), axis=(0, 1))
    return Shrunk(mean, variance, float(of_points @ (widest * roots**2)))
