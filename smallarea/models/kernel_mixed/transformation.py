"""The scale on which a distribution is fitted (docs/methods.md, 9)."""

import os

import numpy as np
from scipy.special import ndtri

from smallarea.core.arrays import Floats
from smallarea.core.study import Study


def normal_scores(y: Floats, weight: Floats) -> Floats:
    """Tied values share the mean of the normal distribution over their stretch of it."""
    _, which = np.unique(y, return_inverse=True)
    share = np.bincount(which, weight) / weight.sum()
    density = np.exp(-(ndtri(np.clip(np.cumsum(share)[:-1], 1e-12, 1 - 1e-12)) ** 2) / 2) / np.sqrt(2 * np.pi)
    return np.asarray((-np.diff(density, prepend=0, append=0) / share)[which])


def transformed(study: Study) -> Floats:
    y, kind = study.sample.y, os.environ.get("T", "scores")
    if kind == "scores":
        return normal_scores(y, study.fit_weight)
    y = (y - min(y.min(), 0)) / np.median(y) + 0.1
    return np.log(y) if float(kind) == 0 else y ** float(kind)
