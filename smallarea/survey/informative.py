"""The part of the weights that the outcome drives (docs/methods.md, 3).

Uneven weights make an area's mean less precise. But an area must not count for more, or less, because of the outcomes
that it happened to draw, as it would if its precision came from weights that follow them.
"""

import numpy as np

from smallarea.core.arrays import TINY, Floats
from smallarea.survey.cells import Cells

NO_SQUARES, NO_RANGE = 1e-12, 1e-9
"""A smaller sum of squares, or range of log weights, is only rounding: there is nothing to regress."""


def outcome_tilt(cells: Cells, weight: Floats, residual: Floats, mean: Floats) -> Floats:
    """(n,) exp(b z), where b regresses a cluster's log weight on its residual z, given its prediction, within areas.

    Scaled so that dividing by it leaves an area's weights with the same sum, on average.
    """
    mass = cells.total(weight)
    predicted, error = cells.total(weight * mean) / mass, cells.total(weight * residual) / mass
    # A weight follows a skewed outcome's logarithm more nearly than the outcome itself.
    error = np.arcsinh(error / max(float(np.abs(error).mean()), TINY))
    count = np.bincount(cells.domain)[cells.domain]
    group = cells.domain if count.max() > 1 else np.zeros(len(mass), int)
    target, own, predicted = (
        values - (np.bincount(group, values) / np.maximum(np.bincount(group), 1))[group]
        for values in (np.log(mass), error, predicted)
    )
    own -= predicted * (predicted @ own) / max(float(predicted @ predicted), NO_SQUARES)
    squares = float(own @ own)
    if squares < NO_SQUARES or np.ptp(target) < NO_RANGE:
        return np.ones(len(weight))
    slope = own @ target / squares
    noise = np.sum((own * target) ** 2) / squares**2
    slope *= max(1 - noise / max(float(slope**2), TINY), 0)
    # It cannot explain more than the weights' own range.
    tilt = np.exp(np.clip(slope * error, -np.ptp(target), np.ptp(target)))
    # Only as far as the areas' typical weights really vary with it: a fixed allocation to strata keeps them even.
    typical, without = (
        np.log(cells.by_domain(t**2)[cells.domain] / cells.by_domain(t)[cells.domain]) for t in (mass, mass / tilt)
    )
    covariance = np.cov(typical, typical - without)
    tilt **= np.clip(covariance[0, 1] / max(float(covariance[1, 1]), TINY), 0, 1)
    share = mass / tilt * count / cells.by_domain(mass / tilt)[cells.domain]
    return np.asarray(tilt / np.average(tilt, weights=share))[cells.member]
