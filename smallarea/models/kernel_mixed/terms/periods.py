"""What the periods of one place share (docs/methods.md, 16).

    uₐ(t) = lastingₐ + driftₐ(t) + the period's own effect

The drift is a Brownian motion, less its mean over the periods.
Its covariance is −|t − t′| / 2, centred, so uneven gaps need no rule. It enters by its leading eigenvectors.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from smallarea.models.kernel_mixed.terms.base import GroupTerm, Pool
from smallarea.numerics.effects import Level

if TYPE_CHECKING:
    from smallarea.models.kernel_mixed.terms.specification import Specification

DRIFT_TERMS = 8
"""These hold over nine tenths of the drift's variance however many periods there are. The own effects take the rest."""


def over_time(model: "Specification") -> Iterator[GroupTerm]:
    if (periods := model.study.areas.periods) is None or (count := len(periods.time)) < 2:
        return
    yield GroupTerm("area:lasting", Pool.AREA, Level.of_groups(periods.place))
    # Of two periods, a drift cannot be told from their own effects.
    if count > 2:
        centring = np.eye(count) - 1 / count
        values, vectors = np.linalg.eigh(centring @ -np.abs(np.subtract.outer(periods.time, periods.time)) @ centring)
        kept = slice(-min(count - 1, DRIFT_TERMS), None)
        drift = vectors[:, kept] * np.sqrt(count * np.maximum(values[kept], 0) / values[kept].sum())
        yield GroupTerm("area:drift", Pool.AREA, Level(periods.place, drift[periods.period]))
