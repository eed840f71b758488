"""The scale on which a distribution is fitted (docs/methods.md, 9): t = Φ⁻¹(F(y)), with F the sample's own."""

import numpy as np
from scipy.special import ndtri

from smallarea.core.arrays import Floats

FURTHEST = 1e-12
"""A share nearer to 0 or 1 than this is the rounding of the weights' sum."""


def normal_scores(y: Floats, weight: Floats) -> Floats:
    """Each value takes the mean of the normal distribution over its stretch of it, so that ties need no breaking."""
    _, which = np.unique(y, return_inverse=True)
    share = np.bincount(which, weight) / weight.sum()
    ends = ndtri(np.clip(np.cumsum(np.append(0, share)), FURTHEST, 1 - FURTHEST))
    mean = -np.diff(np.exp(-(ends**2) / 2)) / np.sqrt(2 * np.pi) / share
    return np.asarray(np.clip(mean, ends[:-1], ends[1:])[which])
